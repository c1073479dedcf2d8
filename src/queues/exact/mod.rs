//! The exact steady state of queues with Markovian arrivals.
mod counts;
pub mod fixed;
mod fourier;
pub mod inversion;
pub mod ladder;
mod linear;
pub mod model;
pub mod phased;
mod servers;
mod slab;
pub mod solution;
pub mod transform;
pub mod waiting;
