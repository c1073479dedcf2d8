//! Arrival rates and numbers of servers that change from interval to interval of a repeating period.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::run::Servers;
use crate::{Result, ensure};

pub struct Cycle {
    pub(super) lengths: Vec<f64>,
    /// How fast the gaps are used up in each interval.
    pub(super) rates: Vec<f64>,
    staff: Vec<usize>,
    period: f64,
}

/// A place in the cycle: an interval, and the reading of the run's clock at which it ends.
#[derive(Clone, Copy)]
pub struct Position {
    pub interval: usize,
    pub end: f64,
}

impl Cycle {
    /// Without `rates`, the gaps are taken as they come.
    pub fn new(edges: &[f64], rates: Option<Vec<f64>>, staff: Vec<usize>) -> Result<Self> {
        let lengths: Vec<f64> = edges.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let rates = rates.unwrap_or_else(|| vec![1.0; lengths.len()]);
        ensure!(lengths.iter().all(|&length| length > 0.0), "the edges of a schedule must rise");
        ensure!(
            rates.len() == lengths.len() && staff.len() == lengths.len(),
            "each interval needs one value"
        );
        ensure!(rates.iter().any(|&rate| rate > 0.0), "the schedule has no arrivals");
        Ok(Self { period: lengths.iter().sum(), lengths, rates, staff })
    }

    pub(super) fn following(&self, interval: usize) -> usize {
        if interval + 1 == self.lengths.len() { 0 } else { interval + 1 }
    }

    pub(super) fn start(&self) -> Position {
        Position { interval: 0, end: self.lengths[0] }
    }

    /// The position at a `time` that is at or past the end of `from`.
    fn locate(&self, from: Position, time: f64) -> Position {
        let (mut interval, mut elapsed) = (self.following(from.interval), time - from.end);
        if elapsed >= self.period {
            elapsed %= self.period;
        }
        while elapsed >= self.lengths[interval] {
            elapsed -= self.lengths[interval];
            interval = self.following(interval);
        }
        Position { interval, end: time + (self.lengths[interval] - elapsed) }
    }
}

/// A service starts only while fewer servers are busy than are on duty, and none is cut short.
pub struct Roster<'a> {
    cycle: &'a Cycle,
    most_staff: usize,
    /// No service can start before this time, which the last customer was offered.
    frontier: f64,
    position: Position,
    /// The departures after the frontier, as bits, which order as the times do.
    busy: BinaryHeap<Reverse<u64>>,
}

impl<'a> Roster<'a> {
    pub fn new(cycle: &'a Cycle) -> Self {
        let most_staff = cycle.staff.iter().copied().max().unwrap_or(0);
        Self { cycle, most_staff, frontier: 0.0, position: cycle.start(), busy: BinaryHeap::new() }
    }

    /// Reports the departures up to `time`, and returns the next one.
    #[inline(always)]
    fn release(&mut self, time: f64, tie: f64, departures: &mut Vec<f64>) -> f64 {
        while let Some(departure) = self.busy.peek().map(|first| f64::from_bits(first.0)) {
            if departure > time + tie {
                return departure;
            }
            departures.push(departure.min(time));
            self.busy.pop();
        }
        f64::INFINITY
    }
}

impl Servers for Roster<'_> {
    #[inline(always)]
    fn offer(&mut self, now: f64, tie: f64, departures: &mut Vec<f64>) -> f64 {
        self.frontier = self.frontier.max(now);
        while self.frontier.is_finite() {
            if self.frontier >= self.position.end {
                self.position = self.cycle.locate(self.position, self.frontier);
            }
            let next_departure = self.release(self.frontier, tie, departures);
            if self.busy.len() < self.cycle.staff[self.position.interval] {
                break;
            }
            let more_staff_may_come = self.busy.len() < self.most_staff;
            self.frontier =
                if more_staff_may_come { next_departure.min(self.position.end) } else { next_departure };
        }
        self.frontier
    }

    #[inline(always)]
    fn book(&mut self, _: f64, end: f64, _: &mut Vec<f64>) {
        self.busy.push(Reverse(end.to_bits()));
    }

    fn rewind(&mut self, now: f64, position: Position, departures: &mut Vec<f64>) {
        self.release(now, 0.0, departures);
        let mut busy = std::mem::take(&mut self.busy).into_vec();
        busy.iter_mut().for_each(|time| time.0 = (f64::from_bits(time.0) - now).to_bits());
        self.busy = busy.into();
        // Taking the run's position whenever nobody waits keeps the two from drifting apart by rounding.
        (self.frontier, self.position) = if self.frontier <= now {
            (0.0, position)
        } else {
            (self.frontier - now, Position { end: self.position.end - now, ..self.position })
        };
    }

    fn size(&self) -> usize {
        self.busy.len()
    }
}
