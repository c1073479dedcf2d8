//! Successive halving: many starts take a few steps, and only the best go on.

use super::{Climb, Likelihood, Method};
use crate::{Control, Result};

#[derive(Debug, Clone, Copy)]
pub struct Round {
    pub iterations: usize,
    pub survivors: usize,
}

/// Runs the rounds in parallel over the climbs, and returns the survivors, best first.
///
/// A climb drops out if `is_copy` of a better one and it. The result does not depend on the number of workers.
pub fn race<L: Likelihood>(
    likelihood: &L,
    mut climbs: Vec<Climb>,
    rounds: &[Round],
    tolerance: f64,
    is_copy: impl Fn(&Climb, &Climb) -> bool,
    control: &Control,
) -> Result<Vec<Climb>> {
    for round in rounds {
        control.map(climbs.iter_mut(), |climb| {
            climb.advance(likelihood, Method::Accelerated, round.iterations, tolerance, control)
        })?;
        climbs.sort_by(|a, b| b.loglik().total_cmp(&a.loglik()));
        let mut kept: Vec<Climb> = Vec::new();
        for climb in climbs {
            if kept.len() < round.survivors.max(1) && !kept.iter().any(|better| is_copy(better, &climb)) {
                kept.push(climb);
            }
        }
        climbs = kept;
    }
    Ok(climbs)
}
