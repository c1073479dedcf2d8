//! Data as the sweep sees them: sorted times at which a function of the model is read, and the terms of the
//! log-likelihood that those readings enter.

use crate::phase::{Function, PhaseType};
use crate::{Control, Result};

/// The function that is read at a node.
pub const DENSITY: usize = 0;
pub const SURVIVAL: usize = 1;
pub const CDF: usize = 2;
pub const KINDS: [usize; 3] = [DENSITY, SURVIVAL, CDF];

/// One number for each node of each kind.
pub type PerNode = [Vec<f64>; 3];

/// An interval this narrow, relative to its place, is read as a density: its two ends would cancel.
pub const NARROW: f64 = 1e-5;
/// The most lives that a row with an entry time stands for. They cancel from the gradient, and only shorten the
/// steps, so one late entry must not count in full. Plain EM needs them all, up to where the gradient loses its digits.
const UNSEEN: f64 = 3.0;
const UNSEEN_IN_PLAIN_EM: f64 = 1e6;

/// A time and its weight.
pub type Point = (f64, f64);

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

/// The probability `reading[larger] - reading[smaller]`.
#[derive(Debug, Clone, Copy)]
struct Difference {
    kind: usize,
    larger: usize,
    smaller: usize,
    weight: f64,
}

#[derive(Debug, Clone, Copy)]
struct LeftCensored {
    kind: usize,
    node: usize,
    weight: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Sample {
    pub times: PerNode,
    /// The factor of each node's own logarithm. It is negative for an entry time.
    weights: PerNode,
    differences: Vec<Difference>,
    left: Vec<LeftCensored>,
    entries: Vec<(usize, f64)>,
    zeros: f64,
    positives: f64,
    constant: f64,
    most_unseen: f64,
    /// A rough value for each row, in order of time: what starts are made from.
    pub sketch: Vec<Point>,
    pub latest: f64,
    pub total_weight: f64,
}

/// What the readings of a model amount to.
#[derive(Debug, Clone, Copy)]
pub struct Score {
    pub loglik: f64,
    /// The expected number of lives that began, seen or not, among the rows with an entry time.
    pub cohort: f64,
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
        if sketch.len() > 1 << 16 {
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
            sketch.extend(
                [(0.416, 0.711), (2.294, 0.279), (6.290, 0.010)]
                    .map(|(at, share)| (end + at * mean, share * alive)),
            );
        }
        sketch.retain(|point| point.1 > 0.0);
        sketch
    }
}

impl Sample {
    pub fn new(rows: Rows) -> Self {
        let sketch = rows.sketch();
        // Below the median an interval is a difference of the cdf, and above it one of the survival function.
        let median = quantile(&sketch, 0.5);
        let kind_for = |upper: f64| if upper <= median { CDF } else { SURVIVAL };
        let Rows { exact, right, left, mut intervals, entries, zeros, positives } = rows;
        let weights = exact.iter().chain(&right).chain(&left).map(|point| point.1);
        let total_weight = zeros + weights.chain(intervals.iter().map(|interval| interval.2)).sum::<f64>();
        let (mut points, mut constant) = ([exact, right, Vec::new()], 0.0);
        points[SURVIVAL].extend(entries.iter().map(|&(time, weight)| (time, -weight)));
        left.iter().for_each(|&(upper, _)| points[kind_for(upper)].push((upper, 0.0)));
        intervals.retain(|&(lower, upper, weight)| {
            let is_wide = upper - lower > NARROW * upper;
            if is_wide {
                points[kind_for(upper)].extend([(lower, 0.0), (upper, 0.0)]);
            } else {
                points[DENSITY].push((lower.midpoint(upper), weight));
                constant += weight * (upper - lower).max(f64::EPSILON * upper).ln();
            }
            is_wide
        });
        let (mut times, mut weights) = (PerNode::default(), PerNode::default());
        for (kind, points) in points.into_iter().enumerate() {
            (times[kind], weights[kind]) = merged(points).into_iter().unzip();
        }
        let node = |kind: usize, time: f64| times[kind].partition_point(|&other| other < time);
        let difference = |&(lower, upper, weight): &(f64, f64, f64)| {
            let kind = kind_for(upper);
            let (larger, smaller) = if kind == CDF { (upper, lower) } else { (lower, upper) };
            Difference { kind, larger: node(kind, larger), smaller: node(kind, smaller), weight }
        };
        let left_censored = |&(upper, weight): &Point| LeftCensored {
            kind: kind_for(upper),
            node: node(kind_for(upper), upper),
            weight,
        };
        Self {
            differences: intervals.iter().map(difference).collect(),
            left: left.iter().map(left_censored).collect(),
            entries: entries.iter().map(|&(time, weight)| (node(SURVIVAL, time), weight)).collect(),
            latest: times.iter().filter_map(|times| times.last()).fold(0.0, |a, &b| b.max(a)),
            times,
            weights,
            zeros,
            positives,
            constant,
            most_unseen: UNSEEN,
            sketch,
            total_weight,
        }
    }

