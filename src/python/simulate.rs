//! Bindings for the simulation of queues.

use ndarray::{Array2, Array3};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::call::Call;
use super::phase::Sampler;
use crate::arrivals::{self, Process};
use crate::queues::simulate::{self as core, Cycle, Options, Queue, Source, Span, Staff, Sums, Tally};

#[derive(FromPyObject)]
enum Times<'py> {
    Recorded(PyReadonlyArray1<'py, f64>),
    Independent(PyRef<'py, Sampler>),
    /// D0 and D1.
    Markovian(PyReadonlyArray2<'py, f64>, PyReadonlyArray2<'py, f64>),
    Resampled {
        times: PyReadonlyArray1<'py, f64>,
    },
    Exponential {
        rate: f64,
    },
    Fixed(f64),
}

impl Times<'_> {
    fn source(&self) -> PyResult<Source<'_>> {
        Ok(match self {
            Self::Recorded(record) => Source::Recorded(record.as_slice()?),
            Self::Resampled { times } => Source::Resampled(times.as_slice()?),
            Self::Independent(sampler) => Source::Independent(&sampler.inner),
            Self::Markovian(hidden, arriving) => {
                let (hidden, arriving) = (hidden.as_array(), arriving.as_array());
                let process =
                    Process::from_fn(hidden.nrows(), |i, j| hidden[[i, j]], |i, j| arriving[[i, j]]);
                Source::Markovian(arrivals::Sampler::new(&process)?)
            }
            Self::Exponential { rate } => Source::Exponential(rate.recip()),
            Self::Fixed(time) => Source::Fixed(*time),
        })
    }
}

#[derive(FromPyObject)]
enum Servers {
    Constant(usize),
    /// The edges, the rates if any, and the staff.
    Cycle(Vec<f64>, Option<Vec<f64>>, Vec<usize>),
}

/// The Rust view of `sojourn.queues.simulate.layout.Layout`.
#[derive(FromPyObject)]
struct Layout {
    runs: usize,
    warm_up: u64,
    batches: Vec<Vec<u64>>,
    in_periods: bool,
}

#[pyfunction]
#[expect(clippy::too_many_arguments)]
fn simulate<'py>(
    py: Python<'py>,
    times: (Times, Times, Option<Times>),
    room: (Servers, Option<usize>),
    unit: f64,
    layout: Layout,
    targets: (f64, f64),
    distributions: bool,
    seed: u64,
    call: Call,
) -> PyResult<Bound<'py, PyDict>> {
    let ((gaps, service, patience), (servers, capacity), (wait, response)) = (times, room, targets);
    let staff = match servers {
        Servers::Constant(servers) => Staff::Constant(servers),
        Servers::Cycle(edges, rates, staff) => Staff::Cycle(Cycle::new(&edges, rates, staff)?),
    };
    let patience = patience.as_ref().map(Times::source).transpose()?;
    let queue = Queue { gaps: gaps.source()?, service: service.source()?, patience, staff, capacity, unit };
    let span = if layout.in_periods { Span::Periods } else { Span::Arrivals };
    let batches = layout.batches.into_iter().map(|parts| parts.into_iter().map(span).collect()).collect();
    let options = Options {
        runs: layout.runs,
        seed,
        warm_up: span(layout.warm_up),
        batches,
        wait,
        response,
        distributions,
    };
    let tallies = call.run(py, |control| core::simulate(&queue, &options, control))?;

    let fields = PyDict::new(py);
    fields.set_item("parts", sums(&tallies, |tally| &tally.parts).into_pyarray(py))?;
    fields.set_item("intervals", sums(&tallies, |tally| &tally.intervals).into_pyarray(py))?;
    fields.set_item("waits", histograms(&tallies, |tally| &tally.waits).into_pyarray(py))?;
    fields.set_item("responses", histograms(&tallies, |tally| &tally.responses).into_pyarray(py))?;
    fields.set_item("abandonments", histograms(&tallies, |tally| &tally.abandonments).into_pyarray(py))?;
    fields.set_item("lengths", histograms(&tallies, |tally| &tally.lengths).into_pyarray(py))?;
    Ok(fields)
}

/// Indexed by the kind of sum, the batch, and the part or interval.
fn sums(tallies: &[Tally], of: fn(&Tally) -> &[Sums]) -> Array3<f64> {
    let shape = (Sums::COUNT, tallies.len(), tallies.iter().map(|tally| of(tally).len()).min().unwrap_or(0));
    Array3::from_shape_fn(shape, |(kind, batch, index)| of(&tallies[batch])[index].to_array()[kind])
}

/// One row for each batch, up to the last bin that any has used.
fn histograms(tallies: &[Tally], of: fn(&Tally) -> &[f64]) -> Array2<f64> {
    let used = |tally| of(tally).iter().rposition(|&mass| mass > 0.0).map_or(1, |last| last + 1);
    let shape = (tallies.len(), tallies.iter().map(used).max().unwrap_or(1));
    Array2::from_shape_fn(shape, |(batch, bin)| of(&tallies[batch]).get(bin).copied().unwrap_or(0.0))
}

#[pyfunction]
fn upper_edges(py: Python<'_>) -> Bound<'_, PyArray1<f64>> {
    PyArray1::from_iter(py, (0..core::BINS).map(core::upper_edge))
}

#[pyfunction]
fn replay(
    py: Python,
    arrivals: PyReadonlyArray1<f64>,
    services: PyReadonlyArray1<f64>,
    servers: usize,
    mut waits: PyReadwriteArray1<f64>,
    call: Call,
) -> PyResult<()> {
    let (arrivals, services, waits) = (arrivals.as_slice()?, services.as_slice()?, waits.as_slice_mut()?);
    call.run(py, |control| core::replay(arrivals, services, servers, waits, control))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(simulate, module)?)?;
    module.add_function(wrap_pyfunction!(upper_edges, module)?)?;
    module.add_function(wrap_pyfunction!(replay, module)?)
}
