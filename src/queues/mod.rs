//! Queues with Markovian arrivals: their exact steady state, and their simulation.

mod counts;
pub mod fixed;
mod fourier;
pub mod inversion;
pub mod ladder;
mod linear;
pub mod model;
pub mod phased;
mod servers;
pub mod simulation;
mod slab;
pub mod solution;
pub mod transform;
pub mod waiting;
