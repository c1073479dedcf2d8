//! Bindings for arrivals.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::call::Call;
use crate::arrivals::{self, Algorithm, Family, FitOptions, Observations, Process, Slotting};

/// D0 and D1.
type Matrices<'py> = (PyReadonlyArray2<'py, f64>, PyReadonlyArray2<'py, f64>);
/// The Rust view of `sojourn.arrivals.traces.Rows`.
#[derive(FromPyObject)]
struct Data<'py> {
    times: PyReadonlyArray1<'py, f64>,
    counts: Option<PyReadonlyArray1<'py, f64>>,
    ends: PyReadonlyArray1<'py, i64>,
}

type Floats<'py> = Bound<'py, PyArray1<f64>>;

fn process((hidden, arriving): Matrices) -> Process {
    let (hidden, arriving) = (hidden.as_array(), arriving.as_array());
    Process::from_fn(hidden.nrows(), |i, j| hidden[[i, j]], |i, j| arriving[[i, j]])
}

fn observations(Data { times, counts, ends }: Data) -> Observations {
    Observations {
        times: times.as_array().to_vec(),
        counts: counts.map(|counts| counts.as_array().to_vec()),
        ends: ends.as_array().iter().map(|end| *end as usize).collect(),
    }
}

fn to_family(word: &Bound<'_, PyAny>) -> PyResult<Family> {
    match word.extract::<String>()?.as_str() {
        "MMPP" => Ok(Family::Mmpp),
        "MAP" => Ok(Family::Map),
        other => Err(PyValueError::new_err(format!("family is {other:?}; choose MMPP or MAP"))),
    }
}

/// From the name of the method, and the slot.
fn to_algorithm(method: &Bound<'_, PyAny>) -> PyResult<Algorithm> {
    let (word, slot): (String, _) = method.extract()?;
    match word.as_str() {
        "auto" => Ok(Algorithm::Accelerated),
        "em" => Ok(Algorithm::Em),
        "mmgp" => Ok(Algorithm::Slotted(Slotting::Geometric, slot)),
        "mmbp" => Ok(Algorithm::Slotted(Slotting::Bernoulli, slot)),
        other => Err(PyValueError::new_err(format!("method is {other:?}; choose auto, em, mmgp or mmbp"))),
    }
}

#[pyfunction]
fn stationary<'py>(py: Python<'py>, rates: PyReadonlyArray2<f64>) -> PyResult<Floats<'py>> {
    let (order, rates) = (rates.as_array().nrows(), rates.as_array().iter().copied().collect::<Vec<_>>());
    Ok(py
        .detach(|| crate::markov::elimination::stationary(&rates, order, &crate::Control::serial()))?
        .into_pyarray(py))
}

#[pyfunction]
fn sample(
    py: Python,
    model: Matrices,
    from: Option<usize>,
    seed: u64,
    mut out: PyReadwriteArray1<f64>,
    call: Call,
) -> PyResult<usize> {
    let (process, out) = (process(model), out.as_slice_mut()?);
    call.run(py, |control| arrivals::sample(&process, from, seed, out, control))
}

#[pyfunction]
fn loglik(py: Python, model: Matrices, data: Data, call: Call) -> PyResult<f64> {
    let (process, data) = (process(model), observations(data));
    call.run(py, |control| arrivals::loglik(&process, &data, control))
}

#[pyfunction]
fn posterior(
    py: Python,
    model: Matrices,
    data: Data,
    mut out: PyReadwriteArray1<f64>,
    call: Call,
) -> PyResult<()> {
    let (process, data, out) = (process(model), observations(data), out.as_slice_mut()?);
    call.run(py, |control| arrivals::posterior(&process, &data, out, control))
}

#[pyfunction]
fn decode(
    py: Python,
    model: Matrices,
    data: Data,
    mut out: PyReadwriteArray1<i64>,
    call: Call,
) -> PyResult<()> {
    let (process, data, out) = (process(model), observations(data), out.as_slice_mut()?);
    call.run(py, |control| arrivals::decode(&process, &data, out, control))
}

/// The Rust view of `sojourn.traffic.plan.Plan`.
#[derive(FromPyObject)]
struct Plan<'py> {
    #[pyo3(from_py_with = to_family)]
    family: Family,
    #[pyo3(from_py_with = to_algorithm)]
    algorithm: Algorithm,
    orders: (usize, usize),
    penalty: f64,
    start: Option<Matrices<'py>>,
    max_iter: usize,
    tolerance: f64,
    seed: u64,
    effort: usize,
}

/// For each order: the rates, whether the fit converged, its history and its log-likelihood.
type Fits<'py> = Vec<(Floats<'py>, bool, Floats<'py>, f64)>;

#[pyfunction]
fn fit<'py>(py: Python<'py>, data: Data, plan: Plan, call: Call) -> PyResult<Fits<'py>> {
    let options = FitOptions {
        family: plan.family,
        algorithm: plan.algorithm,
        orders: plan.orders.0..=plan.orders.1,
        penalty: plan.penalty,
        start: plan.start.map(process),
        max_iterations: plan.max_iter,
        tolerance: plan.tolerance,
        seed: plan.seed,
        effort: plan.effort,
    };
    let data = observations(data);
    let fits = call.run(py, |control| arrivals::fit(data, &options, control))?.into_iter();
    Ok(fits
        .map(|fit| {
            (fit.process.rates.into_pyarray(py), fit.converged, fit.history.into_pyarray(py), fit.loglik)
        })
        .collect())
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(stationary, module)?)?;
    module.add_function(wrap_pyfunction!(sample, module)?)?;
    module.add_function(wrap_pyfunction!(loglik, module)?)?;
    module.add_function(wrap_pyfunction!(posterior, module)?)?;
    module.add_function(wrap_pyfunction!(decode, module)?)?;
    module.add_function(wrap_pyfunction!(fit, module)?)
}
