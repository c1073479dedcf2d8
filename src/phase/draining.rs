//! CF1 as a chain that runs from its fastest phase to its slowest, and drops phases once they have drained.
//!
//! The mass in phase `k`, times its rate, is the density of the sum of the exponentials `0..=k`. The rate of
//! uniformization falls as phases go, so the number of steps grows with the logarithm of the stiffness.

use std::ops::Range;
use std::sync::Arc;

use super::canonical::Canonical;
use crate::markov::poisson::{self, NEGLIGIBLE};
use crate::markov::stepper::support;
use crate::markov::uniformize::Terms;
use crate::numeric::simd::vectorized;
use crate::numeric::{Real, Wide, dot};
use crate::{Control, Result};

/// The mean number of steps in a block, in which a phase does not move on, lies between these. Longer blocks waste
/// fewer steps on the tail of the Poisson law, and shorter ones make a time cheaper to read.
const BLOCK_STEPS: [f64; 2] = [64.0, 4096.0];
const WORK_BETWEEN_CHECKS: usize = 1 << 16;

/// A stretch of time with one rate of uniformization.
pub struct Block<R> {
    pub start: f64,
    end: f64,
    pub terms: Terms<R>,
}

/// The blocks swept so far, and the state from which to go on.
pub struct Draining<R> {
    rates: Vec<f64>,
    /// The weights of the phases in the density and in the survival function.
    density: Vec<R>,
    survival: Vec<R>,
    blocks: Vec<Arc<Block<R>>>,
    /// The mass in each phase, divided by `scale`. It is zero outside the band.
    vector: Vec<R>,
    band: Range<usize>,
    scale: Wide,
    absorbed: R,
}

/// How many of the first `rates` have drained by `time`, but for a share of `exp(-log_odds)`.
///
/// A path that ends very late spends longer in the fast phases than others, though never longer than under
/// rates that are all lowered by `slow`, the slowest rate on the path. The tail of that sum of exponentials is
/// bounded by Bernstein's inequality. So what is dropped is negligible at every later time, not only now.
pub fn drained(rates: &[f64], slow: f64, time: f64, log_odds: f64) -> usize {
    let (mut mean, mut variance) = (0.0, 0.0);
    let has_drained = |rate: &&f64| {
        // In units of `time`, so that no square overflows.
        let scale = 1.0 / ((**rate - slow) * time);
        (mean, variance) = (mean + scale, variance + scale * scale);
        scale >= 0.0 && mean + (2.0 * log_odds * variance).sqrt() + log_odds * scale <= 1.0
    };
    rates.iter().take_while(has_drained).count()
}

impl<R: Real> Draining<R> {
    pub fn new(canonical: Canonical<R>, atom: f64) -> Self {
        let Canonical { mut rates, mut weights } = canonical;
        let used = support(&weights, 0..weights.len()).end.max(1);
        rates.truncate(used);
        weights.truncate(used);
        let density = weights.iter().zip(&rates).map(|(&weight, &rate)| weight * R::of(rate)).collect();
        let mut survival = weights;
        (1..used).rev().for_each(|k| survival[k - 1] = survival[k - 1] + survival[k]);
        let vector = (0..used).map(|k| R::of(f64::from(k == 0))).collect();
        let (blocks, absorbed) = (Vec::new(), R::of(atom));
        Self { rates, density, survival, blocks, vector, band: 0..1, scale: Wide::ONE, absorbed }
    }

    /// The block that holds a finite `time`.
    pub fn block(&mut self, time: f64, control: &Control) -> Result<Arc<Block<R>>> {
        while self.blocks.last().is_none_or(|block| block.end < time) {
            self.sweep(control)?;
        }
        Ok(Arc::clone(&self.blocks[self.blocks.partition_point(|block| block.end < time)]))
    }

