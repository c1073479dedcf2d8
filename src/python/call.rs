//! What every binding shares: release the GIL, poll for Ctrl-C, map errors.

use std::sync::OnceLock;

use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;

use crate::control::Progress;
use crate::{Control, Error, Result};

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(message) => PyValueError::new_err(message),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        }
    }
}

/// The Rust view of `sojourn._runtime.Call`.
#[derive(FromPyObject)]
pub struct Call {
    workers: usize,
    tick: Py<PyAny>,
}

impl Call {
    /// Runs `job` without the GIL. An exception from a signal handler or from `tick` cancels it.
    pub fn run<T: Send>(self, py: Python<'_>, job: impl FnOnce(&Control) -> Result<T> + Send) -> PyResult<T> {
        let raised = OnceLock::new();
        let watcher = |progress: Progress| {
            let polled = Python::attach(|py| {
                py.check_signals()?;
                self.tick.call1(py, (progress.fraction, progress.order)).map(drop)
            });
            polled.map_err(|error| raised.set(error)).is_ok()
        };
        let result = py.detach(|| job(&Control::new(self.workers, Some(&watcher))));
        match raised.into_inner() {
            Some(error) => Err(error),
            None => Ok(result?),
        }
    }
}
