//! An event simulation of a first-come, first-served queue, which keeps only sums over batches of arrivals.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::hint::select_unpredictable;

use ndarray::Array2;

use crate::{Result, ensure};

/// Times are counted in bins that keep this many bits of their mantissa, from `2^-OCTAVES` to `2^OCTAVES`.
const MANTISSA_BITS: u32 = 6;
const OCTAVES: u64 = 40;
const FIRST_BIN: u64 = (1023 - OCTAVES) << MANTISSA_BITS;
/// Bin 0 holds the exact zeros, and bin 1 everything up to the first edge.
pub const BINS: usize = ((2 * OCTAVES) << MANTISSA_BITS) as usize + 2;
/// Recorded times are rounded decimals, whose sums can tie but for this relative error.
const TIE: f64 = 64.0 * f64::EPSILON;
const MAX_LENGTH: usize = 10_000_000;

/// The sums over one batch of arrivals.
#[derive(Clone, Copy, Default)]
pub struct Batch {
    pub accepted: f64,
    pub lost: f64,
    pub wait: f64,
    pub service: f64,
    pub time: f64,
    /// The integral over time of the number present.
    pub length: f64,
}

/// The histograms over a group of batches.
#[derive(Clone)]
pub struct Group {
    pub waits: Vec<f64>,
    pub responses: Vec<f64>,
    /// The time spent at each length.
    pub lengths: Vec<f64>,
}

impl Group {
    fn new() -> Self {
        Self { waits: vec![0.0; BINS], responses: vec![0.0; BINS], lengths: vec![0.0] }
    }
}

/// The customers present, as their times of departure.
struct Room {
    servers: usize,
    capacity: usize,
    now: f64,
    /// With several servers, the last departure booked at each busy one. Non-negative doubles order as their bits do.
    last: BinaryHeap<Reverse<u64>>,
    /// All other departures. They ascend, and precede those of `last`.
    earlier: VecDeque<f64>,
}

impl Room {
    fn length(&self) -> usize {
        self.last.len() + self.earlier.len()
    }

    /// Plays the departures up to the next arrival. One that coincides with the arrival comes first.
    #[inline(always)]
    fn pass(&mut self, gap: f64, batch: &mut Batch, lengths: &mut [f64]) {
        let arrival = self.now + gap;
        let latest = arrival * (1.0 + TIE);
        let mut stay_until = |room: &mut Self, time: f64| {
            let time = if time < arrival { time } else { arrival };
            let elapsed = time - room.now;
            lengths[room.length()] += elapsed;
            batch.length += f64::from(room.length() as u32) * elapsed;
            room.now = time;
        };
        while let Some(&departure) = self.earlier.front().filter(|&&departure| departure <= latest) {
            stay_until(self, departure);
            self.earlier.pop_front();
        }
        while let Some(&Reverse(departure)) = self.last.peek().filter(|first| first.0 <= latest.to_bits()) {
            stay_until(self, f64::from_bits(departure));
            self.last.pop();
        }
        stay_until(self, arrival);
        batch.time += gap;
        self.now = select_unpredictable(self.length() == 0, 0.0, arrival);
    }

    /// Books a service, and returns the wait for it.
    #[inline(always)]
    fn admit(&mut self, service: f64) -> f64 {
        if self.servers == 1 {
            let start = *self.earlier.back().unwrap_or(&self.now);
            self.earlier.push_back(start + service);
            return start - self.now;
        }
        if self.last.len() == self.servers
            && let Some(mut first) = self.last.peek_mut()
        {
            let start = f64::from_bits(first.0);
            first.0 = (start + service).to_bits();
            self.earlier.push_back(start);
            return start - self.now;
        }
        self.last.push(Reverse((self.now + service).to_bits()));
        0.0
    }

    /// Sets the clock to zero, so that a queue that never empties keeps its precision.
    fn rewind(&mut self) {
        let now = std::mem::take(&mut self.now);
        self.earlier.iter_mut().for_each(|time| *time -= now);
        self.last = self.last.iter().map(|time| Reverse((f64::from_bits(time.0) - now).to_bits())).collect();
    }
}

/// A run that is fed its gaps and service times piece by piece. It starts empty.
pub struct Simulation {
    room: Room,
    /// The time that counts as one in the sums and the histograms.
    unit: f64,
    seen: u64,
    /// The number of arrivals by the start of each batch, and by the end of the last.
    bounds: Vec<u64>,
    pub batches: Vec<Batch>,
    pub groups: Vec<Group>,
}

