//! Where a fit may start: clusters of the local rate, a fit with one state more or less, or random rates.
//!
//! Times are in mean gaps throughout.

use rand::RngExt;

use crate::arrivals::process::Process;
use crate::arrivals::trace::Observations;
use crate::random::Stream;

/// The cells of the histogram on which k-means runs.
const CELLS: usize = 128;
const MAX_LLOYD_STEPS: usize = 20;
/// The lengths of the runs that are clustered, and the fewest runs for each state.
const RUNS: [usize; 3] = [1, 8, 64];
const LEAST_RUNS: usize = 4;
/// With more states, clusters of gaps no longer win against the changes of a good parent.
const MOST_CLUSTERS: usize = 4;
/// The random starts of a MAP, for each state.
const RANDOM_MAPS: usize = 3;
/// The shares of a state's outflow that [`opened`] gives to its closed transitions: to keep a good process as it is,
/// for a start of an MMPP, and for one of a MAP.
pub const AJAR: f64 = 1e-4;
const OPEN: f64 = 1e-3;
const WIDE_OPEN: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Mmpp,
    Map,
}

impl Family {
    fn opening(self) -> f64 {
        if self == Self::Map { WIDE_OPEN } else { OPEN }
    }
}

/// The one start of the methods that do not search.
pub fn simple(data: &Observations, order: usize, family: Family) -> Process {
    opened(&clustered(data, order, 1), family, if family == Family::Map { WIDE_OPEN } else { 0.0 })
}

/// The starts with one more state than `parent`, the plainest first. `effort` multiplies their number.
pub fn all(
    parent: &Process,
    data: &Observations,
    family: Family,
    effort: usize,
    rng: &mut Stream,
) -> Vec<Process> {
    let order = parent.order() + 1;
    let runs = RUNS.into_iter().filter(|run| *run == 1 || LEAST_RUNS * order * run <= data.len());
    let guides: Vec<Process> = runs.map(|run| clustered(data, order, run)).collect();
    let is_small = order <= MOST_CLUSTERS || data.counts.is_some();
    let mut starts = if is_small { guides.clone() } else { Vec::new() };
    starts.extend(extremes(parent, data, family));
    for state in (0..order - 1).filter(|_| order > 2) {
        // Twins that swap as seldom as the state is left, and twins that swap between arrivals.
        let (rate, outflow) = (parent.arrival_rate(state), parent.outflow(state));
        starts.push(split(parent, state, 1.3, (outflow - rate).max(1e-3 * rate) / 4.0));
        starts.push(split(parent, state, 2.0, outflow / 4.0));
        starts.push(prolonged(parent, state));
    }
    if family == Family::Map {
        starts.extend((0..order - 1).map(|state| staged(parent, state)));
    }
    let planned = starts.len();
    let extra = if family == Family::Map { RANDOM_MAPS * order.min(8) } else { 0 };
    let guides = guides.iter().cycle().take((planned + extra) * effort - planned);
    starts.extend(guides.map(|guide| random(guide, family, rng)));
    starts.iter().map(|start| opened(start, family, family.opening())).collect()
}

/// `parent` with a state for rare bursts, and with one for rare silences. A sample may have missed both.
pub fn extremes(parent: &Process, data: &Observations, family: Family) -> [Process; 2] {
    let rates = (0..parent.order()).map(|state| parent.arrival_rate(state));
    let (slowest, fastest) = rates.fold((1.0, 1.0), |(low, high), rate| (rate.min(low), rate.max(high)));
    [(8.0 * fastest, 4.0 * fastest), (slowest / 16.0, f64::max(slowest / 4.0, 1.0 / data.longest()))]
        .map(|(rate, leave)| opened(&extended(parent, rate, leave), family, family.opening()))
}

/// `larger` without `state`. What entered it goes on at once to where it would have led.
pub fn without(larger: &Process, state: usize, family: Family) -> Process {
    let old = |i: usize| i + usize::from(i >= state);
    let onward = |j| larger.hidden(state, old(j)) + larger.arriving(state, old(j));
    let leave: f64 = (0..larger.order() - 1).map(onward).sum();
    let through = |rate: fn(&Process, usize, usize) -> f64| {
        move |i, j| rate(larger, old(i), old(j)) + rate(larger, old(i), state) * onward(j) / leave
    };
    opened(
        &Process::from_fn(larger.order() - 1, through(Process::hidden), through(Process::arriving)),
        family,
        AJAR,
    )
}

