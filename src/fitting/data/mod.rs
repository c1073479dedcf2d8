//! The observations of a fit, and their compression to a few weighted nodes.

pub mod compress;
pub mod digest;
pub mod intervals;
pub mod observations;
pub mod sample;
pub mod terms;
