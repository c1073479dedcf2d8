//! Markovian arrival processes: their likelihood, their hidden states, and fitting them to a trace.
//!
//! Every likelihood here is `start · M_1 ⋯ M_n · 1`, with one non-negative *step* matrix for each gap or bin.
//! `forward_backward` differentiates that product, and `powers`, `exponential` and `counts` make the steps and
//! carry the derivative on to the rates. The *adjoint* of a matrix `M` is the `A` for which a change of `M`
//! changes the log-likelihood by `trace(A dM)`.

mod counts;
mod exact;
mod exponential;
mod fit;
mod forward_backward;
mod generating;
mod inference;
mod lanes;
mod matrix;
mod powers;
mod process;
mod sample;
mod search;
mod slotted;
mod starts;
mod trace;
mod wide;

pub use exact::Exact;
pub use fit::{Algorithm, FitInfo, FitOptions, fit};
pub use inference::{decode, loglik, posterior};
pub use process::Process;
pub use sample::sample;
pub use slotted::Slotting;
pub use starts::Family;
pub use trace::{Observations, Trace};
