//! The ways to make a larger model from a smaller one, and the models that start a search.

use rand::RngExt;

use super::measures::LOADS;
use super::model::Model;
use super::objective::{Objective, Scored};
use crate::random::Stream;

/// A way to add one state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Move {
    /// A burst that may interrupt any state, or only one.
    Burst,
    HostedBurst,
    Lull,
    Twin,
    Stage,
    Pause,
    Phase,
}

use Move::{Burst, HostedBurst, Lull, Pause, Phase, Stage, Twin};

impl Move {
    /// The moves of a race. A large model tries only the first half.
    pub const FOR_MMPP: [Self; 12] =
        [Stage, Stage, Pause, HostedBurst, HostedBurst, Twin, Stage, Burst, Burst, HostedBurst, Pause, Lull];
    pub const FOR_MAP: [Self; 12] =
        [Stage, Stage, Pause, HostedBurst, Phase, Phase, Phase, Burst, Burst, HostedBurst, Twin, Lull];

    /// `scored` is the fitted model that `model` has come from.
    pub fn apply(self, model: &Model, objective: &Objective, scored: &Scored, random: &mut Stream) -> Model {
        // A state is chosen by the root of its Poisson arrivals, so that rare ones have their turn.
        let own = |(state, share): (usize, &f64)| (share * model.between(state, state).1).sqrt();
        let any = pick(&model.shares().iter().enumerate().map(own).collect::<Vec<_>>(), random);
        let is_poisson = model.between(any, any).1 > 0.0;
        match self {
            Phase if is_poisson => with_phase(model, any),
            Twin if is_poisson && model.order > 1 => {
                let switching = model.leaving(any) * log_uniform(0.1, 30.0, random);
                with_twin(model, any, random.random_range(0.1..0.7), switching)
            }
            Stage | Phase | Twin if model.order > 1 => {
                with_stage(model, pick(&model.variances(), random), log_uniform(0.8, 1.25, random))
            }
            Pause if model.order > 1 => {
                let mut variances = model.variances();
                (0..model.order)
                    .filter(|&state| model.rate(state) < 1.0)
                    .for_each(|state| variances[state] = 0.0);
                let burst = pick(&variances, random);
                with_pause(model, burst, random.random_range(0.15..0.5), random.random_range(0.5..1.0))
            }
            Lull => with_episode(model, Episode::lull(objective, random), None),
            _ => {
                let host = (self == HostedBurst).then(|| pick(&model.shares(), random));
                with_episode(model, Episode::burst(objective, scored, random), host)
            }
        }
    }
}

/// A state to be added.
#[derive(Debug, Clone, Copy)]
pub struct Episode {
    rate: f64,
    duration: f64,
    /// Its share of the time.
    share: f64,
}

impl Episode {
    /// A stretch of overload at some load where the model's wait falls short, as large as those of the trace.
    pub fn burst(objective: &Objective, scored: &Scored, random: &mut Stream) -> Self {
        let (waits, modelled) = (&objective.waits, scored.mean_waits());
        let missing = |load: usize| (1.0 - modelled[load] / waits.mean[0][load]).max(0.0) + 0.05;
        let load = pick(&std::array::from_fn::<_, { LOADS.len() }, _>(missing), random);
        let (capacity, wait) = (1.0 / LOADS[load], waits.tail_scale(load) * log_uniform(0.3, 2.0, random));
        let rate = capacity * (1.0 + log_uniform(0.1, 5.0, random));
        let arrivals = (missing(load).max(0.2) * waits.mean[0][load] / wait).clamp(1e-4, 0.6);
        Self { rate, duration: wait * capacity / (rate - capacity), share: arrivals / rate }
    }

    /// A stretch with few arrivals.
    fn lull(objective: &Objective, random: &mut Stream) -> Self {
        let duration = log_uniform(1.0, objective.events / 5.0, random);
        Self { rate: log_uniform(0.05, 0.7, random), duration, share: random.random_range(0.05..0.3) }
    }

    fn entering(&self, from_share: f64) -> f64 {
        self.share.min(from_share) / (from_share * self.duration)
    }
}

pub fn log_uniform(low: f64, high: f64, random: &mut Stream) -> f64 {
    low * (high / low).powf(random.random())
}

/// An index, with chances in proportion to `weights`.
fn pick(weights: &[f64], random: &mut Stream) -> usize {
    let mut left = random.random::<f64>() * weights.iter().sum::<f64>();
    let is_reached = |weight: &f64| {
        left -= weight;
        left < 0.0
    };
    weights.iter().position(is_reached).unwrap_or(0)
}

