//! The local step and the expectations of any pattern of jumps (Okamura and Dohi, equations 11 to 15), on its
//! non-zeros alone.
//!
//! The parameters are the start weights, the exit rates, and the rates of the jumps. A zero among them stays zero.
//! The roles of `π` and `ξ` are swapped here: `b` is a row that starts from `π`, like the paper's `f(t)`, so the
//! backward pass ends with the derivatives by `π`. A stiff model crosses the gaps between nodes by [`Squares`].

use std::sync::Arc;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, s};

use super::hfib::{BlockEnd, Gap, Hfib, LocalStep};
use super::likelihood::{Objective, set_start};
use super::series::{Cutoff, LONGEST_BLOCK, Series, Terms};
use crate::fitting::data::terms::CDF;
use crate::markov::exponential::Squares;
use crate::markov::generator::SubGenerator;
use crate::markov::occupation::Occupation;
use crate::markov::poisson::NEGLIGIBLE;
use crate::numeric::dot;
use crate::optimize::Expectation;
use crate::{Control, Result};

/// The mean steps of a block between two gaps: the next node is at hand, and the one after it likely far away.
const STEPS_BETWEEN_GAPS: f64 = 4.0;
/// A gap is shortened if less than this share of the mass would be left after it.
const LEAST_SURVIVAL: f64 = 1e-100;

/// The model with the jumps of `pattern` and the rates of `parameters`, unless a phase has no way out.
pub fn generator(pattern: &SubGenerator, parameters: &[f64]) -> Result<SubGenerator> {
    let (exits, rates) = parameters[pattern.order()..].split_at(pattern.order());
    let jumps = || pattern.jumps().zip(rates).map(|((from, to, _), &rate)| (from, to, rate));
    let mut totals = exits.to_vec();
    jumps().for_each(|(from, _, rate)| totals[from] += rate);
    SubGenerator::new(jumps(), exits.to_vec(), totals)
}

pub fn pack(weights: &[f64], generator: &SubGenerator) -> Vec<f64> {
    [weights, &generator.exits, &generator.rates].concat()
}

pub struct Pattern {
    generator: Arc<SubGenerator>,
    rate: f64,
    vector: Vec<f64>,
    /// The vector at the start of each block and gap, with the level of the square that crossed the gap.
    blocks: Vec<Vec<f64>>,
    gaps: Vec<(Vec<f64>, usize)>,
    steps: Vec<f64>,
    squares: Option<Squares<f64>>,
    levels: Vec<Arc<Array2<f64>>>,
    /// The derivatives by the entries of each square, by those of T, which are `H`, and by the exit rates.
    by_level: Vec<Array2<f64>>,
    by_jump: Vec<f64>,
    by_diagonal: Vec<f64>,
    by_exit: Vec<f64>,
    /// The lives that go on beyond the sweep, by their phase.
    unfinished: Vec<f64>,
}

impl Pattern {
    pub fn expect(
        pattern: &SubGenerator,
        parameters: &[f64],
        hfib: &mut Hfib,
        objective: Objective,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let Ok(generator) = generator(pattern, parameters).map(Arc::new) else { return Ok(()) };
        let (order, weights) = (pattern.order(), &parameters[..pattern.order()]);
        let total: f64 = weights.iter().sum();
        let alpha: Vec<f64> = weights.iter().map(|weight| weight / total).collect();
        let mut this = Self::new(Arc::clone(&generator), alpha.clone(), objective);
        let Some(score) = hfib.run(&mut this, objective, control)? else { return Ok(()) };
        out.loglik = score.loglik;
        out.gain[..order].copy_from_slice(&this.vector);
        set_start(weights, score.cohort, out);
        this.descend(control)?;

        // The complete data follow every life to its end, which adds the same time to a gain and to its exposure.
        let mut rest: Vec<f64> =
            this.unfinished.iter().zip(alpha).map(|(lives, a)| lives + score.cohort * a).collect();
        if rest.iter().any(|&lives| lives != 0.0) {
            Occupation::new(&generator, control)?.solve(&generator, &mut rest);
        }
        let exits = (0..order).zip(&this.by_exit);
        let jumps = generator.jumps().map(|(from, ..)| from).zip(&this.by_jump);
        for (index, (from, slope)) in (order..).zip(exits.chain(jumps)) {
            (out.gain[index], out.exposure[index]) =
                (slope + rest[from], this.by_diagonal[from] + rest[from]);
        }
        Ok(())
    }

