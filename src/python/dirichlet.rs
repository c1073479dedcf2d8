//! Bindings for the discretized Dirichlet distribution.

use std::sync::OnceLock;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadwriteArray1};
use pyo3::prelude::*;

use super::call::Call;
use crate::dirichlet::{self, Cftp, Direct};
use crate::{Control, Result};

/// A law, with each sampler built when it is first needed.
#[pyclass(frozen)]
struct Law {
    law: dirichlet::Law,
    cftp: OnceLock<Cftp>,
    direct: OnceLock<Direct>,
}

/// Builds outside the lock, so that a failure is not kept and a second thread still answers Ctrl-C.
fn cached<T>(cell: &OnceLock<T>, build: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => build().map(|value| cell.get_or_init(|| value)),
    }
}

impl Law {
    fn direct(&self, control: &Control) -> Result<&Direct> {
        cached(&self.direct, || Direct::new(self.law.clone(), control))
    }
}

#[pymethods]
impl Law {
    #[new]
    fn new(alpha: Vec<f64>, total: usize) -> PyResult<Self> {
        Ok(Self { law: dirichlet::Law::new(&alpha, total)?, cftp: OnceLock::new(), direct: OnceLock::new() })
    }

    fn sample_cftp(
        &self,
        py: Python<'_>,
        seed: u64,
        mut out: PyReadwriteArray1<i64>,
        call: Call,
    ) -> PyResult<u64> {
        let draws = out.as_slice_mut()?;
        call.run(py, |control| {
            cached(&self.cftp, || Cftp::new(&self.law, control))?.sample(seed, draws, control)
        })
    }

    fn sample_direct(
        &self,
        py: Python<'_>,
        seed: u64,
        mut out: PyReadwriteArray1<i64>,
        call: Call,
    ) -> PyResult<()> {
        let draws = out.as_slice_mut()?;
        call.run(py, |control| self.direct(control)?.sample(seed, draws, control))
    }

    fn log_normalizer(&self, py: Python<'_>, call: Call) -> PyResult<(Vec<usize>, f64)> {
        call.run(py, |control| Ok(self.direct(control)?.log_normalizer()))
    }

    fn marginal<'py>(&self, py: Python<'py>, part: usize, call: Call) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(call.run(py, |control| self.direct(control)?.marginal(part, control))?.into_pyarray(py))
    }

    fn means<'py>(&self, py: Python<'py>, call: Call) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(call.run(py, |control| self.direct(control)?.means(control))?.into_pyarray(py))
    }

    fn covariance<'py>(&self, py: Python<'py>, call: Call) -> PyResult<Bound<'py, PyArray2<f64>>> {
        Ok(call.run(py, |control| self.direct(control)?.covariance(control))?.into_pyarray(py))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_TOTAL", dirichlet::MAX_TOTAL)?;
    module.add_class::<Law>()
}
