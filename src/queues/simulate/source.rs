//! The gaps, service times and patiences of successive customers.

use rand::RngExt;

use super::Queue;
use crate::random::{Stream, fill_exponential, stream};
use crate::{Control, Result, arrivals, phase};

/// Times are drawn for this many customers at once, whatever becomes of them. So with one seed, every number of
/// servers meets the same customers.
pub const BLOCK: usize = 1024;

pub enum Source<'a> {
    Fixed(f64),
    /// With its mean. It is the commonest law, and has a draw several times as fast as that of a general one.
    Exponential(f64),
    Independent(&'a phase::Sampler),
    Markovian(arrivals::Sampler),
    /// A run must not be longer than the record.
    Recorded(&'a [f64]),
    /// Independent draws from some times, each as likely as another. There must be at least one.
    Resampled(&'a [f64]),
}

struct Feed<'a> {
    source: &'a Source<'a>,
    random: Stream,
    /// The state of a process, or the place in a record.
    state: usize,
    times: Vec<f64>,
}

impl<'a> Feed<'a> {
    fn new(source: &'a Source<'a>, mut random: Stream) -> Self {
        let state =
            if let Source::Markovian(sampler) = source { sampler.first_state(&mut random) } else { 0 };
        let time = if let Source::Fixed(time) = source { time + 0.0 } else { 0.0 };
        Self { source, random, state, times: vec![time; BLOCK] }
    }

    fn refill(&mut self, control: &Control) -> Result<()> {
        match self.source {
            Source::Fixed(_) => {}
            Source::Exponential(mean) => fill_exponential(&mut self.random, *mean, &mut self.times),
            Source::Independent(law) => law.fill(&mut self.random, &mut self.times, control)?,
            Source::Markovian(sampler) => {
                self.state = sampler.fill(self.state, &mut self.random, &mut self.times, control)?;
            }
            Source::Resampled(record) => {
                self.times.fill_with(|| record[self.random.random_range(0..record.len())] + 0.0);
            }
            Source::Recorded(record) => {
                // Adding zero clears the sign of a negative zero, whose bits would sort last.
                self.times
                    .iter_mut()
                    .zip(&record[self.state..])
                    .for_each(|(time, given)| *time = given + 0.0);
                self.state = record.len().min(self.state + BLOCK);
            }
        }
        Ok(())
    }
}

/// A block of customers, of which the first `used` have been played.
pub struct Draws<'a> {
    gaps: Feed<'a>,
    service: Feed<'a>,
    patience: Feed<'a>,
    pub used: usize,
}

impl<'a> Draws<'a> {
    pub fn new(queue: &'a Queue<'a>, seed: u64, run: usize) -> Self {
        let feed = |source, index| Feed::new(source, stream(seed, 3 * run as u64 + index));
        Self {
            gaps: feed(&queue.gaps, 0),
            service: feed(&queue.service, 1),
            patience: feed(queue.patience.as_ref().unwrap_or(&Source::Fixed(f64::INFINITY)), 2),
            used: BLOCK,
        }
    }

    /// Draws the next block, if this one is used up.
    pub fn refill(&mut self, control: &Control) -> Result<()> {
        if self.used == BLOCK {
            self.used = 0;
            control.check()?;
            for feed in [&mut self.gaps, &mut self.service, &mut self.patience] {
                feed.refill(control)?;
            }
        }
        Ok(())
    }

    /// The gap, the service time and the patience of the next `count` customers.
    #[inline(always)]
    pub fn customers(&self, count: usize) -> impl Iterator<Item = (f64, f64, f64)> {
        let [gaps, service, patience] =
            [&self.gaps, &self.service, &self.patience].map(|feed| &feed.times[self.used..self.used + count]);
        gaps.iter().zip(service).zip(patience).map(|((&gap, &service), &patience)| (gap, service, patience))
    }

    /// What is left of the gap before the next customer.
    pub fn next_gap(&mut self) -> &mut f64 {
        &mut self.gaps.times[self.used]
    }
}
