//! Monotone coupling from the past: Algorithm A of Matsui and Kijima, "Polynomial time perfect sampler for
//! discretized Dirichlet distribution", with a sweep over all pairs as its unit of time. The *horizon* is the paper's -T.
//!
//! The random number of an update is a function of the seed, the draw, the time and the pair, so a longer horizon reuses
//! the old numbers without storing them. Every horizon from which the chains meet then gives the same draw.
//! The first horizon can therefore be learned from other draws, on any thread, and changes only the cost.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::chain::PairChain;
use super::{Law, in_batches, vectorized};
use crate::random::mix;
use crate::{Control, Result};

/// The first horizon, in mean meeting times. About one draw in ten needs a longer one.
const FIRST_HORIZON: f64 = 1.4;
/// The weight of the latest draw in the running mean of the meeting times.
const LEARNING_RATE: f64 = 0.125;
/// The increment of SplitMix64.
const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

pub struct Cftp {
    chain: PairChain,
    /// The caller's index of each part of the chain, where the parameters fall (the paper's Condition 1).
    order: Vec<usize>,
    nanoseconds_per_step: usize,
    /// One less than a power of two: the sweeps between checks for cancellation.
    check_mask: u64,
    /// The bits of the mean meeting time so far, or zero before the first draw.
    typical: AtomicU64,
}

impl Cftp {
    pub fn new(law: &Law, control: &Control) -> Result<Self> {
        let mut order: Vec<usize> = (0..law.parts()).collect();
        order.sort_by(|&i, &j| law.powers[j].total_cmp(&law.powers[i]));
        let sorted = Law { powers: order.iter().map(|&i| law.powers[i]).collect(), total: law.total };
        Ok(Self {
            chain: PairChain::new(&sorted, control)?,
            order,
            nanoseconds_per_step: 3 + law.total / (16 * law.parts()),
            check_mask: ((1 << 20) / law.total).next_power_of_two() as u64 - 1,
            typical: AtomicU64::new(0),
        })
    }

    /// Fills each row of `draws` with one draw. Returns the sum over the draws of the updates in which the chains met.
    pub fn sample(&self, seed: u64, draws: &mut [i64], control: &Control) -> Result<u64> {
        let parts = self.order.len();
        let batch = |first, rows: &mut [i64]| {
            vectorized(
                #[inline(always)]
                || self.sample_batch(seed, first, rows, control),
            )
        };
        Ok(in_batches(draws, parts, parts.pow(3) * self.nanoseconds_per_step, control, batch)?.iter().sum())
    }

    #[inline(always)]
    fn sample_batch(&self, seed: u64, first: u64, rows: &mut [i64], control: &Control) -> Result<u64> {
        let parts = self.order.len();
        let (mut upper, mut lower) = (vec![0; parts + 1], vec![0; parts + 1]);
        let mut typical = f64::from_bits(self.typical.load(Relaxed));
        let mut steps = 0;
        for (row, draw) in rows.chunks_exact_mut(parts).zip(first..) {
            let mut horizon = ((FIRST_HORIZON * typical).round() as u64).max(1);
            let meeting = loop {
                match self.couple(key(seed, draw), horizon, &mut upper, &mut lower, control)? {
                    Some(meeting) => break meeting,
                    None => horizon *= 2,
                }
            };
            for (&part, ends) in self.order.iter().zip(upper.windows(2)) {
                row[part] = i64::from(ends[1] - ends[0]);
            }
            steps += meeting * (parts as u64 - 1);
            typical += (meeting as f64 - typical) * if typical == 0.0 { 1.0 } else { LEARNING_RATE };
        }
        self.typical.store(typical.to_bits(), Relaxed);
        Ok(steps)
    }

    /// Step 3: runs X_U and X_L from time `-horizon` to 0. If they meet, it returns how many sweeps that took,
    /// and leaves the draw in `upper`.
    #[inline(always)]
    fn couple(
        &self,
        key: u64,
        horizon: u64,
        upper: &mut [u32],
        lower: &mut [u32],
        control: &Control,
    ) -> Result<Option<u64>> {
        self.chain.reset(upper, lower);
        let mut time = horizon;
        while upper != lower {
            if time == 0 {
                return Ok(None);
            }
            self.chain.sweep([&mut *upper, &mut *lower], self.randomness(key, time, control)?);
            time -= 1;
        }
        // The draw is the state at time 0. The state in which the chains met has a different law.
        for time in (0..time).rev() {
            self.chain.sweep([&mut *upper], self.randomness(key, time + 1, control)?);
        }
        Ok(Some(horizon - time))
    }

    /// For each pair, the fraction of the paper's λ[-time].
    #[inline(always)]
    fn randomness(&self, key: u64, time: u64, control: &Control) -> Result<impl Fn(usize) -> u64 + use<>> {
        if time & self.check_mask == 0 {
            control.check()?;
        }
        let first = time * self.order.len() as u64;
        Ok(move |pair| mix(key.wrapping_add((first + pair as u64).wrapping_mul(GOLDEN_GAMMA))))
    }
}

fn key(seed: u64, draw: u64) -> u64 {
    mix(mix(seed) ^ draw)
}

#[cfg(test)]
mod tests {
    use super::super::beta::tests::cumulative;
    use super::super::unit_interval;
    use super::*;

    /// Algorithm A with the paper's doubling, on the parts themselves, with the sampler's pairs and random numbers.
    fn algorithm_a(sampler: &Cftp, law: &Law, key: u64) -> Vec<i64> {
        let parts = law.parts();
        let (mut lambdas, mut horizon) = (Vec::new(), 0);
        loop {
            for time in horizon + 1..=(2 * horizon).max(1) {
                let random = sampler.randomness(key, time, &Control::serial()).unwrap();
                let pairs = (0..parts - 1).step_by(2).chain((1..parts - 1).step_by(2));
                lambdas.splice(..0, pairs.map(|pair| (pair, random(pair))));
                horizon = time;
            }
            let [upper, lower] = [0, parts - 1].map(|large| {
                let mut x = vec![1; parts];
                x[large] = law.most_for(1);
                for &(i, fraction) in &lambdas {
                    let b = x[i] + x[i + 1];
                    let g = cumulative(law.powers[i], law.powers[i + 1], b);
                    x[i] = g.partition_point(|&level| level <= unit_interval(fraction));
                    x[i + 1] = b - x[i];
                }
                x
            });
            if upper == lower {
                return upper.iter().map(|&x| x as i64).collect();
            }
        }
    }

    #[test]
    fn draws_are_those_of_algorithm_a_from_any_first_horizon() {
        let law = Law::new(&[700.0, 2.5, 1.0, 0.3, 0.0], 60).unwrap();
        let sampler = Cftp::new(&law, &Control::serial()).unwrap();
        let expected: Vec<i64> =
            (0..100).flat_map(|draw| algorithm_a(&sampler, &law, key(7, draw))).collect();
        for typical in [0.0, 3.0, 1000.0f64] {
            sampler.typical.store(typical.to_bits(), Relaxed);
            let mut draws = vec![0; expected.len()];
            sampler.sample(7, &mut draws, &Control::new(2, None)).unwrap();
            assert_eq!(draws, expected);
        }
    }
}
