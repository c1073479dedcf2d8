//! The rows of a data set, and their exact log-likelihood.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::terms::{CDF, DENSITY, FUNCTIONS, NARROW, SURVIVAL, accurate_dot};
use crate::numeric::dot;
use crate::numeric::simd::{exp, ln, vectorized};
use crate::phase::{Function, PhaseType};
use crate::{Control, Result, ensure};

const ROWS_PER_PASS: usize = 1 << 18;
/// The times, in units of their mean, must leave room for products of rates and times.
pub const SMALLEST: f64 = 1e-100;

/// Each row's time lies between `lower` and `upper`, which are equal for an exact time.
#[derive(Debug, Clone, Copy)]
pub struct Observations<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub weights: Option<&'a [f64]>,
    pub entry: Option<&'a [f64]>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Zero,
    Exact,
    Right,
    Left,
    Between,
}

#[derive(Clone, Copy)]
pub struct Row {
    pub lower: f64,
    pub upper: f64,
    pub weight: f64,
    pub entry: f64,
}

impl Row {
    /// Whether the time is known not to be zero.
    #[inline(always)]
    pub fn is_positive(&self) -> bool {
        self.lower > 0.0 || self.upper == f64::INFINITY
    }

    #[inline(always)]
    pub fn kind(&self) -> Kind {
        match (self.lower, self.upper) {
            (_, 0.0) => Kind::Zero,
            (lower, upper) if lower == upper => Kind::Exact,
            (_, f64::INFINITY) => Kind::Right,
            (0.0, _) => Kind::Left,
            _ => Kind::Between,
        }
    }
}

impl Observations<'_> {
    /// The rows in `span` that have weight, in units of `unit`.
    #[inline(always)]
    pub fn rows(&self, span: Range<usize>, unit: f64) -> impl Iterator<Item = Row> + Clone {
        let inverse = 1.0 / unit;
        let row = move |i: usize| Row {
            lower: self.lower[i] * inverse,
            upper: self.upper[i] * inverse,
            weight: self.weights.map_or(1.0, |weights| weights[i]),
            entry: self.entry.map_or(0.0, |entry| entry[i] * inverse),
        };
        span.map(row).filter(|row| row.weight > 0.0)
    }

    pub(super) fn passes(&self) -> impl ExactSizeIterator<Item = Range<usize>> + use<> {
        let count = self.lower.len();
        let length = count.div_ceil(count.div_ceil(ROWS_PER_PASS).max(1)).max(1);
        (0..count).step_by(length).map(move |start| start..count.min(start + length))
    }

    /// The weighted mean of the last finite bounds. Fits run in this unit, so the data's own does not matter.
    pub fn unit(&self, control: &Control) -> Result<f64> {
        let lengths = [Some(self.upper), self.weights, self.entry].map(|column| column.map(<[f64]>::len));
        ensure!(lengths.iter().flatten().all(|&n| n == self.lower.len()), "the columns differ in length");
        let join = |a: [f64; 4], b: [f64; 4]| {
            [
                a[0] + b[0],
                a[1] + b[1],
                if b[2] < a[2] { b[2] } else { a[2] },
                if b[3] > a[3] { b[3] } else { a[3] },
            ]
        };
        let of_row = |row: Row| {
            let time =
                select_unpredictable(row.upper < f64::INFINITY, row.upper.to_bits(), row.lower.to_bits());
            let time = f64::from_bits(time);
            [row.weight * time, row.weight, if time > 0.0 { time } else { f64::INFINITY }, time]
        };
        let none = [0.0, 0.0, f64::INFINITY, 0.0];
        let parts =
            control.map(self.passes(), |span| Ok(self.rows(span, 1.0).map(of_row).fold(none, join)))?;
        let [sum, total, least, most] = parts.into_iter().fold(none, join);
        let unit = sum / total;
        ensure!(
            (1e-190..1e190).contains(&unit),
            "data has a mean of {unit:e}; change its unit, so that it lies between 1e-190 and 1e190"
        );
        ensure!(
            least >= SMALLEST * most,
            "data runs from {least:e} to {most:e}, and the limit is 100 decades; set the tiny values to zero, \
             or give a resolution"
        );
        Ok(unit)
    }

    /// The log-likelihood of a model on every row.
    pub fn loglik(&self, model: &PhaseType, control: &Control) -> Result<f64> {
        Ok(control.map(self.passes(), |span| self.loglik_of(span, model, control))?.iter().sum())
    }

    fn loglik_of(&self, span: Range<usize>, model: &PhaseType, control: &Control) -> Result<f64> {
        let times = &self.lower[span.clone()];
        let is_plain = self.weights.is_none() && self.entry.is_none() && std::ptr::eq(self.lower, self.upper);
        if is_plain && times.iter().fold(true, |positive, &time| positive & (time > 0.0)) {
            let logs = model.values(Function::LogPdf, times, control)?;
            return Ok(logs.chunks(1024).map(|run| dot(run, &[1.0; 1024])).sum());
        }
        // The times at which each function is evaluated, and their weights.
        let mut nodes = <[(Vec<f64>, Vec<f64>); 3]>::default();
        let (mut ends, mut weights, mut loglik) = (Vec::new(), Vec::new(), 0.0);
        let mut add = |function: usize, time: f64, weight: f64| {
            nodes[function].0.push(time);
            nodes[function].1.push(weight);
        };
        for row in self.rows(span, 1.0) {
            let Row { lower, upper, weight, entry } = row;
            if lower > 0.0 && (upper == lower) | (upper == f64::INFINITY) {
                add(usize::from(upper != lower), lower, weight);
            } else if row.kind() == Kind::Right {
                add(SURVIVAL, lower, weight);
            } else if lower == 0.0 {
                add(CDF, upper, weight);
            } else if upper - lower <= NARROW * upper {
                add(DENSITY, lower.midpoint(upper), weight);
                loglik += weight * (upper - lower).ln();
            } else {
                ends.extend([lower, upper]);
                weights.push(weight);
            }
            if entry > 0.0 {
                add(SURVIVAL, entry, -weight);
            }
        }
        for (function, (times, weights)) in FUNCTIONS.into_iter().zip(nodes) {
            loglik += accurate_dot(&weights, &model.values(function, &times, control)?);
        }
        let odds = model.values(Function::LogOdds, &ends, control)?;
        let mut logs = vec![0.0; weights.len()];
        vectorized(
            #[inline(always)]
            || {
                for (log, &[low, high]) in logs.iter_mut().zip(odds.as_chunks().0) {
                    *log = log_between(low, high);
                }
            },
        );
        Ok(loglik + accurate_dot(&weights, &logs))
    }
}

/// The log of the probability between two times, from the log odds of the cdf at each.
#[inline(always)]
fn log_between(low: f64, high: f64) -> f64 {
    // It is `cdf(high) * sf(low) * (1 - exp(low - high))`.
    let share = (1.0 - exp(low - high)).max(f64::EPSILON);
    high.min(0.0) - low.max(0.0) + ln(share / ((1.0 + exp(-high.abs())) * (1.0 + exp(-low.abs()))))
}
