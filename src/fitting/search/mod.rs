//! The global search: from a sample and an order to the model from which the final ascent starts.

mod local;
mod moves;
mod settings;
mod starts;
mod stepwise;

use rand::RngExt;
use rand_distr::Exp1;

use super::data::sample::Sample;
use super::estep::likelihood::{Form, Objective, Problem};
use super::estep::pattern;
use super::model::{Model, Structure};
use super::span::Span;
use super::stages::{self, Stage, as_phases, loosened, normalized, pack, padded, runs};
use crate::markov::generator::SubGenerator;
use crate::optimize::{Climb, Method, Round, race};
use crate::random::stream;
use crate::{Control, Result};
use local::Local;
use moves::Layout;
pub use stepwise::Stepwise;

/// The relative error of a reading while models are only compared.
const READING_ERROR: f64 = 1e-7;
/// Within this much per observation of the best possible fit, stages have nothing left to gain.
const NEAR_CEILING: f64 = 2e-5;
/// Up to this order, even a smooth density is best fitted with every phase as a stage of its own.
const FEW_PHASES: usize = 12;
const CLUSTERED_STARTS: usize = 20;
const SCATTERED_STARTS: usize = 12;
const DELAYED_STARTS: usize = 8;
const CF1: Form = Form::Chain { sorts: true };

#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub sample: &'a Sample,
    pub order: usize,
    /// The gain of an iteration at which a start has converged.
    pub tolerance: f64,
    /// The log-likelihood that no model can pass, if it is known.
    pub ceiling: Option<f64>,
    /// A multiple of the usual number of starts.
    pub effort: usize,
    pub seed: u64,
    pub control: &'a Control<'a>,
    pub span: Span,
}

