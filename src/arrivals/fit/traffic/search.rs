//! Grows a model a state or two at a time, for as long as that brings its waits closer to the trace's.

use rand::RngExt;

use super::descent::Descent;
use super::model::Model;
use super::moves::{self, Episode, log_uniform, pick};
use super::objective::{Objective, Scored};
use crate::random::{Stream, stream};
use crate::{Control, Result};

/// The steps of each round of a race, and how many candidates go on.
type Rounds = [(usize, usize); 3];
/// Candidates that differ from a fitted model by a state show their worth soon.
const SHORT_RACE: Rounds = [(3, 5), (5, 2), (12, 1)];
const LONG_RACE: Rounds = [(8, 4), (10, 2), (15, 1)];
const FINAL_STEPS: usize = 40;
const CANDIDATES: usize = 12;
/// A further state must lower the cost by this share.
const WORTH: f64 = 0.025;
/// Growth ends after this many races in a row without such a gain.
const PATIENCE: usize = 2;
/// From this order on a race is dear and a single state gains little, so two are added at once.
const LARGE_ORDER: usize = 10;
/// The order of the cycles that start the second line of growth, and at which a MAP must have shown its worth.
const MIDDLE_ORDER: usize = 8;
/// A cycle whose cost is this close to that of the grown model of its order is that model again.
const SAME_COST: f64 = 0.05;
/// Poisson traces have a smaller surprise than this under the Poisson model, all but one in a few hundred.
const POISSON_SURPRISE: f64 = 2.0;
/// A fitted model has taken up part of the noise. Below this surprise, a further state would only take up more.
const FITTED_SURPRISE: f64 = 0.3;
/// An MMPP will do if its typical error in a mean wait is below this.
const MMPP_ERROR: f64 = 0.06;
/// Where it will not, a MAP takes its place if it has at most this share of its cost.
const MAP_SHARE: f64 = 0.7;

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Mmpp,
    Map,
}

pub struct Search<'a> {
    pub objective: &'a Objective,
    pub outline: &'a [f64],
    pub seed: u64,
    pub control: &'a Control<'a>,
}

/// The cost, with a charge for each state.
fn merit(descent: &Descent) -> f64 {
    descent.cost() * (1.0 + WORTH).powi(descent.model().order as i32)
}

/// The model of a line of growth that has been reached last.
fn tip(line: &[Descent]) -> &Descent {
    &line[line.len() - 1]
}

/// The least cost of a line's models up to an order.
fn cost_by(line: &[Descent], order: usize) -> f64 {
    line.iter()
        .filter(|descent| descent.model().order <= order)
        .map(Descent::cost)
        .fold(f64::INFINITY, f64::min)
}

