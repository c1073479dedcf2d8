//! The hierarchical forward-backward E-step (Okamura and Dohi, figure 2), with many observations in a block.
//!
//! The paper's global step runs over the blocks, and its local step over the uniformized steps `x[k]` of one
//! block. A reading at the place `u` in a block of `m` mean steps is `exp(-m u)` times a polynomial in `u`, whose
//! coefficients are the scalars `m^k / k!` times a readout of `x[k]`. So a node costs the same for any order.

use std::ops::Range;

use super::likelihood::Objective;
use super::polynomial::{Nodes, PADDING};
use crate::fitting::data::sample::{CDF, DENSITY, KINDS, PerNode, SURVIVAL, Sample};
use crate::fitting::data::terms::Score;
use crate::{Control, Result};

/// The most mean steps in a usual block. `exp` of it, times a vector, stays far inside the range of a float.
pub const LONGEST_BLOCK: f64 = 256.0;
const NODES_PER_JOB: usize = 1 << 13;
/// In steps times phases. A step of a dense model costs the square of its order.
const WORK_BETWEEN_CHECKS: usize = 1 << 14;

/// When to cut the series of a block.
#[derive(Debug, Clone, Copy)]
pub struct Cut {
    /// The block's mean number of steps.
    pub mean: f64,
    /// The fewest terms.
    pub least: usize,
    /// The most terms.
    pub most: usize,
    /// Further terms are taken while they add this share to the density at the block's end.
    pub tolerance: f64,
}

/// The scalars of the local step, for all blocks one after another.
#[derive(Debug, Default)]
pub struct Terms {
    /// `m^k / k!`
    pub weights: Vec<f64>,
    /// The density that `x[k]` stands for.
    pub densities: Vec<f64>,
}

impl Terms {
    /// Appends `more` terms to the `taken` of a block with this `mean`, and gives their weights and densities.
    #[inline(always)]
    pub fn extend(&mut self, mean: f64, taken: usize, more: usize) -> (&[f64], &mut [f64]) {
        let first = self.weights.len();
        let mut weight = if taken == 0 { 1.0 } else { self.weights[first - 1] * (mean * INVERSES[taken]) };
        self.weights.extend(INVERSES[taken + 1..][..more].iter().map(|inverse| {
            let next = weight * (mean * inverse);
            std::mem::replace(&mut weight, next)
        }));
        self.densities.resize(first + more, 0.0);
        (&self.weights[first..], &mut self.densities[first..])
    }
}

/// `1 / k`, for more terms than the longest block can have before its weights vanish.
static INVERSES: [f64; 1024] = {
    let (mut inverses, mut k) = ([0.0; 1024], 1);
    while k < inverses.len() {
        (inverses[k], k) = (1.0 / k as f64, k + 1);
    }
    inverses
};

/// What a block leaves.
#[derive(Debug, Clone, Copy, Default)]
pub struct Advance {
    /// The mass of the last `x[k]`.
    pub remaining: f64,
    /// The number by which the vector at the block's end was divided.
    pub norm: f64,
}

/// A stretch without nodes that was crossed at once.
#[derive(Debug, Clone, Copy)]
pub struct Leap {
    pub length: f64,
    /// The vector at its end was divided by `norm * exp(-decay)`.
    pub norm: f64,
    pub decay: f64,
    pub absorbed: f64,
}

/// The vector work of a structure. It keeps the current vector, and later its adjoint.
pub trait Phases {
    fn order(&self) -> usize;
    /// The uniformization rate from `time` on, and a good number of mean steps for a block. With `absorbing`, the
    /// absorbed mass is needed too.
    fn plan(&mut self, time: f64, tolerance: f64, absorbing: bool) -> (f64, f64);
    /// Where the series of the planned block may end.
    fn cut(&self, mean: f64, tolerance: f64) -> Cut {
        Cut::new(mean, tolerance)
    }
    /// Sweeps a block, and appends its terms.
    fn advance(&mut self, cut: Cut, terms: &mut Terms) -> Advance;
    /// Sweeps the last block that is left backward, given the derivatives by its densities and remaining mass.
    fn retreat(&mut self, weights: &[f64], by_density: &[f64], by_remaining: f64, norm: f64);

