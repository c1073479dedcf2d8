//! Bindings for phase-type distributions.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use super::call::Call;
use crate::markov::generator::SubGenerator;
use crate::phase::{self, Function, PhaseType, Transform};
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
    pub model: Arc<PhaseType>,
}

#[pymethods]
impl Engine {
    #[new]
    fn new(alpha: Floats, atom: f64, generator: Generator) -> PyResult<Self> {
        let model = PhaseType::new(alpha.as_slice()?, atom, &generator.build()?)?;
        Ok(Self { model: Arc::new(model) })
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

    fn invert(&self, mut values: PyReadwriteArray1<f64>, upper: bool, call: Call) -> PyResult<()> {
        let (py, values) = (values.py(), values.as_slice_mut()?);
        call.run(py, |control| self.model.invert(values, upper, control))
    }

    fn sampler(
        &self,
        py: Python,
        draws: usize,
        transform: Option<(String, f64)>,
        call: Call,
    ) -> PyResult<Sampler> {
        let transform = match transform {
            None => None,
            Some((name, parameter)) => Some(match name.as_str() {
                "pareto" => Transform::Pareto(parameter),
                "weibull" => Transform::Weibull(parameter),
                "gompertz" => Transform::Gompertz(parameter),
                _ => return Err(Error::Invalid(format!("no transform is named {name}")).into()),
            }),
        };
        let inner =
            call.run(py, |control| phase::Sampler::new(Arc::clone(&self.model), transform, draws, control))?;
        Ok(Sampler { inner: Arc::new(inner) })
    }

    /// The row `vector` times the inverse of -T, or with `column` that inverse times it. None if T is too large.
    fn solve<'py>(&self, vector: Floats<'py>, column: bool, call: Call) -> PyResult<Option<NewFloats<'py>>> {
        let (py, generator, mut vector) = (vector.py(), self.model.generator(), vector.as_array().to_vec());
        let solution = call.run(py, |control| {
            ensure!(vector.len() == generator.order(), "the vector and T differ in length");
            let Some(solver) = self.model.occupation(control)? else { return Ok(None) };
            if column {
                solver.accrue(generator, &mut vector)
            } else {
                solver.solve(generator, &mut vector)
            }
            Ok(Some(vector))
        })?;
        Ok(solution.map(|solution| solution.into_pyarray(py)))
    }

    fn canonical<'py>(&self, py: Python<'py>, call: Call) -> PyResult<(NewFloats<'py>, NewFloats<'py>)> {
        let canonical = call.run(py, |control| self.model.canonical(control))?;
        Ok((canonical.weights.into_pyarray(py), canonical.rates.into_pyarray(py)))
    }
}

#[pyclass(frozen)]
pub struct Sampler {
    pub inner: Arc<phase::Sampler>,
}

#[pymethods]
impl Sampler {
    fn sample(&self, seed: u64, mut out: PyReadwriteArray1<f64>, call: Call) -> PyResult<()> {
        let (py, out) = (out.py(), out.as_slice_mut()?);
        call.run(py, |control| self.inner.sample(seed, out, control))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Sampler>()?;
    module.add_class::<Engine>()
}
