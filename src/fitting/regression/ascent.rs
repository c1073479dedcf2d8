//! One ascent on all the parameters together.

use super::cases::{Cases, Line, Nodes};
use super::information::{self, Information};
use super::joint::{Joint, Scratch};
use super::tail;
use super::transform::{TimeChange, Transform, WIDEST_LOG};
use crate::fitting::data::compress::Grain;
use crate::fitting::data::sample::Sample;
use crate::fitting::fit::FitOptions;
use crate::fitting::{Form, Model};
use crate::optimize::{Climb, Criterion, Method, Stop};
use crate::{Control, Result, ensure};

/// A gain of log-likelihood: so much for unweighted rows, or so much for each row if that is more.
#[derive(Debug, Clone, Copy)]
pub struct Gain {
    pub absolute: f64,
    pub per_row: f64,
}

/// An ascent stops at these gains of an iteration: while starts are compared, and at the end.
pub const ROUGH: Gain = Gain { absolute: 5e-4, per_row: 1e-7 };
const FINE: Gain = Gain { absolute: 1e-6, per_row: 1e-9 };
const ROUGH_ITERATIONS: usize = 150;
/// The grid is refined while it and the rows disagree on the log-likelihood by more than this.
const NOTICEABLE: Gain = Gain { absolute: 2e-3, per_row: 2e-8 };
const MAX_REFINEMENTS: u32 = 3;
/// A panel's width in log time. `n` phases have features of a relative width down to `1 / sqrt(n)`.
const WIDEST_PANEL: f64 = 0.5;
const PANEL_PER_FEATURE: f64 = 1.2;
/// A shape this far from every time leaves the transform as good as a straight line, or as a logarithm.
const FARTHEST_SHAPE: f64 = 1e6;
/// The least shape of a Pareto transform on chosen stages, which keeps `s` from lying far above a typical time. Stages
/// can follow the body at any `s`, and a large one would bend the tail only where there are few data.
const LEAST_STAGED_SHAPE: f64 = 0.7;
/// A weight that stands for less than this share of a row is zero in the result.
const NEGLIGIBLE: f64 = 1e-7;

/// A model while it is fitted. The baseline is that of `y`, on the scale of [`super::transform`].
#[derive(Debug, Clone)]
pub struct Point {
    pub baseline: Model,
    pub coefficients: Vec<f64>,
    pub shape: f64,
}

/// Where an ascent ended.
#[derive(Debug, Clone)]
pub struct Summit {
    pub point: Point,
    pub atom: f64,
    /// Of all the rows, or negative infinity for a start that cannot be scored.
    pub loglik: f64,
    /// On the grid, at the start and after each iteration.
    pub history: Vec<f64>,
    pub stop: Stop,
    /// About the standard error of a coefficient.
    pub standard_error: f64,
}

impl Summit {
    /// Zero for a start that cannot be scored.
    pub fn gained(&self) -> f64 {
        (self.history[self.history.len() - 1] - self.history[0]).max(0.0)
    }
}

/// The data of a fit, with the transform that it is to have.
#[derive(Clone, Copy)]
pub struct Ascent<'a> {
    pub cases: Cases<'a>,
    pub line: &'a Line,
    pub transform: Transform,
    /// With covariates the nodes are the rows, whatever the order, so they are made once.
    pub rows: Option<&'a Nodes>,
    /// What chooses the baseline, unless its order is given.
    pub criterion: Option<Criterion>,
    pub options: &'a FitOptions,
    pub control: &'a Control<'a>,
}

