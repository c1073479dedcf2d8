//! Bindings for fitting phase-type distributions.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::call::Call;
use super::phase::{Floats, Generator, NewFloats};
use crate::fitting::{FitOptions, Fitter, Form, Model, Observations, Structure, select};
use crate::optimize::{Method, Stop};
use crate::{Error, Result, ensure};

/// The Rust view of `sojourn.fitting.observations.Observations`.
#[derive(FromPyObject)]
pub(super) struct Rows<'py> {
    lower: Floats<'py>,
    upper: Floats<'py>,
    weights: Option<Floats<'py>>,
    entry: Option<Floats<'py>>,
}

impl Rows<'_> {
    pub(super) fn build(&self) -> PyResult<Observations<'_>> {
        Ok(Observations {
            lower: self.lower.as_slice()?,
            upper: self.upper.as_slice()?,
            weights: self.weights.as_ref().map(|weights| weights.as_slice()).transpose()?,
            entry: self.entry.as_ref().map(|entry| entry.as_slice()).transpose()?,
        })
    }
}

/// The Rust view of `sojourn.fitting.engine.Options`.
#[derive(FromPyObject)]
pub(super) struct Options {
    structure: String,
    method: String,
    max_iter: usize,
    tol: Option<f64>,
    effort: usize,
    seed: u64,
}

impl Options {
    pub(super) fn build(&self, ceiling: Option<f64>) -> FitOptions {
        let structure = match self.structure.as_str() {
            "general" => Structure::General,
            "hyperexponential" => Structure::Hyperexponential,
            "hypererlang" => Structure::HyperErlang,
            _ => Structure::Cf1,
        };
        let method = if self.method == "em" { Method::Em } else { Method::Accelerated };
        let Self { max_iter: max_iterations, tol: tolerance, effort, seed, .. } = *self;
        FitOptions { structure, method, max_iterations, tolerance, ceiling, effort, seed }
    }
}

/// The Rust view of `sojourn.fitting.forms.Packed`.
#[derive(FromPyObject)]
pub(super) struct Packed<'py> {
    form: String,
    parameters: Floats<'py>,
    pattern: Option<Generator<'py>>,
}

impl Packed<'_> {
    pub(super) fn build(&self) -> Result<Model> {
        let parameters = self.parameters.as_array().to_vec();
        let form = match (&self.pattern, self.form.as_str()) {
            (Some(pattern), _) => return Ok(Model::of_pattern(&parameters, pattern.build()?)),
            (None, "chain") => Form::Chain { sorts: !parameters.contains(&0.0) },
            (None, _) => Form::Branches,
        };
        Ok(Model { form, parameters })
    }
}

#[pyclass(frozen, get_all)]
struct Outcome {
    form: &'static str,
    parameters: Vec<f64>,
    loglik: f64,
    n_parameters: usize,
    converged: bool,
    history: Py<PyAny>,
    /// The order, log-likelihood and number of parameters of each fit that was compared.
    compared: Vec<(usize, f64, usize)>,
    order: usize,
}

/// Fits from `start`, or else with `order` phases, or with a `penalty` the best order up to that.
#[pyfunction]
fn fit(
    rows: Rows,
    order: usize,
    penalty: Option<f64>,
    start: Option<Packed>,
    ceiling: Option<f64>,
    options: Options,
    call: Call,
) -> PyResult<Outcome> {
    let py = rows.lower.py();
    let observations = Observations {
        lower: rows.lower.as_slice()?,
        upper: rows.upper.as_slice()?,
        weights: rows.weights.as_ref().map(|weights| weights.as_slice()).transpose()?,
        entry: rows.entry.as_ref().map(|entry| entry.as_slice()).transpose()?,
    };
    let (options, start) = (options.build(ceiling), start.as_ref().map(Packed::build).transpose()?);
    let (order, fit, compared) = call.run(py, |control| {
        ensure!(order > 0, "phases is 0; it must be at least 1");
        let mut fitter = Fitter::new(observations, &options, control)?;
        match (start, penalty) {
            (Some(start), _) => Ok((order, fitter.follow(start)?, Vec::new())),
            (None, None) => Ok((order, fitter.search(order, None)?, Vec::new())),
            (None, Some(penalty)) => {
                let (best, mut fits) = select(&mut fitter, penalty, order)?;
                let compared =
                    fits.iter().map(|(&order, fit)| (order, fit.loglik, fit.parameter_count)).collect();
                Ok((best, fits.remove(&best).ok_or(Error::Interrupted)?, compared))
            }
        }
    })?;
    let form = match fit.model.form {
        Form::Chain { .. } => "chain",
        Form::Stages | Form::Branches => "branches",
        Form::Pattern(_) => "pattern",
    };
    let history: NewFloats = fit.history.into_pyarray(py);
    Ok(Outcome {
        form,
        parameters: fit.model.parameters,
        loglik: fit.loglik,
        n_parameters: fit.parameter_count,
        converged: fit.stop == Stop::Converged,
        history: history.into_any().unbind(),
        compared,
        order,
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Outcome>()?;
    module.add_function(wrap_pyfunction!(fit, module)?)
}
