//! Sends the trace through every pool of servers at every load, and tallies the waits.

// Iterator adapters are not inlined in every build, and the hot loop must be.
#![allow(clippy::needless_range_loop)]

use rand_distr::{Distribution, Exp1};

use super::measures::{LOADS, SERVERS, THRESHOLD_STAGES};
use crate::random::{Stream, stream};
use crate::{Control, Result};

/// With this many, the mean of the replays has a seventh of the noise of one.
const MAX_REPLAYS: usize = 48;
/// The noise is estimated from at least this many sums: fewer replays are cut into more blocks.
const SUMS: usize = 32;
/// The arrivals between two looks at Ctrl-C.
const STRIDE: usize = 1 << 14;
/// A wait is binned by its exponent and the leading bits of its mantissa, which gives 16 bins to the octave.
const DROPPED_BITS: u32 = 48;
const FIRST_BIN: u64 = (1.0f64 / 4096.0).to_bits() >> DROPPED_BITS;
const BINS: usize = 16 * 44;

type PerLoad = [f64; LOADS.len()];
type PerPool = [PerLoad; SERVERS.len()];

/// The waits of a trace, in units of its mean gap.
pub struct Waits {
    pub replays: usize,
    pub mean: PerPool,
    /// The standard deviation of the mean wait of one replay, over the draws of the service times.
    pub noise: PerPool,
    /// For each load, the waits for one server that occur, with their shares of the arrivals. Zero is left out.
    bins: Vec<Vec<(f64, f64)>>,
}

struct Tally {
    blocks: Vec<PerPool>,
    counts: Vec<[u64; BINS]>,
}

impl Waits {
    /// Replays each trace from an empty queue, with fresh service times until about `customers` have been served.
    /// The gaps are divided by `unit`.
    pub fn of(traces: &[&[f64]], unit: f64, customers: usize, seed: u64, control: &Control) -> Result<Self> {
        let events: usize = traces.iter().map(|gaps| gaps.len()).sum();
        let replays = customers.div_ceil(events).clamp(2, MAX_REPLAYS);
        let block = events.div_ceil(SUMS.div_ceil(replays));
        let tallies = control.map(0..replays, |item| {
            pulp::Arch::new().dispatch(
                #[inline(always)]
                || replay(traces, unit, block, stream(seed, item as u64), control),
            )
        })?;

        let (mut mean, mut noise) = (PerPool::default(), PerPool::default());
        for (pool, load) in (0..SERVERS.len()).flat_map(|pool| (0..LOADS.len()).map(move |load| (pool, load)))
        {
            let mut variance = 0.0;
            for index in 0..tallies[0].blocks.len() {
                let parts = || tallies.iter().map(|tally| tally.blocks[index][pool][load] / events as f64);
                let centre = parts().sum::<f64>() / replays as f64;
                mean[pool][load] += centre;
                variance += parts().map(|part| (part - centre).powi(2)).sum::<f64>() / (replays - 1) as f64;
            }
            noise[pool][load] = variance.sqrt();
        }
        let bin = |load: usize, index: usize| {
            let count: u64 = tallies.iter().map(|tally| tally.counts[load][index]).sum();
            let middle = f64::from_bits((2 * (FIRST_BIN + index as u64) + 1) << (DROPPED_BITS - 1));
            (count > 0).then(|| (middle, count as f64 / (events * replays) as f64))
        };
        let bins =
            (0..LOADS.len()).map(|load| (1..BINS).filter_map(|index| bin(load, index)).collect()).collect();
        Ok(Self { replays, mean, noise, bins })
    }

    /// A moment of the wait for one server. The zeroth is the share of the arrivals that wait.
    pub fn moment(&self, load: usize, power: i32) -> f64 {
        self.bins[load].iter().map(|&(wait, share)| share * wait.powi(power)).sum()
    }

    /// The mean of an exponential tail with the first two moments of the wait, and at least one service time.
    pub fn tail_scale(&self, load: usize) -> f64 {
        (self.moment(load, 2) / (2.0 * self.moment(load, 1))).max(LOADS[load])
    }

    /// The share whose wait for one server exceeds an Erlang time with mean `threshold`.
    pub fn tail(&self, load: usize, threshold: f64) -> f64 {
        let beyond = |wait: f64| {
            let stages = THRESHOLD_STAGES as f64 * wait / threshold;
            let (mut term, mut fewer) = ((-stages).exp(), 0.0);
            for passed in 1..=THRESHOLD_STAGES {
                fewer += term;
                term *= stages / passed as f64;
            }
            1.0 - fewer
        };
        self.bins[load].iter().map(|&(wait, share)| share * beyond(wait)).sum()
    }

    /// The threshold whose `tail` is `share`, by bisection over the range of the bins.
    pub fn threshold(&self, load: usize, share: f64) -> f64 {
        let (mut low, mut high) = (1e-4f64, 1e10);
        while high > 1.001 * low {
            let middle = (low * high).sqrt();
            if self.tail(load, middle) > share { low = middle } else { high = middle }
        }
        low
    }
}

/// One replay. All loads and pools share their service times up to scale, so the noise is smooth across them.
#[inline(always)]
fn replay(
    traces: &[&[f64]],
    unit: f64,
    block: usize,
    mut random: Stream,
    control: &Control,
) -> Result<Tally> {
    let mut tally = Tally { blocks: Vec::new(), counts: vec![[0; BINS]; LOADS.len()] };
    let (mut sums, mut served) = (PerPool::default(), 0);
    for gaps in traces {
        let mut pools = SERVERS.map(|servers| vec![PerLoad::default(); servers]);
        let mut now = 0.0;
        for gap in *gaps {
            now += gap / unit;
            let work: f64 = Exp1.sample(&mut random);
            for pool in 0..SERVERS.len() {
                let waits = admit(&mut pools[pool], now, work * SERVERS[pool] as f64);
                for load in 0..LOADS.len() {
                    sums[pool][load] += waits[load];
                }
                if pool == 0 {
                    for load in 0..LOADS.len() {
                        let bin = (waits[load].to_bits() >> DROPPED_BITS).saturating_sub(FIRST_BIN);
                        tally.counts[load][(bin as usize).min(BINS - 1)] += 1;
                    }
                }
            }
            served += 1;
            if served % block == 0 {
                tally.blocks.push(std::mem::take(&mut sums));
            }
            if served % STRIDE == 0 {
                control.check()?;
            }
        }
    }
    tally.blocks.push(sums);
    Ok(tally)
}

/// Serves one arrival at every load, and returns its waits. `free` holds the times at which the servers fall free,
/// in rising order (Kiefer and Wolfowitz, "On the theory of queues with many servers"), and is kept so without a branch.
#[inline(always)]
fn admit(free: &mut [PerLoad], now: f64, work: f64) -> PerLoad {
    let (mut waits, mut end) = (PerLoad::default(), PerLoad::default());
    for load in 0..LOADS.len() {
        let start = if free[0][load] > now { free[0][load] } else { now };
        waits[load] = start - now;
        end[load] = start + work * LOADS[load];
    }
    for place in 1..free.len() {
        let next = free[place];
        for load in 0..LOADS.len() {
            free[place - 1][load] = if next[load] < end[load] { next[load] } else { end[load] };
            end[load] = if next[load] > end[load] { next[load] } else { end[load] };
        }
    }
    free[free.len() - 1] = end;
    waits
}