/// Adds an episode that interrupts the state `host` and returns to it, or without a host, any state.
fn with_episode(model: &Model, episode: Episode, host: Option<usize>) -> Model {
    let (new, shares) = (model.order, model.shares());
    let returning = |state: usize| host.map_or(shares[state], |host| f64::from(host == state));
    Model::new(new + 1, |from, to| match (from == new, to == new) {
        (false, false) => model.between(from, to),
        (true, true) => (0.0, episode.rate),
        (true, false) => (returning(to) / episode.duration, 0.0),
        (false, true) if returning(from) == 0.0 => (0.0, 0.0),
        (false, true) => (episode.entering(host.map_or(1.0, |host| shares[host])), 0.0),
    })
}

/// Cuts the stay in `state` into two stages, which makes its length more regular. The second has `tilt` times the rate.
fn with_stage(model: &Model, state: usize, tilt: f64) -> Model {
    let new = model.order;
    let own = model.between(state, state).1;
    Model::new(new + 1, |from, to| match (from, to) {
        _ if from == state && to == state => (0.0, own / tilt),
        _ if from == state && to == new => (2.0 * model.leaving(state), 0.0),
        _ if from == new && to == new => (0.0, own * tilt),
        _ if from == state || to == new || (from == new && to == state) => (0.0, 0.0),
        _ if from == new => (2.0 * model.between(state, to).0, 2.0 * model.between(state, to).1),
        _ => model.between(from, to),
    })
}

/// Lets a pause follow each stay in `burst`, so that bursts pile up less. It takes a `share` of the time, and has
/// `calm` times the rate that holds outside the burst.
fn with_pause(model: &Model, burst: usize, share: f64, calm: f64) -> Model {
    let (new, inside) = (model.order, model.shares()[burst]);
    let outside = ((1.0 - inside * model.rate(burst)) / (1.0 - inside)).max(1e-6);
    let ending = inside / (share * (1.0 - inside));
    Model::new(new + 1, |from, to| match (from, to) {
        _ if from == new && to == new => (0.0, calm * outside),
        _ if from == burst && to == new => (model.leaving(burst), 0.0),
        _ if to == new || (from == burst && to != burst) || (from == new && to == burst) => (0.0, 0.0),
        _ if from == new => (ending * (model.between(burst, to).0 + model.between(burst, to).1), 0.0),
        _ if from != burst && to == burst => {
            (model.between(from, to).0 / (1.0 - share), model.between(from, to).1)
        }
        _ => model.between(from, to),
    })
}

/// Gives the Poisson gaps in `state` two phases, which makes them more regular. The result is not an MMPP.
fn with_phase(model: &Model, state: usize) -> Model {
    let new = model.order;
    let own = model.between(state, state).1;
    Model::new(new + 1, |from, to| match (from, to) {
        _ if from == state && to == new => (2.0 * own, 0.0),
        _ if from == new && to == state => (0.0, 2.0 * own),
        _ if to == new || (from == state && to == state) => (0.0, 0.0),
        _ if from == new => model.between(state, to),
        _ => model.between(from, to),
    })
}

/// Replaces `state` by two that take turns at the rate `switching`, with rates `1 + spread` and `1 - spread` times its own.
fn with_twin(model: &Model, state: usize, spread: f64, switching: f64) -> Model {
    let old = |index: usize| if index == model.order { state } else { index };
    Model::new(model.order + 1, |from, to| {
        let (hidden, arriving) = model.between(old(from), old(to));
        match (old(from) == state, old(to) == state) {
            (true, true) if from != to => (switching, 0.0),
            (true, true) => (0.0, arriving * if from == state { 1.0 + spread } else { 1.0 - spread }),
            (false, true) => (hidden / 2.0, arriving / 2.0),
            _ => (hidden, arriving),
        }
    })
}

/// Skips `state`: whatever led to it now leads to where it led.
pub fn without(model: &Model, state: usize) -> Model {
    let (old, leaving) = (|index: usize| index + usize::from(index >= state), model.leaving(state));
    Model::new(model.order - 1, |from, to| {
        let (direct, entry) = (model.between(old(from), old(to)), model.between(old(from), state));
        let (hidden, arriving) = model.between(state, old(to));
        let (hidden, arriving) = (hidden / leaving, arriving / leaving);
        (direct.0 + entry.0 * hidden, direct.1 + entry.0 * arriving + entry.1 * (hidden + arriving))
    })
}

/// Two copies of the model, of which the second runs faster by the episode's rate, and lasts as the episode does.
pub fn modulated(model: &Model, episode: Episode) -> Model {
    let (order, is_mmpp) = (model.order, model.is_mmpp());
    Model::new(2 * order, |from, to| {
        let (hidden, arriving) = model.between(from % order, to % order);
        match (from >= order, to >= order) {
            (false, false) => (hidden, arriving),
            (true, true) => (if is_mmpp { hidden } else { hidden * episode.rate }, arriving * episode.rate),
            _ if from % order != to % order => (0.0, 0.0),
            (true, false) => (1.0 / episode.duration, 0.0),
            (false, true) => (episode.entering(1.0), 0.0),
        }
    })
}

