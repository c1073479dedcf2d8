//! The steps of a trace of gaps.

pub mod exponential;
pub mod powers;
