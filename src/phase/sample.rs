//! Random draws: by walking the chain a stage at a time, or from a table of quantiles where that is quicker.

use std::sync::Arc;

use rand::{Rng, RngExt};
use rand_distr::{Exp1, Gamma};

use super::PhaseType;
use super::quantile::Quantiles;
use crate::markov::generator::SubGenerator;
use crate::numeric::categorical::Categorical;
use crate::numeric::piecewise::Census;
use crate::numeric::scaling::power_of_two;
use crate::numeric::simd::vectorized;
use crate::random::{Stream, stream};
use crate::{Control, Result};

const DRAWS_PER_JOB: usize = 1 << 13;
const STAGES_BETWEEN_CHECKS: u32 = 1 << 20;

/// Rough costs in nanoseconds, by which the method is chosen.
mod cost {
    /// A stage of one phase, and a longer one, each with the choice of the next.
    pub const EXPONENTIAL: f64 = 10.0;
    pub const GAMMA: f64 = 25.0;
    /// A draw from the table.
    pub const LOOK_UP: f64 = 7.0;
    /// One quantile by Newton's method, for each square root of the number of phases.
    pub const QUANTILE: f64 = 1000.0;
    /// The quantiles that a table takes.
    pub const TABLE_QUANTILES: f64 = 2000.0;
    /// A draw that misses the table brackets its root alone, and costs as much as so many nodes.
    pub const MISS_IN_NODES: usize = 8;
    /// The table reaches about so many means out.
    pub const REACH: f64 = 16.0;
}

/// The map from a phase-type time `y` to the time of a transformed law, with its parameter.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Transform {
    /// `s (exp(y) - 1)`
    Pareto(f64),
    /// `y^(1 / k)`
    Weibull(f64),
    /// `ln(1 + b y) / b`
    Gompertz(f64),
}

impl Transform {
    #[inline]
    pub fn apply(self, y: f64) -> f64 {
        match self {
            Self::Pareto(s) => s * y.exp_m1(),
            Self::Weibull(k) => y.powf(1.0 / k),
            Self::Gompertz(b) => (b * y).ln_1p() / b,
        }
    }
}

/// The rest of a stage, from one of its phases. A stage is a run of phases with one rate and no way out between them,
/// so its time is one gamma draw however long it is.
struct Stage {
    /// The mean time of a phase.
    mean: f64,
    /// For more than one phase, the law of the time in units of that mean.
    gamma: Option<Gamma<f64>>,
    /// The place in [`Walk::onward`] of the choice after the last phase.
    choice: usize,
}

pub(super) struct Walk {
    /// Outcomes past the last phase stand for absorption.
    start: Categorical,
    stages: Vec<Stage>,
    onward: Vec<Categorical>,
}

impl Walk {
    fn new(alpha: &[f64], atom: f64, generator: &SubGenerator) -> Self {
        let (absorbed, mut phases) = (generator.order(), 0.0);
        let (mut stages, mut onward) = (Vec::with_capacity(absorbed), Vec::new());
        for phase in (0..absorbed).rev() {
            let (rate, exit) = (generator.totals[phase], generator.exits[phase]);
            let stays = |(to, _)| to == phase + 1 && generator.totals[to] == rate;
            if exit > 0.0 || !generator.row(phase).all(stays) {
                onward.push(Categorical::new(generator.row(phase).chain([(absorbed, exit)])));
                phases = 0.0;
            }
            phases += 1.0;
            let gamma = Gamma::new(phases, 1.0).ok().filter(|_| phases > 1.0);
            stages.push(Stage { mean: 1.0 / rate, gamma, choice: onward.len() - 1 });
        }
        stages.reverse();
        Self { start: Categorical::new(alpha.iter().copied().chain([atom]).enumerate()), stages, onward }
    }

    /// The mean cost of a draw, given the expected time in each phase.
    fn cost(&self, occupation: &[f64]) -> f64 {
        let last_of_stage = |phase: &usize| self.stages[*phase].gamma.is_none();
        let cost = |phase: usize| {
            let is_long = phase > 0 && self.stages[phase - 1].gamma.is_some();
            occupation[phase] / self.stages[phase].mean
                * if is_long { cost::GAMMA } else { cost::EXPONENTIAL }
        };
        (0..self.stages.len()).filter(last_of_stage).map(cost).sum()
    }

