//! Grows a model a few states at a time, for as long as that brings its waits closer to the trace's.

use rand::RngExt;

use super::descent::Descent;
use super::model::Model;
use super::moves::{self, Episode, Move};
use super::objective::{Objective, Scored};
use crate::random::{Stream, stream};
use crate::{Control, Result};

/// The steps of each round of a race, and how many candidates go on.
type Rounds = &'static [(usize, usize)];
/// Candidates that differ little from a fitted model show their worth soon, and sooner if it is large.
const SMALL_RACE: Rounds = &[(4, 5), (6, 2), (15, 1)];
const LARGE_RACE: Rounds = &[(2, 3), (4, 2), (10, 1)];
const CYCLE_RACE: Rounds = &[(8, 4), (10, 2), (15, 1)];
const FINAL_STEPS: usize = 200;
/// The time of a step grows with the cube of the order. Beyond this one, a race has half the candidates.
const MIDDLE_ORDER: usize = 8;
/// A further state must lower one plus the cost by this share.
const WORTH: f64 = 0.02;
/// Growth ends after this many races in a row without such a gain, or twice as many for a model that is not good.
const PATIENCE: usize = 2;
/// A model that is not good gives up its least useful states for new ones: so many at each turn.
const EXCHANGES: [usize; 3] = [2, 3, 1];
/// A model below this cost needs no rival of another shape.
const GOOD_COST: f64 = 1.3;
/// A cycle with this many times the cost of the grown model will not catch up.
const HOPELESS: f64 = 3.5;
/// Poisson traces have a smaller surprise than this under the Poisson model.
const POISSON_SURPRISE: f64 = 1.2;
/// A fitted model has taken up part of the noise. Below this surprise, a further state would only take up more.
const FITTED_SURPRISE: f64 = 0.3;
/// A MAP takes the place of an MMPP if it has at most this share of its `merit`,
const MAP_SHARE: f64 = 0.75;
/// and lowers the error of the mean waits by this much. Only an MMPP says beyond doubt how its traffic would grow.
const MAP_GAIN: f64 = 0.04;
/// The search for a MAP branches from the MMPP of at most this order, which leaves room for phases.
const BRANCH_ORDER: usize = 4;

pub struct Search<'a> {
    pub objective: &'a Objective,
    pub outline: &'a [f64],
    pub seed: u64,
    pub control: &'a Control<'a>,
}

/// Ever larger and better models, each grown from the one before.
struct Line {
    models: Vec<Descent>,
    /// The MMPPs that may be made regular. Without any, the line keeps to MMPPs.
    mmpps: Vec<Model>,
}

impl Line {
    fn tip(&self) -> &Descent {
        &self.models[self.models.len() - 1]
    }

    /// The last model with at most this many states.
    fn by(&self, order: usize) -> &Descent {
        self.models.iter().rfind(|descent| descent.model().order <= order).unwrap_or(&self.models[0])
    }
}

/// One plus the cost, with a charge for each state. Lower is better.
fn merit(descent: &Descent) -> f64 {
    (1.0 + descent.cost()) * (1.0 + WORTH).powi(descent.model().order as i32)
}

/// How many states to add at once. A single one gains little for a large model.
fn stride(order: usize) -> usize {
    match order {
        ..6 => 1,
        6..10 => 2,
        _ => 3,
    }
}

