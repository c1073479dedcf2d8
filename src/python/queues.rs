//! Bindings for queues.

use ndarray::{Array1, Array2};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::call::Call;
use super::phase::Generator;
use crate::queues::exact::acyclic::AcyclicLaw;
use crate::queues::exact::departures::Departures;
use crate::queues::exact::inversion::Inversion;
use crate::queues::exact::model::{Arrivals, Service};
use crate::queues::exact::periodic::{self, Schedule};
use crate::queues::exact::phased::{self, Phased};
use crate::queues::exact::reduction::{self, Extent};
use crate::queues::exact::solution::Solution;
use crate::queues::exact::workload::Workload;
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

fn to_extent(extent: &Bound<'_, PyAny>) -> PyResult<Extent> {
    let (servers, capacity, rarest, max_levels): (_, Option<_>, Option<_>, _) = extent.extract()?;
    Ok(Extent {
        servers,
        capacity: capacity.unwrap_or(usize::MAX),
        rarest: rarest.unwrap_or(i64::MAX),
        max_levels,
    })
}

#[pyfunction]
fn solve_levels<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    #[pyo3(from_py_with = to_service)] service: Service,
    impatience: f64,
    #[pyo3(from_py_with = to_extent)] extent: Extent,
    call: Call,
    py: Python<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let mut queue = Phased::new(&arrivals, &service, extent.servers, impatience);
    fields(py, call.run(py, |control| Solution::bounded(&mut queue, extent, control))?)
}

#[pyfunction]
fn solve_unbounded<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    #[pyo3(from_py_with = to_service)] service: Service,
    servers: usize,
    call: Call,
    py: Python<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let queue = Phased::new(&arrivals, &service, servers, 0.0);
    let (solution, period) = call.run(py, |control| queue.unbounded(control))?;
    let fields = fields(py, solution)?;
    fields.set_item("busy_period", BusyPeriod(period))?;
    Ok(fields)
}

#[pyclass(frozen)]
struct BusyPeriod(phased::BusyPeriod);

#[pymethods]
impl BusyPeriod {
    fn wait<'py>(&self, call: Call, py: Python<'py>) -> PyResult<(Vector<'py>, Matrix<'py>, Vector<'py>)> {
        let wait = call.run(py, |control| self.0.wait(control))?;
        Ok((wait.alpha.into_pyarray(py), wait.jumps.into_pyarray(py), wait.exit.into_pyarray(py)))
    }
}

#[pyfunction]
fn solve_departures<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    service: Option<&Acyclic>,
    #[pyo3(from_py_with = to_extent)] extent: Extent,
    negligible: f64,
    call: Call,
    py: Python<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let solution = call.run(py, |control| {
        let most = extent.capacity.min(extent.max_levels);
        let mut queue = Departures::new(&arrivals, service.map(Acyclic::law), most, negligible, control)?;
        match extent.capacity {
            usize::MAX => queue.unbounded(extent, control),
            _ => Solution::bounded(&mut queue, extent, control),
        }
    })?;
    fields(py, solution)
}

#[pyfunction]
fn solve_workload<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    service: Option<&Acyclic>,
    call: Call,
    py: Python<'py>,
) -> PyResult<(Vector<'py>, Vector<'py>, [f64; 3])> {
    let Workload { idle, busy, waiting, prompt, delayed } =
        call.run(py, |control| Workload::new(&arrivals, service.map(Acyclic::law), control))?;
    Ok((idle.into_pyarray(py), busy.into_pyarray(py), [waiting, prompt, delayed]))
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
    let mut queue = Phased::new(&arrivals, &service, servers, 0.0);
    Ok(call
        .run(py, |control| reduction::losses(&mut queue, servers, most, target, control))?
        .into_pyarray(py))
}

#[pyfunction]
fn departure_losses<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    service: Option<&Acyclic>,
    most: usize,
    target: f64,
    negligible: f64,
    call: Call,
    py: Python<'py>,
) -> PyResult<Vector<'py>> {
    let losses = call.run(py, |control| {
        let mut queue = Departures::new(&arrivals, service.map(Acyclic::law), most, negligible, control)?;
        reduction::losses(&mut queue, 1, most, target, control)
    })?;
    Ok(losses.into_pyarray(py))
}

