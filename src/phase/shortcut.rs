//! Two shortcuts for a large chain at late times: the exponential tail once it has forgotten its start, and a Laguerre
//! series. They stand in for the exact methods where they are much cheaper, and accurate enough.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::PhaseType;
use super::evaluate::TRUSTED;
use crate::control::lock;
use crate::markov::laguerre::{Laguerre, Plan, REACH};
use crate::markov::uniformize::{MAX_SPARSE_WORK, MAX_STEPS, Values};
use crate::numeric::{Real, Wide};
use crate::{Control, Result};

/// The exact methods serve until they take this many multiplications: a few milliseconds.
const LEAST_WORK: f64 = 1e7;
/// They are also kept unless a series is so many times cheaper, since their cost is often overestimated.
const ADVANTAGE: f64 = 2.0;
/// About how many terms the windows add.
const WINDOW_TERMS: f64 = 200.0;
/// The error allowed in a logarithm, relative to it or to one if that is more.
const TOLERANCE: f64 = 3e-11;
/// The centres at which the pole and its products stay far inside the range of floats.
const CENTRES: std::ops::Range<f64> = 1e-100..1e100;

/// The series built so far, by the bits of their centres.
#[derive(Default)]
pub struct Series(Mutex<BTreeMap<u64, Arc<Laguerre>>>);

/// The law at one time, with the absolute errors of its functions.
pub struct Approximation {
    pub values: Values,
    density_error: f64,
    survival_error: f64,
    cdf_error: f64,
}

fn is_accurate(value: f64, error: f64) -> bool {
    error <= TOLERANCE * value * (-value.ln()).max(1.0)
}

impl Approximation {
    pub fn has_density(&self) -> bool {
        is_accurate((self.values.density * self.values.scale).value(), self.density_error)
    }

    /// Whether it is accurate relative to itself, or to `enough` if that is more.
    pub fn has_survival(&self, enough: f64) -> bool {
        is_accurate((self.values.survival * self.values.scale).value().max(enough), self.survival_error)
    }

    pub fn has_cdf(&self, enough: f64) -> bool {
        is_accurate(self.values.cdf.value().max(enough), self.cdf_error)
    }
}

impl PhaseType {
    /// The law at `time` by a shortcut, if one pays. Whether it does depends on the model and the time alone.
    pub(super) fn approximation(&self, time: f64, control: &Control) -> Result<Option<Approximation>> {
        let exact = if self.route.is_quick() { 0.0 } else { self.route.preparation(time) };
        if exact < LEAST_WORK {
            return Ok(None);
        }
        let (budget, step) = ((exact / ADVANTAGE).min(MAX_SPARSE_WORK / ADVANTAGE), self.route.step_cost());
        let settled = |work: f64| {
            let most = (work.min(budget) / step).min((MAX_STEPS / 2) as f64) as usize;
            let values = self.plain.early(&self.route).once_settled(time, most, control)?;
            let error = TRUSTED * TOLERANCE;
            Result::Ok(values.map(|values| Approximation {
                values,
                density_error: error,
                survival_error: error,
                cdf_error: error,
            }))
        };
        // First for no more than the least that a series would cost, and then for whatever the exact methods would step.
        let cost = self.route.solver_cost;
        if let Some(found) = settled((cost.building + WINDOW_TERMS * cost.solving) / ADVANTAGE)? {
            return Ok(Some(found));
        }
        match self.by_series(time, budget, control)? {
            None if self.route.steps_to(time) => settled(budget),
            found => Ok(found),
        }
    }

    fn by_series(&self, time: f64, budget: f64, control: &Control) -> Result<Option<Approximation>> {
        let cost = self.route.solver_cost;
        let pays = |terms: f64| {
            terms < MAX_STEPS as f64 && cost.building + (terms + WINDOW_TERMS) * cost.solving < budget
        };
        let Some(scales) = (if pays(0.0) { self.scales(control)? } else { None }) else { return Ok(None) };
        // The first series reaches from about half the mean to eight times it. The ends are powers of two.
        let (first, octaves) = (scales.mean.log2().round() + 1.0, 2.0 * REACH.log2());
        let centre = (first + octaves * ((time.log2() - first) / octaves + 0.5).floor()).exp2();
        if !CENTRES.contains(&centre) || !pays(Plan::new(centre, scales.pace).terms(time)) {
            return Ok(None);
        }
        let known = lock(&self.series.0).get(&centre.to_bits()).cloned();
        let series = match known {
            Some(series) => series,
            None => {
                let generator = Arc::clone(&self.route.generator);
                let series = Laguerre::new(generator, &self.route.alpha, centre, scales.pace, control)?;
                Arc::clone(lock(&self.series.0).entry(centre.to_bits()).or_insert(Arc::new(series)))
            }
        };
        let terms = series.plan.terms(time);
        if !pays(terms) {
            return Ok(None);
        }
        let [density, survival] = series.at(time, control)?;
        let above = survival.value.clamp(0.0, 1.0);
        let [density_value, survival_value, cdf] = [density.value.max(0.0), above, 1.0 - above].map(Wide::of);
        Ok(Some(Approximation {
            values: Values { density: density_value, survival: survival_value, scale: Wide::ONE, cdf },
            density_error: density.error,
            survival_error: survival.error,
            // Each term rounds the mass, which matters only once it is subtracted from one.
            cdf_error: survival.error + f64::EPSILON * terms * above,
        }))
    }
}
