//! The global search: from a sample and an order to the model from which the final ascent starts.

mod bumps;
mod general;
mod local;
mod moves;
mod settings;
mod starts;
mod stepwise;

use super::data::sample::Sample;
use super::estep::likelihood::{Form, Objective};
use super::late_entry::{Entry, InShares};
use super::model::{Model, Structure};
use super::span::Span;
use super::stages::{self, Stage, as_phases, loosened, normalized, pack, padded, runs};
use crate::optimize::{Climb, Method, Round, race};
use crate::random::stream;
use crate::{Control, Result};
use local::Local;
use moves::Layout;
use settings::{GENERAL, GIVEN, SCORING};
pub use stepwise::Stepwise;

const CF1: Form = Form::Chain { sorts: true };

#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub sample: &'a Sample,
    pub order: usize,
    /// The gain of an iteration at which a start has converged.
    pub tolerance: f64,
    /// The log-likelihood that no model can pass, if it is known.
    pub ceiling: Option<f64>,
    pub entry: Entry,
    /// A multiple of the usual number of starts.
    pub effort: usize,
    pub seed: u64,
    pub control: &'a Control<'a>,
    pub span: Span,
}

impl Search<'_> {
    /// The best model found. It is no worse than `smaller`, a fit of a lower order.
    pub fn run(&self, structure: Structure, smaller: Option<&Model>) -> Result<Model> {
        let smaller = smaller.map(|smaller| self.entry.to_shares(smaller.clone()));
        Ok(self.entry.to_weights(match structure {
            Structure::Cf1 | Structure::General => self.cf1(smaller.as_ref())?,
            Structure::Hyperexponential => self.mixture(1, smaller.as_ref())?,
            Structure::HyperErlang => self.mixture(self.order, smaller.as_ref())?,
        }))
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
            climb.advance(&problem, Method::Em, GIVEN.plain_iterations, 0.0, self.control)?;
            Ok((climb.loglik(), start))
        })?;
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        Ok(Model { form, parameters: scored.swap_remove(0).1 })
    }

    fn problem<'a>(&'a self, form: &'a Form) -> InShares<'a> {
        let mut objective = objective(self.sample, self.order);
        if matches!(form, Form::Pattern(_)) {
            objective.max_steps = GENERAL.most_steps;
        }
        InShares { problem: objective.of(form), form, entry: self.entry }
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
        let mut starts =
            starts::clustered(sample, order, layout, GIVEN.clustered_starts * effort, &mut random);
        starts.extend(starts::scattered(sample, order, layout, GIVEN.scattered_starts * effort, &mut random));
        if layout == Layout::Series {
            starts.extend(starts::delayed(sample, order, GIVEN.delayed_starts * effort, &mut random));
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
        let mut starts =
            starts::smooth(self.sample, self.order.min(GIVEN.first_exponentials), Layout::Parallel);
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
        let rounds = if self.ceiling.is_some() { &GIVEN.density_rounds[..] } else { &GIVEN.smooth_rounds };
        let smooth = self.race(&CF1, smooth, rounds)?;
        self.report(GIVEN.progress[0]);
        let is_near =
            |ceiling: f64| ceiling - smooth.loglik() < GIVEN.near_ceiling * self.sample.total_weight;
        let mut finalists = vec![smooth.parameters().to_vec()];
        finalists.extend(smaller.map(|smaller| padded(&smaller.parameters, self.order)));
        let mut best = None;
        if self.order > 1 && (self.order <= GIVEN.few_phases || !self.ceiling.is_some_and(is_near)) {
            let mut starts = self.staged(Layout::Series);
            // One phase can always be scored, however far out a time lies.
            starts.push(vec![Stage { size: 1, mean: self.sample.mean(), weight: 1.0 }]);
            if self.order <= GIVEN.few_phases {
                starts.push(stages::of_phases(smooth.parameters()));
            }
            let smaller = smaller.map(|smaller| runs(&smaller.parameters));
            let divergence =
                self.ceiling.map_or(0.0, |top| (top - smooth.loglik()).min(GIVEN.poor_divergence));
            let tolerance = self.tolerance.max(GIVEN.divergence_share * divergence);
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
        let free = self.race(&CF1, finalists, &[GIVEN.last_round])?;
        Ok(match stages.zip(best) {
            Some((stages, best)) if best.loglik() >= free.loglik() - self.tolerance => {
                model(&Climb::new(as_phases(&stages)))
            }
            _ => model(&free),
        })
    }
}

/// The likelihood with which models of up to `order` phases are compared.
///
/// A good chain takes some hundred uniformized steps for each decade of the data. One that takes far more has a tail
/// that is far too light, and is not worth its time.
fn objective(sample: &Sample, order: usize) -> Objective<'_> {
    let decades = (sample.latest / sample.sketch[0].0).log10().max(0.0) as usize;
    let steps = SCORING.steps + SCORING.steps_per_phase * order + SCORING.steps_per_decade * decades;
    Objective::new(sample, SCORING.value_error, steps)
}
