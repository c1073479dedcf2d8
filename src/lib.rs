//! The numerical core of sojourn: phase-type distributions, arrival processes, queues and perfect sampling.

pub mod arrivals;
pub mod control;
pub mod dirichlet;
pub mod error;
pub mod fitting;
pub mod io;
pub mod markov;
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
