//! Bindings for phase-type distributions.

use std::sync::OnceLock;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use super::call::Call;
use crate::markov::generator::SubGenerator;
use crate::markov::occupation::Occupation;
use crate::phase::{Function, PhaseType};
use crate::{Error, Result, ensure};

pub type Floats<'py> = PyReadonlyArray1<'py, f64>;
pub type NewFloats<'py> = Bound<'py, PyArray1<f64>>;

/// The Rust view of `sojourn.phase.generator.Generator`.
#[derive(FromPyObject)]
pub struct Generator<'py> {
    sources: PyReadonlyArray1<'py, i64>,
    targets: PyReadonlyArray1<'py, i64>,
    rates: Floats<'py>,
    exits: Floats<'py>,
    totals: Floats<'py>,
}

impl Generator<'_> {
    pub fn build(&self) -> Result<SubGenerator> {
        let (sources, targets, rates) =
            (self.sources.as_array(), self.targets.as_array(), self.rates.as_array());
        let jumps =
            sources.iter().zip(targets).zip(rates).map(|((&i, &j), &rate)| (i as usize, j as usize, rate));
        SubGenerator::new(jumps, self.exits.as_array().to_vec(), self.totals.as_array().to_vec())
    }
}

#[pyclass(frozen)]
pub struct Engine {
    pub model: PhaseType,
    occupation: OnceLock<Option<Occupation>>,
}

#[pymethods]
impl Engine {
    #[new]
    fn new(alpha: Floats, atom: f64, generator: Generator) -> PyResult<Self> {
        let model = PhaseType::new(alpha.as_slice()?, atom, &generator.build()?)?;
        Ok(Self { model, occupation: OnceLock::new() })
    }

    fn reached<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<bool>> {
        PyArray1::from_slice(py, &self.model.reached)
    }

    fn evaluate(
        &self,
        name: &str,
        times: Floats,
        mut out: PyReadwriteArray1<f64>,
        call: Call,
    ) -> PyResult<()> {
        let function = match name {
            "pdf" => Function::Pdf,
            "logpdf" => Function::LogPdf,
            "cdf" => Function::Cdf,
            "logcdf" => Function::LogCdf,
            "sf" => Function::Sf,
            "logsf" => Function::LogSf,
            "hazard" => Function::Hazard,
            _ => return Err(Error::Invalid(format!("no function is named {name}")).into()),
        };
        let (py, times, out) = (times.py(), times.as_slice()?, out.as_slice_mut()?);
        call.run(py, |control| {
            ensure!(times.len() == out.len(), "x and its results differ in length");
            self.model.evaluate(function, times, out, control)
        })
    }

    fn invert(
        &self,
        mut values: PyReadwriteArray1<f64>,
        upper: bool,
        scale: f64,
        call: Call,
    ) -> PyResult<()> {
        let (py, values) = (values.py(), values.as_slice_mut()?);
        call.run(py, |control| self.model.invert(values, upper, scale, control))
    }

    fn sample(
        &self,
        seed: u64,
        occupation: Floats,
        mut out: PyReadwriteArray1<f64>,
        call: Call,
    ) -> PyResult<()> {
        let (py, occupation, out) = (occupation.py(), occupation.as_slice()?, out.as_slice_mut()?);
        call.run(py, |control| self.model.sample(seed, occupation, out, control))
    }

    fn occupation<'py>(&self, start: Floats<'py>, call: Call) -> PyResult<Option<NewFloats<'py>>> {
        let mut vector = start.as_array().to_vec();
        let times = call.run(start.py(), |control| {
            ensure!(vector.len() == self.model.generator().order(), "the start and T differ in length");
            if self.occupation.get().is_none() {
                let solver = self.model.occupation(control)?;
                self.occupation.get_or_init(|| solver);
            }
            let solver = self.occupation.get().and_then(Option::as_ref);
            Ok(solver.map(|solver| solver.solve(self.model.generator(), &mut vector)).map(|()| vector))
        })?;
        Ok(times.map(|times| times.into_pyarray(start.py())))
    }

    fn canonical<'py>(&self, py: Python<'py>, call: Call) -> PyResult<(NewFloats<'py>, NewFloats<'py>)> {
        let canonical = call.run(py, |control| self.model.canonical(control))?;
        Ok((canonical.weights.into_pyarray(py), canonical.rates.into_pyarray(py)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Engine>()
}