impl Simulation {
    /// The arrivals before `bounds[0]` are not measured. The batches are dealt into `groups` in their order.
    pub fn new(servers: usize, capacity: usize, bounds: Vec<u64>, groups: usize, unit: f64) -> Self {
        let room = Room { servers, capacity, now: 0.0, last: BinaryHeap::new(), earlier: VecDeque::new() };
        let batches = vec![Batch::default(); bounds.len().saturating_sub(1)];
        Self { room, unit, seen: 0, bounds, batches, groups: vec![Group::new(); groups] }
    }

    /// Plays one arrival for each gap, which precedes it. A lost customer's service time goes unused.
    pub fn feed(&mut self, mut gaps: &[f64], mut services: &[f64]) -> Result<()> {
        ensure!(gaps.len() == services.len(), "gaps and service_times differ in length");
        while !gaps.is_empty() {
            let next = self.bounds.partition_point(|&bound| bound <= self.seen);
            ensure!(next < self.bounds.len(), "the simulation is over");
            let count = gaps.len().min((self.bounds[next] - self.seen) as usize);
            let scale = self.unit.recip();
            let piece =
                gaps[..count].iter().zip(services).map(|(gap, service)| (gap * scale, service * scale));
            match next.checked_sub(1) {
                Some(batch) => {
                    let group = batch * self.groups.len() / self.batches.len();
                    play(&mut self.room, piece, &mut self.batches[batch], &mut self.groups[group])?;
                }
                None => play(&mut self.room, piece, &mut Batch::default(), &mut Group::new())?,
            }
            (gaps, services) = (&gaps[count..], &services[count..]);
            self.seen += count as u64;
        }
        self.room.rewind();
        Ok(())
    }

    /// One histogram of each group, as rows of equal length.
    pub fn histograms(&self, of: impl Fn(&Group) -> &[f64]) -> Array2<f64> {
        let used = |group| of(group).iter().rposition(|&mass| mass > 0.0).map_or(1, |last| last + 1);
        let shape = (self.groups.len(), self.groups.iter().map(used).max().unwrap_or(1));
        Array2::from_shape_fn(shape, |(group, bin)| of(&self.groups[group]).get(bin).copied().unwrap_or(0.0))
    }
}

fn play(
    room: &mut Room,
    piece: impl Iterator<Item = (f64, f64)>,
    sums: &mut Batch,
    group: &mut Group,
) -> Result<()> {
    let mut batch = *sums;
    group.lengths.resize(group.lengths.len().max(room.length() + 1), 0.0);
    for (gap, service) in piece {
        room.pass(gap, &mut batch, &mut group.lengths);
        if room.length() == room.capacity {
            batch.lost += 1.0;
            continue;
        }
        let wait = room.admit(service);
        batch.accepted += 1.0;
        batch.wait += wait;
        batch.service += service;
        group.waits[bin(wait)] += 1.0;
        group.responses[bin(wait + service)] += 1.0;
        if room.length() == group.lengths.len() {
            ensure!(
                room.length() <= MAX_LENGTH,
                "the simulated queue grew past the limit of {MAX_LENGTH} customers; give it a smaller capacity \
                 or more servers"
            );
            group.lengths.push(0.0);
        }
    }
    *sums = batch;
    Ok(())
}

/// Bin `b` holds the times in `(upper_edge(b - 1), upper_edge(b)]`.
#[inline(always)]
fn bin(time: f64) -> usize {
    let place =
        (time.abs().to_bits().saturating_sub(1) >> (52 - MANTISSA_BITS)).saturating_sub(FIRST_BIN - 1);
    (place as usize + usize::from(time > 0.0)).min(BINS - 1)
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

    #[test]
    fn two_servers_and_one_place_to_wait_by_hand() {
        let mut run = Simulation::new(2, 3, vec![0, 5], 1, 1.0);
        run.feed(&[1.0, 1.0, 1.0], &[5.0, 2.0, 4.0]).unwrap();
        run.feed(&[0.5, 0.5], &[9.0, 1.0]).unwrap();
        let batch = run.batches[0];
        assert_eq!((batch.accepted, batch.lost, batch.wait), (4.0, 1.0, 3.0));
        assert_eq!(run.groups[0].lengths, [1.0; 4]);
    }
}