impl Search<'_> {
    /// The best model with an order between these two.
    pub fn run(&self, least: usize, most: usize) -> Result<Descent> {
        let (random, middle) = (&mut stream(!self.seed, 0), most.min(MIDDLE_ORDER));
        let needs_rival = |line: &Line| line.tip().cost() > GOOD_COST && !self.is_enough(line.tip());

        // Adding the state that helps most finds bursts on many scales of time.
        let mut line = self.line(Model::poisson(), Vec::new());
        self.grow(&mut line, middle, random)?;
        self.control.report(0.25);
        if most > 1
            && needs_rival(&line)
            && self.objective.planning_error(&line.tip().scored) > MAP_GAIN
            && let Some(maps) = self.regular_rival(&line, middle, random)?
        {
            line = maps;
        }
        self.control.report(0.35);
        let cycles = match middle > BRANCH_ORDER && needs_rival(&line) {
            true => self.cyclic_rival(&line, most, random)?,
            false => None,
        };
        self.control.report(0.7);
        self.grow(&mut line, most, random)?;
        line = cycles.filter(|cycles| merit(cycles.tip()) < merit(line.tip())).unwrap_or(line);
        for count in EXCHANGES {
            if needs_rival(&line) && line.tip().model().order > BRANCH_ORDER + count {
                self.exchange(&mut line, count, most, random)?;
            }
        }
        while line.tip().model().order < least {
            let order = line.tip().model().order;
            line.models.push(self.enlarged(&line, least.min(order + stride(order)), random)?);
        }
        let mut best = line.models.swap_remove(line.models.len() - 1);
        best.advance(self.objective, FINAL_STEPS, self.control)?;
        Ok(best)
    }

    fn line(&self, root: Model, mmpps: Vec<Model>) -> Line {
        Line { models: vec![Descent::new(self.objective, root)], mmpps }
    }

    /// Whether the errors that are left could be chance, or are too small to matter.
    fn is_enough(&self, descent: &Descent) -> bool {
        let limit = if descent.model().order == 1 { POISSON_SURPRISE } else { FITTED_SURPRISE };
        self.objective.surprise(&descent.scored) < limit
    }

    fn grow(&self, line: &mut Line, most: usize, random: &mut Stream) -> Result<()> {
        let mut failures = 0;
        loop {
            let order = line.tip().model().order;
            let patience = if line.tip().cost() > GOOD_COST { 2 * PATIENCE } else { PATIENCE };
            if order >= most || failures >= patience.min(most - order + 1) || self.is_enough(line.tip()) {
                return Ok(());
            }
            let grown = self.enlarged(line, most.min(order + stride(order) + failures), random)?;
            if merit(&grown) < merit(line.tip()) {
                line.models.push(grown);
                failures = 0;
            } else {
                failures += 1;
            }
        }
    }

    /// Drops the states that are missed least, grows as many again, and keeps the result if it is better.
    fn exchange(&self, line: &mut Line, count: usize, most: usize, random: &mut Stream) -> Result<()> {
        let mut model = line.tip().model().clone();
        let order = most.min(model.order + 1);
        for _ in 0..count {
            let smaller = (0..model.order).map(|state| moves::without(&model, state)).collect();
            model = self.race(smaller, &[(0, 3), (1, 1)])?.scored.model;
        }
        let mut trial = self.line(model, line.mmpps.clone());
        trial.models[0].advance(self.objective, 4, self.control)?;
        let grown = self.enlarged(&trial, order, random)?;
        if merit(&grown) < merit(line.tip()) {
            line.models.push(grown);
        }
        Ok(())
    }

    /// A line of MAPs, if regular gaps bring much.
    fn regular_rival(&self, mmpps: &Line, most: usize, random: &mut Stream) -> Result<Option<Line>> {
        let root = mmpps.by(BRANCH_ORDER.min(most / 2)).model();
        let mut maps =
            self.line(root.clone(), mmpps.models.iter().map(|mmpp| mmpp.model().clone()).collect());
        maps.models.push(self.enlarged(&maps, root.order + 1, random)?);
        if maps.tip().model().is_mmpp() {
            return Ok(None);
        }
        self.grow(&mut maps, most, random)?;
        let error = |line: &Line| self.objective.planning_error(&line.tip().scored);
        let is_better =
            merit(maps.tip()) < MAP_SHARE * merit(mmpps.tip()) && error(&maps) < error(mmpps) - MAP_GAIN;
        Ok(is_better.then_some(maps))
    }

    /// A line that starts from a cycle: of a burst and a rest, or after the course of the trace. Growth seldom finds
    /// one, since it needs several states at once.
    fn cyclic_rival(&self, grown: &Line, most: usize, random: &mut Stream) -> Result<Option<Line>> {
        let (order, poisson) = (most.min(MIDDLE_ORDER), &self.objective.score(Model::poisson()));
        let alternating = [2, 3, 4, 2, 3]
            .map(|stages| moves::alternating(Episode::burst(self.objective, poisson, random), stages, order));
        let outlined = [2, 3, 5, order]
            .map(|pieces| moves::outlined(self.outline, self.objective.events, pieces, order));
        let cycle = self.race([&alternating[..], &outlined].concat(), CYCLE_RACE)?;
        if cycle.cost() > HOPELESS * grown.tip().cost() {
            return Ok(None);
        }
        let mut cycles = Line { models: vec![cycle], mmpps: Vec::new() };
        self.grow(&mut cycles, most, random)?;
        Ok(Some(cycles))
    }

    /// The best of some ways to bring the tip of a line to an order.
    fn enlarged(&self, line: &Line, order: usize, random: &mut Stream) -> Result<Descent> {
        self.control.report_order(order);
        let (parent, is_large) = (&line.tip().scored, order > MIDDLE_ORDER);
        let choices = if line.mmpps.is_empty() { &Move::FOR_MMPP } else { &Move::FOR_MAP };
        let tried = &choices[..if is_large { choices.len() / 2 } else { choices.len() }];
        let mut models: Vec<_> =
            tried.iter().map(|&first| self.moved(parent, first, choices, order, random)).collect();
        for half in line.models.iter().filter(|half| 2 * half.model().order == order) {
            models.push(moves::modulated(half.model(), Episode::burst(self.objective, &half.scored, random)));
        }
        if !line.mmpps.is_empty() {
            models.push(moves::batches(order));
            let smaller = line.mmpps.iter().filter(|mmpp| mmpp.order < order.min(BRANCH_ORDER + 2));
            models.extend(smaller.map(|mmpp| moves::regular(mmpp, order)));
        }
        self.race(models, if is_large { LARGE_RACE } else { SMALL_RACE })
    }

    fn moved(
        &self,
        parent: &Scored,
        first: Move,
        choices: &[Move],
        order: usize,
        random: &mut Stream,
    ) -> Model {
        let mut model = first.apply(&parent.model, self.objective, parent, random);
        while model.order < order {
            // Stages come together: they pay only where both a burst and the rest after it are regular.
            let next = match first {
                Move::Stage | Move::Pause => Move::Stage,
                Move::Phase => first,
                _ => choices[random.random_range(0..choices.len() / 2)],
            };
            model = next.apply(&model, self.objective, parent, random);
        }
        model
    }

    /// Successive halving: every candidate takes a few steps, and only the best go on.
    fn race(&self, candidates: Vec<Model>, rounds: Rounds) -> Result<Descent> {
        let mut descents = self.control.map(candidates, |model| Ok(Descent::new(self.objective, model)))?;
        for &(steps, survivors) in rounds {
            self.control
                .map(descents.iter_mut(), |descent| descent.advance(self.objective, steps, self.control))?;
            descents.sort_by(|a, b| a.cost().total_cmp(&b.cost()));
            descents.truncate(survivors);
        }
        Ok(descents.swap_remove(0))
    }
}