    fn fill(&self, random: &mut Stream, out: &mut [f64], control: &Control) -> Result<()> {
        let mut visits = 0u32;
        for draw in out {
            let (mut phase, mut time) = (self.start.draw(random), 0.0);
            while let Some(stage) = self.stages.get(phase) {
                time += stage.mean
                    * match &stage.gamma {
                        Some(gamma) => random.sample(gamma),
                        None => random.sample::<f64, _>(Exp1),
                    };
                phase = self.onward[stage.choice].draw(random);
                visits = visits.wrapping_add(1);
                if visits.is_multiple_of(STAGES_BETWEEN_CHECKS) {
                    control.check()?;
                }
            }
            *draw = time;
        }
        Ok(())
    }
}

/// Draws from one law, on any number of threads at once.
pub struct Sampler {
    model: Arc<PhaseType>,
    /// Without them, it walks.
    quantiles: Option<Quantiles>,
    transform: Option<Transform>,
}

impl Sampler {
    /// Prepares for about so many `draws`. The same stream gives the same draws only for the same number here.
    pub fn new(
        model: Arc<PhaseType>,
        transform: Option<Transform>,
        draws: usize,
        control: &Control,
    ) -> Result<Self> {
        let census = || Census::below_half((draws / 2).saturating_mul(cost::MISS_IN_NODES));
        let inverts = model.inversion_pays(draws as f64, control)?;
        let quantiles = inverts.then(|| model.quantiles([census(), census()], control)).transpose()?;
        Ok(Self { model, quantiles, transform })
    }

    pub fn fill(&self, random: &mut Stream, out: &mut [f64], control: &Control) -> Result<()> {
        match &self.quantiles {
            Some(quantiles) => self.model.fill_by_inversion(quantiles, random, out, control)?,
            None => self.model.walk().fill(random, out, control)?,
        }
        if let Some(transform) = self.transform {
            out.iter_mut().for_each(|time| *time = transform.apply(*time));
        }
        Ok(())
    }

    /// Fills `out` on all threads, with draws that do not depend on their number.
    pub fn sample(&self, seed: u64, out: &mut [f64], control: &Control) -> Result<()> {
        let jobs = out.chunks_mut(DRAWS_PER_JOB).enumerate();
        control.map(jobs, |(job, out)| self.fill(&mut stream(seed, job as u64), out, control)).map(drop)
    }
}

impl PhaseType {
    fn walk(&self) -> &Walk {
        self.walk.get_or_init(|| Walk::new(&self.route.alpha, self.route.atom, self.generator()))
    }

    fn inversion_pays(&self, draws: f64, control: &Control) -> Result<bool> {
        // A model that only plain uniformization can evaluate is cheaper to walk, however long the walk.
        let occupation = if self.route.reaches_far() { self.expected_times(control)? } else { None };
        let Some(occupation) = occupation else { return Ok(false) };
        let inverting = self.route.preparation(cost::REACH * occupation.iter().sum::<f64>())
            + cost::QUANTILE
                * (occupation.len() as f64).sqrt()
                * cost::TABLE_QUANTILES.min(draws * cost::MISS_IN_NODES as f64)
            + cost::LOOK_UP * draws;
        Ok(inverting < self.walk().cost(&occupation) * draws)
    }

    fn fill_by_inversion(
        &self,
        Quantiles(halves): &Quantiles,
        random: &mut Stream,
        out: &mut [f64],
        control: &Control,
    ) -> Result<()> {
        // The lowest bit picks the half, and the highest 53 the probability of its tail.
        let split = |word: u64| ((word & 1) as usize, (word >> 11 | 1) as i64 as f64 * power_of_two(-54));
        let mut again = random.clone();
        let is_complete = vectorized(
            #[inline(always)]
            || {
                let (mut local, mut sum) = (random.clone(), 0.0);
                for draw in out.iter_mut() {
                    let (half, tail) = split(local.next_u64());
                    *draw = halves[half].get(tail);
                    sum += *draw;
                }
                *random = local;
                !sum.is_nan()
            },
        );
        if is_complete {
            return Ok(());
        }
        let mut missed = [(); 2].map(|()| (Vec::new(), Vec::new()));
        for (index, draw) in out.iter().enumerate() {
            let word = again.next_u64();
            if draw.is_nan() {
                let (half, tail) = split(word);
                missed[half].0.push(index);
                missed[half].1.push(tail);
            }
        }
        for (half, (indices, mut tails)) in missed.into_iter().enumerate() {
            self.invert_batch(&mut tails, half == 1, control)?;
            indices.into_iter().zip(tails).for_each(|(index, time)| out[index] = time);
        }
        Ok(())
    }
}
