//! The E-step: the log-likelihood of a model, and the expected starts, jumps and times from which EM and the gradient
//! follow.
//!
//! The source is Okamura and Dohi, "Canonical forms and parameter estimation of phase-type distributions" (in
//! Japanese). Its algorithm is HFIB, the *hierarchical forward-backward* algorithm of its figure 2.
//!
//! | in the paper | what it is | here |
//! | --- | --- | --- |
//! | `π`, `T`, `ξ` (1) | the start, the sub-generator and the exit rates | `weights`, `rates` or `generator`, `exits` |
//! | `r`, `P = I + T / r` (17) | the rate of uniformization, and one step | `rate` |
//! | `t_k`, `Δt_k` | an observation, and the time since the one before | a node; the `length` of a [`hfib`] block |
//! | `ξ~_k` (step 1.1) | the global forward vector | `vector`, on the way forward |
//! | `π~_k` (step 1.2) | the global backward vector | `vector`, on the way back |
//! | `b_u`, `U` (step 2.1) | the local forward vectors, and their number | `b`, kept in `steps`; [`series::Cutoff`] |
//! | `(r Δt)^u / u!` | the Poisson weight without its `exp(-r Δt)` | `powers[u]`, with `mean = r Δt` |
//! | `π b_u` | the density that step `u` stands for | `densities[u]` |
//! | `1 / (π ξ~_k)` | the weight of an observation in step 1.2 | `by_density[u]`, summed over a block |
//! | `c_u` (step 2.2) | the local backward vectors | `c`; the paper's `c_u` is ours at `u + 1` |
//! | `H` (15, step 2.3) | times on its diagonal, and jumps off it | `times`; `by_diagonal` and `by_jump` |
//! | (11) to (14) | the expected starts, times, jumps and exits | `expect` in [`cf1`] and in [`pattern`] |
//! | (7) to (9) | the M-step | `gain / exposure`; see [`crate::optimize`] |
//!
//! A name `by_x` is the derivative of the log-likelihood by `x`. The backward pass is just the chain rule applied to
//! the forward pass, which is why it serves censored data too: a [`Scorer`](super::data::terms::Scorer) says how the
//! log-likelihood depends on the values at the nodes, and nothing here knows more of the data.
//!
//! Read in this order:
//!
//! 1. [`likelihood`] is the way in, and picks the code for a model's form.
//! 2. [`hfib`] is the global step. [`series`] and [`polynomial`] take it from a block's steps to its nodes and back.
//! 3. [`pattern`] is the local step for any model, in plain loops. [`cf1`] is the local step for CF1, in SIMD.
//! 4. [`hyper_erlang`] needs no HFIB, since a mixture of Erlang laws has a closed form.

mod cf1;
mod hfib;
mod hyper_erlang;
pub mod likelihood;
pub mod pattern;
mod polynomial;
mod series;
