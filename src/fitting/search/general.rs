//! The search among models with every jump, and so with cycles.

use rand::RngExt;
use rand_distr::Exp1;

use super::Search;
use super::moves::Layout;
use super::settings::GENERAL;
use crate::Result;
use crate::fitting::estep::likelihood::Form;
use crate::fitting::estep::pattern;
use crate::fitting::model::Model;
use crate::fitting::stages::as_phases;
use crate::markov::generator::SubGenerator;
use crate::random::stream;

impl Search<'_> {
    /// The best model with every jump, from random starts and from a fitted `cf1`.
    pub fn general(&self, cf1: &Model) -> Result<Model> {
        let (form, starts) = self.dense_starts(Some(cf1))?;
        let parameters = self.race(&form, starts, &GENERAL.rounds)?.parameters().to_vec();
        Ok(Model { form, parameters })
    }

    /// Random models with every jump and the sample's mean, and `cf1` with a little of every jump.
    pub(super) fn dense_starts(&self, cf1: Option<&Model>) -> Result<(Form, Vec<Vec<f64>>)> {
        let order = self.order;
        let pairs =
            || (0..order).flat_map(|from| (0..order).filter(move |&to| to != from).map(move |to| (from, to)));
        let dense =
            SubGenerator::new(pairs().map(|(from, to)| (from, to, 1.0)), vec![1.0; order], vec![1.0; order])?;
        let chains = self
            .smooth(Layout::Series)
            .into_iter()
            .step_by(GENERAL.smooth_stride)
            .map(|start| (as_phases(&start), 1.0, 0.0));
        let fitted =
            cf1.into_iter().flat_map(|cf1| GENERAL.noises.map(|noise| (cf1.parameters.clone(), noise, 0.0)));
        // Only a loop gives a density that oscillates, which is what CF1 lacks most.
        let entered_at = |phase: usize| (0..2 * order).map(|k| f64::from(k == phase || k >= order)).collect();
        let loops = [0, order / 2, order - 1]
            .into_iter()
            .flat_map(|k| GENERAL.loop_odds.map(|back| (entered_at(k), GENERAL.loop_noise, back)));
        let mut starts = Vec::new();
        for (item, (chain, noise, back)) in fitted.chain(chains).chain(loops).enumerate() {
            let (mut random, (weights, rates)) = (stream(self.seed, 1 + item as u64), chain.split_at(order));
            let mut draw = || noise / order as f64 * random.sample::<f64, _>(Exp1);
            // Phase k of a chain moves on to k - 1. Phase 0 is absorbed, or goes back to the last.
            let onward = |from: usize, to: usize| match from {
                0 => f64::from(to + 1 == order) * back / (1.0 + back),
                _ => f64::from(to + 1 == from),
            };
            let mut start: Vec<f64> =
                weights.iter().map(|weight| weight + GENERAL.weight_noise * draw()).collect();
            start.extend((0..order).map(|from| rates[from] * (f64::from(from == 0) / (1.0 + back) + draw())));
            start.extend(
                pairs()
                    .map(|(from, to)| onward(from, to) * rates[from] + draw() * rates[from].min(rates[to])),
            );
            let model = Model { form: Form::Pattern(pattern::generator(&dense, &start)?), parameters: start };
            starts.push(model.with_mean(self.sample.mean(), self.control)?.parameters);
        }
        Ok((Form::Pattern(dense), starts))
    }
}
