//! Bindings for fits with covariates and transforms.

use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use super::call::Call;
use super::fitting::{Options, Packed, Rows, form_name};
use super::phase::Floats;
use crate::fitting::Model;
use crate::fitting::regression::{Cases, Estimates, Regression, Transform};
use crate::optimize::{Criterion, Stop};
use crate::{Error, Result};

/// The Rust view of `sojourn.fitting.regression.engine.Problem`.
#[derive(FromPyObject)]
struct Problem<'py> {
    observations: Rows<'py>,
    design: Design<'py>,
    transform: Option<String>,
    options: Options,
    order: usize,
    penalty: Option<f64>,
}

/// The Rust view of `sojourn.fitting.regression.design.Design`.
#[derive(FromPyObject)]
struct Design<'py> {
    matrix: PyReadonlyArray2<'py, f64>,
    origin: Floats<'py>,
}

impl Problem<'_> {
    fn run<T: Send>(&self, call: Call, job: impl FnOnce(Regression) -> Result<T> + Send) -> PyResult<T> {
        let transform = match self.transform.as_deref() {
            None => Transform::Identity,
            Some("pareto") => Transform::Pareto,
            Some("weibull") => Transform::Weibull,
            Some("gompertz") => Transform::Gompertz,
            Some(other) => {
                return Err(Error::Invalid(format!("transform is {other:?}, which is unknown")).into());
            }
        };
        let (origin, options) = (self.design.origin.as_slice()?, &self.options.build(None));
        let matrix = self.design.matrix.as_array();
        let design = matrix.as_slice().ok_or(Error::Invalid("the design is not in C order".into()))?;
        let cases = Cases { observations: self.observations.build()?, design, columns: origin.len() };
        let (order, criterion) = (self.order, self.penalty.map(|penalty| Criterion { penalty }));
        call.run(self.design.origin.py(), |control| {
            job(Regression { cases, origin, transform, order, criterion, options, control })
        })
    }
}

/// The Rust view of `sojourn.fitting.regression.engine.Point`.
#[derive(FromPyObject)]
struct Point<'py> {
    baseline: Packed<'py>,
    coefficients: Floats<'py>,
    parameter: f64,
}

impl Point<'_> {
    fn build(&self) -> Result<Estimates> {
        let coefficients = self.coefficients.as_array().to_vec();
        Ok(Estimates { baseline: self.baseline.build()?, coefficients, parameter: self.parameter })
    }
}

/// The baseline's form and parameters, the coefficients, and the transform's parameter.
type Flat = (&'static str, Vec<f64>, Vec<f64>, f64);

fn flat(Estimates { baseline: Model { form, parameters }, coefficients, parameter }: Estimates) -> Flat {
    (form_name(&form), parameters, coefficients, parameter)
}

#[pyclass(frozen, get_all)]
struct Outcome {
    estimates: Flat,
    loglik: f64,
    order: usize,
    n_parameters: usize,
    converged: bool,
    history: Vec<f64>,
    information: Vec<f64>,
    tail_gradient: Vec<f64>,
}

/// Fits from `start`, or else searches.
#[pyfunction]
fn fit(problem: Problem, start: Option<Point>, call: Call) -> PyResult<Outcome> {
    let start = start.as_ref().map(Point::build).transpose()?;
    let info = problem.run(call, |regression| match start {
        Some(start) => regression.follow(start),
        None => regression.fit(),
    })?;
    Ok(Outcome {
        estimates: flat(info.estimates),
        loglik: info.loglik,
        order: info.order,
        n_parameters: info.parameter_count,
        converged: info.stop == Stop::Converged,
        history: info.history,
        information: info.information.matrix,
        tail_gradient: info.information.tail,
    })
}

/// The model that `start` leads to, for a replicate of the bootstrap.
#[pyfunction]
fn refit(problem: Problem, start: Point, resizes: bool, call: Call) -> PyResult<Flat> {
    let start = start.build()?;
    problem.run(call, |regression| regression.refit(start, resizes)).map(flat)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Outcome>()?;
    module.add_function(wrap_pyfunction!(fit, module)?)?;
    module.add_function(wrap_pyfunction!(refit, module)?)
}
