//! The monotone Markov chain of Matsui and Kijima, which shares out the sum of two neighbouring parts anew.
//!
//! A state is held as the paper's cumulative sum vector, 0 = c(0) < c(1) < ... < c(n) = total. An update then
//! changes one entry, and the partial order compares states entry by entry.

use super::Law;
use super::beta::{Beta, most_tabulated};
use crate::{Control, Result};

pub struct PairChain {
    pairs: Vec<Beta>,
    total: u32,
}

impl PairChain {
    pub fn new(law: &Law, control: &Control) -> Result<Self> {
        let neighbours: Vec<&[f64]> = law.powers.windows(2).collect();
        let runs: Vec<_> = neighbours.chunk_by(|one, next| one == next).collect();
        let tabulated = most_tabulated(runs.len());
        let betas = control.map(runs, |run| {
            Ok(vec![Beta::new(run[0][0], run[0][1], law.most_for(2), tabulated); run.len()])
        })?;
        Ok(Self { pairs: betas.concat(), total: law.total as u32 })
    }

    /// Sets the states to X_U and X_L, which lie above and below every other.
    pub fn reset(&self, upper: &mut [u32], lower: &mut [u32]) {
        let parts = self.pairs.len() + 1;
        for i in 1..=parts {
            (upper[i], lower[i]) = (self.total - (parts - i) as u32, i as u32);
        }
        lower[parts] = self.total;
    }

    /// Applies the paper's update function φ to each pair in turn, with the uniform word that `random` gives for it.
    ///
    /// The paper picks pairs at random. Taking every second pair and then the others makes the states meet in half
    /// the updates. And those of one half do not wait for each other, so their look-ups overlap.
    #[inline(always)]
    pub fn sweep<const N: usize>(&self, mut states: [&mut [u32]; N], random: impl Fn(usize) -> u64) {
        for first in 0..2 {
            for (pair, beta) in self.pairs.iter().enumerate().skip(first).step_by(2) {
                let fraction = random(pair);
                for state in &mut states {
                    let around = &mut state[pair..pair + 3];
                    around[1] = around[0] + beta.quantile((around[2] - around[0]) as usize, fraction) as u32;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::super::beta::tests::alphas;
    use super::*;
    use crate::random::mix;

    fn random_state(parts: usize, total: usize, seed: u64) -> Vec<u32> {
        let mut spare: Vec<u64> =
            (1..parts as u64).map(|i| mix(seed ^ i) % (total - parts + 1) as u64).collect();
        spare.sort_unstable();
        [0].into_iter()
            .chain(spare.iter().zip(1..).map(|(spare, i)| *spare as u32 + i))
            .chain([total as u32])
            .collect()
    }

    proptest! {
        #![proptest_config(crate::seeded_proptest())]

        /// Lemma 1. The states draw together as they go, which tries it on near neighbours too.
        #[test]
        fn an_update_keeps_the_partial_order(
            alpha in vec(alphas(), 2..7), spare in prop_oneof![0..30usize, 0..20_000usize], seeds: [u64; 3],
        ) {
            let (parts, total) = (alpha.len(), alpha.len() + spare);
            let chain = PairChain::new(&Law::new(&alpha, total).unwrap(), &Control::serial()).unwrap();
            let (one, two) = (random_state(parts, total, seeds[0]), random_state(parts, total, seeds[1]));
            let bound = |pick: fn(u32, u32) -> u32| one.iter().zip(&two).map(|(&a, &b)| pick(a, b)).collect::<Vec<_>>();
            let (mut top, mut bottom) = (vec![0; parts + 1], vec![0; parts + 1]);
            chain.reset(&mut top, &mut bottom);
            let mut falling = [top, bound(u32::max), bound(u32::min), bottom];
            for time in 0..50 {
                chain.sweep(falling.each_mut().map(|state| &mut state[..]), |pair| mix(seeds[2] ^ (8 * time + pair as u64)));
                prop_assert!(falling.is_sorted_by(|above, below| above.iter().zip(below).all(|(a, b)| a >= b)));
                prop_assert!(falling.iter().all(|state| state.is_sorted_by(|a, b| a < b)));
            }
        }
    }
}