impl Search<'_> {
    /// The best model found. It is no worse than `smaller`, a fit of a lower order.
    pub fn run(&self, structure: Structure, smaller: Option<&Model>) -> Result<Model> {
        match structure {
            Structure::Cf1 | Structure::General => self.cf1(smaller),
            Structure::Hyperexponential => self.mixture(1, smaller),
            Structure::HyperErlang => self.mixture(self.order, smaller),
        }
    }

    /// A start for plain EM: the best of a few after a few of its own iterations.
    pub fn plain_start(&self, structure: Structure) -> Result<Model> {
        let (form, starts) = match structure {
            Structure::Cf1 => {
                (CF1, self.smooth(Layout::Series).iter().map(|start| as_phases(start)).collect())
            }
            Structure::General => self.dense_starts(None)?,
            Structure::Hyperexponential => {
                (Form::Branches, self.smooth(Layout::Parallel).iter().map(|s| pack(s)).collect())
            }
            Structure::HyperErlang => {
                (Form::Branches, self.staged(Layout::Parallel).iter().map(|s| pack(s)).collect())
            }
        };
        let problem = self.problem(&form);
        let mut scored = self.control.map(starts, |start: Vec<f64>| {
            let mut climb = Climb::new(start.clone());
            climb.advance(&problem, Method::Em, 10, 0.0, self.control)?;
            Ok((climb.loglik(), start))
        })?;
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        Ok(Model { form, parameters: scored.swap_remove(0).1 })
    }

    /// The best model with every jump, from random starts and from a fitted `cf1`.
    pub fn general(&self, cf1: &Model) -> Result<Model> {
        let (form, starts) = self.dense_starts(Some(cf1))?;
        let rounds = [
            Round { iterations: 20, survivors: 5 },
            Round { iterations: 40, survivors: 2 },
            Round { iterations: 100, survivors: 1 },
        ];
        let parameters = self.race(&form, starts, &rounds)?.parameters().to_vec();
        Ok(Model { form, parameters })
    }

    fn problem<'a>(&'a self, form: &'a Form) -> Problem<'a> {
        let usual = objective(self.sample, self.order);
        if matches!(form, Form::Pattern(_)) { Objective { max_steps: 100_000, ..usual } } else { usual }
            .of(form)
    }

    fn report(&self, fraction: f64) {
        self.span.report(fraction, self.control);
    }

    fn smooth(&self, layout: Layout) -> Vec<Vec<Stage>> {
        starts::smooth(self.sample, self.order, layout)
    }

    /// Starts of a few stages each.
    fn staged(&self, layout: Layout) -> Vec<Vec<Stage>> {
        let (Self { sample, order, effort, .. }, mut random) = (*self, stream(self.seed, 0));
        let mut starts = starts::clustered(sample, order, layout, CLUSTERED_STARTS * effort, &mut random);
        starts.extend(starts::scattered(sample, order, layout, SCATTERED_STARTS * effort, &mut random));
        if layout == Layout::Series {
            starts.extend(starts::delayed(sample, order, DELAYED_STARTS * effort, &mut random));
        }
        starts
    }

    /// The winner among at least one start.
    fn race(&self, form: &Form, starts: Vec<Vec<f64>>, rounds: &[Round]) -> Result<Climb> {
        let climbs = starts.into_iter().map(Climb::new).collect();
        Ok(race(&self.problem(form), climbs, rounds, self.tolerance, |_, _| false, self.control)?
            .swap_remove(0))
    }

    fn mixture(&self, largest_stage: usize, smaller: Option<&Model>) -> Result<Model> {
        // Exponentials need few distinct rates, and the search adds more while they gain.
        let mut starts = starts::smooth(self.sample, self.order.min(24), Layout::Parallel);
        if largest_stage > 1 {
            starts.extend(self.staged(Layout::Parallel));
        }
        let fallback = pack(&starts[0]);
        let (problem, layout) = (self.problem(&Form::Branches), Layout::Parallel);
        let local = Local { search: self, problem, layout, largest_stage, rival: f64::NEG_INFINITY };
        let best = local.run(starts, smaller.map(|smaller| stages::unpack(&smaller.parameters)))?;
        let best = best.map(|best| local.pruned(best)).transpose()?;
        Ok(Model {
            form: Form::Branches,
            parameters: best.map_or(fallback, |best| best.parameters().to_vec()),
        })
    }

    fn cf1(&self, smaller: Option<&Model>) -> Result<Model> {
        let model = |climb: &Climb| Model { form: CF1, parameters: padded(climb.parameters(), self.order) };
        let smooth = self.smooth(Layout::Series).iter().map(|start| as_phases(start)).collect();
        let rounds =
            if self.ceiling.is_some() { [(10, 4), (25, 2), (60, 1)] } else { [(3, 2), (10, 1), (0, 1)] };
        let smooth =
            self.race(&CF1, smooth, &rounds.map(|(iterations, survivors)| Round { iterations, survivors }))?;
        self.report(0.2);
        let is_near = |ceiling: f64| ceiling - smooth.loglik() < NEAR_CEILING * self.sample.total_weight;
        let mut finalists = vec![smooth.parameters().to_vec()];
        finalists.extend(smaller.map(|smaller| padded(&smaller.parameters, self.order)));
        let mut best = None;
        if self.order > 1 && (self.order <= FEW_PHASES || !self.ceiling.is_some_and(is_near)) {
            let mut starts = self.staged(Layout::Series);
            // One phase can always be scored, however far out a time lies.
            starts.push(vec![Stage { size: 1, mean: self.sample.mean(), weight: 1.0 }]);
            if self.order <= FEW_PHASES {
                starts.push(stages::of_phases(smooth.parameters()));
            }
            let smaller = smaller.map(|smaller| runs(&smaller.parameters));
            let tolerance =
                self.tolerance.max(self.ceiling.map_or(0.0, |top| 2e-4 * (top - smooth.loglik()).min(0.01)));
            let (search, problem) = (&Self { tolerance, ..*self }, self.problem(&Form::Stages));
            best = Local {
                search,
                problem,
                layout: Layout::Series,
                largest_stage: self.order,
                rival: smooth.loglik(),
            }
            .run(starts, smaller)?;
        }
        let stages = best.as_ref().map(|best| normalized(best.parameters()));
        finalists.extend(stages.as_deref().map(|stages| loosened(stages, self.order)));
        let rounds = [Round { iterations: 25, survivors: 1 }];
        let free = self.race(&CF1, finalists, &rounds)?;
        Ok(match stages.zip(best) {
            Some((stages, best)) if best.loglik() >= free.loglik() - self.tolerance => {
                model(&Climb::new(as_phases(&stages)))
            }
            _ => model(&free),
        })
    }

    /// Random models with every jump and the sample's mean, and `cf1` with a little of every jump.
    fn dense_starts(&self, cf1: Option<&Model>) -> Result<(Form, Vec<Vec<f64>>)> {
        let order = self.order;
        let pairs =
            || (0..order).flat_map(|from| (0..order).filter(move |&to| to != from).map(move |to| (from, to)));
        let dense =
            SubGenerator::new(pairs().map(|(from, to)| (from, to, 1.0)), vec![1.0; order], vec![1.0; order])?;
        let chains =
            self.smooth(Layout::Series).into_iter().step_by(4).map(|start| (as_phases(&start), 1.0, 0.0));
        let fitted =
            cf1.into_iter().flat_map(|cf1| [0.003, 0.1].map(|noise| (cf1.parameters.clone(), noise, 0.0)));
        // Only a loop gives a density that oscillates, which is what CF1 lacks most.
        let entered_at = |phase: usize| (0..2 * order).map(|k| f64::from(k == phase || k >= order)).collect();
        let loops = [0, order / 2, order - 1]
            .into_iter()
            .flat_map(|k| [0.3, 3.0].map(|back| (entered_at(k), 0.03, back)));
        let mut starts = Vec::new();
        for (item, (chain, noise, back)) in fitted.chain(chains).chain(loops).enumerate() {
            let (mut random, (weights, rates)) = (stream(self.seed, 1 + item as u64), chain.split_at(order));
            let mut draw = || noise / order as f64 * random.sample::<f64, _>(Exp1);
            // Phase k of a chain moves on to k - 1. Phase 0 is absorbed, or goes back to the last.
            let onward = |from: usize, to: usize| match from {
                0 => f64::from(to + 1 == order) * back / (1.0 + back),
                _ => f64::from(to + 1 == from),
            };
            let mut start: Vec<f64> = weights.iter().map(|weight| weight + 0.1 * draw()).collect();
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

/// The likelihood with which models of up to `order` phases are compared.
///
/// A good chain takes some hundred uniformized steps for each decade of the data. One that takes far more has a tail
/// that is far too light, and is not worth its time.
fn objective(sample: &Sample, order: usize) -> Objective<'_> {
    let decades = (sample.latest / sample.sketch[0].0).log10().max(0.0) as usize;
    Objective::new(sample, READING_ERROR, 2000 + 20 * order + 400 * decades)
}