    fn new(generator: Arc<SubGenerator>, vector: Vec<f64>, objective: Objective) -> Self {
        let (order, rate) = (generator.order(), generator.fastest());
        let (n, entries) = (order as f64, (order + generator.rates.len()) as f64);
        let nodes = objective.sample.times.iter().map(Vec::len).sum::<usize>() as f64;
        let steps_that_squares_cost =
            40.0 * n + (10.0 * n.powi(3) + 5.0 * n * n * nodes.min(500.0)) / entries;
        let is_stiff = rate * objective.sample.latest > steps_that_squares_cost;
        Self {
            squares: is_stiff.then(|| Squares::new(Arc::clone(&generator))),
            by_jump: vec![0.0; generator.rates.len()],
            by_diagonal: vec![0.0; order],
            by_exit: vec![0.0; order],
            unfinished: vec![0.0; order],
            generator,
            rate,
            vector,
            blocks: Vec::new(),
            gaps: Vec::new(),
            steps: Vec::new(),
            levels: Vec::new(),
            by_level: Vec::new(),
        }
    }

    /// Fills `steps` with `count` uniformized steps, of which the first are already there.
    fn extend_steps(&mut self, count: usize) {
        let (order, known) = (self.generator.order(), self.steps.len() / self.generator.order());
        self.steps.resize(count * order, 0.0);
        for k in known..count {
            let (last, next) = self.steps[(k - 1) * order..].split_at_mut(order);
            self.generator.step(self.rate, last, &mut next[..order]);
        }
    }

    /// The chain rule from each square to the one below it, and from the lowest to T.
    fn descend(&mut self, control: &Control) -> Result<()> {
        let (order, Some(span)) = (self.generator.order(), self.squares.as_ref().map(|squares| squares.span))
        else {
            return Ok(());
        };
        while let Some(upper) = self.by_level.pop() {
            control.check()?;
            if let (level, Some(lower)) = (self.by_level.len(), self.by_level.last_mut()) {
                let square = &self.levels[level - 1];
                general_mat_mul(1.0, &upper, &square.t(), 1.0, &mut lower.slice_mut(s![.., ..order]));
                general_mat_mul(1.0, &square.slice(s![.., ..order]).t(), &upper, 1.0, lower);
                lower.column_mut(order).scaled_add(1.0, &upper.column(order));
                continue;
            }
            let cutoff = Cutoff::new(self.rate * span, NEGLIGIBLE);
            for (phase, row) in upper.rows().into_iter().enumerate() {
                control.check()?;
                let mut series = Series::default();
                self.vector = (0..order).map(|i| f64::from(i == phase)).collect();
                self.forward(cutoff, &mut series);
                // The absorbed mass is the cdf at the end, where every power of the place is one.
                let Series { powers, densities } = &series;
                let terms = Terms { powers, densities, step: 1.0 / self.rate, absorbed: 0.0, remaining: 0.0 };
                let by_coefficient = vec![row[order] * (-cutoff.mean).exp(); powers.len()];
                let mut by_density = vec![0.0; powers.len()];
                terms.polynomial_back(CDF, &by_coefficient, &mut by_density);
                self.vector = row.slice(s![..order]).to_vec();
                self.backward(&series.powers, &by_density, 0.0, cutoff.mean.exp());
            }
        }
        Ok(())
    }

    fn normalize(&mut self) -> f64 {
        let norm: f64 = self.vector.iter().sum();
        self.vector.iter_mut().for_each(|mass| *mass /= norm);
        norm
    }
}

impl LocalStep for Pattern {
    fn vector(&mut self) -> &mut [f64] {
        &mut self.vector
    }

    fn plan(&mut self, _: f64, _: f64, _: bool) -> (f64, f64) {
        (self.rate, if self.squares.is_some() { STEPS_BETWEEN_GAPS } else { LONGEST_BLOCK })
    }

