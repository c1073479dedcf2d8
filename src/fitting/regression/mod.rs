//! Accelerated failure time on a phase-type baseline, and baselines with a transformed time.
//!
//! A row with covariates `x` has the time `exp(x . beta) g(Y)`, where `Y` is phase-type and `g` a [`Transform`]
//! (Albrecher and Bladt, "Inhomogeneous phase-type distributions and heavy tails"). A fit without
//! covariates is the case of no columns.
//!
//! [`cases`] holds the rows. [`joint`] is the likelihood, which reads the rows from a [`grid`]. [`ascent`] climbs it,
//! and [`search`] chooses where from.

mod ascent;
mod cases;
mod grid;
mod information;
mod joint;
mod search;
#[cfg(test)]
mod tests;
mod transform;

pub use cases::Cases;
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
/// Rates within this ratio of one become equal, and the weight that stands for less than this share of a row zero.
const ALIKE: f64 = 1e-6;
const NEGLIGIBLE: f64 = 1e-7;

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
    /// The order, log-likelihood and number of parameters of each fit that was compared.
    pub compared: Vec<(usize, f64, usize)>,
    /// With covariates, a square matrix row by row: the coefficients first, and then the other parameters.
    pub information: Vec<f64>,
}

pub struct Regression<'a> {
    pub cases: Cases<'a>,
    /// The covariates, in the terms of the design, of the row whose law is the baseline.
    pub origin: &'a [f64],
    pub transform: Transform,
    pub options: &'a FitOptions,
    pub control: &'a Control<'a>,
}

impl Regression<'_> {
    /// The best fit that the search finds, of an order that is given or chosen.
    pub fn fit(&self, task: &Task) -> Result<RegressionInfo> {
        self.with_ascent(|ascent| {
            let mut rivals = Search(ascent).run(task)?;
            let best = rivals.remove(0);
            self.control.report(0.9);
            let mut info = self.finish(ascent, best.summit.point, best.order, best.parameter_count)?;
            if !rivals.is_empty() {
                let extra = info.parameter_count - best.parameter_count;
                let rivals =
                    rivals.iter().map(|fit| (fit.order, fit.summit.loglik, fit.parameter_count + extra));
                info.compared =
                    [(info.order, info.loglik, info.parameter_count)].into_iter().chain(rivals).collect();
                info.compared.sort_by_key(|row| row.0);
                info.compared.dedup_by_key(|row| row.0);
            }
            Ok(info)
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
    /// The sizes of its stages are fitted again if a `criterion` chose them, since they hold the baseline's spread.
    pub fn refit(&self, start: Estimates, criterion: Option<Criterion>, largest: usize) -> Result<Estimates> {
        self.with_ascent(|ascent| {
            let Point { baseline: model, coefficients, shape } = self.point(&ascent, start);
            let baseline = if criterion.is_some() && matches!(model.form, Form::Stages | Form::Branches) {
                let change = TimeChange::new(self.transform, shape);
                let residuals = self.cases.residuals(ascent.line.log_unit, &coefficients, change);
                let task = Task::Refit { model, criterion, largest };
                fit(residuals.observations(), task, self.options, Span::NONE, self.control)?.model
            } else {
                model.loosened()
            };
            self.estimates(&ascent, ascent.quick(Point { baseline, coefficients, shape })?)
        })
    }

    fn with_ascent<T>(&self, job: impl FnOnce(Ascent) -> Result<T>) -> Result<T> {
        let Self { cases, transform, options, control, .. } = *self;
        ensure!(self.origin.len() == cases.columns, "the origin and the covariates differ in their columns");
        cases.observations.unit(control)?;
        let line = &cases.line()?;
        ensure!(
            transform == Transform::Identity || line.spread > 1e-9,
            "the times are all alike, so they say nothing of the transform's parameter; leave out the transform"
        );
        let rows = (cases.columns > 0).then(|| cases.nodes(line, Grain::fine(1), control)).transpose()?;
        job(Ascent { cases, line, transform, rows: rows.as_ref(), options, control })
    }

    fn finish(
        &self,
        ascent: Ascent,
        start: Point,
        order: usize,
        baseline_count: usize,
    ) -> Result<RegressionInfo> {
        let summit = ascent.fine(start)?;
        let information =
            if self.cases.columns > 0 { ascent.information(&summit.point)? } else { Vec::new() };
        let shift = summit.loglik - summit.history[summit.history.len() - 1];
        Ok(RegressionInfo {
            loglik: summit.loglik,
            order,
            parameter_count: baseline_count
                + self.cases.columns
                + usize::from(self.transform != Transform::Identity),
            stop: summit.stop,
            history: summit.history.iter().map(|value| value + shift).collect(),
            compared: Vec::new(),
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
        // However small a weight is, it may be all that survives to a late entry.
        let rows = ascent.line.events / ascent.line.row_weight;
        let negligible = if self.cases.observations.entry.is_some() { 0.0 } else { NEGLIGIBLE / rows };
        let baseline = baseline.finished(1.0 - summit.atom, ALIKE, negligible).stretched(log_factor.exp());
        Ok(Estimates { baseline, coefficients, parameter })
    }
}
