//! Models made of Erlang stages. A *stage* is a run of phases with one rate, which is entered only at its start.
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

/// The three parts of the parameters of stages. A speed is the inverse of a stage's mean.
#[derive(Clone, Copy)]
pub struct Staged<Part> {
    pub weights: Part,
    pub speeds: Part,
    pub sizes: Part,
}

impl<'a> Staged<&'a [f64]> {
    pub fn of(parameters: &'a [f64]) -> Self {
        let (weights, rest) = parameters.split_at(parameters.len() / 3);
        let (speeds, sizes) = rest.split_at(weights.len());
        Self { weights, speeds, sizes }
    }

    /// Where the speed of a stage stands among the parameters of `count` stages.
    pub fn speed_index(stage: usize, count: usize) -> usize {
        count + stage
    }

    pub fn size_index(stage: usize, count: usize) -> usize {
        2 * count + stage
    }
}

impl<'a> Staged<&'a mut [f64]> {
    pub fn of_mut(parameters: &'a mut [f64]) -> Self {
        let (weights, rest) = parameters.split_at_mut(parameters.len() / 3);
        let (speeds, sizes) = rest.split_at_mut(weights.len());
        Self { weights, speeds, sizes }
    }
}

/// The two parts of the parameters of CF1.
pub struct Phased<Part> {
    pub weights: Part,
    pub rates: Part,
}

impl<'a> Phased<&'a [f64]> {
    pub fn of(parameters: &'a [f64]) -> Self {
        let (weights, rates) = parameters.split_at(parameters.len() / 2);
        Self { weights, rates }
    }
}

impl<'a> Phased<&'a mut [f64]> {
    pub fn of_mut(parameters: &'a mut [f64]) -> Self {
        let (weights, rates) = parameters.split_at_mut(parameters.len() / 2);
        Self { weights, rates }
    }
}

pub fn pack(stages: &[Stage]) -> Vec<f64> {
    let (weights, speeds) = (stages.iter().map(|s| s.weight), stages.iter().map(|s| 1.0 / s.mean));
    weights.chain(speeds).chain(stages.iter().map(|s| s.size as f64)).collect()
}

/// The stages, with their weights as they are.
pub fn unpack(parameters: &[f64]) -> Vec<Stage> {
    let Staged { weights, speeds, sizes } = Staged::of(parameters);
    let stage =
        |i: usize| Stage { size: sizes[i].round() as usize, mean: 1.0 / speeds[i], weight: weights[i] };
    (0..sizes.len()).map(stage).collect()
}

/// The stages, with weights that sum to one.
pub fn normalized(parameters: &[f64]) -> Vec<Stage> {
    let mut stages = unpack(parameters);
    let total: f64 = stages.iter().map(|stage| stage.weight).sum();
    stages.iter_mut().for_each(|stage| stage.weight /= total);
    stages
}

pub fn order(stages: &[Stage]) -> usize {
    stages.iter().map(|stage| stage.size).sum()
}

/// A mean for each stage, a weight if it is entered, and a size if it has several phases. The weights sum to one.
pub fn parameter_count(stages: &[Stage]) -> usize {
    count_parameters(stages.iter().map(|stage| (stage.weight, stage.size > 1)))
}

/// The same, from the weight of each stage and whether it has several phases.
pub fn count_parameters(stages: impl Iterator<Item = (f64, bool)>) -> usize {
    stages.map(|(weight, is_long)| 1 + usize::from(weight > 0.0) + usize::from(is_long)).sum::<usize>() - 1
}

/// Writes the parameters of the same model as CF1.
pub fn expand(parameters: &[f64], phases: &mut Vec<f64>) {
    let Staged { weights, speeds, sizes } = Staged::of(parameters);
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
    let Phased { weights, rates } = Phased::of(parameters);
    weights.iter().zip(rates).map(|(&weight, rate)| Stage { size: 1, mean: 1.0 / rate, weight }).collect()
}

