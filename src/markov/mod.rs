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
