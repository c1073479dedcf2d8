//! The likelihood of a trace, and its gradient.
//!
//! Every likelihood here is `start · M_1 ⋯ M_n · 1`, with one non-negative *step* matrix for each gap or bin.
//! `forward_backward` differentiates that product, and `powers`, `exponential` and `counts` make the steps and
//! carry the derivative on to the rates. The *adjoint* of a matrix `M` is the `A` for which a change of `M`
//! changes the log-likelihood by `trace(A dM)`.

pub mod counts;
pub mod exact;
pub mod forward_backward;
pub mod gaps;
pub mod inference;
pub mod lanes;
pub mod matrix;
pub mod slots;