    /// Drops the phases that can no longer matter, and gives the rate and the length of the block from `time`.
    fn plan(&mut self, time: f64) -> (f64, f64) {
        let (vector, band) = (&mut self.vector, &mut self.band);
        let last = self.rates.len() - 1;
        // A shorter sum that is negligible now stays so, since its ratio to a longer one only falls.
        let floor = dot(vector, &self.density) * R::of(NEGLIGIBLE);
        let matters = |&k: &usize| self.density[k] > R::ZERO && self.density[k] * vector[k] >= floor;
        let shortest = (band.start..last).find(matters).unwrap_or(last);
        let first = drained(&self.rates[..shortest], self.rates[shortest], time, -NEGLIGIBLE.ln());
        vector[..first].fill(R::ZERO);
        *band = support(vector, band.clone());
        let first = band.start.min(last);
        // The terms die out by themselves at the slowest rate, so only the spread of the rates costs steps.
        let steps = ((last - first) as f64).clamp(BLOCK_STEPS[0], BLOCK_STEPS[1]);
        let spread = if band.start == band.end { 0.0 } else { self.rates[first] - self.rates[last] };
        (self.rates[first], steps / spread)
    }

    fn sweep(&mut self, control: &Control) -> Result<()> {
        let start = self.blocks.last().map_or(0.0, |block| block.end);
        let (rate, length) = self.plan(start);
        // The end is rounded, so the length is taken from it.
        let end = (start + length).max(start.next_up()).min(f64::MAX);
        let mean = (rate * (end - start)).min(f64::MAX);
        // The hazard of an acyclic law is at most its fastest rate.
        let mut terms = Terms::new(rate, self.scale, self.absorbed, rate);
        // Wide numbers leave the decay to the scale, so that the phases stay comparable however late it is.
        let set_aside = if R::UNDERFLOWS { 0.0 } else { mean };
        let mut sum = vectorized(
            #[inline(always)]
            || self.take_steps(rate, mean, set_aside, &mut terms, control),
        )?;
        sum.iter_mut().for_each(|mass| *mass = mass.flushed());
        self.band = support(&sum, 0..sum.len());
        self.vector = sum;
        self.scale = self.scale * Wide::exp(-set_aside);
        self.absorbed = R::from_wide(terms.at(end - start, true).0.cdf);
        self.blocks.push(Arc::new(Block { start, end, terms }));
        Ok(())
    }

    /// Fills `terms`, and returns the vector after a Poisson number of steps, times `exp(log_factor)`.
    #[inline(always)]
    fn take_steps(
        &self,
        rate: f64,
        mean: f64,
        log_factor: f64,
        terms: &mut Terms<R>,
        control: &Control,
    ) -> Result<Vec<R>> {
        let stay: Vec<R> = self.rates.iter().map(|own| R::of((rate - own) / rate)).collect();
        let leave: Vec<R> = self.rates.iter().map(|own| R::of(own / rate)).collect();
        let (mut power, mut band) = (self.vector.clone(), self.band.clone());
        let (mut next, mut sum) = (power.clone(), vec![R::ZERO; power.len()]);
        let checks_apart = WORK_BETWEEN_CHECKS / power.len() + 1;
        for (k, weight) in poisson::probabilities::<R>(mean, log_factor).enumerate() {
            let (Range { start, end }, masses) = (band.clone(), &power[band.clone()]);
            terms.push(dot(masses, &self.density[start..end]), dot(masses, &self.survival[start..end]));
            if weight > R::ZERO {
                for (sum, &mass) in sum[start..end].iter_mut().zip(masses) {
                    *sum = *sum + (weight * mass).flushed();
                }
            }
            // Every phase must converge by itself: one with little mass now may carry the far tail.
            let is_settled = |(&sum, &mass): (&R, &R)| (weight * mass).flushed() <= sum * R::of(NEGLIGIBLE);
            let may_end = k >= band.len() && (!R::UNDERFLOWS || k as f64 > mean);
            if start == end || (may_end && sum[start..end].iter().zip(masses).rev().all(is_settled)) {
                break;
            }
            next[start] = (masses[0] * stay[start]).flushed();
            let staying = masses[1..].iter().zip(&stay[start + 1..end]);
            let arriving = masses.iter().zip(&leave[start..end]);
            for (next, ((&own, &stay), (&before, &leave))) in
                next[start + 1..end].iter_mut().zip(staying.zip(arriving))
            {
                *next = (own * stay + before * leave).flushed();
            }
            if let Some(next) = next.get_mut(end) {
                *next = (power[end - 1] * leave[end - 1]).flushed();
            }
            band = support(&next, start..(end + 1).min(next.len()));
            std::mem::swap(&mut power, &mut next);
            if k % checks_apart == 0 {
                control.check()?;
            }
        }
        Ok(sum)
    }
}
