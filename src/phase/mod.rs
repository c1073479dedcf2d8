//! Phase-type distributions: evaluation, quantiles, sampling and the canonical form.

pub mod canonical;
pub mod draining;
mod evaluate;
mod quantile;
mod sample;
mod shortcut;
#[cfg(test)]
mod tests;
mod transient;

pub use evaluate::Function;
pub use sample::{Sampler, Transform};

use std::sync::OnceLock;

use crate::markov::generator::{SubGenerator, select};
use crate::markov::occupation::Occupation;
use crate::numeric::{Wide, sum};
use crate::{Control, Error, Result, ensure};
use canonical::Canonical;
use sample::Walk;
use shortcut::Series;
use transient::{MAX_CONVERSION_WORK, Route, Transient};

/// The time to absorption of a Markov chain. It keeps what it has computed, so later calls are quick.
pub struct PhaseType {
    /// Which of the given phases can be reached. The others are left out of everything here.
    pub reached: Vec<bool>,
    route: Route,
    occupation: OnceLock<Occupation>,
    scales: OnceLock<Scales>,
    series: Series,
    walk: OnceLock<Walk>,
    plain: Transient<f64>,
    wide: Transient<Wide>,
}

/// The scales of time of a law, without its atom.
#[derive(Clone, Copy)]
struct Scales {
    mean: f64,
    /// The harmonic mean over time of the rate of leaving the present phase.
    pace: f64,
}

impl PhaseType {
    /// `alpha` and `atom` sum to one.
    pub fn new(alpha: &[f64], atom: f64, generator: &SubGenerator) -> Result<Self> {
        ensure!(alpha.len() == generator.order(), "alpha and T differ in their number of phases");
        if let Some(phase) = generator.trap()? {
            return Err(Error::Invalid(format!(
                "T never absorbs from phase {phase}; give that phase a path to a row whose sum is negative"
            )));
        }
        let everything_at_zero = alpha.iter().all(|&mass| mass == 0.0);
        let reached = if everything_at_zero { vec![true; alpha.len()] } else { generator.reachable(alpha) };
        let route = Route::new(select(alpha, &reached), atom, generator.restricted(&reached)?);
        let (occupation, scales, series, walk, plain, wide) = Default::default();
        Ok(Self { reached, route, occupation, scales, series, walk, plain, wide })
    }

    pub fn generator(&self) -> &SubGenerator {
        &self.route.generator
    }

    /// The solver for expected times, unless its factors would be too large.
    pub fn occupation(&self, control: &Control) -> Result<Option<&Occupation>> {
        if self.occupation.get().is_none() && self.route.solver_cost.building.is_finite() {
            let solver = Occupation::new(self.generator(), control)?;
            self.occupation.get_or_init(|| solver);
        }
        Ok(self.occupation.get())
    }

    /// The expected time in each phase, if there is a solver.
    fn expected_times(&self, control: &Control) -> Result<Option<Vec<f64>>> {
        Ok(self.occupation(control)?.map(|solver| {
            let mut times = self.route.alpha.clone();
            solver.solve(self.generator(), &mut times);
            times
        }))
    }

    fn scales(&self, control: &Control) -> Result<Option<Scales>> {
        if self.scales.get().is_none()
            && let Some(times) = self.expected_times(control)?
        {
            let total = sum(&times);
            let stays = times.iter().zip(&self.generator().totals).map(|(time, rate)| time / total / rate);
            let scales = Scales { mean: total / sum(&self.route.alpha), pace: 1.0 / stays.sum::<f64>() };
            self.scales.get_or_init(|| scales);
        }
        Ok(self.scales.get().copied())
    }

    pub fn canonical(&self, control: &Control) -> Result<Canonical<f64>> {
        let generator = self.generator();
        let Some(order) = generator.topological_order() else {
            return Err(Error::Invalid(
                "T has a cycle, and only an acyclic model has a CF1 or Coxian form; \
                 sj.approximate(model, phases) gives a close one"
                    .into(),
            ));
        };
        let cost = canonical::cost(generator, &order);
        ensure!(
            cost <= MAX_CONVERSION_WORK,
            "converting this model of {} phases takes up to {cost:.1e} operations; the limit is \
             {MAX_CONVERSION_WORK:.0e}, so use fewer phases",
            order.len()
        );
        Canonical::new(&self.route.alpha, generator, &order, control)
    }
}
