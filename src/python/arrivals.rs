//! Bindings for arrivals.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

#[pyfunction]
fn stationary<'py>(py: Python<'py>, rates: PyReadonlyArray2<f64>) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (order, rates) = (rates.as_array().nrows(), rates.as_array().iter().copied().collect::<Vec<_>>());
    Ok(py.detach(|| crate::markov::stationary::stationary(&rates, order))?.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(stationary, module)?)
}