/// Stages in a row as CF1.
pub fn as_phases(stages: &[Stage]) -> Vec<f64> {
    let mut phases = Vec::new();
    expand(&pack(stages), &mut phases);
    phases
}

/// CF1 as stages: one for each run of nearly equal phases that is hardly entered midway.
pub fn runs(parameters: &[f64]) -> Vec<Stage> {
    /// The most weight of an entry midway, beside the next one's or the least that counts.
    const MIDWAY: (f64, f64) = (1e-3, 1e-6);
    /// The largest log ratio of rates in a run.
    const ALIKE: f64 = 0.05;
    let mut runs = of_phases(parameters);
    runs.dedup_by(|next, run| {
        let joins = run.weight <= MIDWAY.0 * next.weight.max(MIDWAY.1)
            && (next.rate() / run.rate()).ln().abs() < ALIKE;
        if joins {
            *run = Stage { size: run.size + 1, mean: run.mean + next.mean, weight: run.weight + next.weight };
        }
        joins
    });
    runs.truncate(runs.iter().rposition(|run| run.weight > 0.0).map_or(1, |last| last + 1));
    runs
}

/// The same CF1 with `order` phases: the new ones are the slowest, and are never entered.
pub fn padded(parameters: &[f64], order: usize) -> Vec<f64> {
    let Phased { weights, rates } = Phased::of(parameters);
    let (missing, slowest) = (order - weights.len(), rates.iter().copied().fold(f64::INFINITY, f64::min));
    [weights, &vec![0.0; missing], rates, &vec![slowest; missing]].concat()
}

/// CF1 near these stages in which every phase is entered and no rates are equal, so that all can move.
pub fn loosened(stages: &[Stage], order: usize) -> Vec<f64> {
    /// The share of a stage's weight that is spread over its phases.
    const SEEPAGE: f64 = 1e-3;
    /// The relative difference of neighbouring rates, and the most between the first and the last.
    const TILT: (f64, f64) = (0.002, 0.1);
    let mut parameters = padded(&as_phases(stages), order);
    let entries =
        stages.iter().flat_map(|stage| std::iter::repeat_n(stage.weight / stage.size as f64, stage.size));
    let last = stages[stages.len() - 1].weight / order as f64;
    let (Phased { weights, rates }, tilt) =
        (Phased::of_mut(&mut parameters), TILT.1.min(TILT.0 * order as f64));
    weights
        .iter_mut()
        .zip(entries.chain(std::iter::repeat(last)))
        .for_each(|(w, entry)| *w += SEEPAGE * entry);
    rates.iter_mut().enumerate().for_each(|(k, rate)| *rate *= 1.0 + tilt * (0.5 - k as f64 / order as f64));
    parameters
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
        let (sizes, order, mut end) = (Staged::of(parameters).sizes, Phased::of(phases).rates.len(), 0);
        for (stage, &size) in sizes.iter().enumerate() {
            let speed = Staged::speed_index(stage, sizes.len());
            let rates = order + end..order + end + size as usize;
            end += size as usize;
            (out.gain[stage], out.exposure[stage]) = (sums.gain[end - 1], sums.exposure[end - 1]);
            out.gain[speed] = size * sums.gain[rates.clone()].iter().sum::<f64>();
            out.exposure[speed] = size * sums.exposure[rates].iter().sum::<f64>();
        }
        Ok(())
    }
}

/// Swaps two stages that are far from their order. That changes the model, which a search can afford.
pub fn tidy(parameters: &mut [f64]) -> bool {
    let Staged { speeds, sizes, .. } = Staged::of_mut(parameters);
    let rate = |stage: usize| speeds[stage] * sizes[stage];
    let misplaced = (1..sizes.len()).find(|&stage| rate(stage) > DISORDER * rate(stage - 1));
    if let Some(stage) = misplaced {
        speeds.swap(stage - 1, stage);
        sizes.swap(stage - 1, stage);
    }
    misplaced.is_some()
}
