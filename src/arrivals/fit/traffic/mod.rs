//! Fits an arrival process that queues as a trace does.
//!
//! The trace is replayed once through exponential servers at many loads. After that the search never sees it: it
//! moves a model's rates until the model's exact waits in the same queues match those of the replay.

mod batch;
mod descent;
mod measures;
mod model;
mod moves;
mod objective;
mod queue;
mod replay;
mod search;
#[cfg(test)]
mod tests;

use self::descent::Descent;
pub use self::measures::LOADS;
use self::model::Model;
use self::objective::Objective;
use self::replay::Waits;
use self::search::Search;
use crate::{Control, Result, ensure};

/// A short trace is replayed until this many customers have been served, for a fit and for a refit.
const CUSTOMERS: usize = 1_000_000;
const REFIT_CUSTOMERS: usize = 100_000;
const REFIT_STEPS: usize = 20;

/// Where the fit begins.
pub enum Start<'a> {
    /// A search among the models with an order in this range.
    Search { least: usize, most: usize },
    /// One descent from a fitted model, whose `rates` are laid out as in [`TrafficFit`].
    From(&'a [f64]),
}

pub struct TrafficFit {
    /// D0 with a zero diagonal and then D1, each in the order of rows.
    pub rates: Vec<f64>,
    /// The cost of the descent that won, at its start and after each step.
    pub history: Vec<f64>,
    /// The mean waits for one exponential server at each of [`LOADS`].
    pub trace_waits: Vec<f64>,
    pub model_waits: Vec<f64>,
}

/// Fits a model whose mean gap is `unit` to the gaps of a trace.
pub fn fit(gaps: &[f64], unit: f64, start: Start, seed: u64, control: &Control) -> Result<TrafficFit> {
    let events = gaps.len();
    ensure!(
        events > 0 && unit > 0.0 && unit.is_finite(),
        "data has {events} gaps of mean {unit}; give a longer trace"
    );
    let customers = if matches!(start, Start::From(_)) { REFIT_CUSTOMERS } else { CUSTOMERS };
    let objective = Objective::new(Waits::of(gaps, unit, customers, seed, control)?, events);
    control.report(0.1);
    let best = match start {
        Start::Search { least, most } => {
            let outline = &outline(gaps, unit);
            Search { objective: &objective, outline, seed, control }.run(least, most)?
        }
        Start::From(rates) => {
            let model = Model { order: (rates.len() / 2).isqrt(), rates: rates.to_vec() };
            let mut descent = Descent::new(&objective, model.normalized());
            descent.advance(&objective, REFIT_STEPS, control)?;
            descent
        }
    };
    Ok(TrafficFit {
        rates: best.model().rates.iter().map(|rate| rate / unit).collect(),
        trace_waits: objective.waits.mean[0].map(|wait| wait * unit).into(),
        model_waits: best.scored.mean_waits().map(|wait| wait * unit).into(),
        history: best.history,
    })
}

/// The times by which equal shares of the arrivals have come.
fn outline(gaps: &[f64], unit: f64) -> Vec<f64> {
    const POINTS: usize = 1024;
    let mut now = 0.0;
    let times = gaps.iter().map(|gap| {
        now += gap / unit;
        now
    });
    let step = gaps.len().div_ceil(POINTS);
    std::iter::once(0.0).chain(times.skip(step - 1).step_by(step)).collect()
}
