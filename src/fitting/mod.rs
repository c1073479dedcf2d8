//! Maximum-likelihood fits of phase-type distributions, to data and to the quadrature nodes of a density.

mod chain;
mod chain_kernel;
mod compress;
mod digest;
mod fit;
mod hfib;
mod hyper_erlang;
mod intervals;
mod likelihood;
mod model;
mod observations;
mod pattern;
mod polynomial;
mod sample;
mod search;
mod select;
mod stages;

pub use fit::{FitInfo, FitOptions, Fitter};
pub use likelihood::{Form, Objective};
pub use model::{Model, Structure};
pub use observations::Observations;
pub use sample::{Rows, Sample};
pub use select::select;
