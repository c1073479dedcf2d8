//! The global step of HFIB (Okamura and Dohi, figure 2, steps 1 and 3).
//!
//! The paper takes one local step from each observation to the next. Here a local step spans a *block* of time with
//! many nodes in it, and each node is evaluated from the block's [`Series`]. So a node costs the same for any order.
//! The vector is scaled to a sum of one at the end of each block, and the log of the scale is kept.

use std::ops::Range;

use super::likelihood::Objective;
use super::polynomial::Nodes;
use super::series::{Cutoff, LONGEST_BLOCK, Series, Terms};
use crate::fitting::data::terms::{CDF, KINDS, PerNode, SURVIVAL, Score};
use crate::numeric::simd::{ln, vectorized};
use crate::{Control, Result};

/// In steps times phases. A step of a dense model costs the square of its order.
const WORK_BETWEEN_CHECKS: usize = 1 << 14;
/// A block takes in all that is left if that makes it at most this many times as long as planned.
const STRETCH: f64 = 1.3;
/// In mean steps. A block needs some length, even if its only node lies at its start.
const SHORTEST_BLOCK: f64 = 1e-3;
/// A polynomial counts as at least this, so that a model can climb away from a density that has underflowed.
const LEAST_VALUE: f64 = 1e-250;

/// The paper's step 2 for one kind of generator. It holds the global vector.
pub trait LocalStep {
    fn vector(&mut self) -> &mut [f64];
    /// The rate of uniformization from `time` on, and a good number of mean steps for a block.
    fn plan(&mut self, time: f64, tolerance: f64, needs_cdf: bool) -> (f64, f64);
    /// Where the series of the planned block may end.
    fn cutoff(&self, mean: f64, tolerance: f64) -> Cutoff {
        Cutoff::new(mean, tolerance)
    }
    /// Step 2.1: takes the vector to the end of a block, and appends the block's terms to the series.
    fn forward(&mut self, cutoff: Cutoff, series: &mut Series) -> BlockEnd;
    /// Steps 2.2 and 2.3, for the last block that has not been swept backward.
    fn backward(&mut self, powers: &[f64], by_density: &[f64], by_remaining: f64, norm: f64);

    /// May cross up to `distance`, in which there is no node, without a series.
    fn cross(&mut self, distance: f64, needs_cdf: bool, control: &Control) -> Result<Option<Gap>>;
    /// The chain rule for the last gap that has not been crossed backward.
    fn cross_back(&mut self, length: f64, by_absorbed: f64, norm: f64);
}

#[derive(Debug, Clone, Copy, Default)]
pub struct BlockEnd {
    /// The mass of the last step.
    pub remaining: f64,
    /// The number by which the vector at the block's end was divided.
    pub norm: f64,
}

/// A stretch without nodes that was crossed at once.
#[derive(Debug, Clone, Copy)]
pub struct Gap {
    pub length: f64,
    /// The vector at its end was divided by `norm * exp(-decay)`.
    pub norm: f64,
    pub decay: f64,
    pub absorbed: f64,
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
    end: BlockEnd,
    /// Its part of the series, which is empty for a gap, and its nodes of each kind.
    terms: Range<usize>,
    nodes: [Range<usize>; 3],
}

impl Block {
    fn terms<'a>(&self, series: &'a Series) -> Terms<'a> {
        Terms {
            powers: &series.powers[self.terms.clone()],
            densities: &series.densities[self.terms.clone()],
            step: 1.0 / self.rate,
            absorbed: self.absorbed,
            remaining: self.end.remaining,
        }
    }

    fn nodes<'a>(&self, kind: usize, times: &'a PerNode, order: usize, log_odds: f64) -> Nodes<'a> {
        let Self { start, length, rate, .. } = *self;
        Nodes { times: &times[kind][self.nodes[kind].clone()], start, length, rate, order, log_odds }
    }

    fn check(&self, order: usize, control: &Control) -> Result<()> {
        let checks = |terms: usize| terms * order / WORK_BETWEEN_CHECKS;
        if checks(self.terms.start) == checks(self.terms.end) { Ok(()) } else { control.check() }
    }
}

/// The buffers of the global step.
#[derive(Debug, Default)]
pub struct Hfib {
    blocks: Vec<Block>,
    series: Series,
    /// At each node: its block's polynomial, the log of the model's function, and the derivative by that log.
    values: PerNode,
    logs: PerNode,
    by_log: PerNode,
    coefficients: Vec<f64>,
    by_density: Vec<f64>,
}

impl Hfib {
    /// Runs forward, scores the sample, and runs backward, which leaves the derivatives in `local`.
    ///
    /// There is no score for a model that needs too many steps, or under which the sample is impossible.
    pub fn run(
        &mut self,
        local: &mut dyn LocalStep,
        objective: Objective,
        control: &Control,
    ) -> Result<Option<Score>> {
        let (times, log_odds) = (&objective.sample.times, -objective.tolerance.ln());
        if !self.forward(local, objective, control)? {
            return Ok(None);
        }
        self.evaluate(times, local.vector().len(), log_odds, control)?;
        let score = objective.scorer.score(&self.logs, &mut self.by_log, control)?;
        if !score.loglik.is_finite() {
            return Ok(None);
        }
        self.backward(local, times, log_odds, control)?;
        Ok(Some(score))
    }

    /// The number of floats that the buffers hold, roughly.
    pub fn size(&self) -> usize {
        2 * (self.series.powers.capacity() + self.values.iter().map(Vec::capacity).sum::<usize>())
    }

