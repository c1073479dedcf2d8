//! Continuous-time Markov chains: their transient law, their steady state and their expected times.

pub mod elimination;
pub mod exponential;
pub mod generator;
pub mod laguerre;
pub mod occupation;
pub mod poisson;
mod sparse;
pub mod stepper;
pub mod uniformize;

/// The former path.
pub mod real {
    pub use crate::numeric::{Real, Wide, dot};
}
/// The former path.
pub mod ladder {
    pub use super::exponential::{MAX_DENSE_ORDER, Squares as Ladder};
}
/// The former path.
pub mod stationary {
    pub use super::elimination::{of_first_class, stationary};
}
