//! The rows of a data set: how they become samples for the sweep, and their exact log-likelihood.

use super::compress::{Bins, Grain, compress};
use super::intervals::{Interval, Intervals};
use super::sample::{NARROW, Point, Rows, Sample, accurate_dot};
use crate::phase::{Function, PhaseType};
use crate::{Control, Result, ensure};

const ROWS_PER_PASS: usize = 1 << 19;
/// The times, in units of their mean, must leave room for products of rates and times.
const SMALLEST: f64 = 1e-100;

/// Each row's time lies between `lower` and `upper`, which are equal for an exact time.
#[derive(Debug, Clone, Copy)]
pub struct Observations<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub weights: Option<&'a [f64]>,
    pub entry: Option<&'a [f64]>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Zero,
    Exact,
    Right,
    Left,
    Between,
}

#[derive(Clone, Copy)]
struct Row {
    lower: f64,
    upper: f64,
    weight: f64,
    entry: f64,
}

impl Row {
    #[inline(always)]
    fn kind(&self) -> Kind {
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
    fn rows(&self, span: std::ops::Range<usize>, unit: f64) -> impl Iterator<Item = Row> + Clone {
        let inverse = 1.0 / unit;
        let row = move |i: usize| Row {
            lower: self.lower[i] * inverse,
            upper: self.upper[i] * inverse,
            weight: self.weights.map_or(1.0, |weights| weights[i]),
            entry: self.entry.map_or(0.0, |entry| entry[i] * inverse),
        };
        span.map(row).filter(|row| row.weight > 0.0)
    }

    fn passes(&self) -> impl ExactSizeIterator<Item = std::ops::Range<usize>> + use<> {
        let count = self.lower.len();
        (0..count).step_by(ROWS_PER_PASS).map(move |start| start..count.min(start + ROWS_PER_PASS))
    }

    /// The weighted mean of the last finite bounds. Fits run in this unit, so the data's own does not matter.
    fn unit(&self) -> Result<f64> {
        let lengths = [Some(self.upper), self.weights, self.entry].map(|column| column.map(<[f64]>::len));
        ensure!(lengths.iter().flatten().all(|&n| n == self.lower.len()), "the columns differ in length");
        let (mut sum, mut total, mut least, mut most) = (0.0, 0.0, f64::INFINITY, 0.0);
        for row in self.rows(0..self.lower.len(), 1.0) {
            let time = if row.upper < f64::INFINITY { row.upper } else { row.lower };
            (sum, total) = (sum + row.weight * time, total + row.weight);
            least = if time > 0.0 && time < least { time } else { least };
            most = if time > most { time } else { most };
        }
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
        let total = |function, times: &[f64], weights: Option<&[f64]>| {
            let logs = model.values(function, times, control)?;
            Ok(weights.map_or_else(
                || logs.chunks(1024).map(|run| run.iter().sum::<f64>()).sum(),
                |w| accurate_dot(w, &logs),
            ))
        };
        let mut loglik = 0.0;
        for span in self.passes() {
            let times = &self.lower[span.clone()];
            let is_plain =
                self.weights.is_none() && self.entry.is_none() && std::ptr::eq(self.lower, self.upper);
            if is_plain && times.iter().fold(true, |positive, &time| positive & (time > 0.0)) {
                loglik += total(Function::LogPdf, times, None)?;
                continue;
            }
            let [mut densities, mut survivals, mut cdfs, mut between] =
                <[(Vec<f64>, Vec<f64>); 4]>::default();
            for row in self.rows(span, 1.0) {
                let Row { lower, upper, weight, entry } = row;
                match row.kind() {
                    Kind::Exact => densities.extend([(lower, weight)]),
                    Kind::Right => survivals.extend([(lower, weight)]),
                    Kind::Zero | Kind::Left => cdfs.extend([(upper, weight)]),
                    Kind::Between if upper - lower <= NARROW * upper => {
                        densities.extend([(lower.midpoint(upper), weight)]);
                        loglik += weight * (upper - lower).ln();
                    }
                    Kind::Between => {
                        between.0.extend([lower, upper]);
                        between.1.push(weight);
                    }
                }
                if entry > 0.0 {
                    survivals.extend([(entry, -weight)]);
                }
            }
            loglik += total(Function::LogPdf, &densities.0, Some(&densities.1))?
                + total(Function::LogSf, &survivals.0, Some(&survivals.1))?
                + total(Function::LogCdf, &cdfs.0, Some(&cdfs.1))?;
            let odds = model.values(Function::LogOdds, &between.0, control)?;
            let runs = odds.chunks(1 << 14).zip(between.1.chunks(1 << 13));
            let sums = control.map(runs, |(odds, weights)| {
                Ok(odds
                    .chunks(2)
                    .zip(weights)
                    .map(|(z, weight)| weight * log_between(z[0], z[1]))
                    .sum::<f64>())
            })?;
            loglik += sums.iter().sum::<f64>();
        }
        Ok(loglik)
    }
}

/// The log of the probability between two times, from the log odds of the cdf at each.
fn log_between(low: f64, high: f64) -> f64 {
    // It is `cdf(high) * sf(low) * (1 - exp(low - high))`.
    let share = (-(low - high).exp_m1()).max(1e-16);
    high.min(0.0) - low.max(0.0) + (share / ((1.0 + (-high.abs()).exp()) * (1.0 + (-low.abs()).exp()))).ln()
}

/// A data set that has been read once, and can be compressed to any grain.
pub struct Digest<'a> {
    pub observations: Observations<'a>,
    pub unit: f64,
    /// All but the intervals, in fine bins.
    binned: Rows,
    intervals: Intervals,
}

