//! What is kept of a batch of customers: sums, and histograms.

use std::hint::select_unpredictable;
use std::ops::AddAssign;

use crate::numeric::simd::vectorized;

/// Times are counted in bins that keep this many bits of their mantissa, from `2^-OCTAVES` to `2^OCTAVES`.
const MANTISSA_BITS: u32 = 6;
const OCTAVES: u64 = 40;
const FIRST_BIN: u64 = (1023 - OCTAVES) << MANTISSA_BITS;
/// Bin 0 holds the exact zeros, and bin 1 everything up to the first edge.
pub const BINS: usize = ((2 * OCTAVES) << MANTISSA_BITS) as usize + 2;
/// Sums are kept in so many lanes, whatever the width of the processor's vectors.
const LANES: usize = 8;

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
    /// The inverse of the histograms' unit, if they are kept.
    per_unit: Option<f64>,
    bins: Vec<[u32; 2]>,
}

impl Tally {
    pub(super) fn new(intervals: usize, unit: Option<f64>) -> Self {
        let histogram = || vec![0.0; if unit.is_some() { BINS } else { 0 }];
        Self {
            parts: Vec::new(),
            intervals: vec![Sums::default(); intervals],
            waits: histogram(),
            responses: histogram(),
            abandonments: histogram(),
            lengths: Vec::new(),
            per_unit: unit.map(f64::recip),
            bins: Vec::new(),
        }
    }

    pub(super) fn count_abandonment(&mut self, wait: f64) {
        if let Some(per_unit) = self.per_unit {
            self.abandonments[bin(wait * per_unit) as usize] += 1.0;
        }
    }

    /// Enters some customers in the histograms, and returns their sums. It is apart from the queue's recursion so that
    /// it can use vectors.
    pub(super) fn count_served(&mut self, waits: &[f64], services: &[f64], wait: f64, response: f64) -> Sums {
        let customers = || waits.iter().zip(services);
        let sums = vectorized(
            #[inline(always)]
            || {
                if let Some(per_unit) = self.per_unit {
                    self.bins.resize(waits.len(), [0; 2]);
                    for (bins, (wait, service)) in self.bins.iter_mut().zip(customers()) {
                        *bins = [bin(wait * per_unit), bin((wait + service) * per_unit)];
                    }
                }
                Sums {
                    wait: total(waits),
                    service: total(services),
                    started_in_time: waits.iter().filter(|&&own| own <= wait).count() as f64,
                    finished_in_time: customers().filter(|&(own, service)| own + service <= response).count()
                        as f64,
                    ..Sums::default()
                }
            },
        );
        let (wait_counts, response_counts) = (&mut self.waits[..], &mut self.responses[..]);
        for &[wait, response] in &self.bins {
            wait_counts[wait as usize] += 1.0;
            response_counts[response as usize] += 1.0;
        }
        sums
    }

    /// Adds the time from 0 to `end` to the lengths, and returns the integral of the length over that time.
    ///
    /// It starts with `present` customers. The times of `entries` and `exits` rise, and none is after `end`.
    pub(super) fn follow_length(&mut self, present: usize, entries: &[f64], exits: &[f64], end: f64) -> f64 {
        if self.lengths.len() <= present + entries.len() {
            self.lengths.resize(present + entries.len() + 1, 0.0);
        }
        let (mut entered, mut exited, mut before, lengths) = (0, 0, 0.0, &mut self.lengths[..]);
        let bits =
            |times: &[f64], index: usize| if index < times.len() { times[index].to_bits() } else { u64::MAX };
        let (mut entry, mut exit) = (bits(entries, 0), bits(exits, 0));
        // Whether an entry or an exit comes next cannot be predicted. So the merge has no branch on it, and reads ahead
        // in both.
        for _ in 0..entries.len() + exits.len() {
            let (is_entry, ahead) = (entry <= exit, (bits(entries, entered + 1), bits(exits, exited + 1)));
            let time = f64::from_bits(select_unpredictable(is_entry, entry, exit));
            // Rounding may put an exit before its entry, and the length below zero for no time.
            if let Some(spent) = lengths.get_mut((present + entered).wrapping_sub(exited)) {
                *spent += time - before;
            }
            (entry, exit) = (
                select_unpredictable(is_entry, ahead.0, entry),
                select_unpredictable(is_entry, exit, ahead.1),
            );
            (entered, exited, before) =
                (entered + usize::from(is_entry), exited + usize::from(!is_entry), time);
        }
        let length = (present + entered).saturating_sub(exited);
        lengths[length] += end - before;
        // Each customer adds the time of its exit, less that of its entry.
        (total(exits) + length as f64 * end - total(entries)).max(0.0)
    }
}

#[inline(always)]
fn total(values: &[f64]) -> f64 {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for chunk in chunks {
        for lane in 0..LANES {
            lanes[lane] += chunk[lane];
        }
    }
    lanes.iter().chain(rest).sum()
}

/// Bin `b` holds the times in `(upper_edge(b - 1), upper_edge(b)]`.
#[inline(always)]
fn bin(time: f64) -> u32 {
    let (first, last) = (upper_edge(1), upper_edge(BINS - 1));
    let raised = if time > first { time } else { first };
    let bits = (if raised < last { raised } else { last }).to_bits();
    (((bits - 1) >> (52 - MANTISSA_BITS)) - (FIRST_BIN - 1) + u64::from(time > 0.0)) as u32
}

#[inline(always)]
pub fn upper_edge(bin: usize) -> f64 {
    if bin == 0 { 0.0 } else { f64::from_bits((FIRST_BIN + bin as u64 - 1) << (52 - MANTISSA_BITS)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_lies_in_its_bin() {
        assert_eq!((bin(0.0), bin(1e-300), bin(1e300)), (0, 1, BINS as u32 - 1));
        for time in [1e-13, 1e-12, 0.3, 1.0, 1.0000001, 2.0, 1e12] {
            let bin = bin(time) as usize;
            assert!(upper_edge(bin - 1) < time && time <= upper_edge(bin));
        }
    }
}