impl Search<'_> {
    /// The best model with an order between these two.
    pub fn run(&self, least: usize, most: usize) -> Result<Descent> {
        let random = &mut stream(!self.seed, 0);
        let poisson = || vec![Descent::new(self.objective, Model::poisson())];
        let middle = most.min(MIDDLE_ORDER);

        // Adding the state that helps most finds bursts on many scales of time.
        let mut line = self.grow(poisson(), Family::Mmpp, &[], most, random)?;
        self.control.report(0.4);

        // It seldom finds a regular cycle, which needs several states at once, so cycles get a start of their own.
        let mut rivals = Vec::new();
        if middle > 4 && !self.is_enough(tip(&line)) {
            let cycle = self.race(self.cycles(middle, &line[0].scored, random), LONG_RACE)?;
            if (cycle.cost() / cost_by(&line, middle) - 1.0).abs() > SAME_COST {
                rivals = self.grow(vec![cycle], Family::Mmpp, &[], most, random)?;
            }
        }
        let mmpp = rivals.last().filter(|rival| merit(rival) < merit(tip(&line))).unwrap_or(tip(&line));
        self.control.report(0.7);

        let mut family = Family::Mmpp;
        if !self.is_enough(mmpp) && self.objective.typical_error(&mmpp.scored) > MMPP_ERROR {
            let mut maps = self.grow(poisson(), Family::Map, &line, middle, random)?;
            if tip(&maps).cost() < MAP_SHARE.sqrt() * cost_by(&line, middle) {
                maps = self.grow(maps, Family::Map, &line, most, random)?;
            }
            if tip(&maps).cost() < MAP_SHARE * mmpp.cost() {
                (rivals, family) = (maps, Family::Map);
            }
        }
        if rivals.last().is_some_and(|rival| merit(rival) < merit(tip(&line))) {
            line = rivals;
        }
        while tip(&line).model().order < least {
            line.push(self.race(self.candidates(&line, family, 1, &[], random), SHORT_RACE)?);
        }
        let mut best = line.swap_remove(line.len() - 1);
        best.advance(self.objective, FINAL_STEPS, self.control)?;
        Ok(best)
    }

    /// Whether the errors that are left could be chance, or are too small to matter.
    fn is_enough(&self, descent: &Descent) -> bool {
        let limit = if descent.model().order == 1 { POISSON_SURPRISE } else { FITTED_SURPRISE };
        self.objective.surprise(&descent.scored) < limit
    }

    /// Extends a line of ever larger and better models.
    fn grow(
        &self,
        mut line: Vec<Descent>,
        family: Family,
        mmpps: &[Descent],
        most: usize,
        random: &mut Stream,
    ) -> Result<Vec<Descent>> {
        let mut failures = 0;
        loop {
            let (last, order) = (tip(&line), tip(&line).model().order);
            if order == most || failures == PATIENCE || self.is_enough(last) {
                return Ok(line);
            }
            self.control.report_order(order);
            let added = if failures > 0 || order >= LARGE_ORDER { 2.min(most - order) } else { 1 };
            let grown = self.race(self.candidates(&line, family, added, mmpps, random), SHORT_RACE)?;
            if merit(&grown) < merit(last) {
                line.push(grown);
                failures = 0;
            } else {
                failures += 1;
            }
        }
    }

    /// Cycles of one order: of a burst and a rest, and after the course of the trace.
    fn cycles(&self, order: usize, poisson: &Scored, random: &mut Stream) -> Vec<Model> {
        let alternating = (0..5).map(|index| {
            moves::alternating(Episode::burst(self.objective, poisson, random), 2 + index % 3, order)
        });
        let outlined = [2, 3, 5, order]
            .map(|pieces| moves::outlined(self.outline, self.objective.events, pieces, order));
        alternating.chain(outlined).collect()
    }

    /// The model with one more state. Successive values of `kind` go through the moves.
    fn changed(
        &self,
        model: &Model,
        parent: &Scored,
        kind: usize,
        family: Family,
        random: &mut Stream,
    ) -> Model {
        let any = random.random_range(0..model.order);
        let burst = Episode::burst(self.objective, parent, random);
        let is_poisson = model.between(any, any).1 > 0.0;
        let host = pick(&model.shares(), random);
        match kind % 6 {
            0 => moves::with_episode(model, burst, None),
            1 => moves::with_episode(model, burst, Some(host)),
            2 if family == Family::Map && is_poisson => moves::with_phase(model, any),
            2 if model.order > 1 && is_poisson => {
                let switching = model.leaving(any) * log_uniform(0.1, 30.0, random);
                moves::with_twin(model, any, random.random_range(0.1..0.7), switching)
            }
            3 if kind % 12 == 3 => moves::with_episode(model, Episode::lull(self.objective, random), None),
            3 => moves::with_episode(model, burst, Some(host)),
            _ if model.order == 1 => moves::with_episode(model, burst, None),
            _ => moves::with_stage(model, any, log_uniform(0.8, 1.25, random)),
        }
    }

    /// Models with `added` more states than the tip of the line. A MAP may also be one of `mmpps` made regular.
    fn candidates(
        &self,
        line: &[Descent],
        family: Family,
        added: usize,
        mmpps: &[Descent],
        random: &mut Stream,
    ) -> Vec<Model> {
        let parent = &line[line.len() - 1].scored;
        let order = parent.model.order + added;
        let mut models = Vec::new();
        for kind in 0..CANDIDATES {
            let mut model = self.changed(&parent.model, parent, kind, family, random);
            while model.order < order {
                // Stages come in pairs: they pay only where both a burst and the rest after it are regular.
                let next = if kind % 6 >= 4 { kind } else { random.random_range(0..CANDIDATES) };
                model = self.changed(&model, parent, next, family, random);
            }
            models.push(model);
        }
        for half in line.iter().filter(|half| 2 * half.model().order == order) {
            models.push(moves::modulated(half.model(), Episode::burst(self.objective, &half.scored, random)));
        }
        if family == Family::Mmpp {
            return models;
        }
        models.push(moves::batches(order));
        for mmpp in mmpps.iter().map(Descent::model).filter(|mmpp| mmpp.order < order).take(5) {
            // Each further phase goes to the state where it removes the most variance.
            let (shares, mut phases) = (mmpp.shares(), vec![1; mmpp.order]);
            for _ in mmpp.order..order {
                let gain = |state: usize| {
                    shares[state] * mmpp.rate(state) / (phases[state] * (phases[state] + 1)) as f64
                };
                let state = (0..mmpp.order).max_by(|&a, &b| gain(a).total_cmp(&gain(b))).unwrap_or(0);
                phases[state] += 1;
            }
            models.push(moves::regular(mmpp, &phases));
        }
        models
    }

    /// Successive halving: every candidate takes a few steps, and only the best go on.
    fn race(&self, candidates: Vec<Model>, rounds: Rounds) -> Result<Descent> {
        let mut descents = self.control.map(candidates, |model| Ok(Descent::new(self.objective, model)))?;
        for (steps, survivors) in rounds {
            self.control
                .map(descents.iter_mut(), |descent| descent.advance(self.objective, steps, self.control))?;
            descents.sort_by(|a, b| a.cost().total_cmp(&b.cost()));
            descents.truncate(survivors);
        }
        Ok(descents.swap_remove(0))
    }
}
