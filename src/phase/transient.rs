//! The law of a model at given times, by whichever of three exact methods is cheapest there.

use std::sync::{Arc, Mutex};

use super::canonical::{self, Canonical};
use super::draining::{self, Draining};
use crate::control::lock;
use crate::markov::exponential::{MAX_DENSE_ORDER, Squares};
use crate::markov::generator::SubGenerator;
use crate::markov::uniformize::{Dynamics, MAX_SPARSE_WORK, Series, Sparse, Values};
use crate::numeric::Real;
use crate::{Control, Result};

/// The most operations of a conversion to CF1.
pub const MAX_CONVERSION_WORK: f64 = 4e10;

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
    handover: f64,
    late: Late,
}

impl Route {
    pub fn new(alpha: Vec<f64>, atom: f64, generator: SubGenerator) -> Self {
        let (order, entries) = (generator.order() as f64, (generator.order() + generator.rates.len()) as f64);
        let sorted =
            generator.topological_order().map(|sorted| (canonical::cost(&generator, &sorted), sorted));
        let is_series = generator.rates.len() < generator.order();
        let (steps, late) = match sorted {
            Some((cost, sorted)) if cost < 1e7 || (is_series && cost <= order * order) => {
                (-1.0, Late::Draining(sorted))
            }
            Some((cost, sorted)) if cost <= MAX_CONVERSION_WORK => (cost / entries, Late::Draining(sorted)),
            _ if generator.order() <= MAX_DENSE_ORDER => {
                ((order.powi(3) / entries).max(2.0 * order).max(256.0), Late::Squares)
            }
            _ => (f64::INFINITY, Late::None),
        };
        let affordable = if steps.is_finite() { steps.min(0.5 * MAX_SPARSE_WORK / entries) } else { steps };
        Self { alpha, atom, handover: affordable / generator.fastest(), generator: Arc::new(generator), late }
    }

    /// Whether every time can be reached at a bounded cost.
    pub fn reaches_far(&self) -> bool {
        !matches!(self.late, Late::None)
    }
}

/// What has been computed of a [`Route`] so far, in one range of numbers.
pub struct Transient<R> {
    early: Mutex<Option<Series<R, Sparse<R>>>>,
    draining: Mutex<Option<Series<R, Draining<R>>>>,
    squares: Mutex<Option<Squares<R>>>,
}

impl<R> Default for Transient<R> {
    fn default() -> Self {
        Self { early: Mutex::new(None), draining: Mutex::new(None), squares: Mutex::new(None) }
    }
}

impl<R: Real> Transient<R> {
    /// The law at finite, non-negative times. Without `tails`, only the density may be computed.
    pub fn values(
        &self,
        route: &Route,
        times: &[f64],
        tails: bool,
        control: &Control,
    ) -> Result<Vec<Values>> {
        let (early, late): (Vec<f64>, Vec<f64>) = times.iter().partition(|&&time| time <= route.handover);
        let Route { alpha, atom, generator, .. } = route;
        let start_early = || {
            let start = alpha.iter().map(|&mass| R::of(mass)).collect();
            Ok(Series::new(Sparse::new(Arc::clone(generator)), start, *atom))
        };
        let early = from_series(&self.early, start_early, &early, tails, control)?;
        let late = match &route.late {
            Late::Draining(order) => {
                let start = || Ok(draining::series(Canonical::new(alpha, generator, order, control)?, *atom));
                from_series(&self.draining, start, &late, tails, control)?
            }
            Late::Squares if !late.is_empty() => {
                let mut squares = lock(&self.squares);
                let squares = squares.get_or_insert_with(|| Squares::new(Arc::clone(generator)));
                squares.values(alpha, *atom, &late, control)?
            }
            _ => Vec::new(),
        };
        let (mut early, mut late) = (early.into_iter(), late.into_iter());
        Ok(times
            .iter()
            .filter_map(|&t| if t <= route.handover { early.next() } else { late.next() })
            .collect())
    }
}

fn from_series<R: Real, D: Dynamics<R>>(
    cache: &Mutex<Option<Series<R, D>>>,
    start: impl Fn() -> Result<Series<R, D>>,
    times: &[f64],
    tails: bool,
    control: &Control,
) -> Result<Vec<Values>> {
    let value = |(index, &time): (usize, &f64)| {
        if index % 256 == 255 {
            control.check()?;
        }
        let block = match &mut *lock(cache) {
            Some(series) => series.block(time, control)?,
            empty => empty.insert(start()?).block(time, control)?,
        };
        Ok(block.at(time, tails))
    };
    times.iter().enumerate().map(value).collect()
}
