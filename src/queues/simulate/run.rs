//! One run of a queue from empty, customer by customer.
//!
//! The run is cut into stretches of about a thousand customers, none of which crosses the edge of an interval. After
//! each, the entries and exits are merged into the law of the length, and the clock is set back to zero, so that it
//! keeps its digits however long the run is.

use super::pool::Pool;
use super::roster::{Cycle, Position};
use super::source::{BLOCK, Draws};
use super::tally::{Sums, Tally};
use super::tree::Tree;
use super::{Options, Queue, Span, Staff};
use crate::{Control, Result, ensure};

/// Recorded times are rounded decimals, whose sums can tie but for this relative error.
const TIE: f64 = 64.0 * f64::EPSILON;
/// A stretch ends after this many typical service times, of which the clock then resolves a billionth.
const LONGEST_STRETCH: f64 = (1u64 << 20) as f64;
const MAX_LENGTH: usize = 10_000_000;
const STRETCHES_BETWEEN_CHECKS: u32 = 256;

/// Each method appends to `departures` the ends of the services that it learns of, in the order of time.
pub trait Servers {
    /// The time at which a customer who arrives `now` could start. A departure within `tie` comes first.
    fn offer(&mut self, now: f64, tie: f64, departures: &mut Vec<f64>) -> f64;
    /// The customer takes the last offer.
    fn book(&mut self, start: f64, end: f64, departures: &mut Vec<f64>);
    /// Makes `now` the zero of the clock, on which `position` is given.
    fn rewind(&mut self, now: f64, position: Position, departures: &mut Vec<f64>);
    /// The work of a rewind.
    fn size(&self) -> usize;
}

impl<P: Pool> Servers for P {
    #[inline(always)]
    fn offer(&mut self, now: f64, tie: f64, _: &mut Vec<f64>) -> f64 {
        self.earliest(now, tie)
    }

    #[inline(always)]
    fn book(&mut self, start: f64, end: f64, departures: &mut Vec<f64>) {
        if let Some(departure) = self.occupy(end) {
            departures.push(f64::from_bits(departure.to_bits().min(start.to_bits())));
        }
    }

    fn rewind(&mut self, now: f64, _: Position, departures: &mut Vec<f64>) {
        let known = departures.len();
        Pool::rewind(self, now, |departure| departures.push(departure));
        departures[known..].sort_unstable_by_key(|time| time.to_bits());
    }

    fn size(&self) -> usize {
        Pool::size(self)
    }
}

pub struct Run<'a, S> {
    queue: &'a Queue<'a>,
    options: &'a Options,
    cycle: Option<&'a Cycle>,
    servers: S,
    /// With a capacity, the places, which a customer holds from its arrival until it leaves.
    places: Option<Tree>,
    draws: Draws<'a>,
    now: f64,
    position: Position,
    /// The reading of the clock before its last rewind, whose rounding errors those still present carry.
    carried: f64,
    /// The number present at the start of the stretch.
    present: usize,
    entries: Vec<f64>,
    exits: Vec<f64>,
    abandonments: Vec<f64>,
    /// The waits and the service times of those in a block who are served.
    served: Box<([f64; BLOCK], [f64; BLOCK])>,
    sums: Sums,
    stretches: u32,
}

impl<'a, S: Servers> Run<'a, S> {
    pub fn new(queue: &'a Queue<'a>, options: &'a Options, servers: S, index: usize) -> Self {
        let cycle = match &queue.staff {
            Staff::Cycle(cycle) => Some(cycle),
            Staff::Constant(_) => None,
        };
        Self {
            queue,
            options,
            cycle,
            servers,
            places: queue.capacity.map(Tree::new),
            draws: Draws::new(queue, options.seed, index),
            now: 0.0,
            position: cycle.map_or(Position { interval: 0, end: f64::INFINITY }, Cycle::start),
            carried: 0.0,
            present: 0,
            entries: Vec::new(),
            exits: Vec::new(),
            abandonments: Vec::new(),
            served: Box::new(([0.0; BLOCK], [0.0; BLOCK])),
            sums: Sums::default(),
            stretches: 0,
        }
    }

    /// Plays the warm-up and then the batches, and calls `report` after each of those.
    pub fn measure(
        mut self,
        batches: &[Vec<Span>],
        report: &dyn Fn(),
        control: &Control,
    ) -> Result<Vec<Tally>> {
        let warm_up = self.options.warm_up;
        let mut tally_of = |parts: &[Span]| {
            let mut tally =
                Tally::new(self.intervals(), self.options.distributions.then_some(self.queue.unit));
            parts.iter().try_for_each(|&part| self.advance(part, &mut tally, control)).map(|()| tally)
        };
        tally_of(&[warm_up])?;
        batches.iter().map(|parts| tally_of(parts).inspect(|_| report())).collect()
    }

    fn intervals(&self) -> usize {
        self.cycle.map_or(1, |cycle| cycle.lengths.len())
    }

    /// Plays a span, as a new part of the tally.
    fn advance(&mut self, span: Span, tally: &mut Tally, control: &Control) -> Result<()> {
        let (mut arrivals, mut intervals) = match span {
            Span::Arrivals(count) => (count, u64::MAX),
            Span::Periods(count) => (u64::MAX, count.saturating_mul(self.intervals() as u64)),
        };
        tally.parts.push(Sums::default());
        while arrivals > 0 && intervals > 0 {
            self.draws.refill(control)?;
            let rate = self.cycle.map_or(1.0, |cycle| cycle.rates[self.position.interval]);
            let most = arrivals.min((BLOCK - self.draws.used) as u64) as usize;
            let played = match (&self.places, &self.queue.patience) {
                (None, None) => self.play::<false>(most, rate, tally),
                _ => self.play::<true>(most, rate, tally),
            };
            arrivals -= played as u64;
            if played < most {
                intervals -= u64::from(self.pass_time(rate));
            } else if arrivals > 0 && !self.is_stretch_full() {
                continue;
            }
            self.end_stretch(tally, control)?;
        }
        Ok(())
    }

