//! The steps of a trace of gaps: quickly in `spectral`, and for every process in `powers` and `exponential`.

pub mod exponential;
pub mod powers;
pub mod spectral;

use self::exponential::Exponential;
use self::powers::Powers;
use super::Score;
use super::matrix::{padded, with_size};
use crate::arrivals::process::Process;
use crate::arrivals::trace::Trace;
use crate::{Control, Result};

/// The score from the law `start`. None if a gap times a rate overflows.
pub fn score_by_powers(
    trace: &Trace,
    process: &Process,
    start: &[f64],
    control: &Control,
) -> Result<Option<Score>> {
    with_size!(process.order(), sized(trace, process, start, control))
}

fn sized<const N: usize>(
    trace: &Trace,
    process: &Process,
    start: &[f64],
    control: &Control,
) -> Result<Option<Score>> {
    let (exponential, (longest, uses)) = (Exponential::<N>::new(process), trace.extent());
    let Some(powers) = Powers::new(exponential.tick(), longest, uses) else { return Ok(None) };
    let gradient = powers.differentiate(trace, padded(start.len(), |i| start[i]), control)?;
    Ok(Some(exponential.pull_back(&gradient).into_score(gradient.loglik, &gradient.future[..start.len()])))
}
