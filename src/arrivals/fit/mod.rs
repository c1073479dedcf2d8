//! Fitting an arrival process to a trace, by any of the four methods.

mod search;
pub(super) mod starts;
pub mod traffic;

use crate::arrivals::fit::search::Search;
use crate::arrivals::fit::starts::{Family, clustered, opened};
use crate::arrivals::likelihood::exact::{Exact, process_of};
use crate::arrivals::likelihood::matrix::MAX_ORDER;
use crate::arrivals::likelihood::slots::{Slotted, Slotting, default_slot, empty_slots, has_settled};
use crate::arrivals::process::Process;
use crate::arrivals::trace::Observations;
use crate::optimize::{Climb, Likelihood, Method, Stop};
use crate::{Control, Result, ensure};

/// The last ascent rounds the gaps to 64 cells from a time to its double, before it looks at the exact ones.
const FINE_BITS: u32 = 6;
/// About what that rounding costs the fit for each parameter, in nats, however long the trace is.
const ROUNDING_LOSS: f64 = 1e-5;
/// Shorter times, in mean gaps, are taken as this long, so that no rate overflows.
const SHORTEST_TIME: f64 = 1e-100;
/// An automatic choice of the order ends after this many orders in a row that do no better.
const PATIENCE: usize = 2;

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

/// Fits each order until more states stop paying for themselves. Zero gaps must have been spread already.
pub fn fit(mut data: Observations, options: &FitOptions, control: &Control) -> Result<Vec<FitInfo>> {
    let (fewest, most) = (*options.orders.start(), *options.orders.end());
    ensure!(fewest >= 1 && most <= MAX_ORDER, "states is {most}; it must be from 1 to {MAX_ORDER}");
    let total: f64 = data.times.iter().sum();
    ensure!(total > 0.0, "all the events in data are at the same time; a fit needs a positive gap");
    let unit = total / data.total_events();
    ensure!(
        (1e-250..1e250).contains(&unit),
        "data has a mean gap of {unit:e}; give it in a unit that suits it better"
    );
    data.times.iter_mut().for_each(|time| *time = (*time / unit).max(SHORTEST_TIME));
    let density_scale = if data.counts.is_some() { 0.0 } else { data.len() as f64 * unit.ln() };

    let mut search = Search::new(&data, options.family, options.seed, options.effort);
    let (mut fits, mut best) = (Vec::new(), (f64::NEG_INFINITY, 0));
    for order in options.orders.clone() {
        control.report_order(order);
        let given = options.start.as_ref().map(|start| start.scaled(unit));
        let k_means = || {
            opened(
                &clustered(&data, order, 1),
                options.family,
                0.02 * f64::from(options.family == Family::Map),
            )
        };
        let simple_start = || given.clone().unwrap_or_else(k_means);
        let mut fit = match options.algorithm {
            Algorithm::Accelerated if given.is_some() => {
                accelerated(&data, simple_start(), options, control)?
            }
            Algorithm::Accelerated => {
                accelerated(&data, search.finalists(order, control)?.swap_remove(0), options, control)?
            }
            Algorithm::Em => {
                let mut climb = Climb::new(simple_start().rates);
                let converged = ascend(
                    &mut climb,
                    &Exact(data.exact(order)),
                    Method::Em,
                    options,
                    |_, _| false,
                    control,
                )?;
                FitInfo::of(&climb, converged)
            }
            Algorithm::Slotted(slotting, slot) => {
                let slot = slot.map_or_else(|| default_slot(&data.times), |slot| slot / unit);
                ensure!(slot < 1.0, "slot is {}; it must be well below the mean gap, {unit}", slot * unit);
                ensure!(
                    slot > 1e-200,
                    "slot is {:e}; it is too short beside the mean gap, {unit}",
                    slot * unit
                );
                slotted(&data, slotting, slot, &simple_start(), options, control)?
            }
        };
        ensure!(
            fit.loglik.is_finite(),
            "the likelihood of data is out of range at {}",
            match &given {
                Some(start) if start.start(data.origin())?.stationary.contains(&0.0) => {
                    "start, whose transient states no trace can visit, since each begins in steady state; give \
                     its absorbing states a small rate back to the others"
                }
                Some(_) => "start; give a start nearer to the data",
                None => "every start; use shorter bins, or drop the extreme values",
            }
        );
        fit.process = fit.process.reordered(&fit.process).scaled(1.0 / unit);
        fit.loglik -= density_scale;
        if !matches!(options.algorithm, Algorithm::Slotted(..)) {
            fit.history.iter_mut().for_each(|loglik| *loglik -= density_scale);
        }
        let score = fit.loglik - options.penalty * (order * order) as f64;
        fits.push(fit);
        if score > best.0 {
            best = (score, order);
        } else if order >= best.1 + PATIENCE || data.has_large_counts() {
            break;
        }
    }
    Ok(fits)
}

