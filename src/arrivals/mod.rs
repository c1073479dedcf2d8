//! Markovian arrival processes: their likelihood, their hidden states, and fitting them to a trace.

pub mod fit;
mod likelihood;
mod process;
mod sample;
mod trace;

pub use fit::starts::Family;
pub use fit::{Algorithm, FitInfo, FitOptions, fit};
pub use likelihood::exact::Exact;
pub use likelihood::inference::{decode, loglik, posterior};
pub use likelihood::slots::Slotting;
pub use process::Process;
pub use sample::{Sampler, sample};
pub use trace::{Observations, Trace};
