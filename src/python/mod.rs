//! The `sojourn._core` extension: one thin submodule for each subject.

mod arrivals;
mod call;
mod dirichlet;
mod fitting;
mod io;
mod phase;
mod queues;
mod regression;
mod simulate;
mod traffic;

use pyo3::prelude::*;

#[pymodule]
fn _core(core: &Bound<'_, PyModule>) -> PyResult<()> {
    core.add("__version__", env!("CARGO_PKG_VERSION"))?;
    let add = |name, register: fn(&Bound<'_, PyModule>) -> PyResult<()>| {
        let subject = PyModule::new(core.py(), name)?;
        register(&subject)?;
        core.add_submodule(&subject)
    };
    add("arrivals", arrivals::register)?;
    add("dirichlet", dirichlet::register)?;
    add("fitting", fitting::register)?;
    add("io", io::register)?;
    add("phase", phase::register)?;
    add("regression", regression::register)?;
    add("simulate", simulate::register)?;
    add("traffic", traffic::register)?;
    add("queues", queues::register)
}
