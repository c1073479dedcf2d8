//! Bindings for the simulation of queues.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::queues::simulate::{self, Batch};

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

#[pyclass]
struct Simulation(simulate::Simulation);

#[pymethods]
impl Simulation {
    #[new]
    fn new(servers: usize, capacity: Option<usize>, bounds: Vec<u64>, groups: usize, unit: f64) -> Self {
        Self(simulate::Simulation::new(servers, capacity.unwrap_or(usize::MAX), bounds, groups, unit))
    }

    fn feed(
        &mut self,
        py: Python,
        gaps: PyReadonlyArray1<f64>,
        services: PyReadonlyArray1<f64>,
    ) -> PyResult<()> {
        let (gaps, services) = (gaps.as_slice()?, services.as_slice()?);
        Ok(py.detach(|| self.0.feed(gaps, services))?)
    }

    fn sums<'py>(&self, py: Python<'py>) -> Matrix<'py> {
        let row = |b: &Batch| [b.accepted, b.lost, b.wait, b.service, b.time, b.length];
        Array2::from(self.0.batches.iter().map(row).collect::<Vec<_>>()).into_pyarray(py)
    }

    fn histograms<'py>(&self, py: Python<'py>) -> [Matrix<'py>; 3] {
        let run = &self.0;
        let all =
            [run.histograms(|g| &g.waits), run.histograms(|g| &g.responses), run.histograms(|g| &g.lengths)];
        all.map(|histogram| histogram.into_pyarray(py))
    }

    #[staticmethod]
    fn upper_edges(py: Python<'_>) -> Vector<'_> {
        PyArray1::from_iter(py, (0..simulate::BINS).map(simulate::upper_edge))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Simulation>()
}
