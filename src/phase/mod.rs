//! Phase-type distributions: evaluation, quantiles, sampling and the canonical form.

pub mod canonical;
pub mod draining;
mod evaluate;
mod quantile;
mod sample;
#[cfg(test)]
mod tests;
mod transient;

pub use evaluate::Function;
pub use sample::{Sampler, Transform};

use std::sync::OnceLock;

use crate::markov::exponential::MAX_DENSE_ORDER;
use crate::markov::generator::{SubGenerator, select};
use crate::markov::occupation::Occupation;
use crate::numeric::Wide;
use crate::{Control, Error, Result, ensure};
use canonical::Canonical;
use sample::Walk;
use transient::{MAX_CONVERSION_WORK, Route, Transient};

/// The time to absorption of a Markov chain. It keeps what it has computed, so later calls are quick.
pub struct PhaseType {
    /// Which of the given phases can be reached. The others are left out of everything here.
    pub reached: Vec<bool>,
    route: Route,
    /// Where the search for a quantile starts: the mean if that is cheap to find, or else the time of one step.
    typical: f64,
    occupation: OnceLock<Option<Occupation>>,
    walk: OnceLock<Walk>,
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
        let occupation = route.generator.topological_order().map(Occupation::Acyclic);
        let typical = occupation.as_ref().map_or(1.0 / route.generator.fastest(), |solver| {
            let mut times = route.alpha.clone();
            solver.solve(&route.generator, &mut times);
            times.iter().sum()
        });
        let occupation = occupation.map_or_else(OnceLock::new, |solver| Some(solver).into());
        let (walk, plain, wide) = Default::default();
        Ok(Self { reached, route, typical, occupation, walk, plain, wide })
    }

    pub fn generator(&self) -> &SubGenerator {
        &self.route.generator
    }

    /// The solver for expected times, unless the model is cyclic and too large to be made dense.
    pub fn occupation(&self, control: &Control) -> Result<Option<&Occupation>> {
        if self.occupation.get().is_none() {
            let is_affordable = self.generator().order() <= MAX_DENSE_ORDER;
            let solver = is_affordable.then(|| Occupation::new(self.generator(), control)).transpose()?;
            self.occupation.get_or_init(|| solver);
        }
        Ok(self.occupation.get().and_then(Option::as_ref))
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
