//! Bindings for queues.

use ndarray::{Array1, Array2};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::call::Call;
use super::phase::Generator;
use crate::queues::exact::fixed::Fixed;
use crate::queues::exact::model::{Arrivals, Service};
use crate::queues::exact::phased::Phased;
use crate::queues::exact::solution::Solution;
use crate::queues::exact::transform::Chain;
use crate::queues::exact::{inversion, ladder};
use crate::{Control, Result};

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

fn vector(owner: &Bound<'_, PyAny>, name: &str) -> PyResult<Array1<f64>> {
    Ok(owner.getattr(name)?.extract::<PyReadonlyArray1<f64>>()?.as_array().iter().copied().collect())
}

fn matrix(owner: &Bound<'_, PyAny>, name: &str) -> PyResult<Array2<f64>> {
    Ok(owner.getattr(name)?.extract::<PyReadonlyArray2<f64>>()?.as_array().as_standard_layout().into_owned())
}

fn to_arrivals(form: &Bound<'_, PyAny>) -> PyResult<Arrivals> {
    let (jumps, exit, entry) = (matrix(form, "jumps")?, matrix(form, "exit")?, matrix(form, "entry")?);
    Ok(Arrivals { jumps, exit, entry, repeat: form.getattr("repeat")?.extract()? })
}

fn to_service(form: &Bound<'_, PyAny>) -> PyResult<Service> {
    let (alpha, jumps, exit) = (vector(form, "alpha")?, matrix(form, "jumps")?, vector(form, "exit")?);
    Ok(Service { alpha, jumps, exit, instant: form.getattr("instant")?.extract()? })
}

fn fields(py: Python<'_>, solution: Solution) -> PyResult<Bound<'_, PyDict>> {
    let Solution { length, tail, waiting, prompt, delayed, lost } = solution;
    let fields = PyDict::new(py);
    fields.set_item("length", length.into_pyarray(py))?;
    let tail = tail.map(|t| (t.start.into_pyarray(py), t.ratio.into_pyarray(py), t.weights.into_pyarray(py)));
    fields.set_item("tail", tail)?;
    for (name, value) in [("waiting", waiting), ("prompt", prompt), ("delayed", delayed), ("lost", lost)] {
        fields.set_item(name, value)?;
    }
    Ok(fields)
}

#[pyfunction]
fn solve_phased<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    #[pyo3(from_py_with = to_service)] service: Service,
    servers: usize,
    capacity: Option<usize>,
    call: Call,
    py: Python<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let mut queue = Phased::new(&arrivals, &service, servers);
    if let Some(capacity) = capacity {
        return fields(
            py,
            call.run(py, |control| Solution::bounded(&mut queue, servers, capacity, control))?,
        );
    }
    let (solution, wait) = call.run(py, |control| queue.unbounded(control))?;
    let fields = fields(py, solution)?;
    fields.set_item(
        "delay",
        (wait.alpha.into_pyarray(py), wait.jumps.into_pyarray(py), wait.exit.into_pyarray(py)),
    )?;
    Ok(fields)
}

#[pyfunction]
fn solve_fixed<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    capacity: Option<usize>,
    max_levels: usize,
    negligible: f64,
    call: Call,
    py: Python<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let solution = call.run(py, |control| {
        let mut queue = Fixed::new(&arrivals, capacity.unwrap_or(max_levels), negligible, control)?;
        match capacity {
            Some(capacity) => Solution::bounded(&mut queue, 1, capacity, control),
            None => queue.unbounded(max_levels, control),
        }
    })?;
    fields(py, solution)
}

#[pyfunction]
fn phased_losses<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    #[pyo3(from_py_with = to_service)] service: Service,
    servers: usize,
    most: usize,
    target: f64,
    call: Call,
    py: Python<'py>,
) -> PyResult<Vector<'py>> {
    let mut queue = Phased::new(&arrivals, &service, servers);
    Ok(call.run(py, |control| ladder::losses(&mut queue, servers, most, target, control))?.into_pyarray(py))
}

#[pyfunction]
fn fixed_losses<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    most: usize,
    target: f64,
    negligible: f64,
    call: Call,
    py: Python<'py>,
) -> PyResult<Vector<'py>> {
    let losses = call.run(py, |control| {
        ladder::losses(&mut Fixed::new(&arrivals, most, negligible, control)?, 1, most, target, control)
    })?;
    Ok(losses.into_pyarray(py))
}

#[pyfunction]
fn countdown<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    #[pyo3(from_py_with = to_service)] service: Service,
    servers: usize,
    capacity: usize,
    depth: usize,
    call: Call,
    py: Python<'py>,
) -> PyResult<[Matrix<'py>; 4]> {
    let queue = Phased::new(&arrivals, &service, servers);
    let parts = call.run(py, |control| queue.countdown(capacity, depth, control))?;
    Ok([parts.found, parts.moves, parts.departures, parts.starts].map(|part| part.into_pyarray(py)))
}

#[pyclass(frozen)]
struct Inversion(inversion::Inversion);

#[pymethods]
impl Inversion {
    #[staticmethod]
    fn of(alpha: PyReadonlyArray1<f64>, atom: f64, generator: Generator) -> PyResult<Option<Self>> {
        let (py, alpha, generator) = (alpha.py(), alpha.as_slice()?, generator.build()?);
        Ok(py
            .detach(|| Chain::new(alpha, &generator))
            .map(|chain| Self(inversion::Inversion::new(chain, atom))))
    }

    fn evaluate<'py>(
        &self,
        name: &str,
        times: PyReadonlyArray1<'py, f64>,
        call: Call,
    ) -> PyResult<Vector<'py>> {
        let law = &self.0;
        each(times, call, |time, control| match name {
            "pdf" => law.log_density(time, control).map(f64::exp),
            "logpdf" => law.log_density(time, control),
            "sf" | "cdf" => law.probability(name == "sf", time, control),
            "logsf" | "logcdf" => law.log_tail(name == "logsf", time, control),
            "hazard" => law.hazard(time, control),
            _ => Ok(f64::NAN),
        })
    }

    fn invert<'py>(
        &self,
        probabilities: PyReadonlyArray1<'py, f64>,
        upper: bool,
        typical: f64,
        call: Call,
    ) -> PyResult<Vector<'py>> {
        each(probabilities, call, |probability, control| {
            self.0.quantile(upper, probability, typical, control)
        })
    }
}

fn each<'py>(
    values: PyReadonlyArray1<'py, f64>,
    call: Call,
    function: impl Fn(f64, &Control) -> Result<f64> + Sync,
) -> PyResult<Vector<'py>> {
    let (py, values) = (values.py(), values.as_slice()?);
    let results = call.run(py, |control| {
        values
            .iter()
            .map(|&value| control.check().and_then(|()| function(value, control)))
            .collect::<Result<Vec<_>>>()
    })?;
    Ok(results.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(solve_phased, module)?)?;
    module.add_function(wrap_pyfunction!(solve_fixed, module)?)?;
    module.add_function(wrap_pyfunction!(phased_losses, module)?)?;
    module.add_function(wrap_pyfunction!(fixed_losses, module)?)?;
    module.add_function(wrap_pyfunction!(countdown, module)?)?;
    module.add_class::<Inversion>()
}
