//! The exact E-step (Rydén, "An EM algorithm for estimation in Markov-modulated Poisson processes").

use crate::arrivals::likelihood::counts::{Counts, tolerated_error};
use crate::arrivals::likelihood::forward_backward::{Table, forward_backward};
use crate::arrivals::likelihood::gaps::exponential::{Exponential, RateAdjoints};
use crate::arrivals::likelihood::gaps::powers::Powers;
use crate::arrivals::likelihood::matrix::{dot, padded, with_size};
use crate::arrivals::process::{Origin, Process};
use crate::arrivals::trace::{Coded, Trace};
use crate::optimize::{Coordinate, Expectation, Likelihood};
use crate::{Control, Result};

/// The least positive rate, in events per mean gap. It keeps the chain connected and the arithmetic normal.
const LEAST_RATE: f64 = 1e-30;

/// The likelihood of a trace whose mean gap is about one, over the rates of a [`Process`].
pub struct Exact<'a>(pub Trace<'a>);

/// The process that the optimizer's parameters stand for.
pub fn process_of(parameters: &[f64]) -> Process {
    Process::from_rates(
        parameters.iter().map(|rate| if *rate > 0.0 { rate.max(LEAST_RATE) } else { 0.0 }).collect(),
    )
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
        let process = process_of(parameters);
        out.loglik = f64::NEG_INFINITY;
        with_size!(process.order(), expect(&self.0, &process, out, control))
    }
}

/// A log-likelihood with the start held fixed, the likelihood from each first state, and the adjoints.
type Scored<const N: usize> = Option<(f64, [f64; N], RateAdjoints<N>)>;

fn expect<const N: usize>(
    trace: &Trace,
    process: &Process,
    out: &mut Expectation,
    control: &Control,
) -> Result<()> {
    let bins = match trace {
        Trace::Coded(coded) if coded.counts.is_some() => Some(coded),
        _ => None,
    };
    let origin = if bins.is_some() { Origin::AnyTime } else { Origin::AfterArrival };
    let Ok(start) = process.start(origin) else { return Ok(()) };
    let order = process.order();
    let law = padded(order, |i| start.law[i]);
    let scored: Scored<N> = match bins {
        Some(bins) => score_bins(bins, process, law, control)?,
        None => score_gaps(trace, process, law, control)?,
    };
    let Some((loglik, future, adjoints)) = scored else { return Ok(()) };
    out.loglik = loglik;
    let Ok(start_slopes) = process.start_gradient(&start, &future, trace.ends().len(), control) else {
        out.loglik = f64::NEG_INFINITY;
        return control.check();
    };
    for (index, slope) in
        start_slopes.rates.into_iter().enumerate().filter(|(index, _)| process.rates[*index] > 0.0)
    {
        let (from, to) = (index / order % order, index % order);
        let adjoint = if index < order * order { &adjoints.hidden } else { &adjoints.arriving };
        // The start depends on the rates too. Its slope goes in twice on one side and once on the other, which
        // damps EM's step where a rate has no more evidence than the start.
        out.gain[index] = adjoint.0[to][from] + slope.abs() + slope.max(0.0);
        out.exposure[index] = adjoints.hidden.0[from][from] + slope.abs() - slope.min(0.0);
    }
    Ok(())
}

fn score_gaps<const N: usize>(
    trace: &Trace,
    process: &Process,
    law: [f64; N],
    control: &Control,
) -> Result<Scored<N>> {
    let (exponential, (longest, uses)) = (Exponential::new(process), trace.extent());
    let Some(powers) = Powers::new(exponential.tick(), longest, uses) else { return Ok(None) };
    let gradient = powers.differentiate(trace, law, control)?;
    Ok(Some((gradient.loglik, gradient.future, exponential.pull_back(&gradient))))
}

fn score_bins<const N: usize>(
    bins: &Coded,
    process: &Process,
    law: [f64; N],
    control: &Control,
) -> Result<Scored<N>> {
    let Some(counts) = Counts::new(process, bins, control)? else { return Ok(None) };
    let (mut entries, mut log_scale) = (Vec::with_capacity(bins.times.len()), 0.0);
    for (step, tally) in counts.steps().zip(&bins.tally) {
        entries.push([step.matrix, step.matrix.transposed()]);
        log_scale += tally * step.log_scale;
    }
    let pass =
        forward_backward(Table { symbols: &bins.symbols, entries: &entries }, &bins.ends, law, control)?;
    // Keep the optimizer, with a margin, among the processes whose likelihood is not lost in rounding.
    let effects = counts.errors().zip(&pass.sums).map(|(error, adjoint)| (error.transposed(), adjoint));
    let error: f64 =
        effects.map(|(error, adjoint)| (0..N).map(|i| dot(&error.0[i], &adjoint.0[i])).sum::<f64>()).sum();
    if 2.0 * error > tolerated_error(pass.loglik + log_scale) {
        return Ok(None);
    }
    Ok(Some((pass.loglik + log_scale, pass.future, counts.pull_back(&pass.sums, control)?)))
}
