//! The search for the best start: a race on a rounded sample of the trace, then on more and more of it.

use crate::arrivals::fit::starts::{Family, clustered, extended, opened, random, split, staged};
use crate::arrivals::likelihood::exact::{Exact, process_of};
use crate::arrivals::process::Process;
use crate::arrivals::trace::Observations;
use crate::optimize::{Climb, Round, race};
use crate::random::stream;
use crate::{Control, Result};

/// Races round the gaps to eight cells from a time to its double.
const COARSE_BITS: u32 = 3;
/// The length of the first sample, for each state but one.
const FIRST_SIZE: usize = 1536;
/// Fresh starts race on no sample much longer than this.
const LONGEST_SEARCH: usize = 1 << 16;
/// A new state has shown its use when it gains this many nats for each state, well above what chance gives.
const CLEAR_GAIN: f64 = 6.0;
/// Climbs are copies when the roots of their expected transitions differ by less, as a sum of squares.
const COPY_DISTANCE: f64 = 2.0;
/// Large counts show the states so plainly that the first starts, the clusters and the added states, will do.
const PLAIN_STARTS: usize = 5;
/// Each sample is this many times as long as the one before.
const GROWTH: usize = 6;
/// The gain of an iteration, in nats, at which a runner in a race rests.
const RACE_TOLERANCE: f64 = 2e-3;
/// Below this many matrix entries in a round of E-steps, waking a thread costs more than it saves.
const LEAST_PARALLEL_WORK: usize = 100_000;

/// Grows a fit by one state at a time.
pub struct Search<'a> {
    data: &'a Observations,
    family: Family,
    seed: u64,
    /// Multiplies the number of starts, and of those that go on.
    effort: usize,
    /// The best process with the latest number of states.
    parent: Process,
    /// The length of the sample on which it won.
    size: usize,
    /// For a MAP, the search among MMPPs, whose winners it must not lose to.
    special: Option<Box<Search<'a>>>,
}

impl<'a> Search<'a> {
    pub fn new(data: &'a Observations, family: Family, seed: u64, effort: usize) -> Self {
        let special = (family == Family::Map).then(|| Box::new(Self::new(data, Family::Mmpp, seed, effort)));
        Self { data, family, seed, effort, parent: Process::modulated(&[1.0], |_, _| 0.0), size: 0, special }
    }

    /// The best starts with `order` states, best first. Successive calls must not ask for fewer.
    pub fn finalists(&mut self, order: usize, control: &Control) -> Result<Vec<Process>> {
        let mut finalists = vec![self.parent.clone()];
        while self.parent.order() < order {
            finalists = self.grow(control)?;
            control.report(0.5 * (self.parent.order() as f64 / order as f64).powi(3));
        }
        let mut size = self.size;
        while finalists.len() > 1 && 2 * size <= self.data.len() {
            size *= GROWTH;
            let round = |iterations, share| Round { iterations, survivors: finalists.len().div_ceil(share) };
            let rounds = [round(6, 2), round(24, 3)];
            finalists = self.on_sample(size, |sample| self.race(sample, finalists, &rounds, control))?.0;
        }
        Ok(finalists)
    }

    fn on_sample<T>(&self, size: usize, job: impl FnOnce(&Observations) -> T) -> T {
        if 2 * size > self.data.len() { job(self.data) } else { job(&self.data.sample(size)) }
    }

    /// Races the starts with one more state than the parent, and makes the winner the parent.
    fn grow(&mut self, control: &Control) -> Result<Vec<Process>> {
        let order = self.parent.order() + 1;
        let special = self.special.as_mut().map(|search| search.finalists(order, control)).transpose()?;
        self.size = self.size.max(FIRST_SIZE * (order - 1).min(8) * self.effort.isqrt());
        let mut finalists = Vec::new();
        loop {
            let gain;
            (finalists, gain) =
                self.on_sample(self.size, |sample| self.race_new_state(sample, finalists, control))?;
            // A sample that does not show what the new state is good for cannot choose among its uses either.
            if gain > CLEAR_GAIN * order as f64 || 2 * self.size > self.data.len().min(LONGEST_SEARCH) {
                break;
            }
            self.size *= GROWTH;
        }
        finalists.extend(special.iter().flatten().take(1).map(|mmpp| opened(mmpp, Family::Map, 1e-4)));
        self.parent = finalists[0].clone();
        Ok(finalists)
    }

