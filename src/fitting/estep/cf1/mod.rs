//! The local step and the expectations of CF1 (Okamura and Dohi, equations 4 and 5).
//!
//! The parameters are `n` weights and then `n` rates, both from the fastest phase to the slowest, which reverses the
//! paper's order. Entry `k` of the paper's `b(t)` is then the density of a sum of the exponentials `0..=k`: the rate of
//! phase `k` times its mass, in a chain that starts in phase 0. That mass is what the vector holds. The fast phases
//! *drain*, and are dropped as in [`crate::phase::draining`], so the rate of uniformization falls from block to block.

mod backward;
mod forward;
#[cfg(test)]
mod tests;
mod tile;

use pulp::Arch;

use super::hfib::{BlockEnd, Gap, Hfib, LocalStep};
use super::likelihood::{Objective, set_rate, set_start};
use super::series::{Cutoff, LONGEST_BLOCK, Series};
use crate::numeric::dot;
use crate::optimize::Expectation;
use crate::phase::canonical;
use crate::phase::draining::drained;
use crate::{Control, Result};
use backward::Backward;
use forward::Forward;
use tile::Segment;

/// Beyond this many floats, the steps of a block are swept again instead of kept.
const KEPT_FLOATS: usize = 1 << 20;
/// A phase this much faster than one before it is sorted into place, since it cannot drain there.
const DISORDER: f64 = 2.0;
/// Phases whose rate is at least this share of the fastest are expected to drain together.
const ALIKE: f64 = 0.25;
/// The mean steps in which such phases drain: so many, and so many more for each.
const DRAINING_STEPS: (f64, f64) = (36.0, 3.0);
/// A block lasts at least this share of the time before it, so that phases which drain late do not take many.
const LEAST_GROWTH: f64 = 0.7;

struct Block {
    first: usize,
    rate: f64,
    offset: usize,
    /// What it takes to sweep the block again, if its steps were not kept.
    again: Option<(Cutoff, Vec<f64>)>,
}

#[derive(Default)]
pub struct Cf1 {
    rates: Vec<f64>,
    /// What a unit of mass in each phase adds to the density, and to the survival function.
    density_weights: Vec<f64>,
    survival_weights: Vec<f64>,
    vector: Vec<f64>,
    /// The first phase that has not drained.
    first: usize,
    rate: f64,
    /// The greatest chance of staying in a step, among the phases that are left and the absorbed mass if it counts.
    stay: f64,
    blocks: Vec<Block>,
    steps: Vec<f64>,
    kept: usize,
    spare: Vec<f64>,
    /// The diagonal of `H`.
    times: Vec<f64>,
    by_density_weight: Vec<f64>,
    by_survival_weight: Vec<f64>,
}

impl Cf1 {
    fn reset(&mut self, weights: &[f64], rates: &[f64]) {
        let (order, total) =
            (weights.iter().rposition(|&w| w > 0.0).map_or(1, |last| last + 1), weights.iter().sum::<f64>());
        rates[..order].clone_into(&mut self.rates);
        for buffer in
            [&mut self.vector, &mut self.times, &mut self.by_density_weight, &mut self.by_survival_weight]
        {
            buffer.clear();
            buffer.resize(order, 0.0);
        }
        self.density_weights.resize(order, 0.0);
        self.survival_weights.resize(order, 0.0);
        let (mut longer, inverse) = (0.0, 1.0 / total);
        for k in (0..order).rev() {
            longer += weights[k] * inverse;
            (self.density_weights[k], self.survival_weights[k]) = (weights[k] * inverse * rates[k], longer);
        }
        self.blocks.clear();
        (self.vector[0], self.first, self.kept) = (1.0, 0, 0);
    }

    fn sweep(
        &mut self,
        block: &Block,
        cutoff: Cutoff,
        vector: &mut [f64],
        series: &mut Series,
    ) -> (f64, usize) {
        let Self { rates, density_weights, survival_weights, steps, spare, .. } = self;
        let segment = segment(block, [rates, density_weights, survival_weights], steps, spare);
        Arch::new().dispatch(Forward { segment, cutoff, vector, series })
    }
}

fn segment<'a>(
    block: &Block,
    model: [&'a Vec<f64>; 3],
    steps: &'a mut Vec<f64>,
    spare: &'a mut Vec<f64>,
) -> Segment<'a> {
    let [rates, density_weights, survival_weights] = model.map(|values| &values[block.first..]);
    Segment { rate: block.rate, rates, density_weights, survival_weights, steps, offset: block.offset, spare }
}

impl LocalStep for Cf1 {
    fn vector(&mut self) -> &mut [f64] {
        &mut self.vector
    }

