//! The power tail that the Pareto transform gives, and how far the data vouch for it.
//!
//! The *tail index* is the power at which the survival function falls in the end, and the *slope* is the power at
//! which it falls at a given time. Models whose slope is still changing where the data end can fit them as well as
//! any, and yet differ tenfold in their far quantiles. So the choice of a model prefers one that has settled.

use super::ascent::Point;
use super::cases::Residuals;
use super::transform::{TimeChange, Transform};
use crate::fitting::data::compress::Grain;
use crate::fitting::data::digest::Digest;
use crate::fitting::data::sample::{self, Sample, quantile};
use crate::fitting::stages::{self, Stage};
use crate::fitting::{Form, Model};
use crate::phase::Function;
use crate::{Control, Result};

/// The data end, for the slope, where so many rows are left, or this share if that is fewer.
const LAST_ROWS: f64 = 50.0;
const TAIL_SHARE: f64 = 0.05;
/// What a criterion is charged for each unit of the log of the index over the last slope. A ratio of 1.15 then costs
/// what BIC asks for a parameter on 5,000 rows.
const CHARGE: f64 = 60.0;
/// Rates within this ratio of the slowest count as equal to it.
const ALIKE: f64 = 1.001;
/// A start has a delay with at least this share of the mean and of the variance, and at most so many phases.
const LEAST_DELAY: f64 = 0.1;
const LONGEST_DELAY: f64 = 300.0;
/// The weight with which a start enters its last stage alone, for the times that are far shorter than the others.
const EARLY_WEIGHT: f64 = 0.02;

/// The stages or the phases of a model, unless it has a pattern of its own.
fn stages_of(model: &Model) -> Vec<Stage> {
    match model.form {
        Form::Chain { .. } => stages::of_phases(&model.parameters),
        Form::Stages | Form::Branches => stages::unpack(&model.parameters),
        Form::Pattern(_) => Vec::new(),
    }
}

/// The slowest rate that more than a `negligible` weight reaches, and the stages that have it.
fn slowest(model: &Model, negligible: f64) -> (f64, Vec<usize>) {
    let stages = stages_of(model);
    let least = negligible * stages.iter().map(|stage| stage.weight).sum::<f64>();
    let entries = |i: usize| if matches!(model.form, Form::Branches) { &stages[i..=i] } else { &stages[i..] };
    let reached = || (0..stages.len()).filter(|&i| entries(i).iter().any(|stage| stage.weight > least));
    let rate = reached().map(|i| stages[i].rate()).fold(f64::INFINITY, f64::min);
    (rate, reached().filter(|&i| stages[i].rate() <= ALIKE * rate).collect())
}

/// The derivatives of the log of the tail index by the logs of the joint likelihood's `count` parameters.
pub fn index_gradient(point: &Point, negligible: f64, count: usize) -> Vec<f64> {
    let (mut gradient, (_, slowest)) = (vec![0.0; count], slowest(&point.baseline, negligible));
    let first_rate = stages_of(&point.baseline).len();
    slowest.iter().for_each(|stage| gradient[first_rate + stage] = 1.0 / slowest.len() as f64);
    // The index is that rate over `log(1 + shape)`.
    gradient[count - 1] = -point.shape / (1.0 + point.shape) / point.shape.ln_1p();
    if slowest.is_empty() { Vec::new() } else { gradient }
}

/// The model with one phase in its slowest stage, if that has several. They put a power of `log t` into the tail.
pub fn with_pure_power(model: &Model) -> Option<Model> {
    let mut stages = stages_of(model);
    let stage = &mut stages[*slowest(model, 0.0).1.first()?];
    let had_several = std::mem::replace(&mut stage.size, 1) > 1;
    had_several.then(|| Model { form: model.form.clone(), parameters: stages::pack(&stages) })
}

/// The residuals before any transform, in rising order, and the log of the time at which they end.
pub struct Tail {
    sketch: Vec<sample::Point>,
    log_end: f64,
}

impl Tail {
    pub fn of(residuals: &Residuals, rows: f64, control: &Control) -> Result<Self> {
        let digest = Digest::new(residuals.observations(), control)?;
        let Sample { mut sketch, latest, .. } = Sample::new(digest.compressed(Grain::fine(1)));
        let end = quantile(&sketch, 1.0 - (LAST_ROWS / rows).min(TAIL_SHARE)).min(latest);
        sketch.iter_mut().for_each(|point| point.0 *= digest.unit);
        Ok(Self { sketch, log_end: (end * digest.unit).ln() })
    }

    /// The charge for a model whose slope has not settled. One phase gives the Lomax law, whose slope changes in the
    /// way that its own two parameters say, and is not charged.
    pub fn charge(&self, point: &Point, negligible: f64, control: &Control) -> Result<f64> {
        let (rate, _) = slowest(&point.baseline, negligible);
        if point.baseline.order() == 1 || rate.is_infinite() {
            return Ok(0.0);
        }
        let y = TimeChange::new(Transform::Pareto, point.shape).at(self.log_end).0.value.exp();
        let log_hazard = point.baseline.positive_part()?.values(Function::LogHazard, &[y], control)?[0];
        let log_slope = log_hazard - (1.0 / (point.shape * self.log_end.exp())).ln_1p();
        Ok(CHARGE * (rate.ln() - log_slope).abs())
    }

    /// Starts whose slope settles early: one phase with the mean excess of the tail, and then a delay in one stage or
    /// in two. The stepwise search seldom ends at these.
    pub fn starts(&self, shape: f64) -> [Model; 2] {
        let change = TimeChange::new(Transform::Pareto, shape);
        let points: Vec<sample::Point> =
            self.sketch.iter().map(|&(time, weight)| (change.at(time.ln()).0.value.exp(), weight)).collect();
        let mean_beyond = |from: f64, power: i32| {
            let beyond = || points.iter().filter(|point| point.0 >= from);
            beyond().map(|(y, weight)| weight * (y - from).powi(power)).sum::<f64>()
                / beyond().map(|point| point.1).sum::<f64>()
        };
        let (mean, threshold) = (mean_beyond(0.0, 1), quantile(&points, 1.0 - TAIL_SHARE));
        let (variance, excess) =
            (mean_beyond(0.0, 2) - mean * mean, mean_beyond(threshold, 1).max(LEAST_DELAY * mean));
        let delay = (mean - excess).max(LEAST_DELAY * mean);
        let size =
            (delay * delay / (variance - excess * excess).max(LEAST_DELAY * variance)).min(LONGEST_DELAY);
        let part =
            |share: f64, weight| Stage { size: 2 + (share * size) as usize, mean: share * delay, weight };
        let tail = Stage { size: 1, mean: excess, weight: 1.0 };
        [&[part(1.0, 0.0), tail][..], &[part(0.6, EARLY_WEIGHT), part(0.4, 0.0), tail]]
            .map(|stages| Model { form: Form::Stages, parameters: stages::pack(stages) })
    }
}
