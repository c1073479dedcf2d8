//! The log-likelihood of the baseline, the coefficients and the shape of a transform together, with its gradient.
//!
//! A row with covariates `x` and time `t` has `z = log t - x . beta`, and `v = log y` by the transform. The baseline's
//! E-step evaluates its functions on a [`Grid`] in `v`, and takes the derivatives by those values back to its rates.
//! The slopes of the same functions in `v` give the derivatives by `beta` and by the shape.

use std::sync::Mutex;

use super::cases::{Cases, Nodes};
use super::grid::{Grid, Powers};
use super::transform::{Dual, TimeChange, Transform, WIDEST_LOG};
use crate::control::lock;
use crate::fitting::data::sample::Sample;
use crate::fitting::data::terms::{DENSITY, KINDS, PerNode, Score, Scorer};
use crate::fitting::estep::likelihood::{self, Form, Objective};
use crate::numeric::dot;
use crate::optimize::{Coordinate, Expectation, Likelihood};
use crate::{Control, Result};

const NODES_PER_JOB: usize = 1 << 14;
/// The relative error of the baseline's values. A slope loses about two digits of it, and a narrow interval five.
const VALUE_ERROR: f64 = 1e-11;
const VALUE_ERROR_FOR_DIFFERENCES: f64 = 1e-14;
const MAX_STEPS: usize = 1 << 21;

/// The parameters are the baseline's, then the exponential of each coefficient, and then the shape if there is one.
pub struct Joint<'a> {
    pub cases: Cases<'a>,
    pub nodes: &'a Nodes,
    pub log_unit: f64,
    pub transform: Transform,
    pub shapes: (f64, f64),
    pub form: &'a Form,
    /// The width of the grid's panels.
    pub width: f64,
    /// The range of the residuals at the start, which bounds the baseline's rates.
    pub range: Sample,
    /// About the information on a coefficient and on the log of the shape. It sets the length of the first steps.
    pub information: (f64, f64),
}

#[derive(Default)]
pub struct Scratch {
    baseline: likelihood::Scratch,
    rows: Mutex<Rows>,
}

/// The work at the rows' own nodes.
#[derive(Default)]
struct Rows {
    /// First `z`. Then `v`, with the derivatives of the log of the node's value.
    places: [Vec<Dual>; 3],
    logs: PerNode,
    by_log: PerNode,
    /// The derivatives by the coefficients, and last by the log of the shape.
    gradient: Vec<f64>,
    score: Score,
}

impl Scratch {
    /// The mass at zero that the last E-step found.
    pub fn atom(&self) -> f64 {
        lock(&self.rows).score.atom
    }
}

impl Joint<'_> {
    /// The number of parameters after the baseline's.
    pub fn extra(&self) -> usize {
        self.cases.columns + usize::from(self.transform != Transform::Identity)
    }

    /// The baseline's parameters, the coefficients and the shape.
    pub fn split<'p>(&self, parameters: &'p [f64]) -> (&'p [f64], Vec<f64>, f64) {
        let (baseline, extra) = parameters.split_at(parameters.len() - self.extra());
        let (factors, shape) = extra.split_at(self.cases.columns);
        (baseline, factors.iter().map(|factor| factor.ln()).collect(), shape.first().copied().unwrap_or(1.0))
    }

    fn covariates(&self, kind: usize, node: usize) -> &[f64] {
        let columns = self.cases.columns;
        if columns == 0 { &[] } else { &self.cases.design[self.nodes.offsets[kind][node]..][..columns] }
    }

    /// Sets each node's `z`, and gives the grids that cover them, unless they lie too far out.
    fn place(&self, parameters: &[f64], rows: &mut Rows, control: &Control) -> Result<Option<[Grid; 3]>> {
        let (_, coefficients, shape) = self.split(parameters);
        let change = TimeChange::new(self.transform, shape);
        let none = (f64::INFINITY, f64::NEG_INFINITY);
        let widen = |a: (f64, f64), b: (f64, f64)| {
            (if b.0 < a.0 { b.0 } else { a.0 }, if b.1 > a.1 { b.1 } else { a.1 })
        };
        let mut grids = [Grid::covering(1.0, -1.0, self.width); 3];
        for kind in KINDS.into_iter().filter(|&kind| !self.nodes.log_times[kind].is_empty()) {
            let log_times = &self.nodes.log_times[kind];
            rows.places[kind].resize(log_times.len(), Dual::default());
            let ranges =
                control.map(rows.places[kind].chunks_mut(NODES_PER_JOB).enumerate(), |(job, places)| {
                    let mut range = none;
                    for (node, place) in (job * NODES_PER_JOB..).zip(places) {
                        place.value =
                            log_times[node] - self.log_unit - dot(self.covariates(kind, node), &coefficients);
                        range = widen(range, (place.value, place.value));
                    }
                    Ok(range)
                })?;
            let (low, high) = ranges.into_iter().fold(none, widen);
            let (low, high) = (change.at(low).0.value, change.at(high).0.value);
            if !(low <= high && high <= WIDEST_LOG && (low >= -WIDEST_LOG || kind != DENSITY)) {
                return Ok(None);
            }
            grids[kind] = Grid::covering(low.max(-WIDEST_LOG), high.max(-WIDEST_LOG), self.width);
        }
        Ok(Some(grids))
    }

    /// The nodes of the grids at these parameters.
    pub fn grid_sample(&self, parameters: &[f64], control: &Control) -> Result<Option<Sample>> {
        let grids = self.place(parameters, &mut Rows::default(), control)?;
        Ok(grids.map(|grids| Sample::at(grids.map(|grid| grid.times()))))
    }
}

