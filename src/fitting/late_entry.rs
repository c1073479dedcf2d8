//! Start weights as shares of the lives that reach the earliest entry, for data that were all entered late.
//!
//! A slow phase may hold half of those lives, and 1e-50 of all that began. No start guesses such a weight, and no
//! climb follows it, since it changes by decades with every step of a rate. So the search and the final ascent work
//! on `share[j] = weight[j] * exp(-fall[j])`. Here `exp(-fall[j])` is Chernoff's bound on the chance that a life which
//! starts in stage `j` reaches the entry time `t`:
//!
//! `fall[j] = max over theta >= 0 of theta t + sum of size[i] ln(1 - theta / rate[i])`, over its stages `i`.
//!
//! This is only a change of coordinates, so a bound does as well as the chance itself.

use super::estep::likelihood::{Form, Problem, Scratch};
use super::model::Model;
use super::stages::{Phased, Staged};
use crate::optimize::{Coordinate, Expectation, Likelihood};
use crate::{Control, Result};

/// The relative error in the time at which Newton's method has found `theta`. The fall has the square of it.
const PRECISION: f64 = 1e-7;
const MOST_NEWTON_STEPS: usize = 50;

#[derive(Debug, Clone, Copy, Default)]
pub struct Entry {
    /// The earliest entry in the fit's unit. If it is zero, shares are weights.
    pub time: f64,
    /// The total weight of the rows.
    pub rows: f64,
}

/// The stages of any form but a pattern. A phase of CF1 is a stage of size one.
struct Paths {
    sizes: Vec<f64>,
    rates: Vec<f64>,
    is_series: bool,
}

impl Paths {
    fn of(form: &Form, parameters: &[f64]) -> Option<Self> {
        let (sizes, speeds) = match form {
            Form::Pattern(_) => return None,
            Form::Chain { .. } => {
                let rates = Phased::of(parameters).rates;
                (vec![1.0; rates.len()], rates)
            }
            _ => (Staged::of(parameters).sizes.to_vec(), Staged::of(parameters).speeds),
        };
        let rates = speeds.iter().zip(&sizes).map(|(speed, size)| speed * size).collect();
        Some(Self { sizes, rates, is_series: !matches!(form, Form::Branches) })
    }

    /// The place, the size and the rate of each stage that a life from stage `start` passes.
    fn from(&self, start: usize) -> impl Iterator<Item = (usize, f64, f64)> {
        (if self.is_series { 0 } else { start }..=start).map(|i| (i, self.sizes[i], self.rates[i]))
    }

    /// The `theta` at which the rates less `theta` give this path the mean `time`, or zero if its own is longer.
    fn theta(&self, start: usize, time: f64) -> f64 {
        let mut theta =
            self.from(start).fold(f64::INFINITY, |least, (_, k, rate)| least.min(rate - k / time));
        // The inverse of that mean is concave, so Newton's method falls to the root from here.
        for _ in 0..MOST_NEWTON_STEPS {
            let inverses = self.from(start).map(|(_, size, rate)| (size, 1.0 / (rate - theta)));
            let (mean, slope) = inverses.fold((0.0, 0.0), |(m, s), (k, x)| (m + k * x, s + k * x * x));
            if theta <= 0.0 || mean - time <= PRECISION * time {
                break;
            }
            theta -= mean / time * (mean - time) / slope;
        }
        theta.max(0.0)
    }

    /// Multiplies each weight by `exp(sign * fall)` and all by one factor, and gives each `theta`.
    fn tilt(&self, weights: &mut [f64], time: f64, sign: f64) -> Vec<f64> {
        let weights = &mut weights[..self.sizes.len()];
        let thetas: Vec<f64> =
            (0..weights.len()).map(|j| if weights[j] > 0.0 { self.theta(j, time) } else { 0.0 }).collect();
        for (j, (weight, &theta)) in weights.iter_mut().zip(&thetas).enumerate() {
            let path = self.from(j).filter(|_| theta > 0.0);
            let fall = theta * time + path.map(|(_, k, rate)| k * (-theta / rate).ln_1p()).sum::<f64>();
            *weight = weight.ln() + sign * fall;
        }
        let largest = weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        weights.iter_mut().for_each(|log| *log = (*log - largest).exp());
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        thetas
    }
}

impl Entry {
    fn paths(self, form: &Form, parameters: &[f64]) -> Option<Paths> {
        if self.time > 0.0 { Paths::of(form, parameters) } else { None }
    }

    fn tilted(self, mut model: Model, sign: f64) -> Model {
        if let Some(paths) = self.paths(&model.form, &model.parameters) {
            paths.tilt(&mut model.parameters, self.time, sign);
        }
        model
    }

    pub fn to_shares(self, model: Model) -> Model {
        self.tilted(model, -1.0)
    }

    pub fn to_weights(self, model: Model) -> Model {
        self.tilted(model, 1.0)
    }

    /// The E-step in shares, from `expect` in weights. Both give the slopes in the sizes, or none.
    pub fn expect(
        self,
        form: &Form,
        parameters: &[f64],
        out: &mut Expectation,
        expect: impl FnOnce(&[f64], &mut Expectation) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let Some(paths) = self.paths(form, parameters) else { return expect(parameters, out) };
        let mut weighted = parameters.to_vec();
        let thetas = paths.tilt(&mut weighted, self.time, 1.0);
        let (mut by_sizes, count) = (expect(&weighted, out)?, thetas.len());
        let exposure = self.rows / parameters[..count].iter().sum::<f64>();
        for (j, &theta) in thetas.iter().enumerate() {
            let by_log = weighted[j] * (out.gain[j] - out.exposure[j]);
            let slope = if parameters[j] > 0.0 { by_log / parameters[j] } else { 0.0 };
            (out.gain[j], out.exposure[j]) = (exposure + slope, exposure);
            for (i, size, rate) in paths.from(j).filter(|_| theta > 0.0) {
                let (speed, odds) = (Staged::speed_index(i, count), theta / (rate - theta));
                out.exposure[speed] -= by_log * size * odds / parameters[speed];
                by_sizes.get_mut(i).into_iter().for_each(|by| *by += by_log * (odds - odds.ln_1p()));
            }
        }
        Ok(by_sizes)
    }
}

/// A likelihood whose parameters begin with shares.
pub struct InShares<'a> {
    pub problem: Problem<'a>,
    pub form: &'a Form,
    pub entry: Entry,
}

impl Likelihood for InShares<'_> {
    type Scratch = Scratch;

    fn coordinate(&self, index: usize, count: usize) -> Coordinate {
        self.problem.coordinate(index, count)
    }

    fn expect(
        &self,
        parameters: &[f64],
        scratch: &mut Scratch,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let in_weights = |weighted: &[f64], out: &mut Expectation| {
            self.problem.expect(weighted, scratch, out, control).map(|()| Vec::new())
        };
        self.entry.expect(self.form, parameters, out, in_weights).map(drop)
    }

    fn tidy(&self, parameters: &mut [f64]) -> bool {
        if self.entry.time == 0.0 || !matches!(self.form, Form::Chain { .. }) {
            return self.problem.tidy(parameters);
        }
        // Sorting a chain keeps its law only if it is given the weights.
        let mut model =
            self.entry.to_weights(Model { form: self.form.clone(), parameters: parameters.to_vec() });
        let is_changed = self.problem.tidy(&mut model.parameters);
        if is_changed {
            parameters.copy_from_slice(&self.entry.to_shares(model).parameters);
        }
        is_changed
    }
}