#[pyfunction]
fn line_ahead<'py>(
    #[pyo3(from_py_with = to_arrivals)] arrivals: Arrivals,
    #[pyo3(from_py_with = to_service)] service: Service,
    servers: usize,
    impatience: f64,
    size: (usize, usize),
    call: Call,
    py: Python<'py>,
) -> PyResult<[Matrix<'py>; 4]> {
    let queue = Phased::new(&arrivals, &service, servers, impatience);
    let parts = call.run(py, |control| queue.line_ahead(size.0, size.1, control))?;
    Ok([parts.found, parts.moves, parts.departures, parts.starts].map(|part| part.into_pyarray(py)))
}

#[pyclass(frozen)]
struct Periodic(periodic::Periodic);

#[pymethods]
impl Periodic {
    #[new]
    fn new(
        intervals: (Vec<f64>, Vec<f64>, Vec<usize>),
        impatience: f64,
        capacity: Option<usize>,
        max_work: f64,
        call: Call,
        py: Python<'_>,
    ) -> PyResult<Self> {
        let ((edges, rates, staff), capacity) = (intervals, capacity.unwrap_or(usize::MAX));
        let schedule = Schedule { edges, rates, staff, impatience, capacity, max_work };
        call.run(py, |control| periodic::Periodic::new(schedule, control)).map(Self)
    }

    fn lengths<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.lengths().into_pyarray(py)
    }

    fn totals<'py>(&self, call: Call, py: Python<'py>) -> PyResult<Matrix<'py>> {
        Ok(Array2::from(call.run(py, |control| self.0.totals(control))?).into_pyarray(py))
    }

    fn service_levels<'py>(&self, limit: f64, call: Call, py: Python<'py>) -> PyResult<Vector<'py>> {
        Ok(call.run(py, |control| self.0.service_levels(limit, control))?.into_pyarray(py))
    }
}

#[pyclass(frozen)]
struct Acyclic(Inversion);

impl Acyclic {
    fn law(&self) -> &AcyclicLaw {
        &self.0.law
    }
}

#[pymethods]
impl Acyclic {
    #[staticmethod]
    fn of(alpha: PyReadonlyArray1<f64>, atom: f64, generator: Generator) -> PyResult<Option<Self>> {
        let (py, alpha, generator) = (alpha.py(), alpha.as_slice()?, generator.build()?);
        Ok(py.detach(|| AcyclicLaw::new(alpha, atom, &generator)).map(|law| Self(Inversion::new(law))))
    }

    /// The transforms of the density and of the survival function at `tilt + i * frequency`, as a row of four reals.
    fn transforms<'py>(
        &self,
        tilt: f64,
        frequencies: PyReadonlyArray1<'py, f64>,
        call: Call,
    ) -> PyResult<Matrix<'py>> {
        let (py, frequencies) = (frequencies.py(), frequencies.as_slice()?);
        let rows = call.run(py, |control| {
            let tilted = self.law().tilted(tilt);
            let [p, q] = tilted.log_scales.map(f64::exp);
            let spectra = tilted.spectra(frequencies, control)?.into_iter();
            Ok(spectra.map(|[f, s]| [p * f.0, p * f.1, q * s.0, q * s.1]).collect::<Vec<_>>())
        })?;
        Ok(Array2::from(rows).into_pyarray(py))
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
    module.add_function(wrap_pyfunction!(solve_levels, module)?)?;
    module.add_function(wrap_pyfunction!(solve_unbounded, module)?)?;
    module.add_function(wrap_pyfunction!(solve_departures, module)?)?;
    module.add_function(wrap_pyfunction!(solve_workload, module)?)?;
    module.add_function(wrap_pyfunction!(phased_losses, module)?)?;
    module.add_function(wrap_pyfunction!(departure_losses, module)?)?;
    module.add_function(wrap_pyfunction!(line_ahead, module)?)?;
    module.add_class::<Acyclic>()?;
    module.add_class::<Periodic>()
}