    /// Takes up to `most` customers, but none past the end of the interval or of the stretch. Returns how many.
    ///
    /// `SHEDS` tells whether anybody can be lost or give up.
    #[inline(never)]
    fn play<const SHEDS: bool>(&mut self, most: usize, rate: f64, tally: &mut Tally) -> usize {
        let Options { wait: wait_target, response: response_target, .. } = *self.options;
        let stop = self.position.end.min(LONGEST_STRETCH * self.queue.unit);
        let (mean_gap, carried) = (rate.recip(), self.carried);
        let (mut now, mut sums, mut played) = (self.now, self.sums, 0);
        let (mut served, entered) = (0, self.entries.len());
        let (waits, services) = &mut *self.served;
        for (gap, service, patience) in self.draws.customers(most) {
            let arrival = now + gap * mean_gap;
            // A gap of zero at a rate of zero is NaN, and must stop the loop too.
            if arrival.partial_cmp(&stop) != Some(std::cmp::Ordering::Less) {
                break;
            }
            (now, played) = (arrival, played + 1);
            let tie = TIE * (now + carried);
            if SHEDS && self.places.as_mut().is_some_and(|places| places.earliest(now, tie) > now) {
                continue;
            }
            self.entries.push(now);
            let start = self.servers.offer(now, tie, &mut self.exits);
            let exit = if SHEDS && start - now > patience + tie {
                sums.abandoned += 1.0;
                sums.wait += patience;
                tally.count_abandonment(patience);
                self.abandonments.push(now + patience);
                now + patience
            } else {
                self.servers.book(start, start + service, &mut self.exits);
                (waits[served % BLOCK], services[served % BLOCK]) = (start - now, service);
                served += 1;
                start + service
            };
            if SHEDS && let Some(places) = &mut self.places {
                places.occupy(exit);
            }
        }
        let tie = TIE * (now + carried);
        sums += tally.count_served(
            &waits[..served],
            &services[..served],
            wait_target + tie,
            response_target + tie,
        );
        let accepted = self.entries.len() - entered;
        sums.accepted += accepted as f64;
        sums.lost += (played - accepted) as f64;
        (self.now, self.sums) = (now, sums);
        self.draws.used += played;
        played
    }

    /// Moves the clock to the next arrival or to the end of the interval. Returns whether it is the latter.
    fn pass_time(&mut self, rate: f64) -> bool {
        let gap = self.draws.next_gap();
        let arrival = self.now + *gap * rate.recip();
        if self.cycle.is_none() || arrival < self.position.end {
            (self.now, *gap) = (arrival, 0.0);
            return false;
        }
        *gap = (*gap - (self.position.end - self.now) * rate).max(0.0);
        self.now = self.position.end;
        true
    }

    /// Ending a stretch takes time in proportion to those present, so a crowded queue gets longer ones.
    fn is_stretch_full(&self) -> bool {
        let crowd = self.present + self.servers.size() + self.places.as_ref().map_or(0, Pool::size);
        self.sums.accepted + self.sums.lost >= (4 * crowd).clamp(BLOCK / 2, 1 << 20) as f64
    }

    fn end_stretch(&mut self, tally: &mut Tally, control: &Control) -> Result<()> {
        let (now, interval) = (std::mem::take(&mut self.now), self.position.interval);
        self.position = match self.cycle {
            Some(cycle) if now >= self.position.end => {
                let interval = cycle.following(interval);
                Position { interval, end: cycle.lengths[interval] }
            }
            _ => Position { interval, end: self.position.end - now },
        };
        self.servers.rewind(now, self.position, &mut self.exits);
        if let Some(places) = &mut self.places {
            Pool::rewind(places, now, drop);
        }
        let mut sums = Sums { time: now, ..std::mem::take(&mut self.sums) };
        if self.options.distributions {
            sums.length = self.follow_length(now, tally)?;
        } else {
            self.exits.clear();
            self.abandonments.clear();
        }
        self.entries.clear();
        self.carried = now.min(LONGEST_STRETCH * self.queue.unit);
        tally.intervals[interval] += sums;
        if let Some(part) = tally.parts.last_mut() {
            *part += sums;
        }
        self.stretches = self.stretches.wrapping_add(1);
        if self.stretches.is_multiple_of(STRETCHES_BETWEEN_CHECKS) || self.servers.size() > BLOCK {
            control.check()?;
        }
        Ok(())
    }

    fn follow_length(&mut self, now: f64, tally: &mut Tally) -> Result<f64> {
        if self.queue.patience.is_some() {
            self.exits.append(&mut self.abandonments);
            // The stable sort merges the long runs that are in order already.
            self.exits.sort_by_key(|time| time.to_bits());
        }
        let exited = self.exits.partition_point(|&exit| exit <= now);
        let integral = tally.follow_length(self.present, &self.entries, &self.exits[..exited], now);
        self.present = (self.present + self.entries.len()).saturating_sub(exited);
        self.exits.drain(..exited);
        self.exits.iter_mut().for_each(|exit| *exit -= now);
        ensure!(
            self.present <= MAX_LENGTH,
            "the simulated queue grew past the limit of {MAX_LENGTH} customers; give it a smaller capacity or more \
             servers"
        );
        Ok(integral)
    }
}
