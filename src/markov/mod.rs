//! Continuous-time Markov chains.

pub mod generator;
pub mod ladder;
pub mod occupation;
pub mod poisson;
pub mod real;
pub mod stationary;
pub mod uniformize;