/// The k-means start of Deng and Mark, on the logarithm of the rate in runs of `run` observations.
///
/// Each cluster is a state, and the rates are those of the sequence of clusters. Longer runs see slower changes.
fn clustered(data: &Observations, order: usize, run: usize) -> Process {
    let totals = |(number, times): (usize, &[f64])| {
        ((0..times.len()).map(|k| data.events(number * run + k)).sum::<f64>(), times.iter().sum::<f64>())
    };
    let runs: Vec<(f64, f64)> = data.times.chunks(run).enumerate().map(totals).collect();
    // The bits of a number are its logarithm, near enough.
    let levels: Vec<i64> =
        runs.iter().map(|(events, time)| (events.max(0.5) / time).to_bits() as i64 >> 24).collect();
    let (lowest, highest) =
        levels.iter().fold((i64::MAX, 0), |(low, high), level| (low.min(*level), high.max(*level)));
    let per_level = CELLS as f64 / (highest - lowest + 1) as f64;
    let cell = |level: &i64| ((level - lowest) as f64 * per_level) as usize;
    let mut histogram = [0.0; CELLS];
    levels.iter().for_each(|level| histogram[cell(level)] += 1.0);
    let labels = k_means(&histogram, order);

    // A little of the mean rate keeps empty clusters, and transitions that were never seen, within reach.
    let mean_time = data.times.iter().sum::<f64>() / data.total_events().max(1.0);
    let (mut events, mut times) = (vec![0.0; order], vec![0.0; order]);
    let mut switches = vec![0.5 / order as f64; order * order];
    let mut previous = labels[cell(&levels[0])];
    for (level, run) in levels.iter().zip(&runs) {
        let state = labels[cell(level)];
        (events[state], times[state]) = (events[state] + run.0, times[state] + run.1);
        switches[previous * order + state] += 1.0;
        previous = state;
    }
    for (state, (events, time)) in
        events.iter_mut().zip(&mut times).enumerate().filter(|(_, (events, _))| **events == 0.0)
    {
        (*events, *time) = (0.5, f64::max(*time, mean_time * (1 + state) as f64 / order as f64));
    }
    let rates: Vec<f64> = events.iter().zip(&times).map(|(events, time)| events / time).collect();
    Process::modulated(&rates, |i, j| switches[i * order + j] / times[i])
}

/// Lloyd's algorithm on a histogram, from its quantiles. Returns the cluster of each cell.
fn k_means(histogram: &[f64; CELLS], clusters: usize) -> [usize; CELLS] {
    let (total, mut below) = (histogram.iter().sum::<f64>(), 0.0);
    let mut labels = histogram.map(|weight| {
        below += weight;
        (((below - weight / 2.0) / total * clusters as f64) as usize).min(clusters - 1)
    });
    for _ in 0..MAX_LLOYD_STEPS {
        let mut sums = vec![(0.0, 0.0); clusters];
        for (cell, (weight, label)) in histogram.iter().zip(labels).enumerate() {
            sums[label] = (sums[label].0 + weight * cell as f64, sums[label].1 + weight);
        }
        let occupied = sums.iter().enumerate().filter(|(_, sum)| sum.1 > 0.0);
        let centres: Vec<(usize, f64)> = occupied.map(|(label, sum)| (label, sum.0 / sum.1)).collect();
        let nearest =
            |cell| centres[centres.windows(2).take_while(|c| c[0].1 + c[1].1 < 2.0 * cell as f64).count()].0;
        let before = std::mem::replace(&mut labels, std::array::from_fn(nearest));
        if before == labels {
            break;
        }
    }
    labels
}