impl Ascent<'_> {
    pub fn gain(&self, gain: Gain) -> f64 {
        (gain.absolute * self.line.row_weight).max(gain.per_row * self.line.events)
    }

    /// The start weight below which a phase is not entered. However small, it may be all that survives to a late entry.
    pub fn negligible(&self) -> f64 {
        if self.cases.observations.entry.is_some() { 0.0 } else { NEGLIGIBLE / self.line.rows() }
    }

    /// The least and the greatest shape.
    fn shapes(&self, baseline: &Model) -> (f64, f64) {
        let farthest = FARTHEST_SHAPE * self.line.reach.min(WIDEST_LOG).exp();
        let is_staged = matches!(baseline.form, Form::Stages | Form::Branches) && baseline.order() > 1;
        match self.transform {
            Transform::Pareto if is_staged && self.criterion.is_some() => (LEAST_STAGED_SHAPE, farthest),
            Transform::Weibull => (1.0 / FARTHEST_SHAPE, FARTHEST_SHAPE),
            _ => (1.0 / farthest, farthest),
        }
    }

    /// Does `job` with the likelihood near `point`, on a grid whose panels are halved so many times.
    ///
    /// It gives nothing if the residuals at that point lie too far out.
    fn with_likelihood<T>(
        &self,
        point: &Point,
        refinements: u32,
        job: impl FnOnce(&Joint, Vec<f64>) -> Result<T>,
    ) -> Result<Option<T>> {
        let (order, fineness) = (point.baseline.longest_row(), 0.5f64.powi(refinements as i32));
        let compressed;
        let nodes = match self.rows {
            Some(rows) => rows,
            None => {
                // A transform that spreads the times sharpens the baseline's features.
                let slope = TimeChange::new(self.transform, point.shape).at(self.line.spread).0.by_z;
                let grain = Grain::fine(order);
                let width = fineness * grain.width * self.line.spread.clamp(1e-4, 1.0).min(1.0 / slope);
                compressed = self.cases.nodes(self.line, Grain { width, ..grain }, self.control)?;
                &compressed
            }
        };
        let mut joint = Joint {
            cases: self.cases,
            nodes,
            log_unit: self.line.log_unit,
            transform: self.transform,
            shapes: self.shapes(&point.baseline),
            form: &point.baseline.form,
            width: fineness * (PANEL_PER_FEATURE / (order as f64).sqrt()).min(WIDEST_PANEL),
            range: Sample::default(),
            information: (self.line.events, self.line.events),
        };
        let mut parameters = point.baseline.parameters.clone();
        parameters.extend(point.coefficients.iter().map(|coefficient| coefficient.exp()));
        parameters.extend((self.transform != Transform::Identity).then_some(point.shape));
        let Some(range) = joint.grid_sample(&parameters, self.control)? else { return Ok(None) };
        joint.range = range;
        joint.information = information::rough(&joint, &parameters, self.line, self.control)?;
        job(&joint, parameters).map(Some)
    }

    fn climb(&self, start: Point, refinements: u32, iterations: usize, tolerance: f64) -> Result<Summit> {
        let summit = self.with_likelihood(&start, refinements, |joint, parameters| {
            let mut climb = Climb::new(parameters);
            let stop = climb.advance(joint, Method::Accelerated, iterations, tolerance, self.control)?;
            let (mut scratch, (baseline, coefficients, shape)) =
                (Scratch::default(), joint.split(climb.parameters()));
            if joint.nodes.terms.zeros > 0.0 {
                joint.sums(climb.parameters(), &mut scratch, self.control)?;
            }
            let baseline = Model { form: joint.form.clone(), parameters: baseline.to_vec() };
            Ok(Summit {
                point: Point { baseline, coefficients, shape },
                atom: scratch.atom(),
                loglik: climb.loglik(),
                history: climb.history,
                stop,
                standard_error: (self.line.row_weight / joint.information.0).sqrt(),
            })
        })?;
        let (loglik, stop) = (f64::NEG_INFINITY, Stop::Converged);
        Ok(summit.unwrap_or(Summit {
            point: start,
            atom: 0.0,
            loglik,
            history: vec![loglik],
            stop,
            standard_error: 0.0,
        }))
    }

    /// Replaces the grid's log-likelihood by that of the rows.
    fn scored(&self, mut summit: Summit) -> Result<Summit> {
        if summit.loglik.is_finite() {
            let Point { baseline, coefficients, shape } = &summit.point;
            let law = baseline.clone().finished(1.0 - summit.atom, 0.0, 0.0).distribution(summit.atom)?;
            let change = TimeChange::new(self.transform, *shape);
            summit.loglik =
                self.cases.residuals(self.line.log_unit, coefficients, change).loglik(&law, self.control)?;
        }
        Ok(summit)
    }

    /// An ascent that is good enough to compare starts.
    pub fn rough(&self, start: Point) -> Result<Summit> {
        self.scored(self.climb(start, 0, ROUGH_ITERATIONS, self.gain(ROUGH))?)
    }

    /// The ascent of a bootstrap replicate, which needs no score.
    pub fn quick(&self, start: Point) -> Result<Summit> {
        checked(self.climb(start, 0, self.options.max_iterations, self.gain(ROUGH))?)
    }

    /// The final ascent. It goes on with a finer grid while that and the rows disagree on the log-likelihood.
    pub fn fine(&self, start: Point) -> Result<Summit> {
        let FitOptions { tolerance, max_iterations, .. } = *self.options;
        let tolerance = tolerance.map_or(self.gain(FINE), |each| each * self.line.events);
        let mut best = checked(self.scored(self.climb(start, 0, max_iterations, tolerance)?)?)?;
        for refinements in 1..=MAX_REFINEMENTS {
            let disagreement = best.loglik - best.history[best.history.len() - 1];
            if disagreement.abs() <= self.gain(NOTICEABLE) || best.stop == Stop::IterationLimit {
                break;
            }
            let left = max_iterations + 1 - best.history.len();
            let mut finer = self.scored(self.climb(best.point.clone(), refinements, left, tolerance)?)?;
            if finer.loglik <= best.loglik + self.gain(NOTICEABLE) {
                break;
            }
            let shift = finer.history[0] - best.history[best.history.len() - 1];
            finer.history.splice(..1, best.history.iter().map(|value| value + shift));
            best = finer;
        }
        Ok(best)
    }

    /// The observed information at the end of an ascent; see [`information::observed`].
    pub fn information(&self, point: &Point) -> Result<Information> {
        let job = |joint: &Joint, parameters: Vec<f64>| {
            let by_log = match self.transform {
                Transform::Pareto => tail::index_gradient(point, self.negligible(), parameters.len()),
                _ => Vec::new(),
            };
            information::observed(joint, &parameters, &by_log, self.line.row_weight, self.control)
        };
        Ok(self.with_likelihood(point, 1, job)?.unwrap_or_default())
    }
}

fn checked(summit: Summit) -> Result<Summit> {
    ensure!(
        summit.loglik.is_finite(),
        "the data are impossible under the start, or span too many decades after the transform; leave out the \
         start or the transform, or remove the extreme values"
    );
    Ok(summit)
}
