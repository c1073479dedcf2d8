//! Uniformization (Okamura and Dohi, equation 17) in blocks of time, which are swept once and kept as scalars.

use std::ops::Range;
use std::sync::Arc;

use super::generator::SubGenerator;
use super::poisson::{self, NEGLIGIBLE};
use crate::numeric::{Real, Wide, dot};
use crate::{Control, Result, ensure};

/// The most entries of a sparse matrix that one model may multiply: tens of seconds.
pub const MAX_SPARSE_WORK: f64 = 2e10;

/// The law of the time to absorption at one time.
#[derive(Debug, Clone, Copy)]
pub struct Values {
    pub density: Wide,
    pub survival: Wide,
    /// A factor of the two above, kept apart so that their ratio survives an enormous exponent.
    pub scale: Wide,
    pub cdf: Wide,
}

/// A chain's moves. A vector holds the mass in each phase, and is zero outside its band.
pub trait Dynamics<R: Real> {
    /// The uniformization rate and the length of the block that starts at `time`. It may drop phases that can
    /// no longer matter.
    fn plan(&mut self, time: f64, vector: &mut [R], band: &mut Range<usize>) -> Result<(f64, f64)>;
    /// Writes the vector after one step at `rate`, and returns its band.
    fn step(&self, rate: f64, vector: &[R], band: Range<usize>, next: &mut [R]) -> Range<usize>;
    /// The weights of the phases in the density and in the survival function.
    fn readouts(&self) -> (&[R], &[R]);
}

/// What the sweep of one block leaves: a function's value at `start + t` is a Poisson mixture of its terms.
pub struct Block<R> {
    start: f64,
    end: f64,
    rate: f64,
    /// A factor of the terms of the density and of the survival function.
    scale: Wide,
    density: Vec<R>,
    survival: Vec<R>,
    /// One term longer than the others; the last stands for all that follow.
    cdf: Vec<R>,
    highest_density: R,
}

impl<R: Real> Block<R> {
    /// The density alone, or with `tails` everything.
    pub fn at(&self, time: f64, tails: bool) -> Values {
        let (mean, terms) = (self.rate * (time - self.start), self.density.len());
        let (density, factor) = poisson::mixture(mean, terms, self.highest_density, |k| self.density[k]);
        let scale = self.scale * factor;
        if !tails {
            return Values { density, survival: Wide::ZERO, scale, cdf: Wide::ZERO };
        }
        let (survival, _) = poisson::mixture(mean, terms, self.survival[0], |k| self.survival[k]);
        let cdf = if (survival * scale).value() < 0.5 {
            Wide::of(1.0 - (survival * scale).value())
        } else {
            let (sum, factor) =
                poisson::mixture(mean, usize::MAX, self.cdf[terms], |k| self.cdf[k.min(terms)]);
            sum * factor
        };
        Values { density, survival, scale, cdf }
    }
}

/// The blocks swept so far, and the state from which to go on.
pub struct Series<R, D> {
    dynamics: D,
    blocks: Vec<Arc<Block<R>>>,
    vector: Vec<R>,
    band: Range<usize>,
    scale: Wide,
    absorbed: R,
}

impl<R: Real, D: Dynamics<R>> Series<R, D> {
    pub fn new(dynamics: D, vector: Vec<R>, atom: f64) -> Self {
        Self {
            dynamics,
            blocks: Vec::new(),
            band: 0..vector.len(),
            vector,
            scale: Wide::ONE,
            absorbed: R::of(atom),
        }
    }

    /// The block that holds a finite `time`.
    pub fn block(&mut self, time: f64, control: &Control) -> Result<Arc<Block<R>>> {
        while self.blocks.last().is_none_or(|block| block.end < time) {
            self.sweep(control)?;
        }
        Ok(Arc::clone(&self.blocks[self.blocks.partition_point(|block| block.end < time)]))
    }

