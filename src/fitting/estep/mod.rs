//! The log-likelihood and the E-step, for each kind of generator.

pub mod chain;
mod chain_kernel;
pub mod hfib;
pub mod hyper_erlang;
pub mod likelihood;
pub mod pattern;
mod polynomial;
