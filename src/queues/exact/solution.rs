//! What an exact solver returns.

use super::ladder::{Ladder, Profile, Top, climb, descend};
use super::linear::{Matrix, Vector};
use crate::{Control, Result};

pub struct Solution {
    /// The probabilities of the lengths from zero on. Those beyond follow `tail`, or are zero.
    pub length: Vec<f64>,
    pub tail: Option<Tail>,
    /// The mean number of customers who are waiting.
    pub waiting: f64,
    /// The rates of the arrivals that find a free server, that wait, and that are lost.
    pub prompt: f64,
    pub delayed: f64,
    pub lost: f64,
}

/// The probabilities `start * ratio^j * weights`, for `j` from zero on.
pub struct Tail {
    pub start: Vector,
    pub ratio: Matrix,
    pub weights: Vector,
}

impl Solution {
    /// The measures of the rungs alone. As many arrivals find a length as departures leave it behind.
    pub fn of_rungs(profile: Profile, servers: usize) -> Self {
        let (prompt, delayed) = profile.served.split_at(servers);
        let queued = profile.length[servers..].iter().enumerate();
        Self {
            waiting: queued.fold(0.0, |sum, (count, chance)| sum + count as f64 * chance),
            prompt: prompt.iter().sum(),
            delayed: delayed.iter().fold(0.0, |sum, rate| sum + rate),
            lost: 0.0,
            length: profile.length,
            tail: None,
        }
    }

    /// The measures of a queue that is full just above the rungs.
    pub fn of_full_top(profile: Profile, top: &Top, servers: usize) -> Self {
        let (full, lost) = (profile.top_rate * top.time, profile.top_rate * top.lost);
        let mut solution = Self { lost, ..Self::of_rungs(profile, servers) };
        solution.waiting += (solution.length.len() - servers) as f64 * full;
        solution.length.push(full);
        solution
    }

    pub fn bounded(
        ladder: &mut impl Ladder,
        servers: usize,
        capacity: usize,
        control: &Control,
    ) -> Result<Self> {
        let rungs = climb(ladder, capacity, control)?;
        let top = ladder.top(control)?;
        Ok(Self::of_full_top(descend(&rungs, capacity, &top, 0..0, control)?, &top, servers))
    }
}