    /// The finalists among fresh starts and `more`, and the lead of the best over the parent.
    fn race_new_state(
        &self,
        sample: &Observations,
        more: Vec<Process>,
        control: &Control,
    ) -> Result<(Vec<Process>, f64)> {
        let order = self.parent.order() + 1;
        let mut starts = self.starts(sample, order);
        let is_dear = sample.has_large_counts();
        if is_dear {
            starts.truncate(PLAIN_STARTS * self.effort);
        }
        starts.extend(more);
        let patience = if self.family == Family::Map { 3 } else { 1 };
        let round = |iterations: usize, share: usize| Round {
            iterations: iterations * patience,
            survivors: starts.len().div_ceil(share).max(2),
        };
        let rounds = [round(3 + order, 2), round(4 * order, 4), round(10 * order, 4)];
        let (finalists, loglik) =
            self.race(sample, starts, &rounds[..if is_dear { 2 } else { 3 }], control)?;
        if sample.len() == self.data.len() {
            return Ok((finalists, f64::INFINITY));
        }
        let refit = [Round { iterations: 2 * order - 3, survivors: 1 }];
        Ok((finalists, loglik - self.race(sample, vec![self.parent.clone()], &refit, control)?.1))
    }

    fn starts(&self, sample: &Observations, order: usize) -> Vec<Process> {
        let runs = [1, 8, 64].into_iter().filter(|run| *run == 1 || 4 * order * run <= sample.len());
        let mut starts: Vec<Process> = runs.map(|run| clustered(sample, order, run)).collect();
        let guides = starts.len();
        let parent = &self.parent;
        let rates = (0..order - 1).map(|state| parent.arrival_rate(state));
        let (slowest, fastest) = rates.fold((1.0, 1.0), |(low, high), rate| (rate.min(low), rate.max(high)));
        starts.push(extended(parent, 8.0 * fastest, 4.0 * fastest));
        starts.push(extended(parent, slowest / 16.0, f64::max(slowest / 4.0, 1.0 / sample.longest())));
        for state in (0..order - 1).filter(|_| order > 2) {
            let (rate, outflow) = (parent.arrival_rate(state), parent.outflow(state));
            starts.push(split(parent, state, 1.3, (outflow - rate).max(1e-3 * rate) / 4.0));
            starts.push(split(parent, state, 2.0, outflow / 4.0));
        }
        if self.family == Family::Map {
            starts.extend((0..order - 1).map(|state| staged(parent, state)));
        }
        let extra = if self.family == Family::Map { 4 * order.min(8) } else { 2 * (order.min(8) - 2) };
        let mut rng = stream(self.seed, order as u64);
        for index in 0..(starts.len() + extra) * self.effort - starts.len() {
            starts.push(random(&starts[index % guides], self.family, &mut rng));
        }
        let share = if self.family == Family::Map { 0.02 } else { 1e-4 };
        starts.iter().map(|start| opened(start, self.family, share)).collect()
    }

    /// The survivors that are not copies of a better one, best first, and the best log-likelihood.
    fn race(
        &self,
        sample: &Observations,
        starts: Vec<Process>,
        rounds: &[Round],
        control: &Control,
    ) -> Result<(Vec<Process>, f64)> {
        let likelihood = Exact(sample.rounded(COARSE_BITS, 0.0));
        let work = sample.len() * starts.len() * starts[0].order().pow(2);
        let serial = Control::serial();
        let control = if work < LEAST_PARALLEL_WORK && sample.counts.is_none() { &serial } else { control };
        let mut climbs: Vec<Climb> = starts.into_iter().map(|start| Climb::new(start.rates)).collect();
        for round in rounds {
            climbs = race(&likelihood, climbs, &[*round], RACE_TOLERANCE, is_copy, control)?;
            if climbs.len() == 1 {
                break;
            }
        }
        Ok((climbs.iter().map(|climb| process_of(climb.parameters())).collect(), climbs[0].loglik()))
    }
}

/// Whether two climbs are on their way to the same process, judged by the expected number of each transition.
fn is_copy(better: &Climb, other: &Climb) -> bool {
    let transitions = |climb: &Climb| {
        let process = process_of(climb.parameters());
        let counts = process
            .rates
            .iter()
            .zip(&climb.expectation().gain)
            .map(|(rate, gain)| (rate * gain).abs().sqrt());
        process.reordered(&Process::from_rates(counts.collect())).rates
    };
    let distance: f64 =
        transitions(better).iter().zip(transitions(other)).map(|(a, b)| (a - b).powi(2)).sum();
    other.loglik() == f64::NEG_INFINITY || distance < COPY_DISTANCE
}