/// `parent` with a twin of `state`. Their arrival rates are `spread` times more and less, and they swap at `swap`.
fn split(parent: &Process, state: usize, spread: f64, swap: f64) -> Process {
    let twin = parent.order();
    let old = |i| if i == twin { state } else { i };
    let share = |j| if old(j) == state { 0.5 } else { 1.0 };
    let speed = |i| {
        if i == state {
            spread
        } else if i == twin {
            1.0 / spread
        } else {
            1.0
        }
    };
    let hidden = |i, j| if old(i) == old(j) { swap } else { parent.hidden(old(i), old(j)) * share(j) };
    let kept = |i, j| if old(i) == old(j) { f64::from(i == j) } else { share(j) };
    Process::from_fn(twin + 1, hidden, |i, j| parent.arriving(old(i), old(j)) * kept(i, j) * speed(i))
}

/// `parent` with `state` as two stages in series, which makes its gaps more regular.
fn staged(parent: &Process, state: usize) -> Process {
    let second = parent.order();
    let moved = |i: usize, j: usize, rate: fn(&Process, usize, usize) -> f64| match i {
        _ if i == state || j == second => 0.0,
        _ if i == second => 2.0 * rate(parent, state, j),
        _ => rate(parent, i, j),
    };
    let hidden = |i, j| {
        if (i, j) == (state, second) { 2.0 * parent.outflow(state) } else { moved(i, j, Process::hidden) }
    };
    Process::from_fn(second + 1, hidden, |i, j| moved(i, j, Process::arriving))
}

/// `parent` with the stay in `state` as two stays in a row, which makes its length more regular.
fn prolonged(parent: &Process, state: usize) -> Process {
    let second = parent.order();
    let old = |i| if i == second { state } else { i };
    let leave: f64 = (0..second).map(|j| parent.hidden(state, j)).sum();
    // The two stays take a third and two thirds of the time.
    let hidden = |i, j| match (i == state, j == second) {
        (true, true) => 3.0 * leave,
        (false, false) => parent.hidden(old(i), j) * if i == second { 1.5 } else { 1.0 },
        _ => 0.0,
    };
    let is_open = |i, j| i == j || (j != second && old(i) != j);
    Process::from_fn(second + 1, hidden, |i, j| parent.arriving(old(i), old(j)) * f64::from(is_open(i, j)))
}

/// `parent` with a new state of this arrival `rate`, entered once in a hundred events and left at `leave`.
fn extended(parent: &Process, rate: f64, leave: f64) -> Process {
    let new = parent.order();
    let hidden = |i, j| match (i == new, j == new) {
        (true, _) => leave / new as f64,
        (_, true) => 0.01 * parent.outflow(i).min(100.0 * leave),
        _ => parent.hidden(i, j),
    };
    let arriving = |i, j| if i == new || j == new { rate * f64::from(i == j) } else { parent.arriving(i, j) };
    Process::from_fn(new + 1, hidden, arriving)
}

/// Opens every transition of the family, with at least `share` of its state's outflow among them.
///
/// A rate of zero never moves, and one near zero hardly does.
pub fn opened(process: &Process, family: Family, share: f64) -> Process {
    let least = |i| share * process.outflow(i) / process.order() as f64;
    let arriving =
        |i, j| if family == Family::Map || i == j { process.arriving(i, j).max(least(i)) } else { 0.0 };
    Process::from_fn(process.order(), |i, j| process.hidden(i, j).max(least(i)), arriving)
}

/// Random rates about those of `guide`, with switching on any time scale from one event to hundreds.
fn random(guide: &Process, family: Family, rng: &mut Stream) -> Process {
    let order = guide.order();
    let mut spread = |decades: f64| 10f64.powf(-decades * rng.random::<f64>());
    let mut process = guide.clone();
    let (hidden, arriving) = process.rates.split_at_mut(order * order);
    for (i, (hidden, arriving)) in hidden.chunks_mut(order).zip(arriving.chunks_mut(order)).enumerate() {
        let rate = 3.0 * guide.arrival_rate(i) * spread(1.0);
        if family == Family::Mmpp {
            let switching = rate * spread(2.0);
            hidden.fill_with(|| switching * spread(1.5));
            arriving[i] = rate;
        } else {
            hidden.fill_with(|| 2.0 * rate * spread(3.0));
            arriving.fill_with(|| rate * spread(3.0));
        }
        hidden[i] = 0.0;
    }
    process
}
