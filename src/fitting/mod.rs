//! Maximum-likelihood fits of phase-type distributions, to data and to the quadrature nodes of a density.

mod data;
mod estep;
mod fit;
mod model;
pub mod regression;
mod search;
mod select;
mod stages;

pub use data::observations::Observations;
pub use data::sample::{Rows, Sample};
pub use estep::likelihood::{Form, Objective};
pub use fit::{FitInfo, FitOptions, Fitter};
pub use model::{Model, Structure};
pub use select::select;