    fn sweep(&mut self, control: &Control) -> Result<()> {
        let start = self.blocks.last().map_or(0.0, |block| block.end);
        let (rate, mut length) = self.dynamics.plan(start, &mut self.vector, &mut self.band)?;
        if self.vector.iter().all(|mass| *mass == R::ZERO) {
            length = f64::INFINITY;
        }
        // The end is rounded, so the length is taken from it.
        let end = (start + length).max(start.next_up()).min(f64::MAX);
        let mean = (rate * (end - start)).min(f64::MAX);
        let (density_weights, survival_weights) = self.dynamics.readouts();
        let (density, survival, cdf) = (Vec::new(), Vec::new(), vec![self.absorbed]);
        let mut block =
            Block { start, end, rate, scale: self.scale, density, survival, cdf, highest_density: R::ZERO };

        let (mut power, mut band) = (self.vector.clone(), self.band.clone());
        let (mut next, mut sum) = (power.clone(), vec![R::ZERO; power.len()]);
        let per_step = R::from_wide(self.scale * Wide::of(1.0 / rate));
        let checks_apart = (1 << 16) / power.len() + 1;
        // Wide numbers leave the decay to the scale, so that the phases stay comparable however late it is.
        let set_aside = if R::UNDERFLOWS { 0.0 } else { mean };
        for (k, weight) in poisson::probabilities::<R>(mean, set_aside).enumerate() {
            let term = &power[band.clone()];
            let density = dot(term, &density_weights[band.clone()]);
            block.density.push(density);
            block.survival.push(dot(term, &survival_weights[band.clone()]));
            block.cdf.push(block.cdf[k] + density * per_step);
            if density > block.highest_density {
                block.highest_density = density;
            }
            // Every phase must converge by itself: one with little mass now may carry the far tail.
            let mut converged = k >= band.len() && (!R::UNDERFLOWS || k as f64 > mean);
            for (sum, &mass) in sum[band.clone()].iter_mut().zip(term) {
                *sum = *sum + weight * mass;
                converged &= weight * mass <= *sum * R::of(NEGLIGIBLE);
            }
            if converged || band.is_empty() {
                break;
            }
            band = self.dynamics.step(rate, &power, band, &mut next);
            std::mem::swap(&mut power, &mut next);
            if k % checks_apart == 0 {
                control.check()?;
            }
        }
        sum.iter_mut().for_each(|mass| *mass = mass.flushed());
        self.band = support(&sum, 0..sum.len());
        self.vector = sum;
        self.scale = self.scale * Wide::exp(-set_aside);
        self.absorbed = R::from_wide(block.at(end, true).cdf);
        self.blocks.push(Arc::new(block));
        Ok(())
    }
}

/// `band` without the zeros at its ends.
pub fn support<R: Real>(vector: &[R], band: Range<usize>) -> Range<usize> {
    let start = band.clone().find(|&i| vector[i] > R::ZERO).unwrap_or(band.end);
    start..(start..band.end).rfind(|&i| vector[i] > R::ZERO).map_or(start, |last| last + 1)
}

/// Any sub-generator, at the rate of its fastest phase throughout.
pub struct Sparse<R> {
    generator: Arc<SubGenerator>,
    exits: Vec<R>,
    ones: Vec<R>,
}

impl<R: Real> Sparse<R> {
    pub fn new(generator: Arc<SubGenerator>) -> Self {
        let exits = generator.exits.iter().map(|&exit| R::of(exit)).collect();
        Self { ones: vec![R::of(1.0); generator.order()], exits, generator }
    }
}

impl<R: Real> Dynamics<R> for Sparse<R> {
    fn plan(&mut self, time: f64, _: &mut [R], _: &mut Range<usize>) -> Result<(f64, f64)> {
        let (order, rate) = (self.generator.order(), self.generator.fastest());
        let most_steps = MAX_SPARSE_WORK / (order + self.generator.rates.len()) as f64;
        ensure!(
            rate * time <= most_steps,
            "this model of {order} phases is too large and too stiff to evaluate beyond x = {time:.4e}, where it \
             reaches the limit of {most_steps:.0} uniformization steps; use fewer phases or closer rates"
        );
        Ok((rate, (rate * time).clamp(64.0, 4096.0) / rate))
    }

    fn step(&self, rate: f64, vector: &[R], _: Range<usize>, next: &mut [R]) -> Range<usize> {
        self.generator.step(rate, vector, next);
        support(next, 0..next.len())
    }

    fn readouts(&self) -> (&[R], &[R]) {
        (&self.exits, &self.ones)
    }
}
