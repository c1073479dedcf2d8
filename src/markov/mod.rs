//! Continuous-time Markov chains.

pub mod stationary;
