//! What is kept of a batch of customers: sums, and histograms.

use std::hint::select_unpredictable;
use std::ops::AddAssign;

/// Times are counted in bins that keep this many bits of their mantissa, from `2^-OCTAVES` to `2^OCTAVES`.
const MANTISSA_BITS: u32 = 6;
const OCTAVES: u64 = 40;
const FIRST_BIN: u64 = (1023 - OCTAVES) << MANTISSA_BITS;
/// Bin 0 holds the exact zeros, and bin 1 everything up to the first edge.
pub const BINS: usize = ((2 * OCTAVES) << MANTISSA_BITS) as usize + 2;

#[derive(Clone, Copy, Default)]
pub struct Sums {
    /// Those who abandon are among the accepted, and their time in the queue is in `wait`.
    pub accepted: f64,
    pub lost: f64,
    pub abandoned: f64,
    pub started_in_time: f64,
    pub finished_in_time: f64,
    pub wait: f64,
    pub service: f64,
    pub time: f64,
    /// The integral over time of the number present.
    pub length: f64,
}

impl Sums {
    pub const COUNT: usize = 9;

    pub fn to_array(self) -> [f64; Self::COUNT] {
        let Self {
            accepted,
            lost,
            abandoned,
            started_in_time,
            finished_in_time,
            wait,
            service,
            time,
            length,
        } = self;
        [accepted, lost, abandoned, started_in_time, finished_in_time, wait, service, time, length]
    }
}

impl AddAssign for Sums {
    fn add_assign(&mut self, other: Self) {
        self.accepted += other.accepted;
        self.lost += other.lost;
        self.abandoned += other.abandoned;
        self.started_in_time += other.started_in_time;
        self.finished_in_time += other.finished_in_time;
        self.wait += other.wait;
        self.service += other.service;
        self.time += other.time;
        self.length += other.length;
    }
}

pub struct Tally {
    pub parts: Vec<Sums>,
    /// The sums over those who arrive in each interval of the cycle.
    pub intervals: Vec<Sums>,
    /// Histograms of the customers who are served.
    pub waits: Vec<f64>,
    pub responses: Vec<f64>,
    /// The histogram of the waits that end in abandonment.
    pub abandonments: Vec<f64>,
    /// The time spent at each length.
    pub lengths: Vec<f64>,
}

impl Tally {
    pub(super) fn new(intervals: usize, distributions: bool) -> Self {
        let histogram = || vec![0.0; if distributions { BINS } else { 0 }];
        Self {
            parts: Vec::new(),
            intervals: vec![Sums::default(); intervals],
            waits: histogram(),
            responses: histogram(),
            abandonments: histogram(),
            lengths: Vec::new(),
        }
    }

    /// Adds the time from 0 to `end` to the lengths, and returns the integral of the length over that time.
    ///
    /// It starts with `present` customers. The times of `entries` and `exits` rise, and none is after `end`.
    pub(super) fn follow_length(&mut self, present: usize, entries: &[f64], exits: &[f64], end: f64) -> f64 {
        if self.lengths.len() <= present + entries.len() {
            self.lengths.resize(present + entries.len() + 1, 0.0);
        }
        let (mut entered, mut exited, mut before, mut integral) = (0, 0, 0.0, 0.0);
        let bits = |times: &[f64], index: usize| times.get(index).map_or(u64::MAX, |time| time.to_bits());
        // Whether an entry or an exit comes next cannot be predicted, so the merge has no branch on it.
        for _ in 0..entries.len() + exits.len() {
            let (entry, exit) = (bits(entries, entered), bits(exits, exited));
            let is_entry = entry <= exit;
            let time = f64::from_bits(select_unpredictable(is_entry, entry, exit));
            let length = (present + entered).saturating_sub(exited);
            self.lengths[length] += time - before;
            integral += f64::from(length as u32) * (time - before);
            (entered, exited, before) =
                (entered + usize::from(is_entry), exited + usize::from(!is_entry), time);
        }
        let length = (present + entered).saturating_sub(exited);
        self.lengths[length] += end - before;
        integral + length as f64 * (end - before)
    }
}

/// Bin `b` holds the times in `(upper_edge(b - 1), upper_edge(b)]`.
#[inline(always)]
pub(super) fn bin(time: f64) -> usize {
    let bits = time.abs().to_bits();
    let place = (bits.saturating_sub(1) >> (52 - MANTISSA_BITS)).saturating_sub(FIRST_BIN - 1);
    (place as usize + usize::from(bits > 0)).min(BINS - 1)
}

pub fn upper_edge(bin: usize) -> f64 {
    if bin == 0 { 0.0 } else { f64::from_bits((FIRST_BIN + bin as u64 - 1) << (52 - MANTISSA_BITS)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_lies_in_its_bin() {
        assert_eq!((bin(0.0), bin(1e-300), bin(1e300)), (0, 1, BINS - 1));
        for time in [1e-13, 1e-12, 0.3, 1.0, 1.0000001, 2.0, 1e12] {
            assert!(upper_edge(bin(time) - 1) < time && time <= upper_edge(bin(time)));
        }
    }
}