    /// May cross up to `distance` at once. With `absorbing`, the absorbed mass is needed too.
    fn leap(&mut self, distance: f64, absorbing: bool, control: &Control) -> Result<Option<Leap>>;
    /// Crosses the last leap that is left backward, given the derivative by the mass that it absorbed.
    fn leap_back(&mut self, length: f64, by_absorbed: f64, norm: f64);
}

#[derive(Debug, Clone, Default)]
struct Block {
    start: f64,
    length: f64,
    rate: f64,
    /// The log of the factor that the vector at the start has shed.
    log_scale: f64,
    /// The absorbed mass at the start, without that factor.
    absorbed: f64,
    advance: Advance,
    /// Empty for a leap.
    terms: Range<usize>,
    nodes: [Range<usize>; 3],
}

/// The buffers of the E-step.
#[derive(Debug, Default)]
pub struct Sweep {
    blocks: Vec<Block>,
    terms: Terms,
    /// The polynomial at each node.
    values: PerNode,
    /// The log of each reading.
    logs: PerNode,
    by_log: PerNode,
    coefficients: Vec<f64>,
    by_density: Vec<f64>,
}

/// The number of Poisson terms that leave out about `exp(-log_odds)`.
#[inline]
fn poisson_terms(mean: f64, log_odds: f64) -> f64 {
    mean + (2.0 * log_odds * mean).sqrt() + 0.25 * log_odds + 2.0
}

impl Block {
    fn is_due_for_check(&self, order: usize) -> bool {
        self.terms.start * order / WORK_BETWEEN_CHECKS != self.terms.end * order / WORK_BETWEEN_CHECKS
    }

    fn nodes<'a>(
        &self,
        times: &'a [f64],
        order: usize,
        log_odds: f64,
    ) -> Nodes<'a, impl Fn(f64) -> usize + use<>> {
        let Self { start, length, rate, .. } = *self;
        // A path that must pass every phase by an early time takes more steps than a Poisson count.
        let terms = move |u: f64| {
            let forced = order as f64 * if start > 0.0 { u * length / (start + u * length) } else { 1.0 };
            (poisson_terms(rate * length * u, log_odds) + forced) as usize
        };
        Nodes { times, start, inverse_length: 1.0 / length, terms }
    }
}

impl Sweep {
    /// Runs forward, scores the sample, and runs backward, which leaves the derivatives in `phases`.
    ///
    /// There is no score for a model that needs too many steps, or under which the sample is impossible.
    pub fn run<P: Phases>(
        &mut self,
        phases: &mut P,
        objective: Objective,
        control: &Control,
    ) -> Result<Option<Score>> {
        let (sample, log_odds) = (objective.sample, -objective.tolerance.ln());
        if !self.forward(phases, objective, control)? {
            return Ok(None);
        }
        self.read(sample, phases.order(), log_odds, control)?;
        let score = objective.scorer.score(&self.logs, &mut self.by_log, control)?;
        if !score.loglik.is_finite() {
            return Ok(None);
        }
        self.backward(phases, sample, log_odds, control)?;
        Ok(Some(score))
    }

    /// The number of floats that the buffers hold, roughly.
    pub fn size(&self) -> usize {
        2 * (self.terms.weights.capacity() + self.values.iter().map(Vec::capacity).sum::<usize>())
    }

