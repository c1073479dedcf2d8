//! What an exact solver returns.

use super::reduction::{Extent, Profile, Reduction, Top, back_substitute, eliminate};
use crate::numeric::dense::{Matrix, Vector};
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
    /// The measures of the eliminated levels alone. As many arrivals find a length as departures leave it behind.
    pub fn of_levels(profile: Profile, servers: usize) -> Self {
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

    /// The measures of a queue that is full just above the levels.
    pub fn of_full_top(profile: Profile, top: &Top, servers: usize) -> Self {
        let (full, lost) = (profile.top_rate * top.time, profile.top_rate * top.lost);
        let mut solution = Self { lost, ..Self::of_levels(profile, servers) };
        solution.waiting += (solution.length.len() - servers) as f64 * full;
        solution.length.push(full);
        solution
    }

    /// The queue up to its capacity, or up to where longer queues are too rare to matter.
    pub fn bounded(queue: &mut dyn Reduction, extent: Extent, control: &Control) -> Result<Self> {
        let (levels, is_cut) = eliminate(queue, extent, control)?;
        let top = queue.top(control)?;
        let (height, top) =
            if is_cut { (levels.len(), Top { lost: 0.0, ..top }) } else { (extent.capacity, top) };
        Ok(Self::of_full_top(back_substitute(&levels, height, &top, 0..0, control)?, &top, extent.servers))
    }
}
