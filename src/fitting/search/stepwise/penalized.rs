//! The objective of the stepwise search: the log-likelihood of stages less their charge, with sizes as parameters.

use std::sync::OnceLock;

use super::gamma_mixture::{Buffers, Quadrature, Residuals};
use crate::fitting::data::sample::Sample;
use crate::fitting::estep::likelihood::{Form, Problem, Scratch, set_rate};
use crate::fitting::search::moves::Layout;
use crate::fitting::search::objective;
use crate::fitting::search::settings::STEPWISE;
use crate::fitting::stages::{self, Stage, Staged, pack};
use crate::optimize::{Coordinate, Criterion, Expectation, Likelihood};
use crate::{Control, Result};

/// A size this near to a whole number is one. Its logarithm is what a climb keeps.
const ROUNDING: f64 = 1e-9;

/// How a climb treats the sizes of the stages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sizes {
    /// They stay as they are.
    Whole,
    /// They move as real numbers, but for those of short stages that are whole.
    Real,
}

impl Sizes {
    pub fn frees(self, size: f64) -> bool {
        self == Self::Real && (size > STEPWISE.short_stage as f64 || (size - size.round()).abs() > ROUNDING)
    }

    /// The parameters of the stages, with the sizes of some just off their whole numbers, so that they move.
    pub fn freed(stages: &[Stage], is_free: impl Fn(&Stage) -> bool) -> Vec<f64> {
        let mut parameters = pack(stages);
        let sizes = Staged::of_mut(&mut parameters).sizes.iter_mut().zip(stages);
        sizes.filter(|(_, stage)| is_free(stage)).for_each(|(size, _)| *size += 0.01);
        parameters
    }
}

pub struct Penalized<'a> {
    pub layout: Layout,
    pub sample: &'a Sample,
    pub criterion: Criterion,
    /// The most phases of all stages together.
    pub limit: usize,
    series: Problem<'a>,
    quadrature: OnceLock<Quadrature>,
}

impl<'a> Penalized<'a> {
    pub fn new(layout: Layout, sample: &'a Sample, criterion: Criterion, limit: usize) -> Self {
        let series = objective(sample, limit).of(&Form::Stages);
        Self { layout, sample, criterion, limit, series, quadrature: OnceLock::new() }
    }

    pub fn with(&self, sizes: Sizes) -> WithSizes<'_> {
        WithSizes { penalized: self, sizes }
    }

    /// Half the criterion's penalty for each parameter, and a charge for the sharpness of each stage.
    pub fn charge(&self, parameters: &[f64]) -> f64 {
        let Staged { weights, sizes, .. } = Staged::of(parameters);
        let count =
            stages::count_parameters(weights.iter().zip(sizes).map(|(&w, &size)| (w, size > 1.0 + ROUNDING)));
        0.5 * self.criterion.value(0.0, count)
            + STEPWISE.sharpness * sizes.iter().map(|size| size.ln()).sum::<f64>()
    }

    /// The parameters with whole sizes within the limit.
    pub fn rounded(&self, parameters: &[f64]) -> Vec<f64> {
        let mut rounded = parameters.to_vec();
        let sizes = Staged::of_mut(&mut rounded).sizes;
        self.confine(sizes, Sizes::Real);
        sizes.iter_mut().for_each(|size| *size = size.round().max(1.0));
        let excess = (sizes.iter().sum::<f64>() - self.limit as f64).max(0.0);
        sizes
            .iter_mut()
            .max_by(|a, b| a.total_cmp(b))
            .into_iter()
            .for_each(|size| *size = (*size - excess).max(1.0));
        rounded
    }

    /// Where the data differ from these stages side by side.
    pub fn residuals(&self, parameters: &[f64], control: &Control) -> Result<Option<Residuals>> {
        self.quadrature().residuals(Staged::of(parameters), self.sample, control)
    }

    fn quadrature(&self) -> &Quadrature {
        self.quadrature.get_or_init(|| Quadrature::new(self.sample, self.limit))
    }

    /// Shrinks what the free sizes have beyond one phase until all are within the limit, and gives the factor.
    fn confine(&self, sizes: &mut [f64], rule: Sizes) -> f64 {
        let spare: f64 = sizes.iter().filter(|&&size| rule.frees(size)).map(|size| size - 1.0).sum();
        let excess = sizes.iter().sum::<f64>() - self.limit as f64;
        let factor = if excess > 0.0 && spare > 0.0 { (1.0 - excess / spare).max(0.0) } else { 1.0 };
        for size in sizes {
            *size = if rule.frees(*size) { 1.0 + factor * (*size - 1.0) } else { size.round() };
        }
        factor
    }

    /// The E-step of stages in a row, interpolated between whole sizes, and its slope in each of the `free` ones.
    fn interpolate(
        &self,
        parameters: &[f64],
        free: &[usize],
        scratch: &mut Scratch,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let (sizes, mut whole) = (Staged::of(parameters).sizes, parameters.to_vec());
        Staged::of_mut(&mut whole).sizes.iter_mut().for_each(|size| *size = size.round());
        let (mut slopes, blank) = (vec![0.0; sizes.len()], out.clone());
        self.series.expect(&whole, scratch, out, control)?;
        let nearest = out.clone();
        for &index in free.iter().filter(|_| nearest.loglik.is_finite()) {
            let (size, mut other, mut sums) = (sizes[index].round(), whole.clone(), blank.clone());
            let step = (STEPWISE.size_step * size).ceil().copysign(sizes[index] - size);
            Staged::of_mut(&mut other).sizes[index] += step;
            self.series.expect(&other, scratch, &mut sums, control)?;
            let share = (sizes[index] - size) / step;
            slopes[index] = (sums.loglik - nearest.loglik) / step;
            out.loglik += share * (sums.loglik - nearest.loglik);
            for i in 0..parameters.len() {
                out.gain[i] += share * (sums.gain[i] - nearest.gain[i]);
                out.exposure[i] += share * (sums.exposure[i] - nearest.exposure[i]);
            }
        }
        Ok(slopes)
    }
}