    fn forward<P: Phases>(
        &mut self,
        phases: &mut P,
        objective: Objective,
        control: &Control,
    ) -> Result<bool> {
        let Objective { sample, tolerance, max_steps, .. } = objective;
        self.blocks.clear();
        self.terms.weights.clear();
        self.terms.densities.clear();
        let (mut start, mut log_scale, mut absorbed, mut done) = (0.0, 0.0, 0.0, [0; 3]);
        while let Some(next) =
            KINDS.iter().filter_map(|&k| sample.times[k].get(done[k]).copied()).reduce(f64::min)
        {
            let first = self.terms.weights.len();
            let mut block = Block { start, log_scale, absorbed, terms: first..first, ..Block::default() };
            let absorbing = done[CDF] < sample.times[CDF].len();
            let (rate, steps) = phases.plan(start, tolerance, absorbing);
            if let Some(leap) = phases.leap(next - start, absorbing, control)? {
                log_scale -= leap.decay;
                (block.length, block.advance.norm) = (leap.length, leap.norm);
                absorbed += leap.absorbed;
            } else {
                let rest = sample.latest - start;
                let is_last = rate * rest <= (1.3 * steps).min(LONGEST_BLOCK).max(steps);
                block.length = if is_last { rest.max(1e-3 / rate) } else { steps / rate };
                block.rate = rate;
                let (mean, end) =
                    (rate * block.length, if is_last { f64::INFINITY } else { start + block.length });
                block.advance = phases.advance(phases.cut(mean, tolerance), &mut self.terms);
                block.terms.end = self.terms.weights.len();
                for kind in KINDS {
                    let inside = sample.times[kind][done[kind]..].partition_point(|&time| time <= end);
                    block.nodes[kind] = done[kind]..done[kind] + inside;
                    done[kind] += inside;
                }
                if done[CDF] < sample.times[CDF].len() {
                    self.fill_coefficients(&block, CDF);
                    absorbed = self.coefficients.iter().sum();
                }
                log_scale -= mean;
                if block.is_due_for_check(phases.order()) {
                    control.check()?;
                }
            }
            if !block.advance.norm.is_normal() || block.terms.end + self.blocks.len() > max_steps {
                return Ok(false);
            }
            start += block.length;
            log_scale += block.advance.norm.ln();
            absorbed = if done[CDF] < sample.times[CDF].len() { absorbed / block.advance.norm } else { 0.0 };
            self.blocks.push(block);
        }
        Ok(true)
    }

    /// The polynomial of one kind. Both tails follow from the densities by sums of non-negative terms.
    fn fill_coefficients(&mut self, block: &Block, kind: usize) {
        let (weights, densities) =
            (&self.terms.weights[block.terms.clone()], &self.terms.densities[block.terms.clone()]);
        self.coefficients.clear();
        self.coefficients.resize(weights.len().next_multiple_of(PADDING), 0.0);
        let (terms, step) =
            (self.coefficients.iter_mut().zip(weights.iter().zip(densities)), 1.0 / block.rate);
        match kind {
            DENSITY => terms.for_each(|(c, (weight, density))| *c = weight * density),
            SURVIVAL => {
                let mut mass = block.advance.remaining;
                for (k, (c, (weight, density))) in terms.rev().enumerate() {
                    mass += if k > 0 { density * step } else { 0.0 };
                    *c = weight * mass;
                }
            }
            _ => {
                let mut mass = block.absorbed;
                for (c, (weight, density)) in terms {
                    *c = weight * mass;
                    mass += density * step;
                }
            }
        }
    }

    fn read(&mut self, sample: &Sample, order: usize, log_odds: f64, control: &Control) -> Result<()> {
        let blocks = std::mem::take(&mut self.blocks);
        for kind in KINDS {
            self.values[kind].resize(sample.times[kind].len(), 0.0);
            self.logs[kind].resize(sample.times[kind].len(), 0.0);
            for block in blocks.iter().filter(|block| !block.nodes[kind].is_empty()) {
                self.fill_coefficients(block, kind);
                let job = |((times, values), logs): ((&[f64], &mut [f64]), &mut [f64])| {
                    block.nodes(times, order, log_odds).evaluate(&self.coefficients, values);
                    for ((log, value), time) in logs.iter_mut().zip(values).zip(times) {
                        *value = value.max(1e-250);
                        *log = value.ln() + (block.log_scale - block.rate * (time - block.start));
                    }
                };
                let span = block.nodes[kind].clone();
                let jobs = sample.times[kind][span.clone()]
                    .chunks(NODES_PER_JOB)
                    .zip(self.values[kind][span.clone()].chunks_mut(NODES_PER_JOB))
                    .zip(self.logs[kind][span].chunks_mut(NODES_PER_JOB));
                if jobs.len() == 1 {
                    jobs.for_each(job);
                } else {
                    control.map(jobs, |item| {
                        job(item);
                        Ok(())
                    })?;
                }
            }
        }
        self.blocks = blocks;
        Ok(())
    }

