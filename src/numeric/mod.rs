//! Arithmetic that every subject shares. Nothing here knows of a model.

pub mod categorical;
pub mod dense;
pub mod gauss;
pub mod multiply;
pub mod piecewise;
mod real;
pub mod scaling;
pub mod simd;
mod wide;

pub use real::{Real, dot, sum};
pub use wide::Wide;
