//! The global search: from a sample and an order to the model from which the final ascent starts.

mod local;
mod moves;
mod starts;

use rand::RngExt;
use rand_distr::Exp1;

use super::data::sample::Sample;
use super::estep::likelihood::{Form, Objective, Problem};
use super::estep::pattern;
use super::model::{Model, Structure};
use super::stages::{self, Stage, pack};
use crate::markov::generator::SubGenerator;
use crate::optimize::{Climb, Method, Round, race};
use crate::random::stream;
use crate::{Control, Result};
use local::{Local, normalized};
use moves::Layout;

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
    /// The part of the whole call's progress that this search covers.
    pub progress: (f64, f64),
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
            Structure::Cf1 => (CF1, self.smooth(Layout::Series).iter().map(|start| phases(start)).collect()),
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

    /// A good chain takes some hundred steps for each decade of the data. One that takes far more has a tail that
    /// is far too light, and is not worth its time.
    fn problem<'a>(&'a self, form: &'a Form) -> Problem<'a> {
        let decades = (self.sample.latest / self.sample.sketch[0].0).log10().max(0.0) as usize;
        let steps =
            if matches!(form, Form::Pattern(_)) { 100_000 } else { 2000 + 20 * self.order + 400 * decades };
        Objective::new(self.sample, READING_ERROR, steps).of(form)
    }

    fn report(&self, fraction: f64) {
        self.control.report(self.progress.0 + fraction * (self.progress.1 - self.progress.0));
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
        let smooth = self.smooth(Layout::Series).iter().map(|start| phases(start)).collect();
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
        let stages = best.as_ref().map(normalized);
        finalists.extend(stages.as_deref().map(|stages| loosened(stages, self.order)));
        let rounds = [Round { iterations: 25, survivors: 1 }];
        let free = self.race(&CF1, finalists, &rounds)?;
        Ok(match stages.zip(best) {
            Some((stages, best)) if best.loglik() >= free.loglik() - self.tolerance => {
                model(&Climb::new(phases(&stages)))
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
            self.smooth(Layout::Series).into_iter().step_by(4).map(|start| (phases(&start), 1.0, 0.0));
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

/// Stages in a row as CF1.
fn phases(stages: &[Stage]) -> Vec<f64> {
    let mut phases = Vec::new();
    stages::expand(&pack(stages), &mut phases);
    phases
}

/// CF1 as stages: one for each run of nearly equal phases that is hardly entered midway.
fn runs(parameters: &[f64]) -> Vec<Stage> {
    let mut runs = stages::of_phases(parameters);
    runs.dedup_by(|next, run| {
        let joins =
            run.weight <= 1e-3 * next.weight.max(1e-6) && (next.rate() / run.rate()).ln().abs() < 0.05;
        if joins {
            *run = Stage { size: run.size + 1, mean: run.mean + next.mean, weight: run.weight + next.weight };
        }
        joins
    });
    runs.truncate(runs.iter().rposition(|run| run.weight > 0.0).map_or(1, |last| last + 1));
    runs
}

/// The same law with `order` phases: the new ones come first in CF1, and are never entered.
fn padded(parameters: &[f64], order: usize) -> Vec<f64> {
    let (weights, rates) = parameters.split_at(parameters.len() / 2);
    let (missing, slowest) = (order - weights.len(), rates.iter().copied().fold(f64::INFINITY, f64::min));
    [weights, &vec![0.0; missing], rates, &vec![slowest; missing]].concat()
}

/// CF1 near these stages in which every phase is entered and no rates are equal, so that all can move.
fn loosened(stages: &[Stage], order: usize) -> Vec<f64> {
    let mut parameters = padded(&phases(stages), order);
    let entries =
        stages.iter().flat_map(|stage| std::iter::repeat_n(stage.weight / stage.size as f64, stage.size));
    let last = stages[stages.len() - 1].weight / order as f64;
    let (weights, rates) = parameters.split_at_mut(order);
    weights
        .iter_mut()
        .zip(entries.chain(std::iter::repeat(last)))
        .for_each(|(weight, entry)| *weight += 1e-3 * entry);
    rates.iter_mut().enumerate().for_each(|(k, rate)| {
        *rate *= 1.0 + 0.1 * (0.5 - k as f64 / order as f64).clamp(-0.5, 0.5) * (order as f64 / 50.0).min(1.0)
    });
    parameters
}