/// An MMPP with Erlang gaps in place of exponential ones. Each further phase goes to the state where it removes the
/// most variance, until there are `order` in all.
pub fn regular(mmpp: &Model, order: usize) -> Model {
    let (shares, mut phases) = (mmpp.shares(), vec![1; mmpp.order]);
    for _ in mmpp.order..order {
        let gain =
            |state: usize| shares[state] * mmpp.rate(state) / (phases[state] * (phases[state] + 1)) as f64;
        let state = (0..mmpp.order).max_by(|&a, &b| gain(a).total_cmp(&gain(b))).unwrap_or(0);
        phases[state] += 1;
    }
    let states: Vec<(usize, usize)> = phases
        .iter()
        .enumerate()
        .flat_map(|(state, &count)| (0..count).map(move |phase| (state, phase)))
        .collect();
    Model::new(states.len(), |from, to| {
        let ((state, phase), (next, next_phase)) = (states[from], states[to]);
        let speed = mmpp.rate(state) * phases[state] as f64;
        if state != next {
            let is_as_far = next_phase == phase * phases[next] / phases[state];
            (if is_as_far { mmpp.between(state, next).0 } else { 0.0 }, 0.0)
        } else if next_phase != (phase + 1) % phases[state] {
            (0.0, 0.0)
        } else if next_phase == 0 {
            (0.0, speed)
        } else {
            (speed, 0.0)
        }
    })
}

/// Batches at Poisson times, most of which have `size` arrivals.
pub fn batches(size: usize) -> Model {
    const WITHIN: f64 = 1e3;
    Model::new(size, |from, to| {
        let rate = if from == 0 { 1.0 / size as f64 } else { WITHIN };
        let is_next = to == (from + 1) % size;
        (
            0.0,
            if is_next {
                rate
            } else if to == from || to == 0 {
                0.1 * rate
            } else {
                0.0
            },
        )
    })
}

/// An MMPP that passes through its states in turn. Each has a number of arrivals and a duration.
fn cycle(stays: &[(f64, f64)]) -> Model {
    Model::new(stays.len(), |from, to| {
        let (arrivals, duration) = stays[from];
        let hidden = if to == (from + 1) % stays.len() { 1.0 / duration } else { 0.0 };
        (hidden, if from == to { arrivals / duration } else { 0.0 })
    })
}

/// A burst and a rest that take turns. Stages make both regular, so that bursts end and seldom pile up.
pub fn alternating(burst: Episode, stages: usize, order: usize) -> Model {
    let (inside, rest) = (burst.rate * burst.duration, burst.duration * (1.0 / burst.share - 1.0));
    let outside = burst.duration / burst.share - inside;
    let part =
        |total: (f64, f64), count: usize| vec![(total.0 / count as f64, total.1 / count as f64); count];
    cycle(&[part((inside, burst.duration), stages), part((outside, rest), order - stages)].concat())
}

/// The course of the trace itself as a cycle of `order` stays.
///
/// `outline` holds the times by which equal shares of the arrivals have come. It is cut where the count is furthest
/// from a straight line, as in Douglas and Peucker's simplification of a curve. Long stays are then halved.
pub fn outlined(outline: &[f64], events: f64, pieces: usize, order: usize) -> Model {
    let mut cuts = vec![0, outline.len() - 1];
    while cuts.len() <= pieces {
        let distances = cuts.windows(2).flat_map(|ends| {
            let (first, last) = (ends[0], ends[1]);
            let rate = (last - first) as f64 / (outline[last] - outline[first]);
            (first + 1..last)
                .map(move |at| (at, ((at - first) as f64 - rate * (outline[at] - outline[first])).abs()))
        });
        let Some((at, _)) = distances.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        cuts.insert(cuts.partition_point(|&cut| cut < at), at);
    }
    let each = events / (outline.len() - 1) as f64;
    let stay =
        |ends: &[usize]| (each * (ends[1] - ends[0]) as f64, (outline[ends[1]] - outline[ends[0]]).max(1e-3));
    let mut stays: Vec<_> = cuts.windows(2).map(stay).collect();
    while stays.len() < order {
        let drift = |at: usize| (stays[at].0 - stays[at].1).abs();
        let at = (0..stays.len()).max_by(|&a, &b| drift(a).total_cmp(&drift(b))).unwrap_or(0);
        stays[at] = (stays[at].0 / 2.0, stays[at].1 / 2.0);
        stays.insert(at, stays[at]);
    }
    cycle(&stays)
}
