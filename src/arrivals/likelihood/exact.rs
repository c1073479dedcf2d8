//! The exact E-step (Rydén, "An EM algorithm for estimation in Markov-modulated Poisson processes").

use super::Score;
use super::counts::{Counts, tolerated_error};
use super::forward_backward::{Table, forward_backward};
use super::gaps::score_by_powers;
use super::gaps::spectral::Spectral;
use super::matrix::{dot, padded, with_size};
use crate::arrivals::process::{Origin, Process};
use crate::arrivals::trace::{Coded, Observations, Trace};
use crate::optimize::{Coordinate, Expectation, Likelihood};
use crate::{Control, Result};

/// The least positive rate, in events per mean gap. It keeps the chain connected and the arithmetic normal.
const LEAST_RATE: f64 = 1e-30;
/// Rounding can take a sum that is nearly zero below it, and EM would then close that transition for good.
const LEAST_SUM: f64 = 1e-100;

/// The likelihood of a trace whose mean gap is about one, over the rates of a [`Process`] of one order.
pub struct Exact<'a> {
    trace: Trace<'a>,
    spectral: Option<Spectral>,
}

/// The process that the optimizer's parameters stand for.
pub fn process_of(parameters: &[f64]) -> Process {
    Process::from_rates(
        parameters.iter().map(|rate| if *rate > 0.0 { rate.max(LEAST_RATE) } else { 0.0 }).collect(),
    )
}

impl<'a> Exact<'a> {
    /// The log-likelihood may be off by `accuracy` nats. With `is_shared`, one E-step uses several threads.
    pub fn new(trace: Trace<'a>, order: usize, accuracy: f64, is_shared: bool) -> Self {
        let groups = if is_shared { Spectral::groups_for(trace.rows()) } else { 1 };
        let spectral = trace.bins().is_none().then(|| Spectral::new(&trace, order, accuracy, groups));
        Self { trace, spectral }
    }

    /// Whether one E-step on this `data` can keep several threads busy.
    pub fn is_parallel(data: &Observations) -> bool {
        Spectral::groups_for(data.len()) > 1
    }

    fn score(&self, process: &Process, start: &[f64], control: &Control) -> Result<Option<Score>> {
        if let Some(bins) = self.trace.bins() {
            return with_size!(process.order(), score_bins(bins, process, start, control));
        }
        if let Some(spectral) = &self.spectral
            && let Some(score) = spectral.score(&self.trace, process, start, control)?
        {
            return Ok(Some(score));
        }
        score_by_powers(&self.trace, process, start, control)
    }
}

impl Likelihood for Exact<'_> {
    type Scratch = ();

    fn coordinate(&self, _index: usize, _count: usize) -> Coordinate {
        Coordinate::Root
    }

    fn expect(
        &self,
        parameters: &[f64],
        (): &mut (),
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let (process, traces) = (process_of(parameters), self.trace.ends().len());
        out.loglik = f64::NEG_INFINITY;
        let origin = if self.trace.bins().is_some() { Origin::AnyTime } else { Origin::AfterArrival };
        let Ok(start) = process.start(origin) else { return Ok(()) };
        let Some(score) = self.score(&process, &start.law, control)? else { return Ok(()) };
        let Ok(start_slopes) = process.start_gradient(&start, &score.future, traces) else { return Ok(()) };
        out.loglik = score.loglik;
        let order = process.order();
        let positive = |sum: f64| if sum < LEAST_SUM { sum.abs() + LEAST_SUM } else { sum };
        for (index, slope) in start_slopes.rates.into_iter().enumerate() {
            if process.rates[index] > 0.0 {
                let (from, to) = (index / order % order, index % order);
                let adjoint = if index < order * order { &score.hidden } else { &score.arriving };
                // The start depends on the rates too. Its slope goes in twice on one side and once on the other,
                // which damps EM's step where a rate has no more evidence than the start.
                out.gain[index] = positive(adjoint[[to, from]]) + slope.abs() + slope.max(0.0);
                out.exposure[index] = positive(score.hidden[[from, from]]) + slope.abs() - slope.min(0.0);
            }
        }
        Ok(())
    }
}

fn score_bins<const N: usize>(
    bins: &Coded,
    process: &Process,
    start: &[f64],
    control: &Control,
) -> Result<Option<Score>> {
    let Some(counts) = Counts::<N>::new(process, bins, control)? else { return Ok(None) };
    let (mut entries, mut log_scale) = (Vec::with_capacity(bins.times.len()), 0.0);
    for (step, tally) in counts.steps().zip(&bins.tally) {
        entries.push([step.matrix, step.matrix.transposed()]);
        log_scale += tally * step.log_scale;
    }
    let table = Table { symbols: &bins.symbols, entries: &entries };
    let pass = forward_backward(table, &bins.ends, padded(start.len(), |i| start[i]), control)?;
    // Keep the optimizer, with a margin, among the processes whose likelihood is not lost in rounding.
    let effects = counts.errors().zip(&pass.sums).map(|(error, adjoint)| (error.transposed(), adjoint));
    let error: f64 =
        effects.map(|(error, adjoint)| (0..N).map(|i| dot(&error.0[i], &adjoint.0[i])).sum::<f64>()).sum();
    if 2.0 * error > tolerated_error(pass.loglik + log_scale) {
        return Ok(None);
    }
    let adjoints = counts.pull_back(&pass.sums, control)?;
    Ok(Some(adjoints.into_score(pass.loglik + log_scale, &pass.future[..start.len()])))
}
