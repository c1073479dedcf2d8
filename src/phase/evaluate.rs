//! The density, the two tails and the hazard (Okamura and Dohi, equations 2 and 3), for arrays of times.

use super::PhaseType;
use crate::markov::uniformize::Values;
use crate::numeric::piecewise::{Accuracy, Census, Piecewise};
use crate::numeric::simd::{exp, vectorized};
use crate::numeric::{Real, Wide};
use crate::{Control, Result};

/// Underflow costs a plain float at most about 1e-300 an operation, so results above this keep their digits.
const TRUSTED: f64 = 1e-270;
const POINTS_IN_CACHE: usize = 1 << 12;
/// Fewer points than this are not worth waking a thread for.
const POINTS_PER_THREAD: usize = 1 << 14;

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

    /// Replaces values of the tabulated function by those of this one.
    #[inline(always)]
    fn convert(self, values: &mut [f64]) {
        let sign = if matches!(self, Sf | LogSf) { -1.0 } else { 1.0 };
        match self {
            LogPdf | LogHazard | LogOdds => {}
            Pdf | Hazard => {
                for value in values {
                    *value = exp(*value);
                }
            }
            Cdf | Sf => {
                for odds in values {
                    let small = exp(-odds.abs());
                    *odds = (if sign * *odds < 0.0 { small } else { 1.0 }) / (1.0 + small);
                }
            }
            LogCdf | LogSf => {
                for odds in values {
                    *odds = (sign * *odds).min(0.0) - exp(-odds.abs()).ln_1p();
                }
            }
        }
    }

    /// Each tail comes from its own non-negative sum where it is small, and from the other's where it is not.
    pub(super) fn given(self, values: Values) -> f64 {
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

    /// Whether plain floats have kept the digits of this function.
    pub(super) fn is_trusted(self, values: Values, fastest: f64) -> bool {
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
        let mut limit = f64::INFINITY;
        if !self.route.reaches_far() {
            // The long sweep runs here, where the caller can cancel it.
            let latest = times.iter().copied().filter(|time| time.is_finite()).fold(0.0, f64::max);
            self.exactly(function, &[latest], control)?;
            // The nodes of the last octave lie further out than any point, and so maybe out of reach.
            limit = latest.log2().floor().exp2();
        }
        let census = Census::of(times, |time| if time < limit { time } else { -1.0 });
        let at_nodes = |nodes: &[f64]| self.exactly(function.tabulated(), nodes, control);
        let table = Piecewise::new(&census, Accuracy::Logarithmic, at_nodes)?;
        let jobs = times.chunks(POINTS_PER_THREAD).zip(out.chunks_mut(POINTS_PER_THREAD));
        control.map(jobs, |(times, out)| {
            let mut missed = Vec::new();
            vectorized(
                #[inline(always)]
                || {
                    for (piece, out) in out.chunks_mut(POINTS_IN_CACHE).enumerate() {
                        let first = piece * POINTS_IN_CACHE;
                        table.fill(&times[first..], out, |index| missed.push(first + index));
                        function.convert(out);
                    }
                },
            );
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

    /// Without a table.
    fn exactly(&self, function: Function, times: &[f64], control: &Control) -> Result<Vec<f64>> {
        let is_inside = |time: &f64| (0.0..f64::INFINITY).contains(time);
        let inside: Vec<f64> = times.iter().copied().filter(is_inside).map(f64::abs).collect();
        let takes_underflow = !self.route.reaches_far() && matches!(function, Pdf | Cdf | Sf);
        let fastest = self.generator().fastest();
        let is_trusted = |values| takes_underflow || function.is_trusted(values, fastest);
        let values = self.law_at(&inside, function.tabulated() != LogPdf, &is_trusted, control)?;
        let mut values = values.into_iter().map(|values| function.given(values));
        let value = |time: &f64| if is_inside(time) { values.next() } else { Some(function.outside(*time)) };
        Ok(times.iter().filter_map(value).collect())
    }

    /// The law at finite times of zero or more: in plain floats first, then in wide ones where those are not trusted.
    pub(super) fn law_at(
        &self,
        times: &[f64],
        tails: bool,
        is_trusted: &dyn Fn(Values) -> bool,
        control: &Control,
    ) -> Result<Vec<Values>> {
        let mut values = self.plain.values(&self.route, times, tails, control)?;
        let doubted: Vec<usize> = (0..times.len()).filter(|&i| !is_trusted(values[i])).collect();
        let again: Vec<f64> = doubted.iter().map(|&i| times[i]).collect();
        doubted
            .iter()
            .zip(self.wide.values(&self.route, &again, tails, control)?)
            .for_each(|(&i, v)| values[i] = v);
        Ok(values)
    }
}
