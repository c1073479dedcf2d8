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

const NODES_PER_JOB: usize = 1 << 13;
/// The relative error of the baseline's values. A slope loses about two digits of it, and a narrow interval five.
const VALUE_ERROR: f64 = 1e-11;
const VALUE_ERROR_FOR_DIFFERENCES: f64 = 1e-14;
const MAX_STEPS: usize = 1 << 21;

/// The parameters are the baseline's, then the exponential of each coefficient, and then the shape if there is one.
#[derive(Clone)]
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
    /// First `z`, and then `v`.
    places: PerNode,
    /// The log of each node's value, and its derivatives.
    logs: PerNode,
    by_z: PerNode,
    by_shape: PerNode,
    /// The derivative of the log-likelihood by each of `logs`.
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

    /// The derivative of the log-likelihood by the `z` of each node, in the last E-step.
    pub fn slopes(&self) -> PerNode {
        let rows = lock(&self.rows);
        KINDS.map(|kind| rows.by_z[kind].clone())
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
            rows.places[kind].resize(log_times.len(), 0.0);
            let jobs =
                rows.places[kind].chunks_mut(NODES_PER_JOB).zip((0..log_times.len()).step_by(NODES_PER_JOB));
            let ranges = control.map(jobs, |(places, first)| {
                places
                    .iter_mut()
                    .zip(&log_times[first..])
                    .for_each(|(z, log_time)| *z = log_time - self.log_unit);
                for (column, coefficient) in self.nodes.columns[kind].iter().zip(&coefficients) {
                    places.iter_mut().zip(&column[first..]).for_each(|(z, x)| *z -= coefficient * x);
                }
                Ok(places.iter().fold(none, |range, &z| widen(range, (z, z))))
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

    /// One E-step.
    pub fn sums(&self, parameters: &[f64], scratch: &mut Scratch, control: &Control) -> Result<Expectation> {
        let zeros = vec![0.0; parameters.len()];
        let mut out = Expectation { loglik: 0.0, gain: zeros.clone(), exposure: zeros };
        control.check()?;
        self.expect(parameters, scratch, &mut out, control)?;
        Ok(out)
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

impl Interpolation<'_> {
    /// Sets the log of the value at each of the rows' nodes of one kind, from the `logs` on its grid.
    fn read(&self, kind: usize, logs: &[f64], rows: &mut Rows, control: &Control) -> Result<()> {
        let (grid, log_times) = (self.grids[kind], &self.joint.nodes.log_times[kind]);
        let polynomials = &grid.polynomials(logs);
        let Rows { places, logs, by_z, by_shape, .. } = rows;
        let [places, logs, by_z, by_shape] = [places, logs, by_z, by_shape].map(|values| {
            values[kind].resize(log_times.len(), 0.0);
            values[kind].chunks_mut(NODES_PER_JOB)
        });
        let jobs = places.zip(logs).zip(by_z.zip(by_shape)).zip(log_times.chunks(NODES_PER_JOB));
        control.map(jobs, |(((places, logs), (by_z, by_shape)), log_times)| {
            let nodes = places.iter_mut().zip(logs).zip(by_z.iter_mut().zip(by_shape)).zip(log_times);
            for (((place, log), (by_z, by_shape)), log_time) in nodes {
                let (v, log_slope) = self.change.at(*place);
                let v =
                    if v.value < -WIDEST_LOG { Dual { value: -WIDEST_LOG, ..Dual::default() } } else { v };
                let (value, slope) = grid.interpolate(polynomials, v.value);
                *place = v.value;
                (*log, *by_z, *by_shape) = match kind {
                    // The density of `t` is that of `y` times `dy / dt = (y / t) dv / dz`.
                    DENSITY => (
                        value + v.value + log_slope.value - log_time,
                        (slope + 1.0) * v.by_z + log_slope.by_z,
                        (slope + 1.0) * v.by_shape + log_slope.by_shape,
                    ),
                    _ => (value, slope * v.by_z, slope * v.by_shape),
                };
            }
            Ok(())
        })?;
        Ok(())
    }

    /// Hands the derivatives by the rows' values of one kind to the nodes of its grid, the coefficients and the shape.
    fn spread(&self, kind: usize, by_log: &mut [f64], rows: &mut Rows, control: &Control) -> Result<()> {
        let (grid, count) = (self.grids[kind], rows.places[kind].len());
        let jobs = rows.by_z[kind].chunks_mut(NODES_PER_JOB).zip((0..count).step_by(NODES_PER_JOB));
        let parts = control.map(jobs, |(by_z, first)| {
            let span = first..first + by_z.len();
            let (own, mut moments) = (&rows.by_log[kind][span.clone()], vec![Powers::default(); grid.panels]);
            for ((by_z, &place), &by_log) in by_z.iter_mut().zip(&rows.places[kind][first..]).zip(own) {
                grid.add_moments(&mut moments, place, by_log);
                *by_z *= by_log;
            }
            let by_coefficients =
                self.joint.nodes.columns[kind].iter().map(|column| -dot(by_z, &column[span.clone()]));
            let gradient: Vec<f64> =
                by_coefficients.chain([dot(own, &rows.by_shape[kind][span.clone()])]).collect();
            Ok((moments, gradient))
        })?;
        for (moments, gradient) in parts {
            grid.add_weights(&moments, by_log);
            rows.gradient.iter_mut().zip(gradient).for_each(|(sum, part)| *sum += part);
        }
        Ok(())
    }
}

impl Scorer for Interpolation<'_> {
    fn score(&self, logs: &PerNode, by_log: &mut PerNode, control: &Control) -> Result<Score> {
        let (nodes, rows) = (self.joint.nodes, &mut *lock(self.rows));
        for kind in KINDS {
            self.read(kind, &logs[kind], rows, control)?;
        }
        rows.score = nodes.terms.score(&rows.logs, &mut rows.by_log, control)?;
        rows.score.loglik += nodes.constant;
        rows.gradient = vec![0.0; self.joint.cases.columns + 1];
        for kind in KINDS {
            by_log[kind] = vec![0.0; logs[kind].len()];
            self.spread(kind, &mut by_log[kind], rows, control)?;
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
