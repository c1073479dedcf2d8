//! Queues with Markovian arrivals: their exact steady state, and their simulation.

pub mod exact;
pub mod simulate;
