//! The E-step of any pattern of jumps (Okamura and Dohi, equations 11 to 15), on its non-zeros alone.
//!
//! The parameters are the start weights, the exit rates, and the rates of the jumps. A zero among them stays zero.
//! A stiff model crosses the gaps between nodes on the rungs of a [`Ladder`].

use std::sync::Arc;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, s};

use super::hfib::{Advance, Cut, LONGEST_BLOCK, Leap, Phases, Sweep, Terms};
use super::likelihood::{Objective, set_start};
use crate::markov::generator::SubGenerator;
use crate::markov::ladder::Ladder;
use crate::markov::occupation::Occupation;
use crate::markov::real::dot;
use crate::optimize::Expectation;
use crate::{Control, Result};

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
    /// The forward vector, and then the adjoint.
    vector: Vec<f64>,
    is_retreating: bool,
    /// The vector at the start of each block and leap, with the leap's level.
    blocks: Vec<Vec<f64>>,
    leaps: Vec<(Vec<f64>, usize)>,
    steps: Vec<f64>,
    ladder: Option<Ladder<f64>>,
    rungs: Vec<Arc<Array2<f64>>>,
    /// The derivatives by the entries of each rung and of T, and by the exit rates.
    by_rung: Vec<Array2<f64>>,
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
        sweep: &mut Sweep,
        objective: Objective,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let Ok(generator) = generator(pattern, parameters).map(Arc::new) else { return Ok(()) };
        let (order, weights) = (pattern.order(), &parameters[..pattern.order()]);
        let total: f64 = weights.iter().sum();
        let alpha: Vec<f64> = weights.iter().map(|weight| weight / total).collect();
        let mut this = Self::new(Arc::clone(&generator), alpha.clone(), objective);
        let Some(score) = sweep.run(&mut this, objective, control)? else { return Ok(()) };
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
        let steps_that_a_ladder_costs =
            40.0 * n + (10.0 * n.powi(3) + 5.0 * n * n * nodes.min(500.0)) / entries;
        let is_stiff = rate * objective.sample.latest > steps_that_a_ladder_costs;
        Self {
            ladder: is_stiff.then(|| Ladder::new(Arc::clone(&generator))),
            by_jump: vec![0.0; generator.rates.len()],
            by_diagonal: vec![0.0; order],
            by_exit: vec![0.0; order],
            unfinished: vec![0.0; order],
            generator,
            rate,
            vector,
            is_retreating: false,
            blocks: Vec::new(),
            leaps: Vec::new(),
            steps: Vec::new(),
            rungs: Vec::new(),
            by_rung: Vec::new(),
        }
    }

    /// Fills `steps` with `count` uniformized steps, of which the first are already there.
    fn extend_steps(&mut self, count: usize) {
        let (order, known) = (self.order(), self.steps.len() / self.order());
        self.steps.resize(count * order, 0.0);
        for k in known..count {
            let (last, next) = self.steps[(k - 1) * order..].split_at_mut(order);
            self.generator.step(self.rate, last, &mut next[..order]);
        }
    }

    /// Hands the derivatives by the rungs down the ladder, and from the lowest rung to T.
    fn descend(&mut self, control: &Control) -> Result<()> {
        let (order, Some(span)) = (self.order(), self.ladder.as_ref().map(|ladder| ladder.span)) else {
            return Ok(());
        };
        while let Some(upper) = self.by_rung.pop() {
            control.check()?;
            if let (level, Some(lower)) = (self.by_rung.len(), self.by_rung.last_mut()) {
                let rung = &self.rungs[level - 1];
                general_mat_mul(1.0, &upper, &rung.t(), 1.0, &mut lower.slice_mut(s![.., ..order]));
                general_mat_mul(1.0, &rung.slice(s![.., ..order]).t(), &upper, 1.0, lower);
                lower.column_mut(order).scaled_add(1.0, &upper.column(order));
                continue;
            }
            let cut = Cut::new(self.rate * span, 1e-18);
            for (phase, row) in upper.rows().into_iter().enumerate() {
                control.check()?;
                let mut terms = Terms::default();
                self.vector = (0..order).map(|i| f64::from(i == phase)).collect();
                self.advance(cut, &mut terms);
                let (mut by_density, mut later) = (vec![0.0; terms.weights.len()], 0.0);
                for (by, weight) in by_density.iter_mut().zip(&terms.weights).rev() {
                    *by = row[order] * (-cut.mean).exp() * later / self.rate;
                    later += weight;
                }
                self.vector = row.slice(s![..order]).to_vec();
                self.retreat(&terms.weights, &by_density, 0.0, cut.mean.exp());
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

impl Phases for Pattern {
    fn order(&self) -> usize {
        self.generator.order()
    }

    fn plan(&mut self, _: f64, _: f64, _: bool) -> (f64, f64) {
        // After a leap the next node is at hand, and the one after it likely far away.
        (self.rate, if self.ladder.is_some() { 4.0 } else { LONGEST_BLOCK })
    }

    fn advance(&mut self, cut: Cut, terms: &mut Terms) -> Advance {
        let order = self.order();
        self.steps.clone_from(&self.vector);
        self.blocks.push(std::mem::replace(&mut self.vector, vec![0.0; order]));
        let (mut taken, mut weight, mut sum, mut term) = (0, 1.0, 0.0, 0.0);
        // The density is zero until some path has reached an exit.
        while (!cut.is_reached(taken, term, sum) || sum == 0.0) && weight > 1e-100 {
            self.extend_steps(taken + 1);
            let step = &self.steps[taken * order..];
            self.vector.iter_mut().zip(step).for_each(|(end, mass)| *end += weight * mass);
            let density = dot(step, &self.generator.exits);
            terms.weights.push(weight);
            terms.densities.push(density);
            term = weight * density;
            sum += term;
            taken += 1;
            weight *= cut.mean / taken as f64;
        }
        Advance { remaining: self.steps[(taken - 1) * order..].iter().sum(), norm: self.normalize() }
    }

    fn retreat(&mut self, weights: &[f64], by_density: &[f64], by_remaining: f64, norm: f64) {
        if !std::mem::replace(&mut self.is_retreating, true) {
            self.vector.fill(0.0);
        }
        let Some(start) = self.blocks.pop() else { return };
        self.steps = start;
        self.extend_steps(weights.len());
        let (order, generator, inverse) = (self.order(), &self.generator, 1.0 / self.rate);
        let end: Vec<f64> = self.vector.iter().map(|by| by / norm).collect();
        let (mut later, mut current) = (vec![0.0; order], vec![0.0; order]);
        for (k, step) in self.steps.chunks(order).enumerate().rev() {
            let mut by_jump = self.by_jump.iter_mut();
            for (from, &mass) in step.iter().enumerate() {
                let mut onward = (self.rate - generator.totals[from]) * later[from];
                for ((to, rate), by) in generator.row(from).zip(&mut by_jump) {
                    onward += rate * later[to];
                    *by += mass * inverse * later[to];
                }
                self.by_diagonal[from] += mass * inverse * later[from];
                self.by_exit[from] += mass * by_density[k];
                current[from] =
                    onward * inverse + by_density[k] * generator.exits[from] + weights[k] * end[from];
                if k + 1 == weights.len() {
                    current[from] += by_remaining;
                    self.unfinished[from] += by_remaining * mass;
                }
            }
            std::mem::swap(&mut later, &mut current);
        }
        self.vector = later;
    }

    fn leap(&mut self, distance: f64, _: bool, control: &Control) -> Result<Option<Leap>> {
        let order = self.order();
        let Some(ladder) = self.ladder.as_mut().filter(|ladder| distance >= 2.0 * ladder.span) else {
            return Ok(None);
        };
        let mut level = (distance / ladder.span).log2() as usize;
        while self.rungs.len() <= level {
            self.rungs.push(ladder.rung(self.rungs.len(), self.rungs.last().map(|rung| &**rung), control)?);
            self.by_rung.push(Array2::zeros((order, order + 1)));
        }
        let start = std::mem::take(&mut self.vector);
        let absorbed = loop {
            self.vector = vec![0.0; order + 1];
            for (mass, row) in start.iter().zip(rows(&self.rungs[level])) {
                self.vector.iter_mut().zip(row).for_each(|(end, chance)| *end += mass * chance);
            }
            let absorbed = self.vector.pop().unwrap_or(0.0);
            if level == 0 || self.vector.iter().sum::<f64>() > 1e-100 {
                break absorbed;
            }
            level -= 1;
        };
        let length = ladder.span * (level as f64).exp2();
        self.leaps.push((start, level));
        Ok(Some(Leap { length, norm: self.normalize(), decay: 0.0, absorbed }))
    }

    fn leap_back(&mut self, _: f64, by_absorbed: f64, norm: f64) {
        let Some((start, level)) = self.leaps.pop() else { return };
        let by_end: Vec<f64> = self.vector.iter().map(|by| by / norm).chain([by_absorbed]).collect();
        let by_rung = self.by_rung[level].as_slice_mut().unwrap_or_default();
        for (row, mass) in by_rung.chunks_mut(by_end.len()).zip(start) {
            row.iter_mut().zip(&by_end).for_each(|(sum, by)| *sum += mass * by);
        }
        self.vector.iter_mut().zip(rows(&self.rungs[level])).for_each(|(by, row)| *by = dot(row, &by_end));
    }
}

/// The rows of a rung as slices. The matrices are too small for ndarray's own products to pay.
fn rows(rung: &Array2<f64>) -> impl Iterator<Item = &[f64]> {
    rung.as_slice().unwrap_or_default().chunks(rung.ncols())
}
