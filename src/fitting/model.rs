//! A model while it is fitted: a form and its parameters.

use super::estep::likelihood::Form;
use super::estep::pattern;
use super::stages::{self, Phased, Staged};
use crate::markov::generator::SubGenerator;
use crate::markov::occupation::Occupation;
use crate::phase::{PhaseType, canonical};
use crate::{Control, Result};

/// The family that is searched. Coxian and acyclic models are the same family as CF1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Structure {
    Cf1,
    General,
    Hyperexponential,
    HyperErlang,
}

#[derive(Debug, Clone)]
pub struct Model {
    pub form: Form,
    pub parameters: Vec<f64>,
}

impl Model {
    pub fn of_pattern(alpha: &[f64], generator: SubGenerator) -> Self {
        Self { parameters: pattern::pack(alpha, &generator), form: Form::Pattern(generator) }
    }

    /// The start weights, and the parameters that are rates.
    fn parts(&mut self) -> (&mut [f64], &mut [f64]) {
        match &self.form {
            Form::Chain { .. } => {
                let Phased { weights, rates } = Phased::of_mut(&mut self.parameters);
                (weights, rates)
            }
            Form::Stages | Form::Branches => {
                let Staged { weights, speeds, .. } = Staged::of_mut(&mut self.parameters);
                (weights, speeds)
            }
            Form::Pattern(generator) => self.parameters.split_at_mut(generator.order()),
        }
    }

    /// The number of phases.
    pub fn order(&self) -> usize {
        match &self.form {
            Form::Chain { .. } => Phased::of(&self.parameters).rates.len(),
            Form::Stages | Form::Branches => stages::order(&stages::unpack(&self.parameters)),
            Form::Pattern(generator) => generator.order(),
        }
    }

    /// The most phases in a row. No feature of the density is narrower than its place over the root of that.
    pub fn longest_row(&self) -> usize {
        match &self.form {
            Form::Branches => {
                stages::unpack(&self.parameters).iter().fold(1, |most, stage| most.max(stage.size))
            }
            _ => self.order(),
        }
    }

    /// Nearly the same model, from which a climb can move every parameter of a free CF1.
    pub fn loosened(self) -> Self {
        let Form::Chain { .. } = self.form else { return self };
        let parameters = stages::loosened(&stages::runs(&self.parameters), self.order());
        Self { form: Form::Chain { sorts: true }, parameters }
    }

    /// The model of times that are `factor` times as long.
    pub fn stretched(mut self, factor: f64) -> Self {
        self.parts().1.iter_mut().for_each(|rate| *rate /= factor);
        self
    }

    /// The same shape with another mean, as Dohnal and Meca advise for a start.
    pub fn with_mean(self, mean: f64, control: &Control) -> Result<Self> {
        let (mut times, generator) = self.matrices()?;
        let total: f64 = times.iter().sum();
        Occupation::new(&generator, control)?.solve(&generator, &mut times);
        Ok(self.stretched(mean * total / times.iter().sum::<f64>()))
    }

    /// The model as a user gets it: in order, with rates within the ratio `1 + alike` made equal, without weights
    /// below `negligible`, and with the others summing to `mass`.
    pub fn finished(mut self, mass: f64, alike: f64, negligible: f64) -> Self {
        let sorts = matches!(self.form, Form::Chain { sorts: true });
        let (weights, rates) = self.parts();
        if sorts {
            canonical::sort(weights, rates);
            // Nearly equal rates say nothing more than equal ones, and they ruin scipy's matrix exponential.
            for run in rates.chunk_by_mut(|fast, slow| *fast <= slow * (1.0 + alike)) {
                run.fill(
                    (run.len() as f64 / run.iter().map(|rate| 1.0 / rate).sum::<f64>())
                        .clamp(run[run.len() - 1], run[0]),
                );
            }
        }
        let floor = negligible * weights.iter().sum::<f64>();
        weights.iter_mut().filter(|weight| **weight < floor).for_each(|weight| *weight = 0.0);
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight *= mass / total);
        self
    }

    /// The number of free parameters. Whatever its form, a law of `n` phases has at most `2 n - 1`.
    pub fn freedom(&self, structure: Structure) -> usize {
        let count = self.parameters.len();
        let non_zeros = self.parameters.iter().filter(|&&value| value > 0.0).count();
        match &self.form {
            Form::Chain { sorts: true } => count - 1,
            Form::Chain { sorts: false } => non_zeros - 1,
            Form::Stages => stages::parameter_count(&stages::unpack(&self.parameters)),
            Form::Branches if structure == Structure::HyperErlang => count - 1,
            Form::Branches => 2 * Staged::of(&self.parameters).sizes.len() - 1,
            Form::Pattern(generator) => non_zeros.min(2 * generator.order()) - 1,
        }
    }

    /// The start weights and the sub-generator.
    pub fn matrices(&self) -> Result<(Vec<f64>, SubGenerator)> {
        if let Form::Pattern(jumps) = &self.form {
            return Ok((
                self.parameters[..jumps.order()].to_vec(),
                pattern::generator(jumps, &self.parameters)?,
            ));
        }
        let (mut phases, mut ends) = (self.parameters.clone(), vec![0]);
        if !matches!(self.form, Form::Chain { .. }) {
            stages::expand(&self.parameters, &mut phases);
        }
        if matches!(self.form, Form::Branches) {
            ends = stages::unpack(&self.parameters)
                .iter()
                .scan(0, |n, s| Some(std::mem::replace(n, *n + s.size)))
                .collect();
        }
        let Phased { weights, rates } = Phased::of(&phases);
        let mut exits = vec![0.0; rates.len()];
        ends.iter().for_each(|&k| exits[k] = rates[k]);
        let jumps: Vec<_> =
            (0..rates.len()).filter(|&k| exits[k] == 0.0).map(|k| (k, k - 1, rates[k])).collect();
        Ok((weights.to_vec(), SubGenerator::new(jumps, exits, rates.to_vec())?))
    }

    /// The law of the times above zero.
    pub fn positive_part(&self) -> Result<PhaseType> {
        self.clone().finished(1.0, 0.0, 0.0).distribution(0.0)
    }

    pub fn distribution(&self, atom: f64) -> Result<PhaseType> {
        let (alpha, generator) = self.matrices()?;
        PhaseType::new(&alpha, atom, &generator)
    }
}
