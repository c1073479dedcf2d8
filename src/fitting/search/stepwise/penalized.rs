//! The objective of the stepwise search: the log-likelihood of stages less their charge, with sizes as parameters.

use std::sync::OnceLock;

use super::gamma_mixture::{Buffers, Quadrature, Residuals};
use crate::fitting::data::sample::Sample;
use crate::fitting::estep::likelihood::{Form, Problem, Scratch, set_rate};
use crate::fitting::late_entry::Entry;
use crate::fitting::model::Model;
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
    entry: Entry,
    /// The least standard deviation of a stage of several phases.
    least_std: f64,
    series: Problem<'a>,
    quadrature: OnceLock<Quadrature>,
}

impl<'a> Penalized<'a> {
    pub fn new(
        layout: Layout,
        sample: &'a Sample,
        entry: Entry,
        least_std: f64,
        criterion: Criterion,
        limit: usize,
    ) -> Self {
        let series = objective(sample, limit).of(&Form::Stages);
        Self { layout, sample, criterion, limit, entry, least_std, series, quadrature: OnceLock::new() }
    }

    pub fn with(&self, sizes: Sizes) -> WithSizes<'_> {
        WithSizes { penalized: self, sizes }
    }

    /// Half the criterion's penalty for each parameter, and a charge for the sharpness of each stage.
    pub fn charge(&self, parameters: &[f64]) -> f64 {
        let Staged { weights, speeds, sizes } = Staged::of(parameters);
        let count =
            stages::count_parameters(weights.iter().zip(sizes).map(|(&w, &size)| (w, size > 1.0 + ROUNDING)));
        0.5 * self.criterion.value(0.0, count)
            + sizes.iter().zip(speeds).map(|(&size, &speed)| self.sharpness(size, speed)[0]).sum::<f64>()
    }

    /// The charge for the sharpness of a stage, and its slopes in the logs of the size and of the speed. Beyond
    /// `least_std` every row pays half the square of the log of the excess.
    fn sharpness(&self, size: f64, speed: f64) -> [f64; 3] {
        let (log_size, blur) = (size.ln(), speed * self.least_std);
        let excess = if size * blur * blur > 1.0 { log_size + 2.0 * blur.min(1.0).ln() } else { 0.0 };
        let slope = self.sample.total_weight * excess;
        let by_speed = if blur < 1.0 { 2.0 * slope } else { 0.0 };
        [STEPWISE.sharpness * log_size + 0.5 * slope * excess, STEPWISE.sharpness + slope, by_speed]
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
        let model = self.entry.to_weights(Model { form: Form::Branches, parameters: parameters.to_vec() });
        self.quadrature().residuals(Staged::of(&model.parameters), self.sample, control)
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
        let mut slopes = vec![0.0; sizes.len()];
        if free.is_empty() {
            return self.series.expect(&whole, scratch, out, control).map(|()| slopes);
        }
        let step =
            |i: usize| (STEPWISE.size_step * sizes[i].round()).ceil().copysign(sizes[i] - sizes[i].round());
        let mut corners = vec![whole; 1 + free.len()];
        corners[1..].iter_mut().zip(free).for_each(|(other, &i)| Staged::of_mut(other).sizes[i] += step(i));
        let sums = control.map(corners, |corner| {
            let mut sums = out.clone();
            self.series.expect(&corner, &mut Scratch::default(), &mut sums, control).map(|()| sums)
        })?;
        let nearest = &sums[0];
        out.clone_from(nearest);
        for (&index, sums) in free.iter().zip(&sums[1..]).filter(|_| nearest.loglik.is_finite()) {
            let (size, step) = (sizes[index].round(), step(index));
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
        let in_weights = |weighted: &[f64], out: &mut Expectation| match penalized.layout {
            Layout::Series => penalized.interpolate(weighted, &free, in_a_row, out, control),
            Layout::Parallel => penalized.quadrature().expect(
                Staged::of(weighted),
                penalized.sample,
                side_by_side,
                out,
                control,
            ),
        };
        let mut slopes = penalized.entry.expect(&penalized.layout.form(), &confined, out, in_weights)?;
        out.loglik -= penalized.charge(&confined);
        for (i, (&size, &speed)) in stages.sizes.iter().zip(stages.speeds).enumerate() {
            let [_, by_size, by_speed] = penalized.sharpness(size, speed);
            slopes[i] -= by_size / size;
            out.exposure[Staged::speed_index(i, count)] += by_speed / speed;
        }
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
