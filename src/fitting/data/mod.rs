//! The observations of a fit, and their compression to a few weighted nodes.
//!
//! [`observations`] are the rows as they were given. A [`digest`] reads them once, into fine bins, and from those
//! [`compress`] and [`intervals`] make a few weighted rows at any grain. A [`sample`] is such rows as the E-step sees
//! them: the times at which the model is evaluated, and the [`terms`] of the log-likelihood that those values enter.

pub mod compress;
pub mod digest;
mod intervals;
pub mod observations;
pub mod sample;
pub mod terms;
