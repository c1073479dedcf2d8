//! Sends the trace through one server and through a pool at every load, and tallies the waits.

// Iterator adapters are not inlined in every build, and the hot loop must be.
#![allow(clippy::needless_range_loop)]

use rand_distr::{Distribution, Exp1};

use super::batch::{Lanes, WIDTH, lanes};
use super::measures::{GROUPS, LOADS, THRESHOLD_STAGES};
use crate::random::{Stream, stream};
use crate::{Control, Result};

/// With this many, the mean of the replays has a seventh of the noise of one.
const MAX_REPLAYS: usize = 48;
/// The noise is estimated from at least this many sums: fewer replays are cut into more blocks.
const SUMS: usize = 32;
/// The arrivals between two looks at Ctrl-C.
const STRIDE: usize = 1 << 11;
/// A wait is binned by its exponent and the leading bits of its mantissa, which gives 16 bins to the octave.
const DROPPED_BITS: u32 = 48;
const FIRST_BIN: u64 = (1.0f64 / 4096.0).to_bits() >> DROPPED_BITS;
const BINS: usize = 16 * 44;

/// A number for each load: with one server, and with the pool of that load's group.
type Sums = [[f64; LOADS.len()]; 2];

/// The waits of a trace, in units of its mean gap.
pub struct Waits {
    pub replays: usize,
    pub mean: Sums,
    /// The standard deviation of the mean wait of one replay, over the draws of the service times.
    pub noise: Sums,
    /// For each load, the waits for one server that occur, with their shares of the arrivals. Zero is left out.
    bins: Vec<Vec<(f64, f64)>>,
}

struct Tally {
    blocks: Vec<Sums>,
    counts: Vec<[u64; BINS]>,
}

impl Waits {
    /// Replays the trace from an empty queue, with fresh service times until about `customers` have been served.
    /// The gaps are divided by `unit`.
    pub fn of(gaps: &[f64], unit: f64, customers: usize, seed: u64, control: &Control) -> Result<Self> {
        let events = gaps.len();
        let replays = customers.div_ceil(events).clamp(2, MAX_REPLAYS);
        let block = events.div_ceil(SUMS.div_ceil(replays));
        let tallies =
            control.map(0..replays, |item| replay(gaps, unit, block, stream(seed, item as u64), control))?;

        let (mut mean, mut noise) = (Sums::default(), Sums::default());
        for (pool, load) in (0..2).flat_map(|pool| (0..LOADS.len()).map(move |load| (pool, load))) {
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

/// The queues of one group. Each holds the times at which its servers fall free, in rising order.
struct Stations {
    loads: Lanes,
    single: [Lanes; 1],
    pool: Vec<Lanes>,
}

/// One replay. All queues share their service times up to scale, so the noise is smooth across them.
fn replay(gaps: &[f64], unit: f64, block: usize, mut random: Stream, control: &Control) -> Result<Tally> {
    let mut tally = Tally { blocks: Vec::new(), counts: vec![[0; BINS]; LOADS.len()] };
    let mut customers = Vec::new();
    let mut stations = GROUPS.map(|group| Stations {
        loads: group.loads(),
        single: [[0.0; WIDTH]],
        pool: vec![[0.0; WIDTH]; group.servers],
    });
    let mut now = 0.0;
    for block in gaps.chunks(block) {
        let mut totals = Sums::default();
        for stride in block.chunks(STRIDE) {
            control.check()?;
            customers.clear();
            for gap in stride {
                now += gap / unit;
                customers.push((now, Exp1.sample(&mut random)));
            }
            for (group, stations) in GROUPS.iter().zip(&mut stations) {
                let sums = pulp::Arch::new().dispatch(
                    #[inline(always)]
                    || serve(stations, &customers, group.places, &mut tally.counts),
                );
                for (totals, sums) in totals.iter_mut().zip(sums) {
                    group.places.iter().zip(sums).for_each(|(&load, sum)| totals[load] += sum);
                }
            }
        }
        tally.blocks.push(totals);
    }
    Ok(tally)
}

/// Takes each customer's time and work, bins the waits for one server, and sums those and the waits for the pool.
#[inline(always)]
fn serve(
    stations: &mut Stations,
    customers: &[(f64, f64)],
    places: [usize; WIDTH],
    counts: &mut [[u64; BINS]],
) -> [Lanes; 2] {
    let (loads, servers, mut sums) = (stations.loads, stations.pool.len() as f64, [[0.0; WIDTH]; 2]);
    for &(now, work) in customers {
        let single = admit(&mut stations.single, now, lanes(|l| work * loads[l]));
        let pooled = admit(&mut stations.pool, now, lanes(|l| work * servers * loads[l]));
        sums = [lanes(|l| sums[0][l] + single[l]), lanes(|l| sums[1][l] + pooled[l])];
        for l in 0..WIDTH {
            let bin = (single[l].to_bits() >> DROPPED_BITS).saturating_sub(FIRST_BIN);
            counts[places[l]][(bin as usize).min(BINS - 1)] += 1;
        }
    }
    sums
}

/// Serves one arrival at four loads, and returns its waits. This is the recursion of Kiefer and Wolfowitz, "On the
/// theory of queues with many servers", with an insertion that has no branch.
#[inline(always)]
fn admit(free: &mut [Lanes], now: f64, service: Lanes) -> Lanes {
    let start = later(free[0], [now; WIDTH]);
    let end = lanes(|l| start[l] + service[l]);
    let mut carried = end;
    for place in 1..free.len() {
        let next = free[place];
        free[place - 1] = lanes(|l| if next[l] < carried[l] { next[l] } else { carried[l] });
        carried = later(next, end);
    }
    free[free.len() - 1] = carried;
    lanes(|l| start[l] - now)
}

/// Unlike `f64::max`, this is one instruction.
#[inline(always)]
fn later(a: Lanes, b: Lanes) -> Lanes {
    lanes(|l| if a[l] > b[l] { a[l] } else { b[l] })
}
