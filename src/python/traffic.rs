//! Bindings for fitting a model that queues as a trace does.

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use super::call::Call;
use crate::arrivals::fit::traffic::{self, Start};

/// The fewest and the most states, or the rates of a model to refit.
#[derive(FromPyObject)]
enum Beginning<'py> {
    Rates(PyReadonlyArray1<'py, f64>),
    Orders(usize, usize),
}

/// The rates, the history, and the loads with the mean waits of the trace and of the model.
type Fitted = (Vec<f64>, Vec<f64>, [Vec<f64>; 3]);

#[pyfunction]
fn fit(
    py: Python,
    gaps: PyReadonlyArray1<f64>,
    unit: f64,
    start: Beginning,
    seed: u64,
    call: Call,
) -> PyResult<Fitted> {
    let gaps = gaps.as_slice()?;
    let start = match &start {
        Beginning::Rates(rates) => Start::From(rates.as_slice()?),
        &Beginning::Orders(least, most) => Start::Search { least, most },
    };
    let fit = call.run(py, |control| traffic::fit(gaps, unit, start, seed, control))?;
    Ok((fit.rates, fit.history, [traffic::LOADS.into(), fit.trace_waits, fit.model_waits]))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(fit, module)?)
}
