//! Phase-type distributions: evaluation, quantiles, sampling and the canonical form.

pub mod canonical;
pub mod draining;
mod evaluate;
mod quantile;
mod sample;
mod transient;

pub use evaluate::Function;

use crate::markov::exponential::MAX_DENSE_ORDER;
use crate::markov::generator::{SubGenerator, select};
use crate::markov::occupation::Occupation;
use crate::numeric::Wide;
use crate::{Control, Error, Result, ensure};
use canonical::Canonical;
use transient::{MAX_CONVERSION_WORK, Route, Transient};

/// The time to absorption of a Markov chain. It keeps what it has computed, so later calls are quick.
pub struct PhaseType {
    /// Which of the given phases can be reached. The others are left out of everything here.
    pub reached: Vec<bool>,
    route: Route,
    plain: Transient<f64>,
    wide: Transient<Wide>,
}

impl PhaseType {
    /// `alpha` and `atom` sum to one.
    pub fn new(alpha: &[f64], atom: f64, generator: &SubGenerator) -> Result<Self> {
        ensure!(alpha.len() == generator.order(), "alpha and T differ in their number of phases");
        if let Some(phase) = generator.trap()? {
            return Err(Error::Invalid(format!(
                "T never absorbs from phase {phase}; give that phase a path to a row whose sum is negative"
            )));
        }
        let everything_at_zero = alpha.iter().all(|&mass| mass == 0.0);
        let reached = if everything_at_zero { vec![true; alpha.len()] } else { generator.reachable(alpha) };
        let route = Route::new(select(alpha, &reached), atom, generator.restricted(&reached)?);
        Ok(Self { reached, route, plain: Transient::default(), wide: Transient::default() })
    }

    pub fn generator(&self) -> &SubGenerator {
        &self.route.generator
    }

    /// The solver for expected times, unless the model is cyclic and too large to be made dense.
    pub fn occupation(&self, control: &Control) -> Result<Option<Occupation>> {
        let generator = self.generator();
        let affordable = generator.order() <= MAX_DENSE_ORDER || generator.topological_order().is_some();
        affordable.then(|| Occupation::new(generator, control)).transpose()
    }

    pub fn canonical(&self, control: &Control) -> Result<Canonical<f64>> {
        let generator = self.generator();
        let Some(order) = generator.topological_order() else {
            return Err(Error::Invalid(
                "T has a cycle, and only an acyclic model has a CF1 or Coxian form; \
                 sj.approximate(model, phases) gives a close one"
                    .into(),
            ));
        };
        let cost = canonical::cost(generator, &order);
        ensure!(
            cost <= MAX_CONVERSION_WORK,
            "converting this model of {} phases takes up to {cost:.1e} operations; the limit is \
             {MAX_CONVERSION_WORK:.0e}, so use fewer phases",
            order.len()
        );
        Canonical::new(&self.route.alpha, generator, &order, control)
    }
}