impl FitInfo {
    fn of(climb: &Climb, converged: bool) -> Self {
        Self {
            process: process_of(climb.parameters()),
            converged,
            history: climb.history.clone(),
            loglik: climb.loglik(),
        }
    }
}

/// Iterates until the optimizer's rule or `is_done` ends the climb, and says whether one of them did.
///
/// `is_done` sees the climb and the parameters before its last iteration.
fn ascend(
    climb: &mut Climb,
    likelihood: &impl Likelihood,
    method: Method,
    options: &FitOptions,
    is_done: impl Fn(&Climb, &[f64]) -> bool,
    control: &Control,
) -> Result<bool> {
    climb.advance(likelihood, method, 0, options.tolerance, control)?;
    let mut before = Vec::new();
    while climb.history.len() <= options.max_iterations {
        climb.parameters().clone_into(&mut before);
        if climb.advance(likelihood, method, 1, options.tolerance, control)? == Stop::Converged
            || is_done(climb, &before)
        {
            return Ok(true);
        }
        control.report(1.0 - 0.5 / (1.0 + climb.history.len() as f64 / 50.0));
    }
    Ok(false)
}

/// Climbs on rounded gaps, and goes on with the exact ones only if the tolerance is finer than the rounding.
fn accelerated(
    data: &Observations,
    start: Process,
    options: &FitOptions,
    control: &Control,
) -> Result<FitInfo> {
    // Near a sharp peak the gains collapse, and there is no need to wait out the optimizer's window.
    // Counts hide so much that EM's promise says little about a ridge.
    let has_collapsed = |climb: &Climb, _: &[f64]| {
        data.counts.is_none()
            && matches!(climb.history[..], [.., before, _, last] if last - before < options.tolerance)
            && promised_gain(climb) < 0.02 * options.tolerance
    };
    let is_binned = data.counts.is_some();
    let rounded =
        Exact(data.rounded(FINE_BITS, if is_binned { 0.0 } else { 0.25 / start.largest_outflow() }));
    let mut climb = Climb::new(start.rates.clone());
    let converged = ascend(&mut climb, &rounded, Method::Accelerated, options, has_collapsed, control)?;
    drop(rounded);
    let mut fit = FitInfo::of(&climb, converged);
    if !fit.loglik.is_finite() {
        return Ok(fit);
    }
    let (rough, mut earlier) = (fit.loglik, std::mem::take(&mut fit.history));
    earlier.pop();
    if !is_binned && options.tolerance >= ROUNDING_LOSS * start.order().pow(2) as f64 {
        fit.loglik = crate::arrivals::loglik(&fit.process, data, control)?;
        fit.history.push(fit.loglik);
    } else {
        let (exact, mut climb) =
            (Exact(data.exact(start.order())), climb.nearby(climb.parameters().to_vec()));
        climb.advance(&exact, Method::Accelerated, 0, options.tolerance, control)?;
        let rest = FitOptions { max_iterations: options.max_iterations - earlier.len(), ..options.clone() };
        let converged = converged
            && (promised_gain(&climb) <= options.tolerance
                || ascend(&mut climb, &exact, Method::Accelerated, &rest, has_collapsed, control)?);
        fit = FitInfo::of(&climb, converged);
    }
    let rounding = fit.history[0] - rough;
    fit.history.splice(..0, earlier.iter().map(|loglik| loglik + rounding));
    Ok(fit)
}

/// What an EM step would gain, to first order.
fn promised_gain(climb: &Climb) -> f64 {
    let sums = climb.expectation().gain.iter().zip(&climb.expectation().exposure);
    let open = climb.parameters().iter().zip(sums).filter(|(_, (_, exposure))| **exposure > 0.0);
    open.map(|(rate, (gain, exposure))| rate * (gain - exposure).powi(2) / exposure).sum()
}

fn slotted(
    data: &Observations,
    slotting: Slotting,
    slot: f64,
    start: &Process,
    options: &FitOptions,
    control: &Control,
) -> Result<FitInfo> {
    ensure!(
        data.counts.is_none(),
        "a method with slots needs gaps or events; fit counts with 'auto' or 'em'"
    );
    let slots = empty_slots(data, slot);
    let model = Slotted { slotting, slot, trace: slots.exact(start.order()) };
    let mut climb = Climb::new(model.parameters(start));
    let is_done = |climb: &Climb, before: &[f64]| has_settled(before, climb.parameters());
    let converged = ascend(&mut climb, &model, Method::Em, options, is_done, control)?;
    let process = process_of(&model.process(climb.parameters()).rates);
    let loglik = if climb.loglik().is_finite() {
        crate::arrivals::loglik(&process, data, control)?
    } else {
        climb.loglik()
    };
    Ok(FitInfo { process, converged, history: climb.history, loglik })
}