    fn forward(&mut self, cutoff: Cutoff, series: &mut Series) -> BlockEnd {
        let order = self.generator.order();
        self.steps.clone_from(&self.vector);
        self.blocks.push(std::mem::replace(&mut self.vector, vec![0.0; order]));
        let (mut taken, mut power, mut density, mut sum) = (0, 1.0, 0.0, 0.0);
        while !cutoff.is_reached(taken, power, density, sum) {
            self.extend_steps(taken + 1);
            let (b, (powers, densities)) =
                (&self.steps[taken * order..], series.extend(cutoff.mean, taken, 1));
            (power, density) = (powers[0], dot(b, &self.generator.exits));
            self.vector.iter_mut().zip(b).for_each(|(end, mass)| *end += power * mass);
            (densities[0], sum, taken) = (density, sum + power * density, taken + 1);
        }
        BlockEnd { remaining: self.steps[(taken - 1) * order..].iter().sum(), norm: self.normalize() }
    }

    fn backward(&mut self, powers: &[f64], by_density: &[f64], by_remaining: f64, norm: f64) {
        let Some(start) = self.blocks.pop() else { return };
        self.steps = start;
        self.extend_steps(powers.len());
        let (order, generator, inverse) = (self.generator.order(), &self.generator, 1.0 / self.rate);
        let end: Vec<f64> = self.vector.iter().map(|by| by / norm).collect();
        let (mut c, mut earlier) = (vec![0.0; order], vec![0.0; order]);
        for (u, b) in self.steps.chunks(order).enumerate().rev() {
            let mut by_jump = self.by_jump.iter_mut();
            for (from, &mass) in b.iter().enumerate() {
                let mut onward = (self.rate - generator.totals[from]) * c[from];
                for ((to, rate), by) in generator.row(from).zip(&mut by_jump) {
                    onward += rate * c[to];
                    *by += mass * inverse * c[to];
                }
                self.by_diagonal[from] += mass * inverse * c[from];
                self.by_exit[from] += mass * by_density[u];
                earlier[from] =
                    onward * inverse + by_density[u] * generator.exits[from] + powers[u] * end[from];
                if u + 1 == powers.len() {
                    earlier[from] += by_remaining;
                    self.unfinished[from] += by_remaining * mass;
                }
            }
            std::mem::swap(&mut c, &mut earlier);
        }
        self.vector = c;
    }

    fn cross(&mut self, distance: f64, _: bool, control: &Control) -> Result<Option<Gap>> {
        let order = self.generator.order();
        let Some(squares) = self.squares.as_mut().filter(|squares| distance >= 2.0 * squares.span) else {
            return Ok(None);
        };
        let mut level = (distance / squares.span).log2() as usize;
        while self.levels.len() <= level {
            self.levels.push(squares.square(
                self.levels.len(),
                self.levels.last().map(|square| &**square),
                control,
            )?);
            self.by_level.push(Array2::zeros((order, order + 1)));
        }
        let start = std::mem::take(&mut self.vector);
        let absorbed = loop {
            self.vector = vec![0.0; order + 1];
            for (mass, row) in start.iter().zip(rows(&self.levels[level])) {
                self.vector.iter_mut().zip(row).for_each(|(end, chance)| *end += mass * chance);
            }
            let absorbed = self.vector.pop().unwrap_or(0.0);
            if level == 0 || self.vector.iter().sum::<f64>() > LEAST_SURVIVAL {
                break absorbed;
            }
            level -= 1;
        };
        let length = squares.span * (level as f64).exp2();
        self.gaps.push((start, level));
        Ok(Some(Gap { length, norm: self.normalize(), decay: 0.0, absorbed }))
    }

    fn cross_back(&mut self, _: f64, by_absorbed: f64, norm: f64) {
        let Some((start, level)) = self.gaps.pop() else { return };
        let by_end: Vec<f64> = self.vector.iter().map(|by| by / norm).chain([by_absorbed]).collect();
        let by_level = self.by_level[level].as_slice_mut().unwrap_or_default();
        for (row, mass) in by_level.chunks_mut(by_end.len()).zip(start) {
            row.iter_mut().zip(&by_end).for_each(|(sum, by)| *sum += mass * by);
        }
        self.vector.iter_mut().zip(rows(&self.levels[level])).for_each(|(by, row)| *by = dot(row, &by_end));
    }
}

/// The rows of a square as slices. The matrices are too small for ndarray's own products to pay.
fn rows(square: &Array2<f64>) -> impl Iterator<Item = &[f64]> {
    square.as_slice().unwrap_or_default().chunks(square.ncols())
}
