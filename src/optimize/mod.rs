//! Acceleration, stopping rules, races of starts and the choice of an order, shared by every fitter.
//!
//! Every model here has non-negative parameters (rates and probabilities) whose E-step yields two sums each.
//! The *gain* is the expected number of the parameter's events, divided by the parameter. The *exposure* is the
//! expected time at risk. EM multiplies a parameter by `gain / exposure`, and the gradient of the
//! log-likelihood is `gain - exposure`, so one E-step serves both EM and a quasi-Newton method.
//!
//! A *climb* is the local maximization from one start. A *race* is successive halving among climbs.

mod climb;
mod memory;
mod race;
mod selection;
#[cfg(test)]
mod tests;

pub use climb::{Climb, Method, Stop};
pub use race::{Pursuit, Round, pursue, race};
pub use selection::{Criterion, Selection};

use crate::{Control, Result};

/// The result of an E-step.
#[derive(Debug, Clone, Default)]
pub struct Expectation {
    /// Negative infinity where the parameters cannot be scored.
    pub loglik: f64,
    pub gain: Vec<f64>,
    pub exposure: Vec<f64>,
}

/// The coordinate in which the quasi-Newton method moves a parameter.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Coordinate {
    /// Its square root: for a parameter whose optimum may be zero.
    Root,
    /// Its logarithm, within bounds: for a positive parameter of unknown magnitude.
    Log { lowest: f64, highest: f64 },
    /// None: the parameter only describes the structure, and its sums stay zero.
    Fixed,
}

/// A log-likelihood over a vector of non-negative parameters, whose length may differ between starts.
pub trait Likelihood: Sync {
    /// Buffers that one thread reuses between E-steps.
    type Scratch: Default;

    /// The coordinate of parameter `index` among `count`.
    fn coordinate(&self, index: usize, count: usize) -> Coordinate;

    /// The E-step. `out.gain` and `out.exposure` arrive as zeros, one for each parameter.
    fn expect(
        &self,
        parameters: &[f64],
        scratch: &mut Self::Scratch,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()>;

    /// May replace the parameters by an equivalent, better behaved set, and says whether it did.
    fn tidy(&self, _parameters: &mut [f64]) -> bool {
        false
    }
}
