//! Data as the E-step sees them: nodes in the order of time, and the terms of the log-likelihood that they enter.

pub use super::terms::{CDF, DENSITY, PerNode, SURVIVAL};
use super::terms::{FUNCTIONS, Score, Scorer, Terms, TermsAt};
pub use crate::numeric::gauss::Point;
use crate::phase::PhaseType;
use crate::{Control, Result};

/// The most points of a sketch that are kept as they are.
const LONGEST_SKETCH: usize = 1 << 16;
/// The Gauss-Laguerre rule of three nodes, which stands for an exponential tail of mean one.
const EXPONENTIAL_TAIL: [Point; 3] = [(0.416, 0.711), (2.294, 0.279), (6.290, 0.010)];

/// The rows of a data set, or what compression leaves of them.
#[derive(Debug, Clone, Default)]
pub struct Rows {
    pub exact: Vec<Point>,
    pub right: Vec<Point>,
    pub left: Vec<Point>,
    /// `(lower, upper, weight)`
    pub intervals: Vec<(f64, f64, f64)>,
    pub entries: Vec<Point>,
    /// The weight of exact zeros, and of the rows that are known not to be zero.
    pub zeros: f64,
    pub positives: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Sample {
    pub times: PerNode,
    pub terms: Terms,
    /// The *sketch*: a rough exact time in place of each row, in rising order. Starts are made from it.
    pub sketch: Vec<Point>,
    pub latest: f64,
    pub total_weight: f64,
}

/// Sorts by time, and adds up the weights of equal times.
pub fn merged(mut points: Vec<Point>) -> Vec<Point> {
    points.sort_unstable_by_key(|point| point.0.to_bits());
    points.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
        next.0 == kept.0
    });
    points
}

/// The least time up to which the sorted `points` hold this share of their weight.
pub fn quantile(points: &[Point], share: f64) -> f64 {
    let mut remaining = share * points.iter().map(|point| point.1).sum::<f64>();
    let reached = points.iter().find(|point| {
        remaining -= point.1;
        remaining <= 0.0
    });
    reached.or(points.last()).map_or(1.0, |point| point.0)
}

impl Rows {
    /// The rows with seven digits. The last bits differ with the data's unit, and a search would amplify them.
    pub fn rounded(mut self) -> Self {
        let round = |value: &mut f64| *value = f64::from_bits((value.to_bits() + (1 << 28)) >> 29 << 29);
        let points =
            [&mut self.exact, &mut self.right, &mut self.left, &mut self.entries].into_iter().flatten();
        points.for_each(|(time, weight)| [time, weight].into_iter().for_each(round));
        self.intervals
            .iter_mut()
            .for_each(|(lower, upper, weight)| [lower, upper, weight].into_iter().for_each(round));
        self
    }

    /// The events, with each interval at two places. A censored life goes to the events after it, as in the
    /// estimate of Kaplan and Meier, and what is left at the end to three points of an exponential tail.
    fn sketch(&self) -> Vec<Point> {
        let ranges = self
            .left
            .iter()
            .map(|&(upper, weight)| (0.0, upper, weight))
            .chain(self.intervals.iter().copied());
        let spread = ranges.flat_map(|(lower, upper, weight)| {
            [0.25, 0.75].map(|at| (lower + at * (upper - lower), 0.5 * weight))
        });
        let mut sketch = merged(self.exact.iter().copied().chain(spread).collect());
        if sketch.len() > LONGEST_SKETCH {
            sketch = super::compress::Bins::of(&sketch).points();
        }
        let Some(&(last, _)) = self.right.last() else { return sketch };
        let end = last.max(sketch.last().map_or(0.0, |point| point.0));
        let total: f64 = sketch.iter().chain(&self.right).map(|point| point.1).sum();
        let (mut at_risk, mut alive, mut censored) = (total, total, self.right.iter().peekable());
        for (time, weight) in &mut sketch {
            while let Some((_, gone)) = censored.next_if(|point| point.0 < *time) {
                at_risk -= gone;
            }
            let hazard = *weight / at_risk.max(*weight);
            (at_risk, *weight, alive) =
                (at_risk - *weight, (alive * hazard).max(*weight), alive * (1.0 - hazard));
        }
        if censored.peek().is_some() {
            let mean = end / (total / alive).ln().clamp(0.1, 10.0);
            sketch.extend(EXPONENTIAL_TAIL.map(|(at, share)| (end + at * mean, share * alive)));
        }
        sketch.retain(|point| point.1 > 0.0);
        sketch
    }
}

impl Sample {
    pub fn new(rows: Rows) -> Self {
        let sketch = rows.sketch();
        let (median, mut nodes) = (quantile(&sketch, 0.5), TermsAt::default());
        let Rows { exact, right, left, intervals, entries, zeros, positives } = rows;
        let (mut total_weight, left) = (zeros, left.into_iter().map(|(upper, weight)| (0.0, upper, weight)));
        for (kind, points) in [(DENSITY, exact), (SURVIVAL, right)] {
            for (time, weight) in points {
                nodes.push(kind, time, weight);
                total_weight += weight;
            }
        }
        for (lower, upper, weight) in left.chain(intervals) {
            nodes.push_between(lower, upper, weight, upper <= median);
            total_weight += weight;
        }
        entries.into_iter().for_each(|(time, weight)| nodes.push_entry(time, weight));
        let TermsAt { times, mut terms } = nodes.sorted();
        (terms.zeros, terms.positives) = (zeros, positives);
        Self { terms, sketch, total_weight, ..Self::at(times) }
    }

    /// Nodes without terms, for a caller that scores them itself.
    pub fn at(times: PerNode) -> Self {
        let earliest = times.iter().filter_map(|times| times.first()).fold(f64::INFINITY, |a, &b| b.min(a));
        let latest = times.iter().filter_map(|times| times.last()).fold(0.0, |a, &b| b.max(a));
        Self { times, latest, sketch: vec![(earliest, 1.0)], ..Self::default() }
    }

    pub fn for_plain_em(mut self) -> Self {
        self.terms.is_for_plain_em = true;
        self
    }

    /// The score of a law of the positive times, without the E-step.
    fn score_of(&self, positive: &PhaseType, control: &Control) -> Result<Score> {
        let mut logs = PerNode::default();
        for (kind, function) in FUNCTIONS.into_iter().enumerate() {
            logs[kind] = positive.values(function, &self.times[kind], control)?;
        }
        self.terms.score(&logs, &mut PerNode::default(), control)
    }

    pub fn exact_loglik(&self, positive: &PhaseType, control: &Control) -> Result<f64> {
        Ok(self.score_of(positive, control)?.loglik)
    }

    /// The likeliest mass at zero, beside this law of the positive times.
    pub fn atom(&self, positive: &PhaseType, control: &Control) -> Result<f64> {
        if self.terms.zeros == 0.0 { Ok(0.0) } else { Ok(self.score_of(positive, control)?.atom) }
    }

    /// The mean of the sketch.
    pub fn mean(&self) -> f64 {
        let (sum, total) =
            self.sketch.iter().fold((0.0, 0.0), |(sum, total), (t, w)| (sum + t * w, total + w));
        sum / total
    }
}