/// Where the times of one kind go.
trait Sink: Default {
    fn take(&mut self, time: f64, weight: f64);
    fn finish(self) -> Vec<Point>;
}

impl Sink for Bins {
    #[inline(always)]
    fn take(&mut self, time: f64, weight: f64) {
        self.add(time, weight);
    }
    fn finish(self) -> Vec<Point> {
        self.points()
    }
}

impl Sink for Vec<Point> {
    fn take(&mut self, time: f64, weight: f64) {
        self.push((time, weight));
    }
    fn finish(self) -> Vec<Point> {
        super::sample::merged(self)
    }
}

impl<'a> Digest<'a> {
    pub fn new(observations: Observations<'a>, control: &Control) -> Result<Self> {
        let unit = observations.unit()?;
        let (binned, has_intervals) = gather::<Bins>(&observations, unit, control)?;
        let intervals = if has_intervals {
            Intervals::new(between(&observations, unit))
        } else {
            Intervals::Distinct(Vec::new())
        };
        Ok(Self { observations, unit, binned, intervals })
    }

    pub fn compressed(&self, grain: Grain) -> Rows {
        let Rows { exact, right, left, entries, zeros, positives, .. } = &self.binned;
        let [exact, right, left, entries] =
            [exact, right, left, entries].map(|points| compress(points, grain));
        let intervals = self.intervals.compressed(between(&self.observations, self.unit), grain);
        Rows { exact, right, left, intervals, entries, zeros: *zeros, positives: *positives }
    }

    /// Every distinct row.
    pub fn uncompressed(&self, control: &Control) -> Result<Sample> {
        let (rows, _) = gather::<Vec<Point>>(&self.observations, self.unit, control)?;
        Ok(Sample::new(Rows { intervals: between(&self.observations, self.unit).collect(), ..rows }))
    }

    /// What turns a log-likelihood in the fit's unit into one in the data's.
    pub fn unit_shift(&self) -> f64 {
        -self.unit.ln() * self.binned.exact.iter().map(|point| point.1).sum::<f64>()
    }
}

fn between<'a>(observations: &'a Observations, unit: f64) -> impl Iterator<Item = Interval> + Clone + 'a {
    let rows = observations.rows(0..observations.lower.len(), unit);
    rows.filter(|row| row.kind() == Kind::Between).map(|row| (row.lower, row.upper, row.weight))
}

/// The rows that are no intervals, and whether there are others.
fn gather<S: Sink>(observations: &Observations, unit: f64, control: &Control) -> Result<(Rows, bool)> {
    let [mut exact, mut right, mut left, mut entries] = <[S; 4]>::default();
    let (mut zeros, mut positives, mut has_intervals) = (0.0, 0.0, false);
    for span in observations.passes() {
        control.check()?;
        for row in observations.rows(span, unit) {
            let kind = row.kind();
            match kind {
                Kind::Zero => zeros += row.weight,
                Kind::Exact => exact.take(row.lower, row.weight),
                Kind::Right if row.lower > 0.0 => right.take(row.lower, row.weight),
                Kind::Right => {}
                Kind::Left => left.take(row.upper, row.weight),
                Kind::Between => has_intervals = true,
            }
            if row.entry > 0.0 {
                entries.take(row.entry.max(SMALLEST), row.weight);
            } else if !matches!(kind, Kind::Zero | Kind::Left) {
                positives += row.weight;
            }
        }
    }
    let [exact, right, left, entries] = [exact, right, left, entries].map(S::finish);
    Ok((Rows { exact, right, left, intervals: Vec::new(), entries, zeros, positives }, has_intervals))
}
