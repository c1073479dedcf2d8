//! The search for the best start of each order. Starts race on a rounded sample of the trace, and the *finalists*
//! meet again on longer samples. The winner is the *parent* of the starts with one more state.

use super::FitOptions;
use super::starts::{self, Family};
use crate::arrivals::likelihood::exact::{Exact, process_of};
use crate::arrivals::process::Process;
use crate::arrivals::trace::Observations;
use crate::optimize::{Climb, Round, race};
use crate::random::stream;
use crate::{Control, Result};

/// Races round the gaps to eight cells from a time to its double.
const COARSE_BITS: u32 = 3;
/// The length of the first sample for each state but one, and the most states that count.
const FIRST_SIZE: (usize, usize) = (1536, 8);
/// Each sample is this many times as long as the one before.
const GROWTH: usize = 6;
/// The longest sample for fresh starts, and for finalists. A trace up to twice as long as a sample is taken whole.
const LONGEST_SEARCH: usize = 3 << 13;
const LONGEST_FINAL: usize = 1 << 17;
/// A long trace pays for states whose gain is lost in the noise of a short sample, so fresh starts see one part in so many.
const SEARCHED_PART: usize = 8;
/// A new state has shown its use when it gains this many nats for each state, well above what chance gives.
const CLEAR_GAIN: f64 = 6.0;
/// A new state that gains less than this share of its price in a short race is not worth a long one.
pub const HOPE: f64 = 0.75;
/// Climbs are copies when the roots of their expected transitions differ by less, as a sum of squares.
const COPY_DISTANCE: f64 = 2.0;
/// Large counts show the states so plainly that the first starts and the first rounds will do.
const PLAIN: (usize, usize) = (5, 2);
/// The rounds of a race among fresh starts. Each has half the runners of the last, and this many times its length.
const ROUNDS: usize = 4;
const LENGTHENING: f64 = 1.7;
/// The iterations of the first round, and those added for each state of the parent.
const FIRST_ROUND: (f64, f64) = (3.5, 0.5);
/// A MAP has twice the rates of an MMPP, and many sets of them are the same process, so its climbs take longer.
const MAP_PATIENCE: f64 = 2.0;
/// A race among starts that are near their peaks already.
const SHORT_RACE: [Round; 2] =
    [Round { iterations: 6, survivors: 2 }, Round { iterations: 14, survivors: 2 }];
/// In nats: the gain of an iteration at which a runner rests, the error of an E-step, and a lead that is no noise.
const RESTING: f64 = 0.01;
const ACCURACY: f64 = 1e-3;
const LEAD: f64 = 1.0;
/// Below this many matrix entries in a round of E-steps, waking a thread costs more than it saves.
const LEAST_PARALLEL_WORK: usize = 100_000;

/// Grows a fit by one state at a time.
pub struct Search<'a> {
    data: &'a Observations,
    options: &'a FitOptions,
    control: &'a Control<'a>,
    family: Family,
    parent: Process,
    /// The length of the sample that it took to find the parent.
    size: usize,
    /// What the latest states lack to pay for their parameters, in nats on the whole trace.
    debt: f64,
    /// For a MAP, the search among MMPPs, whose winners it must not lose to.
    special: Option<Box<Search<'a>>>,
}

impl<'a> Search<'a> {
    pub fn new(data: &'a Observations, options: &'a FitOptions, control: &'a Control<'a>) -> Self {
        let parent = || Process::modulated(&[1.0], |_, _| 0.0);
        let of = |family, special| Self {
            data,
            options,
            control,
            family,
            parent: parent(),
            size: 0,
            debt: 0.0,
            special,
        };
        of(options.family, (options.family == Family::Map).then(|| Box::new(of(Family::Mmpp, None))))
    }

    /// Whether fresh starts can race on the whole trace.
    pub fn sees_all(&self) -> bool {
        self.data.len() < 2 * LONGEST_SEARCH
    }

    /// Takes the model that the last start climbed to on the whole trace as the parent of the next.
    pub fn adopt(&mut self, climbed: &Process) {
        if climbed.order() == self.parent.order() {
            self.parent = starts::opened(climbed, self.family, starts::AJAR);
        }
    }

    /// The best start with `order` states. Successive calls must not ask for fewer. `growing` hears of each order.
    pub fn start(&mut self, order: usize, growing: &dyn Fn(usize)) -> Result<Process> {
        let (mut finalists, mut size) = (vec![self.parent.clone()], 0);
        while self.parent.order() < order {
            growing(self.parent.order() + 1);
            (finalists, size) = self.grow()?;
        }
        while finalists.len() > 1 && 2 * size <= self.data.len() && size < LONGEST_FINAL {
            size = LONGEST_FINAL.min(size * GROWTH);
            finalists = self.race(&self.sample(size), finalists, &SHORT_RACE)?.0;
        }
        Ok(finalists.swap_remove(0))
    }

    /// The best of `larger` without one of its states, if that beats `holder`. Growth alone never undoes a choice.
    pub fn shrunk(&self, larger: &Process, holder: &Process) -> Result<Option<Process>> {
        let sample = self.sample(LONGEST_FINAL);
        let starts = (0..larger.order()).map(|state| starts::without(larger, state, self.family)).collect();
        let (mut finalists, loglik) = self.race(&sample, starts, &SHORT_RACE)?;
        Ok((loglik > self.refitted(&sample, holder)? + LEAD).then(|| finalists.swap_remove(0)))
    }

