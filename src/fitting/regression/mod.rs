//! Accelerated failure time on a phase-type baseline, and baselines with a transformed time.
//!
//! A row with covariates `x` has the time `exp(x . beta) g(Y)`, where `Y` is phase-type and `g` a [`Transform`]
//! (Albrecher and Bladt, "Inhomogeneous phase-type distributions and heavy tails"). A fit without
//! covariates is the case of no columns.
//!
//! [`cases`] holds the rows. [`joint`] is the likelihood, which reads the rows from a [`grid`]. [`ascent`] climbs it,
//! and [`search`] chooses where from, with the help of [`tail`] for a power tail. [`information`] gives the standard errors.

mod ascent;
mod cases;
mod grid;
mod information;
mod joint;
mod search;
mod tail;
#[cfg(test)]
mod tests;
mod transform;

pub use cases::Cases;
pub use information::Information;
pub use transform::Transform;

use super::data::compress::Grain;
use super::{FitOptions, Form, Model, Span, Task, fit};
use crate::numeric::dot;
use crate::optimize::{Criterion, Stop};
use crate::{Control, Result, ensure};
use ascent::{Ascent, Point, Summit};
use search::Search;
use transform::TimeChange;

/// The largest log of a factor by which the baseline's rates, or a transform's parameter, may differ from one.
const WIDEST_SCALE: f64 = 400.0;
/// Rates within the ratio of one plus this become equal.
const ALIKE: f64 = 1e-6;
/// Log times with a smaller spread are all alike.
const LEAST_SPREAD: f64 = 1e-9;

/// A fitted model, in the unit of the data.
#[derive(Debug, Clone)]
pub struct Estimates {
    /// The law of `Y` for the row [`Regression::origin`]. Its weights leave out the atom.
    pub baseline: Model,
    pub coefficients: Vec<f64>,
    /// `s`, `k` or `b` of the transform.
    pub parameter: f64,
}

#[derive(Debug, Clone)]
pub struct RegressionInfo {
    pub estimates: Estimates,
    pub loglik: f64,
    pub order: usize,
    pub parameter_count: usize,
    pub stop: Stop,
    pub history: Vec<f64>,
    /// Empty without covariates or a tail index.
    pub information: Information,
}

pub struct Regression<'a> {
    pub cases: Cases<'a>,
    /// The covariates, in the terms of the design, of the row whose law is the baseline.
    pub origin: &'a [f64],
    pub transform: Transform,
    /// The baseline has `order` phases, or with a `criterion` up to that many.
    pub order: usize,
    pub criterion: Option<Criterion>,
    pub options: &'a FitOptions,
    pub control: &'a Control<'a>,
}

impl Regression<'_> {
    /// The best fit that the search finds.
    pub fn fit(&self) -> Result<RegressionInfo> {
        self.with_ascent(|ascent| {
            let best = Search::run(ascent, self.order)?;
            self.control.report(0.9);
            self.finish(ascent, best.summit.point, best.order, best.parameter_count)
        })
    }

    /// The fit that `start` leads to.
    pub fn follow(&self, start: Estimates) -> Result<RegressionInfo> {
        self.with_ascent(|ascent| {
            let (order, count) = (start.baseline.order(), start.baseline.freedom(self.options.structure));
            self.finish(ascent, self.point(&ascent, start), order, count)
        })
    }

    /// Only the model that `start` leads to, and less exactly: a replicate of the bootstrap.
    ///
    /// With `resizes`, the sizes of its stages are fitted again, since they hold the baseline's spread.
    pub fn refit(&self, start: Estimates, resizes: bool) -> Result<Estimates> {
        self.with_ascent(|ascent| {
            let Point { baseline: model, coefficients, shape } = self.point(&ascent, start);
            let baseline = if resizes && matches!(model.form, Form::Stages | Form::Branches) {
                let change = TimeChange::new(self.transform, shape);
                let residuals = self.cases.residuals(ascent.line.log_unit, &coefficients, change);
                let task = Task::Refit { model, criterion: self.criterion, largest: self.order };
                fit(residuals.observations(), task, self.options, Span::NONE, self.control)?.model
            } else {
                model.loosened()
            };
            self.estimates(&ascent, ascent.quick(Point { baseline, coefficients, shape })?)
        })
    }

    fn with_ascent<T>(&self, job: impl FnOnce(Ascent) -> Result<T>) -> Result<T> {
        let Self { cases, transform, criterion, options, control, .. } = *self;
        ensure!(self.origin.len() == cases.columns, "the origin and the covariates differ in their columns");
        cases.observations.unit(control)?;
        let line = &cases.line()?;
        ensure!(
            transform == Transform::Identity || line.spread > LEAST_SPREAD,
            "the times are all alike, so they say nothing of the transform's parameter; leave out the transform"
        );
        let rows = (cases.columns > 0).then(|| cases.nodes(line, Grain::fine(1), control)).transpose()?;
        job(Ascent { cases, line, transform, rows: rows.as_ref(), criterion, options, control })
    }

    fn finish(
        &self,
        ascent: Ascent,
        start: Point,
        order: usize,
        baseline_count: usize,
    ) -> Result<RegressionInfo> {
        let summit = ascent.fine(start)?;
        let has_errors = self.cases.columns > 0 || self.transform == Transform::Pareto;
        let information =
            if has_errors { ascent.information(&summit.point)? } else { Information::default() };
        let shift = summit.loglik - summit.history[summit.history.len() - 1];
        Ok(RegressionInfo {
            loglik: summit.loglik,
            order,
            parameter_count: baseline_count
                + self.cases.columns
                + usize::from(self.transform != Transform::Identity),
            stop: summit.stop,
            history: summit.history.iter().map(|value| value + shift).collect(),
            information,
            estimates: self.estimates(&ascent, summit)?,
        })
    }

    /// The log of the unit in which a [`Point`] has the times of the row `origin`.
    fn log_unit(&self, ascent: &Ascent, coefficients: &[f64]) -> f64 {
        ascent.line.log_unit + dot(self.origin, coefficients)
    }

    fn point(&self, ascent: &Ascent, Estimates { baseline, coefficients, parameter }: Estimates) -> Point {
        let log_unit = self.log_unit(ascent, &coefficients);
        let shape = self.transform.shape(parameter, log_unit);
        let log_factor = TimeChange::new(self.transform, shape).for_user(log_unit).1;
        Point { baseline: baseline.stretched((-log_factor).exp()), coefficients, shape }
    }

    fn estimates(&self, ascent: &Ascent, summit: Summit) -> Result<Estimates> {
        let Point { baseline, coefficients, shape } = summit.point;
        let log_unit = self.log_unit(ascent, &coefficients);
        let (parameter, log_factor) = TimeChange::new(self.transform, shape).for_user(log_unit);
        ensure!(
            log_factor.abs().max(parameter.ln().abs()) <= WIDEST_SCALE,
            "the baseline would have times near exp({log_factor:.0}), which a float cannot hold; {}",
            match (log_unit - ascent.line.log_unit).abs() > ascent.line.log_unit.abs() {
                true =>
                    "it is the law where every covariate is zero, so subtract a typical value from each column \
                         that lies far from zero, such as a year",
                false => "change the unit of the data, so that a typical time is near 1",
            }
        );
        let baseline =
            baseline.finished(1.0 - summit.atom, ALIKE, ascent.negligible()).stretched(log_factor.exp());
        Ok(Estimates { baseline, coefficients, parameter })
    }
}
