//! The likelihood of a trace, and its gradient.
//!
//! Every likelihood here is `start · M_1 ⋯ M_n · 1`, with one non-negative *step* matrix for each gap or bin. `gaps`,
//! `counts` and `slots` make the steps, and `forward_backward` differentiates their product. The *adjoint* of a
//! matrix `M` is the `A` for which a change of `M` changes the log-likelihood by `trace(A dM)`.

pub mod counts;
pub mod exact;
pub mod forward_backward;
pub mod gaps;
pub mod inference;
pub mod matrix;
pub mod simd;
pub mod slots;

use crate::numeric::dense::Matrix;

/// A log-likelihood and its derivatives, with the law of the first state held fixed.
pub struct Score {
    pub loglik: f64,
    /// The derivative in that law.
    pub future: Vec<f64>,
    /// The adjoints of D0 and D1.
    pub hidden: Matrix,
    pub arriving: Matrix,
}
