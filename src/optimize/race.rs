//! Many starts take a few steps, and only the promising ones go on.

use super::{Climb, Likelihood, Method, Stop};
use crate::{Control, Result};

#[derive(Debug, Clone, Copy)]
pub struct Round {
    pub iterations: usize,
    pub survivors: usize,
}

/// Successive halving. It runs the rounds in parallel over the climbs, and returns the survivors, best first.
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

/// When a climb gives up on a log-likelihood that it is to reach.
#[derive(Debug, Clone, Copy)]
pub struct Pursuit {
    /// The iterations between two looks, and the most looks.
    pub iterations: usize,
    pub looks: usize,
    /// What all further iterations gain, over what the last `RECENT` ones gained.
    pub gain_to_come: f64,
}

const RECENT: usize = 2;

/// Advances each climb while it may still reach `goal`, and returns them all, best first.
///
/// Unlike a race it spends little where a few climbs are clearly the best, and much where many are close.
pub fn pursue<L: Likelihood>(
    likelihood: &L,
    mut climbs: Vec<Climb>,
    goal: f64,
    pursuit: Pursuit,
    tolerance: f64,
    control: &Control,
) -> Result<Vec<Climb>> {
    control.map(climbs.iter_mut(), |climb| {
        for _ in 0..pursuit.looks {
            let stop =
                climb.advance(likelihood, Method::Accelerated, pursuit.iterations, tolerance, control)?;
            let gained = climb.loglik() - climb.history[climb.history.len().saturating_sub(RECENT + 1)];
            if stop == Stop::Converged || climb.loglik() + pursuit.gain_to_come * gained < goal {
                break;
            }
        }
        Ok(())
    })?;
    climbs.sort_by(|a, b| b.loglik().total_cmp(&a.loglik()));
    Ok(climbs)
}
