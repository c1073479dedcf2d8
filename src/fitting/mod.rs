//! Maximum-likelihood fits of phase-type distributions, to data and to the quadrature nodes of a density.
//!
//! Start at [`fit`]. It reads and compresses the rows (`data`), looks for the best start (`search`) and climbs from
//! it (`ascent`). Every step of those climbs is one E-step (`estep`).

mod ascent;
mod data;
mod estep;
mod fit;
mod late_entry;
mod model;
pub mod regression;
mod search;
mod span;
mod stages;
mod tolerances;

pub use data::observations::Observations;
pub use data::sample::{Rows, Sample};
pub use estep::likelihood::{Form, Objective};
pub use fit::{FitInfo, FitOptions, Task, fit};
pub use model::{Model, Structure};
pub use span::Span;