    pub fn for_plain_em(self) -> Self {
        Self { most_unseen: UNSEEN_IN_PLAIN_EM, ..self }
    }

    /// The log-likelihood of a law of the positive times, without the sweep.
    pub fn exact_loglik(&self, positive: &PhaseType, control: &Control) -> Result<f64> {
        let mut logs = PerNode::default();
        for (kind, function) in
            [(DENSITY, Function::LogPdf), (SURVIVAL, Function::LogSf), (CDF, Function::LogCdf)]
        {
            logs[kind] = positive.values(function, &self.times[kind], control)?;
        }
        Ok(self.score(&mut logs, &mut Vec::new()).loglik)
    }

    /// The mean of the sketch.
    pub fn mean(&self) -> f64 {
        let (sum, total) =
            self.sketch.iter().fold((0.0, 0.0), |(sum, total), (t, w)| (sum + t * w, total + w));
        sum / total
    }

    /// Whether readings are subtracted, and so need more digits.
    pub fn has_differences(&self) -> bool {
        !(self.differences.is_empty() && self.left.is_empty())
    }

    /// Takes the log of each reading, and replaces it by the derivative of the log-likelihood with respect to it.
    pub fn score(&self, logs: &mut PerNode, slopes: &mut Vec<(usize, usize, f64)>) -> Score {
        let mut loglik = self.constant;
        slopes.clear();
        for &Difference { kind, larger, smaller, weight } in &self.differences {
            let share = (-(logs[kind][smaller] - logs[kind][larger]).exp_m1()).max(1e-15);
            loglik += weight * (logs[kind][larger] + share.ln());
            slopes.extend([(kind, larger, weight / share), (kind, smaller, weight - weight / share)]);
        }
        // The cdf, and its derivative with respect to the log of the reading.
        let below = |row: &LeftCensored| match (row.kind, logs[row.kind][row.node]) {
            (CDF, log) => (log.exp().max(1e-300), log.exp()),
            (_, log) => ((-log.exp_m1()).max(1e-15), -log.exp()),
        };
        let atom = self.best_atom(|index| below(&self.left[index]).0);
        if atom > 0.0 {
            loglik += self.zeros * atom.ln() + self.positives * (-atom).ln_1p();
        }
        for row in &self.left {
            let (cdf, slope) = below(row);
            let probability = atom + (1.0 - atom) * cdf;
            loglik += row.weight * probability.ln();
            slopes.push((row.kind, row.node, row.weight * (1.0 - atom) * slope / probability));
        }
        let cohort = self
            .entries
            .iter()
            .map(|&(i, weight)| weight * (-logs[SURVIVAL][i]).exp().min(self.most_unseen))
            .sum();
        for (logs, weights) in logs.iter_mut().zip(&self.weights) {
            loglik += accurate_dot(weights, logs);
            logs.copy_from_slice(weights);
        }
        slopes.iter().for_each(|&(kind, node, slope)| logs[kind][node] += slope);
        Score { loglik, cohort }
    }

    /// The likeliest mass at zero, beside this law of the positive times.
    pub fn atom(&self, positive: &PhaseType, control: &Control) -> Result<f64> {
        let uppers = self.left.iter().filter(|_| self.zeros > 0.0).map(|row| self.times[row.kind][row.node]);
        let cdfs = positive.values(Function::Cdf, &uppers.collect::<Vec<f64>>(), control)?;
        Ok(self.best_atom(|index| cdfs[index]))
    }

    /// A left-censored time may be a zero too, which takes a small EM of its own.
    fn best_atom(&self, cdf: impl Fn(usize) -> f64) -> f64 {
        if self.zeros == 0.0 {
            return 0.0;
        }
        let total = self.zeros + self.positives + self.left.iter().map(|row| row.weight).sum::<f64>();
        let mut atom = self.zeros / total;
        for _ in 0..1000 {
            let hidden: f64 = self
                .left
                .iter()
                .enumerate()
                .map(|(i, row)| row.weight * atom / (atom + (1.0 - atom) * cdf(i)))
                .sum();
            let last = std::mem::replace(&mut atom, (self.zeros + hidden) / total);
            if atom - last <= 1e-13 * atom {
                break;
            }
        }
        // Rows that entered late need some mass above zero, though they say nothing of how much.
        atom.min(1.0 - 1e-12)
    }
}

/// Summed in runs, so that the rounding error of a million terms stays below the gain of an iteration.
pub fn accurate_dot(left: &[f64], right: &[f64]) -> f64 {
    left.chunks(1024).zip(right.chunks(1024)).map(|(l, r)| crate::markov::real::dot(l, r)).sum()
}