    /// Step 1.1. It says whether it reached the last node.
    fn forward(
        &mut self,
        local: &mut dyn LocalStep,
        objective: Objective,
        control: &Control,
    ) -> Result<bool> {
        let Objective { sample, tolerance, max_steps, .. } = objective;
        self.blocks.clear();
        self.series.powers.clear();
        self.series.densities.clear();
        let (mut start, mut log_scale, mut absorbed, mut done) = (0.0, 0.0, 0.0, [0; 3]);
        let next_node = |done: [usize; 3]| {
            KINDS.iter().filter_map(|&kind| sample.times[kind].get(done[kind]).copied()).reduce(f64::min)
        };
        let needs_cdf = |done: [usize; 3]| done[CDF] < sample.times[CDF].len();
        while let Some(next) = next_node(done) {
            let (first, (rate, steps)) =
                (self.series.powers.len(), local.plan(start, tolerance, needs_cdf(done)));
            let mut block =
                Block { start, rate, log_scale, absorbed, terms: first..first, ..Block::default() };
            if let Some(gap) = local.cross(next - start, needs_cdf(done), control)? {
                (block.length, block.end.norm) = (gap.length, gap.norm);
                (log_scale, absorbed) = (log_scale - gap.decay, absorbed + gap.absorbed);
            } else {
                let rest = sample.latest - start;
                let is_last = rate * rest <= (STRETCH * steps).min(LONGEST_BLOCK).max(steps);
                block.length = if is_last { rest.max(SHORTEST_BLOCK / rate) } else { steps / rate };
                let (mean, end) = (rate * block.length, start + block.length);
                block.end = local.forward(local.cutoff(mean, tolerance), &mut self.series);
                block.terms.end = self.series.powers.len();
                for kind in KINDS {
                    let inside = sample.times[kind][done[kind]..].partition_point(|&t| is_last || t <= end);
                    block.nodes[kind] = done[kind]..done[kind] + inside;
                    done[kind] += inside;
                }
                if needs_cdf(done) {
                    block.terms(&self.series).polynomial(CDF, &mut self.coefficients);
                    absorbed = self.coefficients.iter().sum();
                }
                log_scale -= mean;
                block.check(local.vector().len(), control)?;
            }
            if !block.end.norm.is_normal() || block.terms.end + self.blocks.len() > max_steps {
                return Ok(false);
            }
            start += block.length;
            log_scale += block.end.norm.ln();
            absorbed = if needs_cdf(done) { absorbed / block.end.norm } else { 0.0 };
            self.blocks.push(block);
        }
        Ok(true)
    }

    /// Sets the value and the log at each node.
    fn evaluate(&mut self, times: &PerNode, order: usize, log_odds: f64, control: &Control) -> Result<()> {
        for kind in KINDS {
            let (values, logs) = (&mut self.values[kind], &mut self.logs[kind]);
            values.resize(times[kind].len(), 0.0);
            logs.clear();
            for block in self.blocks.iter().filter(|block| !block.nodes[kind].is_empty()) {
                let nodes = block.nodes(kind, times, order, log_odds);
                block.terms(&self.series).polynomial(kind, &mut self.coefficients);
                nodes.evaluate(&self.coefficients, &mut values[block.nodes[kind].clone()], control)?;
                logs.extend(
                    nodes.times.iter().map(|time| block.log_scale - block.rate * (time - block.start)),
                );
            }
            vectorized(
                #[inline(always)]
                || {
                    for (log, value) in logs.iter_mut().zip(values) {
                        *value = value.max(LEAST_VALUE);
                        *log += ln(*value);
                    }
                },
            );
        }
        Ok(())
    }

    /// Step 1.2.
    fn backward(
        &mut self,
        local: &mut dyn LocalStep,
        times: &PerNode,
        log_odds: f64,
        control: &Control,
    ) -> Result<()> {
        let Self { by_log: by_value, coefficients: by_coefficient, by_density, .. } = self;
        for (by_value, values) in by_value.iter_mut().zip(&self.values) {
            by_value.iter_mut().zip(values).for_each(|(by, value)| *by /= value);
        }
        local.vector().fill(0.0);
        let (mut by_absorbed, order) = (0.0, local.vector().len());
        for block in self.blocks.iter().rev() {
            by_absorbed /= block.end.norm;
            if block.terms.is_empty() {
                local.cross_back(block.length, by_absorbed, block.end.norm);
                continue;
            }
            let (terms, mut by_mass) = (block.terms(&self.series), [0.0; 3]);
            terms.fill(by_density, 0.0);
            for kind in KINDS {
                // The absorbed mass that goes on to the next block is the cdf at this one's end.
                let carried = if kind == CDF { by_absorbed } else { 0.0 };
                if !block.nodes[kind].is_empty() || carried != 0.0 {
                    terms.fill(by_coefficient, carried);
                    let by_value = &by_value[kind][block.nodes[kind].clone()];
                    block.nodes(kind, times, order, log_odds).evaluate_back(
                        by_value,
                        by_coefficient,
                        control,
                    )?;
                    by_mass[kind] = terms.polynomial_back(kind, by_coefficient, by_density);
                }
            }
            by_absorbed = by_mass[CDF];
            local.backward(terms.powers, by_density, by_mass[SURVIVAL], block.end.norm);
            block.check(order, control)?;
        }
        Ok(())
    }
}