    fn backward<P: Phases>(
        &mut self,
        phases: &mut P,
        sample: &Sample,
        log_odds: f64,
        control: &Control,
    ) -> Result<()> {
        for (slopes, values) in self.by_log.iter_mut().zip(&self.values) {
            slopes.iter_mut().zip(values).for_each(|(slope, value)| *slope /= value);
        }
        let (mut by_absorbed, order) = (0.0, phases.order());
        for block in self.blocks.iter().rev() {
            by_absorbed /= block.advance.norm;
            if block.terms.is_empty() {
                phases.leap_back(block.length, by_absorbed, block.advance.norm);
                continue;
            }
            let weights = &self.terms.weights[block.terms.clone()];
            self.by_density.clear();
            self.by_density.resize(weights.len(), 0.0);
            let (mut by_remaining, step) = (0.0, 1.0 / block.rate);
            for kind in KINDS {
                // The absorbed mass that goes on to the next block is a reading of the cdf at this one's end.
                let carried = if kind == CDF { by_absorbed } else { 0.0 };
                if block.nodes[kind].is_empty() && carried == 0.0 {
                    continue;
                }
                let sums = &mut self.coefficients;
                sums.clear();
                sums.resize(weights.len().next_multiple_of(PADDING), carried);
                let (times, factors) = (
                    &sample.times[kind][block.nodes[kind].clone()],
                    &self.by_log[kind][block.nodes[kind].clone()],
                );
                if times.len() <= NODES_PER_JOB {
                    block.nodes(times, order, log_odds).spread(factors, sums);
                } else {
                    let parts = control.map(
                        times.chunks(NODES_PER_JOB).zip(factors.chunks(NODES_PER_JOB)),
                        |(t, f)| {
                            let mut part = vec![0.0; sums.len()];
                            block.nodes(t, order, log_odds).spread(f, &mut part);
                            Ok(part)
                        },
                    )?;
                    parts.iter().for_each(|part| sums.iter_mut().zip(part).for_each(|(sum, p)| *sum += p));
                }
                let terms = self.by_density.iter_mut().zip(weights.iter().zip(sums.iter()));
                match kind {
                    DENSITY => terms.for_each(|(by, (weight, sum))| *by = weight * sum),
                    SURVIVAL => {
                        for (k, (by, (weight, sum))) in terms.enumerate() {
                            by_remaining += weight * sum;
                            *by += if k + 1 < weights.len() { by_remaining * step } else { 0.0 };
                        }
                    }
                    _ => {
                        by_absorbed = 0.0;
                        for (by, (weight, sum)) in terms.rev() {
                            *by += by_absorbed * step;
                            by_absorbed += weight * sum;
                        }
                    }
                }
            }
            phases.retreat(weights, &self.by_density, by_remaining, block.advance.norm);
            if block.is_due_for_check(order) {
                control.check()?;
            }
        }
        Ok(())
    }
}

impl Cut {
    pub fn new(mean: f64, tolerance: f64) -> Self {
        Self {
            mean,
            least: poisson_terms(mean, -tolerance.ln()) as usize,
            most: INVERSES.len() - 8,
            tolerance,
        }
    }

    /// For `phases` in a row, none of which keeps more than the share `stay` of its mass in a step.
    ///
    /// A path then makes fewer than `phases` moves, and no more pauses than a Poisson count of mean `stay * mean`.
    pub fn in_a_row(mean: f64, tolerance: f64, phases: usize, stay: f64) -> Self {
        let usual = Self::new(mean, tolerance);
        let terms = phases + poisson_terms(stay * mean, -tolerance.ln()) as usize;
        if terms < usual.least { Self { least: terms, most: terms, ..usual } } else { usual }
    }

    /// Whether no weight `mean^k / k!` passes those of the longest usual block.
    pub fn is_in_range(&self) -> bool {
        let terms = (self.most as f64).min(self.mean);
        self.most == self.least && terms * (1.0 + (self.mean / terms).ln()) <= LONGEST_BLOCK
    }

    /// Whether the series may end after `count` terms, the last of which added `term` to `sum`.
    #[inline(always)]
    pub fn is_reached(&self, count: usize, term: f64, sum: f64) -> bool {
        count >= self.most || (count >= self.least && term <= self.tolerance * sum)
    }
}