/// The objective under one treatment of the sizes.
pub struct WithSizes<'a> {
    penalized: &'a Penalized<'a>,
    sizes: Sizes,
}

impl Likelihood for WithSizes<'_> {
    type Scratch = (Scratch, Buffers);

    fn coordinate(&self, index: usize, count: usize) -> Coordinate {
        match self.penalized.series.coordinate(index, count) {
            Coordinate::Fixed if self.sizes == Sizes::Real => {
                // Beyond the limit only the proportions of the sizes count, and those must stay free.
                Coordinate::Log { lowest: 1.0, highest: 10.0 * self.penalized.limit as f64 }
            }
            coordinate => coordinate,
        }
    }

    fn expect(
        &self,
        parameters: &[f64],
        (in_a_row, side_by_side): &mut Self::Scratch,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let (penalized, wanted) = (self.penalized, Staged::of(parameters));
        let count = wanted.sizes.len();
        let free: Vec<usize> = (0..count).filter(|&i| self.sizes.frees(wanted.sizes[i])).collect();
        let mut confined = parameters.to_vec();
        let factor = penalized.confine(Staged::of_mut(&mut confined).sizes, self.sizes);
        let stages = Staged::of(&confined);
        let mut slopes = match penalized.layout {
            Layout::Series => penalized.interpolate(&confined, &free, in_a_row, out, control)?,
            Layout::Parallel => {
                penalized.quadrature().expect(stages, penalized.sample, side_by_side, out, control)?
            }
        };
        out.loglik -= penalized.charge(&confined);
        slopes.iter_mut().zip(stages.sizes).for_each(|(slope, size)| *slope -= STEPWISE.sharpness / size);
        // At the limit, a phase more in one stage is taken from all, at this mean loss.
        let spare = |weigh: &dyn Fn(usize) -> f64| {
            free.iter().map(|&i| weigh(i) * (wanted.sizes[i] - 1.0)).sum::<f64>()
        };
        let loss = if factor < 1.0 { spare(&|i| slopes[i]) / spare(&|_| 1.0) } else { 0.0 };
        for &i in &free {
            let (speed, size) = (Staged::speed_index(i, count), Staged::size_index(i, count));
            // Each row that passes through a stage tells half a unit about the log of its size.
            let information = 0.5 * out.gain[speed] * parameters[speed] / stages.sizes[i];
            set_rate(
                size,
                parameters[size],
                information,
                parameters[size] * factor * (slopes[i] - loss),
                out,
            );
        }
        Ok(())
    }

    fn tidy(&self, parameters: &mut [f64]) -> bool {
        self.penalized.layout == Layout::Series && self.penalized.series.tidy(parameters)
    }
}
