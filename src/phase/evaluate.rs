//! The density, the two tails and the hazard (Okamura and Dohi, equations 2 and 3), for arrays of times.

use super::PhaseType;
use crate::markov::uniformize::Values;
use crate::numeric::piecewise::Piecewise;
use crate::numeric::{Real, Wide};
use crate::{Control, Result};

/// Underflow costs a plain float at most about 1e-300 an operation, so results above this keep their digits.
const TRUSTED: f64 = 1e-270;
const POINTS_PER_JOB: usize = 1 << 14;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    Pdf,
    LogPdf,
    Cdf,
    LogCdf,
    Sf,
    LogSf,
    Hazard,
    LogHazard,
    /// The log of `cdf / sf`, which holds the digits of both tails.
    LogOdds,
}

use Function::*;

impl Function {
    /// The smooth function from which this one follows.
    fn tabulated(self) -> Self {
        match self {
            Pdf | LogPdf => LogPdf,
            Hazard | LogHazard => LogHazard,
            _ => LogOdds,
        }
    }

    #[inline(always)]
    fn given_tabulated(self, value: f64) -> f64 {
        let log_logistic = |z: f64| z.min(0.0) - (-z.abs()).exp().ln_1p();
        let logistic = |z: f64| {
            let small = (-z.abs()).exp();
            (if z < 0.0 { small } else { 1.0 }) / (1.0 + small)
        };
        match self {
            Pdf | Hazard => value.exp(),
            LogPdf | LogHazard | LogOdds => value,
            Cdf => logistic(value),
            Sf => logistic(-value),
            LogCdf => log_logistic(value),
            LogSf => log_logistic(-value),
        }
    }

    /// Each tail comes from its own non-negative sum where it is small, and from the other's where it is not.
    fn given(self, values: Values) -> f64 {
        let (density, survival, cdf) =
            (values.density * values.scale, values.survival * values.scale, values.cdf);
        let tail = |own: Wide, other: Wide| if own < other { own.value() } else { 1.0 - other.value() };
        let log_tail =
            |own: Wide, other: Wide| if own < other { own.ln() } else { (0.0 - other.value()).ln_1p() };
        match self {
            Pdf => density.value(),
            LogPdf => density.ln(),
            Cdf => tail(cdf, survival),
            Sf => tail(survival, cdf),
            LogCdf => log_tail(cdf, survival),
            LogSf => log_tail(survival, cdf),
            Hazard => values.density.over(values.survival).value(),
            LogHazard => values.density.over(values.survival).ln(),
            LogOdds => cdf.ln() - survival.ln(),
        }
    }

    fn is_trusted(self, values: Values, fastest: f64) -> bool {
        let density = (values.density * values.scale).value() > TRUSTED * fastest.max(1.0);
        let (survival, cdf) =
            ((values.survival * values.scale).value() > TRUSTED, values.cdf.value() > TRUSTED);
        match self {
            Pdf | LogPdf => density,
            Cdf | LogCdf => cdf,
            Sf | LogSf => survival,
            Hazard | LogHazard => density && survival,
            LogOdds => cdf && survival,
        }
    }

    /// The value at NaN, below zero or at infinity.
    fn outside(self, time: f64) -> f64 {
        let (zero, one) = (Wide::ZERO, Wide::ONE);
        match time {
            ..0.0 => self.given(Values { density: zero, survival: one, scale: one, cdf: zero }),
            f64::INFINITY if self.tabulated() != LogHazard => {
                self.given(Values { density: zero, survival: zero, scale: one, cdf: one })
            }
            _ => f64::NAN,
        }
    }
}

impl PhaseType {
    /// Writes `function` at each time, of any value and in any order.
    pub fn evaluate(
        &self,
        function: Function,
        times: &[f64],
        out: &mut [f64],
        control: &Control,
    ) -> Result<()> {
        if times.len() < Piecewise::LEAST_POINTS {
            out.copy_from_slice(&self.exactly(function, times, control)?);
            return Ok(());
        }
        // A table's nodes may lie further out than any point, and so beyond what can be reached.
        let table = if self.route.reaches_far() {
            times
        } else {
            // The long sweep runs here, where the caller can cancel it.
            let latest = times.iter().copied().filter(|time| time.is_finite()).fold(0.0, f64::max);
            self.exactly(function, &[latest], control)?;
            &[]
        };
        let table = Piecewise::new(table.iter().copied(), |nodes| {
            self.exactly(function.tabulated(), nodes, control)
        })?;
        let jobs = times.chunks(POINTS_PER_JOB).zip(out.chunks_mut(POINTS_PER_JOB));
        control.map(jobs, |(times, out)| {
            let mut missed = Vec::new();
            for (index, (&time, out)) in times.iter().zip(out.iter_mut()).enumerate() {
                match table.get(time) {
                    Some(value) => *out = value,
                    None => missed.push(index),
                }
            }
            out.iter_mut().for_each(|value| *value = function.given_tabulated(*value));
            let rest: Vec<f64> = missed.iter().map(|&index| times[index]).collect();
            missed.iter().zip(self.exactly(function, &rest, control)?).for_each(|(&i, value)| out[i] = value);
            Ok(())
        })?;
        Ok(())
    }

    /// [`Self::evaluate`] into a new vector.
    pub fn values(&self, function: Function, times: &[f64], control: &Control) -> Result<Vec<f64>> {
        let mut out = vec![0.0; times.len()];
        self.evaluate(function, times, &mut out, control)?;
        Ok(out)
    }

    /// Plain floats first, then wide ones for the points where those underflow.
    fn exactly(&self, function: Function, times: &[f64], control: &Control) -> Result<Vec<f64>> {
        let is_inside = |time: &f64| (0.0..f64::INFINITY).contains(time);
        let (route, tails) = (&self.route, function.tabulated() != LogPdf);
        let inside: Vec<f64> = times.iter().copied().filter(is_inside).map(f64::abs).collect();
        let mut values = self.plain.values(route, &inside, tails, control)?;
        if route.reaches_far() || !matches!(function, Pdf | Cdf | Sf) {
            let fastest = route.generator.fastest();
            let doubted: Vec<usize> =
                (0..inside.len()).filter(|&i| !function.is_trusted(values[i], fastest)).collect();
            let again: Vec<f64> = doubted.iter().map(|&i| inside[i]).collect();
            doubted
                .iter()
                .zip(self.wide.values(route, &again, tails, control)?)
                .for_each(|(&i, v)| values[i] = v);
        }
        let mut values = values.into_iter().map(|values| function.given(values));
        let value = |time: &f64| if is_inside(time) { values.next() } else { Some(function.outside(*time)) };
        Ok(times.iter().filter_map(value).collect())
    }
}
