//! The numerical core of sojourn: phase-type distributions, arrival processes, queues and perfect sampling.
//!
//! Only `python` knows of Python. The crate is not a public interface; `docs/architecture.md` is its map.
//!
//! ```
//! use sojourn::Control;
//! use sojourn::fitting::{FitOptions, Observations, Span, Structure, Task, fit};
//! use sojourn::optimize::Method;
//!
//! let times = [1.0, 2.0, 6.0];
//! let data = Observations { lower: &times, upper: &times, weights: None, entry: None };
//! let options = FitOptions {
//!     structure: Structure::Cf1,
//!     method: Method::Accelerated,
//!     max_iterations: 100,
//!     tolerance: None,
//!     ceiling: None,
//!     effort: 1,
//!     seed: 0,
//! };
//! let fit = fit(data, Task::Given(1), &options, Span::WHOLE, &Control::serial())?;
//! assert!((fit.loglik + 3.0 * (1.0 + 3f64.ln())).abs() < 1e-9);
//! # Ok::<(), sojourn::Error>(())
//! ```

pub mod arrivals;
pub mod control;
pub mod dirichlet;
pub mod error;
pub mod fitting;
pub mod io;
pub mod markov;
pub mod numeric;
pub mod optimize;
pub mod phase;
#[cfg(feature = "python")]
mod python;
pub mod queues;
pub mod random;

pub use control::Control;
pub use error::{Error, Result};

#[cfg(test)]
pub(crate) fn seeded_proptest() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, cases: 64, failure_persistence: None, ..Default::default() }
}
