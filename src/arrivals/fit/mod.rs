//! Fitting an arrival process to a trace. For each of the `orders`, `search` finds a start and `ascent` climbs from it.

mod ascent;
mod orders;
mod search;
pub(super) mod starts;
pub mod traffic;

use std::ops::Range;

use self::ascent::{Ascents, Rough};
use self::orders::{in_turn, searched, value};
use self::starts::Family;
use crate::arrivals::likelihood::matrix::MAX_ORDER;
use crate::arrivals::likelihood::slots::{Slotting, default_slot};
use crate::arrivals::process::Process;
use crate::arrivals::trace::Observations;
use crate::{Control, Result, ensure};

/// Shorter times, in mean gaps, are taken as this long, so that no rate overflows.
const SHORTEST_TIME: f64 = 1e-100;
/// Mean gaps whose rates stay in range, and the least slot in mean gaps.
const UNITS: Range<f64> = 1e-250..1e250;
const SHORTEST_SLOT: f64 = 1e-200;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Algorithm {
    /// A search among starts, then a quasi-Newton ascent of the exact likelihood.
    Accelerated,
    /// Plain EM on the exact likelihood.
    Em,
    /// Plain EM in slots of the given length, or of one that suits the gaps.
    Slotted(Slotting, Option<f64>),
}

#[derive(Debug, Clone)]
pub struct FitOptions {
    pub family: Family,
    pub algorithm: Algorithm,
    /// The numbers of states to try, in turn.
    pub orders: std::ops::RangeInclusive<usize>,
    /// What the choice among the orders charges for a parameter, in nats.
    pub penalty: f64,
    /// The only start to try.
    pub start: Option<Process>,
    pub max_iterations: usize,
    /// The gain of an iteration, in nats, below which the fit has converged.
    pub tolerance: f64,
    pub seed: u64,
    /// Multiplies the budget of the search.
    pub effort: usize,
}

#[derive(Debug, Clone)]
pub struct FitInfo {
    /// Its states are in the order of falling arrival rates.
    pub process: Process,
    pub converged: bool,
    /// The method's own objective at the start of the last ascent, and after each iteration.
    pub history: Vec<f64>,
    /// The exact log-likelihood.
    pub loglik: f64,
}

/// Fits each order until more states stop paying for themselves, and returns the fits with the best one first.
///
/// Zero gaps must have been spread already.
pub fn fit(mut data: Observations, options: &FitOptions, control: &Control) -> Result<Vec<FitInfo>> {
    let (fewest, most) = (*options.orders.start(), *options.orders.end());
    ensure!(fewest >= 1 && most <= MAX_ORDER, "states is {most}; it must be from 1 to {MAX_ORDER}");
    let total: f64 = data.times.iter().sum();
    ensure!(total > 0.0, "all the events in data are at the same time; a fit needs a positive gap");
    let unit = total / data.total_events();
    ensure!(UNITS.contains(&unit), "data has a mean gap of {unit:e}; give it in a unit that suits it better");
    data.times.iter_mut().for_each(|time| *time = (*time / unit).max(SHORTEST_TIME));

    let given = options.start.as_ref().map(|start| start.scaled(unit));
    let ascents = Ascents { data: &data, options, control, progress: 0.0..1.0 };
    let mut fits = match options.algorithm {
        Algorithm::Accelerated => match given.clone() {
            Some(start) => vec![ascents.finish(&mut Rough::new(start, &data))?],
            None => searched(&ascents)?,
        },
        Algorithm::Em => in_turn(&ascents, given.as_ref(), |ascents, start| ascents.em(start))?,
        Algorithm::Slotted(slotting, slot) => {
            ensure!(
                data.counts.is_none(),
                "a method with slots needs gaps or events; fit counts with 'auto' or 'em'"
            );
            let slot = slot.map_or_else(|| default_slot(&data.times), |slot| slot / unit);
            ensure!(slot < 1.0, "slot is {}; it must be well below the mean gap, {unit}", slot * unit);
            ensure!(
                slot > SHORTEST_SLOT,
                "slot is {:e}; it is too short beside the mean gap, {unit}",
                slot * unit
            );
            in_turn(&ascents, given.as_ref(), |ascents, start| ascents.slotted(slotting, slot, start))?
        }
    };
    fits.sort_by(|a, b| value(a, options).total_cmp(&value(b, options)));
    ensure!(
        fits[0].loglik.is_finite(),
        "the likelihood of data is out of range at {}",
        match &given {
            Some(start) if start.start(data.origin())?.stationary.contains(&0.0) => {
                "start, whose transient states no trace can visit, since each begins in steady state; give its \
                 absorbing states a small rate back to the others"
            }
            Some(_) => "start; give a start nearer to the data",
            None => "every start; use shorter bins, or drop the extreme values",
        }
    );
    fits.retain(|fit| fit.loglik.is_finite());
    let density_scale = if data.counts.is_some() { 0.0 } else { data.len() as f64 * unit.ln() };
    for fit in &mut fits {
        fit.process = fit.process.reordered(&fit.process).scaled(1.0 / unit);
        fit.loglik -= density_scale;
        if !matches!(options.algorithm, Algorithm::Slotted(..)) {
            fit.history.iter_mut().for_each(|loglik| *loglik -= density_scale);
        }
    }
    Ok(fits)
}
