//! Models made of Erlang stages: runs of equal phases, each with one entry.
//!
//! The likelihood maxima of CF1 on data are a few such stages in a row. That form has far fewer parameters than
//! CF1 and converges in a fraction of the iterations, so the search runs on it. The parameters are the weights, the
//! inverse means and the sizes of the stages, from the fastest to the slowest.

use crate::Result;
use crate::optimize::Expectation;

/// A stage whose phases are this much faster than an earlier one's trades places with it.
const DISORDER: f64 = 4.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stage {
    pub size: usize,
    /// The mean time in this stage alone.
    pub mean: f64,
    pub weight: f64,
}

impl Stage {
    pub fn rate(&self) -> f64 {
        self.size as f64 / self.mean
    }
}

pub fn pack(stages: &[Stage]) -> Vec<f64> {
    let (weights, speeds) = (stages.iter().map(|s| s.weight), stages.iter().map(|s| 1.0 / s.mean));
    weights.chain(speeds).chain(stages.iter().map(|s| s.size as f64)).collect()
}

/// The stages, with their weights as they are.
pub fn unpack(parameters: &[f64]) -> Vec<Stage> {
    let count = parameters.len() / 3;
    let stage = |i| Stage {
        size: parameters[2 * count + i] as usize,
        mean: 1.0 / parameters[count + i],
        weight: parameters[i],
    };
    (0..count).map(stage).collect()
}

pub fn order(stages: &[Stage]) -> usize {
    stages.iter().map(|stage| stage.size).sum()
}

/// Writes the parameters of the same model as CF1.
pub fn expand(parameters: &[f64], phases: &mut Vec<f64>) {
    let (weights, rest) = parameters.split_at(parameters.len() / 3);
    let (speeds, sizes) = rest.split_at(weights.len());
    phases.clear();
    for (&weight, &size) in weights.iter().zip(sizes) {
        phases.extend(std::iter::repeat_n(0.0, size as usize - 1).chain([weight]));
    }
    for (speed, &size) in speeds.iter().zip(sizes) {
        phases.extend(std::iter::repeat_n(speed * size, size as usize));
    }
}

/// Each phase of CF1 as a stage of its own.
pub fn of_phases(parameters: &[f64]) -> Vec<Stage> {
    let (weights, rates) = parameters.split_at(parameters.len() / 2);
    weights.iter().zip(rates).map(|(&weight, rate)| Stage { size: 1, mean: 1.0 / rate, weight }).collect()
}

#[derive(Default)]
pub struct Buffers {
    phases: Vec<f64>,
    sums: Expectation,
}

impl Buffers {
    /// Adds up, over each stage, the sums of the E-step of CF1.
    pub fn expect(
        &mut self,
        parameters: &[f64],
        out: &mut Expectation,
        expect_phases: impl FnOnce(&[f64], &mut Expectation) -> Result<()>,
    ) -> Result<()> {
        let Self { phases, sums } = self;
        expand(parameters, phases);
        sums.loglik = f64::NEG_INFINITY;
        for sums in [&mut sums.gain, &mut sums.exposure] {
            sums.clear();
            sums.resize(phases.len(), 0.0);
        }
        expect_phases(phases, sums)?;
        out.loglik = sums.loglik;
        let (count, order, mut end) = (parameters.len() / 3, phases.len() / 2, 0);
        for (stage, &size) in parameters[2 * count..].iter().enumerate() {
            let rates = order + end..order + end + size as usize;
            end += size as usize;
            (out.gain[stage], out.exposure[stage]) = (sums.gain[end - 1], sums.exposure[end - 1]);
            out.gain[count + stage] = size * sums.gain[rates.clone()].iter().sum::<f64>();
            out.exposure[count + stage] = size * sums.exposure[rates].iter().sum::<f64>();
        }
        Ok(())
    }
}

/// Swaps two stages that are far from their order. That changes the model, which a search can afford.
pub fn tidy(parameters: &mut [f64]) -> bool {
    let count = parameters.len() / 3;
    let rate = |stage: usize| parameters[count + stage] * parameters[2 * count + stage];
    let misplaced = (1..count).find(|&stage| rate(stage) > DISORDER * rate(stage - 1));
    if let Some(stage) = misplaced {
        parameters.swap(count + stage - 1, count + stage);
        parameters.swap(2 * count + stage - 1, 2 * count + stage);
    }
    misplaced.is_some()
}
