//! Bindings for fitting phase-type distributions.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::call::Call;
use super::phase::{Floats, Generator, NewFloats};
use crate::fitting::{self, FitOptions, Form, Model, Observations, Span, Structure, Task};
use crate::optimize::{Criterion, Method, Stop};
use crate::{Error, Result};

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
    #[pyo3(from_py_with = structure)]
    structure: Structure,
    #[pyo3(from_py_with = method)]
    method: Method,
    max_iter: usize,
    tol: Option<f64>,
    effort: usize,
    seed: u64,
}

impl Options {
    pub(super) fn build(&self, ceiling: Option<f64>) -> FitOptions {
        let Self { structure, method, max_iter: max_iterations, tol: tolerance, effort, seed } = *self;
        FitOptions { structure, method, max_iterations, tolerance, ceiling, effort, seed }
    }
}

fn structure(word: &Bound<PyAny>) -> PyResult<Structure> {
    match word.extract()? {
        "cf1" | "coxian" | "acyclic" => Ok(Structure::Cf1),
        "general" => Ok(Structure::General),
        "hyperexponential" => Ok(Structure::Hyperexponential),
        "hypererlang" => Ok(Structure::HyperErlang),
        other => Err(unknown("structure", other).into()),
    }
}

fn method(word: &Bound<PyAny>) -> PyResult<Method> {
    match word.extract()? {
        "auto" => Ok(Method::Accelerated),
        "em" => Ok(Method::Em),
        other => Err(unknown("method", other).into()),
    }
}

fn unknown(name: &str, word: &str) -> Error {
    Error::Invalid(format!("{name} is {word:?}, which the core does not know"))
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
            (None, "stages") => Form::Stages,
            (None, "branches") => Form::Branches,
            (None, other) => return Err(unknown("form", other)),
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

/// What Python calls a form.
pub(super) fn form_name(form: &Form) -> &'static str {
    match form {
        Form::Chain { .. } => "chain",
        Form::Stages => "stages",
        Form::Branches => "branches",
        Form::Pattern(_) => "pattern",
    }
}

/// The Rust view of `sojourn.fitting.engine.Task`.
#[derive(FromPyObject)]
struct Request<'py> {
    order: usize,
    penalty: Option<f64>,
    start: Option<Packed<'py>>,
    is_refit: bool,
    ceiling: Option<f64>,
}

impl Request<'_> {
    fn build(&self) -> Result<Task> {
        let (criterion, largest) = (self.penalty.map(|penalty| Criterion { penalty }), self.order);
        Ok(match (self.start.as_ref().map(Packed::build).transpose()?, criterion) {
            (Some(model), _) if self.is_refit => Task::Refit { model, criterion, largest },
            (Some(model), _) => Task::Follow(model),
            (None, Some(criterion)) => Task::Choose { criterion, largest },
            (None, None) => Task::Given(self.order),
        })
    }
}

#[pyfunction]
fn fit(rows: Rows, task: Request, options: Options, call: Call) -> PyResult<Outcome> {
    let (py, observations) = (rows.lower.py(), rows.build()?);
    let (options, task) = (options.build(task.ceiling), task.build()?);
    let fit = call.run(py, |control| fitting::fit(observations, task, &options, Span::WHOLE, control))?;
    let history: NewFloats = fit.history.into_pyarray(py);
    Ok(Outcome {
        form: form_name(&fit.model.form),
        parameters: fit.model.parameters,
        loglik: fit.loglik,
        n_parameters: fit.parameter_count,
        converged: fit.stop == Stop::Converged,
        history: history.into_any().unbind(),
        compared: fit.compared,
        order: fit.order,
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Outcome>()?;
    module.add_function(wrap_pyfunction!(fit, module)?)
}
