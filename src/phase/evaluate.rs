//! The density, the two tails and the hazard (Okamura and Dohi, equations 2 and 3), for arrays of times.

use super::PhaseType;
use super::shortcut::Approximation;
use crate::markov::uniformize::Values;
use crate::numeric::piecewise::{Accuracy, Census, Piecewise, mend};
use crate::numeric::simd::{exp, vectorized};
use crate::numeric::{Real, Wide};
use crate::{Control, Result};

/// Underflow costs a plain float at most about 1e-300 an operation, so results above this keep their digits.
pub(super) const TRUSTED: f64 = 1e-270;
/// A table of the function itself saves an exponential a point. A node of it costs as much as so many.
const NODE_IN_EXPONENTIALS: u32 = 4;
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

    /// Replaces values of the tabulated function by those of this one. NaN stays NaN.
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

    /// Whether a series has given this function its digits.
    fn is_given_by(self, found: &Approximation) -> bool {
        match self {
            Pdf | LogPdf => found.has_density(),
            Sf => found.has_survival(0.0),
            Cdf => found.has_cdf(0.0),
            Hazard | LogHazard => found.has_density() && found.has_survival(0.0),
            LogCdf | LogSf | LogOdds => found.has_survival(0.0) && found.has_cdf(0.0),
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
        let smooth = Piecewise::new(&census, Accuracy::Logarithmic, at_nodes)?;
        let from_smooth = |times: &[f64], out: &mut [f64]| {
            smooth.fill(times, out);
            vectorized(
                #[inline(always)]
                || function.convert(out),
            );
            mend(times, out, |missed| self.exactly(function, missed, control))
        };
        let converted = |times: &[f64]| {
            let mut out = vec![0.0; times.len()];
            from_smooth(times, &mut out).map(|()| out)
        };
        // A polynomial through probabilities could pass one.
        let direct = matches!(function, Pdf | Hazard | LogCdf | LogSf)
            .then(|| Piecewise::new(&census.thinned(NODE_IN_EXPONENTIALS), Accuracy::Relative, converted))
            .transpose()?;
        let jobs = times.chunks(POINTS_PER_THREAD).zip(out.chunks_mut(POINTS_PER_THREAD));
        let job = |(times, out): (&[f64], &mut [f64])| match &direct {
            Some(direct) => {
                direct.fill(times, out);
                mend(times, out, converted)
            }
            None => from_smooth(times, out),
        };
        control.map(jobs, job).map(drop)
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
        let suffices = |found: &Approximation| function.is_given_by(found);
        let values = self.law_at(&inside, function.tabulated() != LogPdf, &suffices, &is_trusted, control)?;
        let mut values = values.into_iter().map(|values| function.given(values));
        let value = |time: &f64| if is_inside(time) { values.next() } else { Some(function.outside(*time)) };
        Ok(times.iter().filter_map(value).collect())
    }

    /// The law at finite times of zero or more: by a series where that pays and `suffices`, or else in plain floats,
    /// or in wide ones where those are not trusted.
    pub(super) fn law_at(
        &self,
        times: &[f64],
        tails: bool,
        suffices: &dyn Fn(&Approximation) -> bool,
        is_trusted: &dyn Fn(Values) -> bool,
        control: &Control,
    ) -> Result<Vec<Values>> {
        let by_series =
            |&time: &f64| Ok(self.approximation(time, control)?.filter(suffices).map(|found| found.values));
        let mut values: Vec<Option<Values>> = times.iter().map(by_series).collect::<Result<_>>()?;
        let missing = |values: &[Option<Values>]| -> Vec<f64> {
            times.iter().zip(values).filter(|(_, value)| value.is_none()).map(|(time, _)| *time).collect()
        };
        let plain = self.plain.values(&self.route, &missing(&values), tails, control)?;
        let gaps = values.iter_mut().filter(|value| value.is_none());
        gaps.zip(plain).for_each(|(gap, found)| *gap = is_trusted(found).then_some(found));
        let mut wide = self.wide.values(&self.route, &missing(&values), tails, control)?.into_iter();
        Ok(values.into_iter().filter_map(|value| value.or_else(|| wide.next())).collect())
    }
}