    fn plan(&mut self, time: f64, tolerance: f64, needs_cdf: bool) -> (f64, f64) {
        let last = self.rates.len() - 1;
        if time > 0.0 {
            let floor = tolerance * dot(&self.vector[self.first..], &self.density_weights[self.first..]);
            let shortest = (self.first..last)
                .find(|&k| self.density_weights[k] * self.vector[k] >= floor)
                .unwrap_or(last);
            let slow = self.rates[shortest..].iter().fold(0.0, |most: f64, &rate| most.max(rate));
            self.first = self.first.max(drained(&self.rates[..shortest], slow, time, -tolerance.ln()));
        }
        let (left, widen) = (&self.rates[self.first..], |(low, high): (f64, f64), &rate: &f64| {
            (if rate < low { rate } else { low }, if rate > high { rate } else { high })
        });
        let (slowest, rate) = left.iter().fold((f64::INFINITY, 0.0), widen);
        (self.rate, self.stay) = (rate, if needs_cdf { 1.0 } else { 1.0 - slowest / rate });
        let alike = left.iter().filter(|&&own| own > ALIKE * rate).count();
        if alike < left.len() {
            let steps = DRAINING_STEPS.0 + DRAINING_STEPS.1 * alike as f64;
            return (rate, steps.max(LEAST_GROWTH * rate * time).min(LONGEST_BLOCK));
        }
        // A chain that cannot drop its fastest phases soon is best served by long blocks.
        let mut steps = LONGEST_BLOCK;
        while self.cutoff(4.0 * steps, tolerance).is_in_range() {
            steps *= 4.0;
        }
        (rate, steps)
    }

    fn cutoff(&self, mean: f64, tolerance: f64) -> Cutoff {
        Cutoff::in_a_row(mean, tolerance, self.rates.len() - self.first, self.stay)
    }

    fn forward(&mut self, cutoff: Cutoff, series: &mut Series) -> BlockEnd {
        let mut vector = std::mem::take(&mut self.vector);
        let again = (self.kept > KEPT_FLOATS).then(|| (cutoff, vector[self.first..].to_vec()));
        let block = Block { first: self.first, rate: self.rate, offset: self.kept, again };
        let (remaining, floats) = self.sweep(&block, cutoff, &mut vector[block.first..], series);
        self.kept += if block.again.is_none() { floats } else { 0 };
        let norm: f64 = vector[block.first..].iter().sum();
        let inverse = 1.0 / norm;
        vector[block.first..].iter_mut().for_each(|mass| *mass *= inverse);
        self.vector = vector;
        self.blocks.push(block);
        BlockEnd { remaining, norm }
    }

    fn backward(&mut self, powers: &[f64], by_density: &[f64], by_remaining: f64, norm: f64) {
        let Some(mut block) = self.blocks.pop() else { return };
        if let Some((cutoff, mut vector)) = block.again.take() {
            self.sweep(&block, cutoff, &mut vector, &mut Series::default());
        }
        let Self { rates, density_weights, survival_weights, steps, spare, .. } = self;
        Arch::new().dispatch(Backward {
            segment: segment(&block, [rates, density_weights, survival_weights], steps, spare),
            powers,
            by_density,
            by_remaining,
            norm,
            by_vector: &mut self.vector[block.first..],
            times: &mut self.times[block.first..],
            by_density_weight: &mut self.by_density_weight[block.first..],
            by_survival_weight: &mut self.by_survival_weight[block.first..],
        });
    }

    /// The last phase alone decays in closed form, so a far outlier costs nothing.
    fn cross(&mut self, distance: f64, needs_cdf: bool, _: &Control) -> Result<Option<Gap>> {
        let decay = self.rate * distance;
        if self.first + 1 < self.rates.len() || needs_cdf || decay <= LONGEST_BLOCK {
            return Ok(None);
        }
        let norm = std::mem::replace(&mut self.vector[self.first], 1.0);
        Ok(Some(Gap { length: distance, norm, decay, absorbed: 0.0 }))
    }

    fn cross_back(&mut self, length: f64, _: f64, norm: f64) {
        let last = self.rates.len() - 1;
        self.times[last] += length * self.vector[last];
        self.vector[last] /= norm;
    }
}

impl Cf1 {
    /// The number of floats that the buffers hold, roughly.
    pub fn size(&self) -> usize {
        self.steps.capacity()
    }

    /// The expected starts (equation 11) and times (12). In CF1 the starts fix the jumps and exits (13 and 14), since
    /// a path visits every phase after its first.
    pub fn expect(
        &mut self,
        parameters: &[f64],
        hfib: &mut Hfib,
        objective: Objective,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let (weights, rates) = parameters.split_at(parameters.len() / 2);
        self.reset(weights, rates);
        let Some(score) = hfib.run(self, objective, control)? else { return Ok(()) };
        out.loglik = score.loglik;
        let (used, mut by_longer) = (self.rates.len(), 0.0);
        for (k, gain) in out.gain[..used].iter_mut().enumerate() {
            by_longer += self.by_survival_weight[k];
            *gain = self.by_density_weight[k] * rates[k] + by_longer;
        }
        set_start(weights, score.cohort, out);
        let (mut visits, mut ended_beyond) = (0.0, 0.0);
        for k in (0..used).rev() {
            visits += weights[k] * out.gain[k];
            // Each path that is seen beyond this phase has left it exactly once.
            let departures = ended_beyond + self.by_density_weight[k] * self.density_weights[k];
            ended_beyond = departures + self.by_survival_weight[k] * self.survival_weights[k];
            let slope = departures - self.times[k] * rates[k];
            set_rate(weights.len() + k, rates[k], visits, slope, out);
        }
        Ok(())
    }
}

/// Sorts the phases if they are far from their order, and says whether it did.
pub fn tidy(parameters: &mut [f64]) -> bool {
    let (weights, rates) = parameters.split_at_mut(parameters.len() / 2);
    let mut slowest = f64::INFINITY;
    let is_disordered = rates.iter().any(|&rate| {
        slowest = slowest.min(rate);
        rate > DISORDER * slowest
    });
    if is_disordered {
        canonical::sort(weights, rates);
    }
    is_disordered
}
