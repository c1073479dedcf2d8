//! The law of a model at given times, by whichever of three exact methods is cheapest there.

use std::sync::{Arc, Mutex, OnceLock};

use super::canonical::{self, Canonical};
use super::draining::Draining;
use crate::control::lock;
use crate::markov::exponential::{MAX_DENSE_ORDER, Squares};
use crate::markov::generator::SubGenerator;
use crate::markov::occupation::{BLOCKED, Cost};
use crate::markov::uniformize::{MAX_SPARSE_WORK, MAX_STEPS, Uniformized, Values};
use crate::numeric::Real;
use crate::{Control, Result};

/// The most operations of a conversion to CF1.
pub const MAX_CONVERSION_WORK: f64 = 4e10;
/// A conversion of fewer operations than this is made at once, for all times.
const CHEAP_CONVERSION: f64 = 1e7;
const TIMES_BETWEEN_CHECKS: usize = 256;

/// The method for late times, whose cost does not grow with the time.
#[derive(Clone)]
enum Late {
    Draining(Vec<usize>),
    Squares,
    None,
}

/// A model, and the time at which plain uniformization hands over. That time depends on the model alone, so a
/// value never depends on what was asked before.
pub struct Route {
    pub alpha: Vec<f64>,
    pub atom: f64,
    pub generator: Arc<SubGenerator>,
    pub solver_cost: Cost,
    handover: f64,
    late: Late,
}

impl Route {
    pub fn new(alpha: Vec<f64>, atom: f64, generator: SubGenerator) -> Self {
        let (order, entries) = (generator.order() as f64, (generator.order() + generator.rates.len()) as f64);
        let sorted =
            generator.topological_order().map(|sorted| (canonical::cost(&generator, &sorted), sorted));
        let solver_cost = Cost::of(&generator, sorted.is_some());
        let is_series = generator.rates.len() < generator.order();
        let (steps, late) = match sorted {
            Some((cost, sorted)) if cost < CHEAP_CONVERSION || (is_series && cost <= order * order) => {
                (-1.0, Late::Draining(sorted))
            }
            Some((cost, sorted)) if cost <= MAX_CONVERSION_WORK => (cost / entries, Late::Draining(sorted)),
            _ if generator.order() <= MAX_DENSE_ORDER => {
                ((order.powi(3) / entries).max(2.0 * order).max(256.0), Late::Squares)
            }
            _ => (f64::INFINITY, Late::None),
        };
        let in_reach = 0.5 * (MAX_SPARSE_WORK / entries).min(MAX_STEPS as f64);
        let affordable = if steps.is_finite() { steps.min(in_reach) } else { steps };
        let handover = affordable / generator.fastest();
        Self { alpha, atom, generator: Arc::new(generator), solver_cost, handover, late }
    }

    /// The multiplications of one step of uniformization.
    pub fn step_cost(&self) -> f64 {
        (self.generator.order() + self.generator.rates.len()) as f64
    }

    /// About how many multiplications it takes to prepare for times up to `latest`.
    pub fn preparation(&self, latest: f64) -> f64 {
        let (order, rate) = (self.generator.order() as f64, self.generator.fastest());
        let early = self.step_cost() * rate * latest.min(self.handover).max(0.0);
        early
            + match self.late {
                _ if self.steps_to(latest) => 0.0,
                Late::Draining(_) => order * order * (2.0 + rate * latest).log2(),
                _ => BLOCKED * order.powi(3) * (2.0 + rate * latest).log2(),
            }
    }

    /// Whether plain uniformization serves this time.
    pub fn steps_to(&self, time: f64) -> bool {
        time <= self.handover
    }

    /// Whether the canonical form is cheap to find, and so serves every time.
    pub fn is_quick(&self) -> bool {
        self.handover < 0.0
    }

    /// Whether every time can be reached at a bounded cost.
    pub fn reaches_far(&self) -> bool {
        !matches!(self.late, Late::None)
    }
}

/// What has been computed of a [`Route`] so far, in one range of numbers.
pub struct Transient<R> {
    early: OnceLock<Uniformized<R>>,
    draining: Mutex<Option<Draining<R>>>,
    squares: Mutex<Option<Squares<R>>>,
}

impl<R> Default for Transient<R> {
    fn default() -> Self {
        Self { early: OnceLock::new(), draining: Mutex::new(None), squares: Mutex::new(None) }
    }
}

impl<R: Real> Transient<R> {
    pub fn early(&self, route: &Route) -> &Uniformized<R> {
        self.early.get_or_init(|| Uniformized::new(Arc::clone(&route.generator), &route.alpha, route.atom))
    }

    /// The law at finite, non-negative times. Without `tails`, only the density may be computed.
    pub fn values(
        &self,
        route: &Route,
        times: &[f64],
        tails: bool,
        control: &Control,
    ) -> Result<Vec<Values>> {
        let Route { alpha, atom, generator, late, .. } = route;
        let mut squared = Vec::new().into_iter();
        if matches!(late, Late::Squares) {
            // All late times at once, since each square then serves them in one matrix product.
            let late: Vec<f64> = times.iter().copied().filter(|&time| !route.steps_to(time)).collect();
            if !late.is_empty() {
                let mut squares = lock(&self.squares);
                let squares = squares.get_or_insert_with(|| Squares::new(Arc::clone(generator)));
                squared = squares.values(alpha, *atom, &late, control)?.into_iter();
            }
        }
        let mut values = Vec::with_capacity(times.len());
        for (index, &time) in times.iter().enumerate() {
            if index % TIMES_BETWEEN_CHECKS == TIMES_BETWEEN_CHECKS - 1 {
                control.check()?;
            }
            match late {
                _ if route.steps_to(time) => {
                    values.push(self.early(route).at(time, tails, control)?);
                }
                Late::Draining(order) => {
                    let block = match &mut *lock(&self.draining) {
                        Some(draining) => draining.block(time, control)?,
                        empty => {
                            let canonical = Canonical::new(alpha, generator, order, control)?;
                            empty.insert(Draining::new(canonical, *atom)).block(time, control)?
                        }
                    };
                    values.push(block.terms.at(time - block.start, tails).0);
                }
                _ => values.extend(squared.next()),
            }
        }
        Ok(values)
    }
}