    fn sample(&self, size: usize) -> Observations {
        if 2 * size > self.data.len() { self.data.cut() } else { self.data.sample(size) }
    }

    /// Adds a state to the parent. Returns the finalists, and the length of the sample on which they raced.
    fn grow(&mut self) -> Result<(Vec<Process>, usize)> {
        let (order, FitOptions { orders, penalty, effort, .. }) = (self.parent.order() + 1, self.options);
        let special = self.special.as_mut().map(|search| search.start(order, &|_| ())).transpose()?;
        let price =
            if orders.start() < orders.end() { self.debt + penalty * (2 * order - 1) as f64 } else { 0.0 };
        let longest = (self.data.len() / SEARCHED_PART).clamp(LONGEST_SEARCH, LONGEST_FINAL) * effort.isqrt();
        let mut size = self.size.max(FIRST_SIZE.0 * (order - 1).min(FIRST_SIZE.1) * effort.isqrt());
        let (mut finalists, mut gain) = self.race_new_state(size, Vec::new(), true)?;
        // A sample that does not show what the new state is good for cannot choose among its uses either.
        while gain * (size as f64 / self.data.len() as f64) < CLEAR_GAIN * order as f64
            && 2 * size <= self.data.len()
            && size < longest
        {
            size = longest.min(size * GROWTH);
            if price > 0.0 {
                (finalists, gain) = self.race_new_state(size, finalists, false)?;
            }
            if gain < HOPE * price {
                break;
            }
            (finalists, gain) = self.race_new_state(size, finalists, true)?;
        }
        self.debt = (price - gain).max(0.0);
        if self.debt == 0.0 {
            self.size = size;
        }
        self.parent = finalists[0].clone();
        finalists.extend(special.iter().map(|mmpp| starts::opened(mmpp, Family::Map, starts::AJAR)));
        Ok((finalists, size))
    }

    /// Races `runners` against all the fresh starts, or without `is_full` briefly against a few. Returns the
    /// finalists, and the lead of the best over the parent, scaled to the whole trace.
    fn race_new_state(
        &self,
        size: usize,
        mut runners: Vec<Process>,
        is_full: bool,
    ) -> Result<(Vec<Process>, f64)> {
        let (sample, order) = (self.sample(size), self.parent.order() + 1);
        let mut rounds = SHORT_RACE.to_vec();
        if is_full {
            let rng = &mut stream(self.options.seed, order as u64);
            let mut fresh = starts::all(&self.parent, &sample, self.family, self.options.effort, rng);
            rounds = self.halving(fresh.len() + runners.len(), sample.len() < self.data.len());
            if sample.has_large_counts() {
                fresh.truncate(PLAIN.0 * self.options.effort);
                rounds = self.halving(fresh.len(), false)[..PLAIN.1].to_vec();
            }
            runners.extend(fresh);
        } else {
            runners.extend(starts::extremes(&self.parent, &sample, self.family));
        }
        let (finalists, loglik) = self.race(&sample, runners, &rounds)?;
        let scale = self.data.len() as f64 / sample.len() as f64;
        Ok((finalists, scale * (loglik - self.refitted(&sample, &self.parent)?)))
    }

    /// Even numbers of survivors keep two threads busy. More of them go on when a longer sample is to follow.
    fn halving(&self, mut survivors: usize, is_sample: bool) -> Vec<Round> {
        let patience = if self.family == Family::Map { MAP_PATIENCE } else { 1.0 };
        let first = patience * (FIRST_ROUND.0 + FIRST_ROUND.1 * self.parent.order() as f64);
        let round = |number: usize| {
            survivors = (survivors / 2).next_multiple_of(2).max(if is_sample { 4 } else { 2 });
            Round { iterations: (first * LENGTHENING.powi(number as i32)) as usize, survivors }
        };
        (0..ROUNDS).map(round).collect()
    }

    /// The log-likelihood that `process` soon reaches on this sample.
    fn refitted(&self, sample: &Observations, process: &Process) -> Result<f64> {
        let round = Round { iterations: 2 * process.order() - 1, survivors: 1 };
        Ok(self.race(sample, vec![process.clone()], &[round])?.1)
    }

    /// The survivors that are not copies of a better one, best first, and the best log-likelihood.
    fn race(
        &self,
        sample: &Observations,
        starts: Vec<Process>,
        rounds: &[Round],
    ) -> Result<(Vec<Process>, f64)> {
        let order = starts[0].order();
        let likelihood = Exact::new(sample.rounded(COARSE_BITS, 0.0), order, ACCURACY, starts.len() == 1);
        let (work, serial) = (sample.len() * starts.len() * order.pow(2), Control::serial());
        let control =
            if work < LEAST_PARALLEL_WORK && sample.counts.is_none() { &serial } else { self.control };
        let mut climbs: Vec<Climb> = starts.into_iter().map(|start| Climb::new(start.rates)).collect();
        for round in rounds {
            climbs = race(&likelihood, climbs, &[*round], RESTING, is_copy, control)?;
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