/// Scores the values on the grids by way of the rows.
struct Interpolation<'a> {
    joint: &'a Joint<'a>,
    grids: [Grid; 3],
    change: TimeChange,
    rows: &'a Mutex<Rows>,
}

impl Scorer for Interpolation<'_> {
    fn score(&self, logs: &PerNode, by_log: &mut PerNode, control: &Control) -> Result<Score> {
        let (&Self { joint, grids, change, .. }, rows) = (self, &mut *lock(self.rows));
        for (kind, grid) in grids.into_iter().enumerate() {
            let (polynomials, log_times) = (grid.polynomials(&logs[kind]), &joint.nodes.log_times[kind]);
            rows.logs[kind].resize(log_times.len(), 0.0);
            let jobs =
                rows.places[kind].chunks_mut(NODES_PER_JOB).zip(rows.logs[kind].chunks_mut(NODES_PER_JOB));
            control.map(jobs.zip(log_times.chunks(NODES_PER_JOB)), |((places, logs), log_times)| {
                for ((place, log), log_time) in places.iter_mut().zip(logs).zip(log_times) {
                    let (v, log_slope) = change.at(place.value);
                    let v = if v.value < -WIDEST_LOG {
                        Dual { value: -WIDEST_LOG, ..Dual::default() }
                    } else {
                        v
                    };
                    let (value, slope) = grid.interpolate(&polynomials, v.value);
                    (*log, *place) =
                        (value, Dual { by_z: slope * v.by_z, by_shape: slope * v.by_shape, ..v });
                    if kind == DENSITY {
                        // The density of `t` is that of `y` times `dy / dt = (y / t) dv / dz`.
                        *log += v.value + log_slope.value - log_time;
                        place.by_z += v.by_z + log_slope.by_z;
                        place.by_shape += v.by_shape + log_slope.by_shape;
                    }
                }
                Ok(())
            })?;
        }
        rows.score = joint.nodes.terms.score(&rows.logs, &mut rows.by_log, control)?;
        rows.score.loglik += joint.nodes.constant;

        let columns = joint.cases.columns;
        rows.gradient = vec![0.0; columns + 1];
        for (kind, grid) in grids.into_iter().enumerate() {
            let jobs = rows.places[kind].chunks(NODES_PER_JOB).zip(rows.by_log[kind].chunks(NODES_PER_JOB));
            let parts = control.map(jobs.enumerate(), |(job, (places, by_log))| {
                let (mut moments, mut gradient) = (vec![Powers::default(); grid.panels], vec![0.0; columns]);
                let mut by_shape = 0.0;
                for (node, (place, &by_log)) in (job * NODES_PER_JOB..).zip(places.iter().zip(by_log)) {
                    grid.add_moments(&mut moments, place.value, by_log);
                    let by_z = by_log * place.by_z;
                    gradient
                        .iter_mut()
                        .zip(joint.covariates(kind, node))
                        .for_each(|(sum, x)| *sum -= by_z * x);
                    by_shape += by_log * place.by_shape;
                }
                gradient.push(by_shape);
                Ok((moments, gradient))
            })?;
            by_log[kind].clear();
            by_log[kind].resize(logs[kind].len(), 0.0);
            for (moments, gradient) in parts {
                grid.add_weights(&moments, &mut by_log[kind]);
                rows.gradient.iter_mut().zip(gradient).for_each(|(sum, part)| *sum += part);
            }
        }
        Ok(rows.score)
    }
}

impl Likelihood for Joint<'_> {
    type Scratch = Scratch;

    fn coordinate(&self, index: usize, count: usize) -> Coordinate {
        let own = count - self.extra();
        match index.checked_sub(own) {
            None => Objective::new(&self.range, VALUE_ERROR, MAX_STEPS).of(self.form).coordinate(index, own),
            Some(column) if column < self.cases.columns => Coordinate::Log { lowest: 1e-100, highest: 1e100 },
            Some(_) => Coordinate::Log { lowest: self.shapes.0, highest: self.shapes.1 },
        }
    }

    fn expect(
        &self,
        parameters: &[f64],
        scratch: &mut Scratch,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        out.loglik = f64::NEG_INFINITY;
        let Some(grids) = self.place(parameters, &mut lock(&scratch.rows), control)? else { return Ok(()) };
        let ((baseline, _, shape), sample) =
            (self.split(parameters), Sample::at(grids.map(|grid| grid.times())));
        let change = TimeChange::new(self.transform, shape);
        let scorer = &Interpolation { joint: self, grids, change, rows: &scratch.rows };
        let error =
            if self.nodes.terms.has_differences() { VALUE_ERROR_FOR_DIFFERENCES } else { VALUE_ERROR };
        let objective = Objective { scorer, ..Objective::new(&sample, error, MAX_STEPS) };
        objective.of(self.form).expect(baseline, &mut scratch.baseline, out, control)?;
        for (column, (index, slope)) in
            (baseline.len()..parameters.len()).zip(&lock(&scratch.rows).gradient).enumerate()
        {
            // These parameters count no events. Sums with this difference and size make EM's step about Newton's.
            let information =
                if column < self.cases.columns { self.information.0 } else { self.information.1 };
            out.gain[index] = (information + slope.max(0.0)) / parameters[index];
            out.exposure[index] = (information - slope.min(0.0)) / parameters[index];
        }
        Ok(())
    }

    fn tidy(&self, parameters: &mut [f64]) -> bool {
        let own = parameters.len() - self.extra();
        Objective::new(&self.range, VALUE_ERROR, MAX_STEPS).of(self.form).tidy(&mut parameters[..own])
    }
}
