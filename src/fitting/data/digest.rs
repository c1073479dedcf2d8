//! A data set that has been read once, and can be compressed to any grain.

use super::compress::{Bins, Grain, compress};
use super::intervals::{Interval, Intervals};
use super::observations::{Kind, Observations, SMALLEST};
use super::sample::{Point, Rows, Sample, merged, quantile};
use crate::{Control, Result};

/// The share of the events in the first panel after a late entry.
const FIRST_PANEL: f64 = 0.25;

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
    /// Joins what several passes have finished.
    fn join(parts: Vec<Point>) -> Vec<Point>;
}

impl Sink for Bins {
    #[inline(always)]
    fn take(&mut self, time: f64, weight: f64) {
        self.add(time, weight);
    }
    fn finish(self) -> Vec<Point> {
        self.points()
    }
    fn join(parts: Vec<Point>) -> Vec<Point> {
        Self::of(&parts).points()
    }
}

impl Sink for Vec<Point> {
    fn take(&mut self, time: f64, weight: f64) {
        self.push((time, weight));
    }
    fn finish(self) -> Vec<Point> {
        self
    }
    fn join(parts: Vec<Point>) -> Vec<Point> {
        merged(parts)
    }
}

impl<'a> Digest<'a> {
    pub fn new(observations: Observations<'a>, control: &Control) -> Result<Self> {
        let unit = observations.unit(control)?;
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
        let cuts = self.cuts_after_entry();
        let piece = |point: &Point| cuts.partition_point(|&cut| cut < point.0);
        let [exact, right, left, entries] = [exact, right, left, entries].map(|points| {
            points.chunk_by(|a, b| piece(a) == piece(b)).flat_map(|piece| compress(piece, grain)).collect()
        });
        let intervals = self.intervals.compressed(between(&self.observations, self.unit), grain);
        Rows { exact, right, left, intervals, entries, zeros: *zeros, positives: *positives }
    }

    /// Where panels must end if all rows were entered late. Their clock may as well have started at the first entry,
    /// so a panel that is narrow beside the time since zero can still hold all the data.
    fn cuts_after_entry(&self) -> Vec<f64> {
        let Rows { exact, entries, zeros, positives, .. } = &self.binned;
        let Some(&(first, _)) = entries.first().filter(|_| zeros + positives == 0.0 && !exact.is_empty())
        else {
            return Vec::new();
        };
        let shortest = quantile(exact, FIRST_PANEL) - first;
        let lengths = std::iter::successors(Some(shortest), |length| Some(2.0 * length));
        lengths.take_while(|&length| length > 0.0 && length < first).map(|length| first + length).collect()
    }

    /// Every distinct row.
    pub fn uncompressed(&self, control: &Control) -> Result<Sample> {
        let (rows, _) = gather::<Vec<Point>>(&self.observations, self.unit, control)?;
        Ok(Sample::new(Rows { intervals: between(&self.observations, self.unit).collect(), ..rows })
            .for_plain_em())
    }

    /// The share of the weight in rows that are not right-censored.
    pub fn share_of_events(&self) -> f64 {
        let total = |points: &[Point]| points.iter().map(|point| point.1).sum::<f64>();
        let Rows { right, left, entries, zeros, positives, .. } = &self.binned;
        1.0 - total(right) / (total(entries) + total(left) + zeros + positives)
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
    let passes = control.map(observations.passes(), |span| {
        let mut sinks = <[S; 4]>::default();
        let (mut zeros, mut positives, mut has_intervals) = (0.0, 0.0, false);
        for row in observations.rows(span, unit) {
            if row.lower > 0.0 && (row.upper == row.lower) | (row.upper == f64::INFINITY) {
                // Exact and censored rows alternate at random, so no branch tells them apart.
                sinks[usize::from(row.upper != row.lower)].take(row.lower, row.weight);
            } else {
                match row.kind() {
                    Kind::Zero => zeros += row.weight,
                    Kind::Left => sinks[2].take(row.upper, row.weight),
                    kind => has_intervals |= kind == Kind::Between,
                }
            }
            if row.entry > 0.0 {
                sinks[3].take(row.entry.max(SMALLEST), row.weight);
            } else if row.is_positive() {
                positives += row.weight;
            }
        }
        Ok((sinks.map(S::finish), zeros, positives, has_intervals))
    })?;
    let (mut rows, mut joined, mut has_intervals) = (Rows::default(), <[Vec<Point>; 4]>::default(), false);
    for (parts, zeros, positives, intervals) in passes {
        joined.iter_mut().zip(parts).for_each(|(all, part)| all.extend(part));
        (rows.zeros, rows.positives, has_intervals) =
            (rows.zeros + zeros, rows.positives + positives, has_intervals | intervals);
    }
    [rows.exact, rows.right, rows.left, rows.entries] = joined.map(S::join);
    Ok((rows, has_intervals))
}
