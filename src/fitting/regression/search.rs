//! The global search: from several starts, a fresh search for the baseline alternates with a joint ascent.
//!
//! An ascent cannot change the baseline's layout, and a search of the baseline cannot move the residuals. Each has
//! local maxima that the other leaves.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::ascent::{Ascent, Gain, Point, ROUGH, Summit};
use super::cases::{Cases, Line};
use super::tail::{self, Tail};
use super::transform::{TimeChange, Transform};
use crate::fitting::{FitOptions, Form, Model, Span, Structure, Task, fit};
use crate::random::stream;
use crate::{Error, Result};

/// Beyond so many rows the coefficients are too well determined to have rival maxima, and one start of them will do.
const MANY_ROWS: usize = 5_000;
/// The starts of a round that lie about one standard error from the best coefficients so far.
const PERTURBED_STARTS: u64 = 5;
const MAX_ROUNDS: u64 = 4;
/// A round must gain this much to be followed by another.
const WORTHWHILE: Gain = Gain { absolute: 0.05, per_row: 2e-5 };
/// The order is chosen again if the ascent after a choice has moved the residuals enough to gain this much.
const UNSETTLED: Gain = Gain { absolute: 1.0, per_row: 1e-3 };
const MAX_CHOICES: usize = 3;
/// The orders that are fitted jointly before any is chosen on residuals. With a transform the choice depends on the
/// shape, and a wrong shape would be made up for by more phases, which extrapolate the tail badly.
const SMALL_ORDERS: usize = 4;
/// Above this order a search is too dear to be repeated from perturbed starts.
const MOST_PERTURBED_PHASES: usize = 30;
/// The standard deviation of the log of an exponential time. A Weibull law of shape `k` has `1 / k` of it.
const LOG_SPREAD: f64 = 1.28;
/// No start puts a residual further out than this in log time.
const WIDEST_START: f64 = 20.0;
/// The shapes of the Pareto transform at which stages are chosen, and those at which [`Tail::starts`] are tried.
const STAGED_SHAPES: [f64; 3] = [1.0, 3.0, 15.0];
const SETTLED_SHAPES: [f64; 2] = [3.0, 12.0];

#[derive(Debug, Clone)]
pub struct Candidate {
    pub summit: Summit,
    pub order: usize,
    /// Of the baseline alone.
    pub parameter_count: usize,
    /// What is minimized: the criterion with its charge for the tail, or for a given order the deviance.
    value: f64,
}

/// The coefficients and the shape at which a baseline is searched.
type Start = (Vec<f64>, f64);

impl Candidate {
    fn start(&self) -> Start {
        (self.summit.point.coefficients.clone(), self.summit.point.shape)
    }
}

pub struct Search<'a> {
    ascent: Ascent<'a>,
    /// Only where the baseline of a Pareto transform is chosen.
    tail: Option<Tail>,
}

impl<'a> Search<'a> {
    /// The best model of the `order`, or of up to that if the ascent has a criterion.
    pub fn run(ascent: Ascent<'a>, order: usize) -> Result<Candidate> {
        let mut search = Self { ascent, tail: None };
        let pilots = search.pilots()?;
        let choose = |criterion| Task::Choose { criterion, largest: order };
        let task = &ascent.criterion.map_or(Task::Given(order), choose);
        if search.has_many_rows() {
            return search.settle(search.alternate((pilots[0].clone(), 1.0), task, 0)?, task);
        }
        if ascent.criterion.is_none() {
            return search.improve(search.best_of(search.starts(order, &pilots), task, 0)?);
        }
        if ascent.transform == Transform::Pareto {
            let Ascent { cases, line, control, .. } = ascent;
            let residuals = cases.residuals(line.log_unit, &pilots[0], TimeChange::NONE);
            search.tail = Some(Tail::of(&residuals, line.rows(), control)?);
        }
        search.choose(&pilots, task, order)
    }

    fn has_many_rows(&self) -> bool {
        self.ascent.cases.columns > 0 && self.ascent.cases.observations.lower.len() > MANY_ROWS
    }

    /// The shape of a Weibull law with the spread of the residuals.
    fn weibull_shape(&self) -> f64 {
        let line = self.ascent.line;
        (LOG_SPREAD / line.spread).min(WIDEST_START / line.reach).min(1e3)
    }

    /// Coefficients to start from: those of Weibull regression, which allows for censoring and has one maximum, and
    /// those of least squares, which a heavy tail sways less.
    fn pilots(&self) -> Result<Vec<Vec<f64>>> {
        let mut pilots = vec![self.ascent.line.coefficients.clone()];
        if self.ascent.cases.columns > 0 {
            let baseline = Model { form: Form::Chain { sorts: true }, parameters: vec![1.0, 1.0] };
            let start = Point { baseline, coefficients: pilots[0].clone(), shape: self.weibull_shape() };
            let weibull = Ascent { transform: Transform::Weibull, ..self.ascent }.rough(start)?;
            pilots.insert(0, weibull.point.coefficients);
        }
        Ok(pilots)
    }

    /// Shapes to start from. The first leaves the times as good as untransformed.
    fn shapes(&self, order: usize) -> Vec<f64> {
        let (k, inverse_latest) = (self.weibull_shape(), (-self.ascent.line.highest).exp());
        let mut shapes = match self.ascent.transform {
            Transform::Identity => return vec![1.0],
            Transform::Pareto => vec![0.01 * inverse_latest, 0.2, 1.5, 12.0, 200.0],
            // An Erlang law of `n` phases is `sqrt(n)` times as narrow as an exponential one.
            Transform::Weibull => vec![1.0, k / (order as f64).sqrt(), k, 1.5 * k],
            Transform::Gompertz => [0.01, 0.5, 2.0, 6.0].map(|top| top * inverse_latest).to_vec(),
        };
        if order == 1 {
            shapes = vec![shapes[2]];
        }
        shapes
    }

    /// Every shape with the first pilot, and the other pilots with a middle one.
    fn starts(&self, order: usize, pilots: &[Vec<f64>]) -> Vec<Start> {
        let shapes = self.shapes(order);
        let others = pilots[1..].iter().map(|pilot| (pilot.clone(), shapes[shapes.len() / 2]));
        shapes.iter().map(|&shape| (pilots[0].clone(), shape)).chain(others).collect()
    }

    /// Searches for a baseline on the residuals of a start, and climbs from there on all the parameters.
    fn alternate(&self, (coefficients, shape): Start, task: &Task, variant: u64) -> Result<Candidate> {
        let Ascent { cases, line, transform, options, control, .. } = self.ascent;
        if self.has_many_rows() && transform != Transform::Identity {
            // A joint ascent is dear, so the shape too is searched on the residuals, which can be compressed.
            let residuals = cases.residuals(line.log_unit, &coefficients, TimeChange::NONE);
            let cases = Cases { observations: residuals.observations(), design: &[], columns: 0 };
            let line = &Line { log_unit: 0.0, ..cases.line()? };
            let (Task::Given(order) | Task::Choose { largest: order, .. }) = *task else {
                return Err(Error::Invalid("the task has no order".into()));
            };
            let found = Search::run(Ascent { cases, line, rows: None, ..self.ascent }, order)?;
            return self.climb(
                Point { coefficients, ..found.summit.point },
                found.order,
                found.parameter_count,
            );
        }
        let residuals = cases.residuals(line.log_unit, &coefficients, TimeChange::new(transform, shape));
        let options = FitOptions { seed: options.seed.wrapping_add(variant), ..options.clone() };
        let fit = fit(residuals.observations(), task.clone(), &options, Span::NONE, control)?;
        self.climb(Point { baseline: fit.model, coefficients, shape }, fit.order, fit.parameter_count)
    }

    fn climb(&self, start: Point, order: usize, parameter_count: usize) -> Result<Candidate> {
        let Ascent { criterion, control, .. } = self.ascent;
        let summit = self.ascent.rough(start)?;
        let mut value =
            criterion.map_or(-2.0 * summit.loglik, |own| own.value(summit.loglik, parameter_count));
        if let Some(tail) = self.tail.as_ref().filter(|_| value.is_finite()) {
            value += tail.charge(&summit.point, self.ascent.negligible(), control)?;
        }

        Ok(Candidate { summit, order, parameter_count, value })
    }

    fn best_of(&self, starts: Vec<Start>, task: &Task, round: u64) -> Result<Candidate> {
        self.best_of_tasks(starts.into_iter().map(|start| (start, task.clone())).collect(), round)
    }

    /// The best that the starts lead to, or the first of equals. One that cannot be fitted is passed over, unless none
    /// can.
    fn best_of_tasks(&self, starts: Vec<(Start, Task)>, round: u64) -> Result<Candidate> {
        let outcomes =
            self.ascent.control.map(starts.into_iter().enumerate(), |(index, (start, task))| {
                match self.alternate(start, &task, (round << 8) + index as u64) {
                    Err(Error::Interrupted) => Err(Error::Interrupted),
                    outcome => Ok(outcome),
                }
            })?;
        let better = |best: Result<Candidate>, other: Result<Candidate>| match (best, other) {
            (Ok(best), Ok(other)) => Ok(self.better(best, other)),
            (best, other) => best.or(other),
        };
        outcomes.into_iter().reduce(better).unwrap_or_else(|| Err(Error::Invalid("there is no start".into())))
    }

    fn better(&self, best: Candidate, other: Candidate) -> Candidate {
        if other.value < best.value - self.ascent.gain(ROUGH) || best.value.is_nan() { other } else { best }
    }

    /// Searches for the baseline again, while the ascent after the last search has moved the residuals.
    fn settle(&self, mut best: Candidate, task: &Task) -> Result<Candidate> {
        for round in 1..MAX_CHOICES {
            if best.summit.gained() < self.ascent.gain(UNSETTLED) {
                break;
            }
            self.ascent.control.report(0.6 + 0.3 * round as f64 / MAX_CHOICES as f64);
            let found = self.best_of(vec![best.start()], task, 0)?;
            if found.value >= best.value {
                break;
            }
            best = found;
        }
        Ok(best)
    }

    /// Searches again at the best point and around it, while that gains.
    fn improve(&self, mut best: Candidate) -> Result<Candidate> {
        let Ascent { cases, options, control, .. } = self.ascent;
        let perturbs = cases.columns > 0 && best.order <= MOST_PERTURBED_PHASES;
        let count = if perturbs { PERTURBED_STARTS * options.effort as u64 } else { 0 };
        // One phase has one maximum.
        for round in 1..=if best.order > 1 { MAX_ROUNDS } else { 0 } {
            control.report(0.5 + 0.4 * (round - 1) as f64 / MAX_ROUNDS as f64);
            let mut starts = vec![best.start(); 1 + count as usize];
            let mut random = stream(options.seed, round);
            for coefficient in starts[1..].iter_mut().flat_map(|start| &mut start.0) {
                *coefficient += best.summit.standard_error * random.sample::<f64, _>(StandardNormal);
            }
            let found = self.best_of(starts, &Task::Given(best.order), round)?;
            let gained = found.summit.loglik - best.summit.loglik;
            best = if gained > 0.0 { found } else { best };
            if gained.is_nan() || gained < self.ascent.gain(WORTHWHILE) {
                break;
            }
        }
        Ok(best)
    }

    /// Compares the smallest free models with the stages that are chosen on the residuals of several starts.
    fn choose(&self, pilots: &[Vec<f64>], task: &Task, largest: usize) -> Result<Candidate> {
        let Ascent { transform, line, criterion, options, control, .. } = self.ascent;
        // No more parameters than events.
        let most =
            if transform == Transform::Identity { 1 } else { SMALL_ORDERS.min(line.rows() as usize / 2) };
        let of_order = |n| self.starts(n, &pilots[..1]).into_iter().map(move |start| (start, Task::Given(n)));
        let free = self.best_of_tasks((1..=most.max(1)).flat_map(of_order).collect(), 0)?;
        control.report(0.2);
        let at = |shape: f64| (free.start().0, shape);
        let starts = match transform {
            Transform::Pareto => STAGED_SHAPES.map(at).to_vec(),
            Transform::Identity => self.starts(1, pilots),
            _ => [self.starts(SMALL_ORDERS, &pilots[..1]), vec![free.start()]].concat(),
        };
        let mut starts: Vec<(Start, Task)> = starts.into_iter().map(|start| (start, task.clone())).collect();
        if let Some(tail) = self.tail.as_ref().filter(|_| options.structure == Structure::Cf1) {
            for shape in SETTLED_SHAPES {
                starts.extend(
                    tail.starts(shape).map(|model| (at(shape), Task::Refit { model, criterion, largest })),
                );
            }
        }
        let mut staged = self.settle(self.best_of_tasks(starts, 0)?, task)?;
        if let Some(baseline) = self.tail.as_ref().and(tail::with_pure_power(&staged.summit.point.baseline)) {
            let (order, count) = (baseline.order(), staged.parameter_count - 1);
            let pure = self.climb(Point { baseline, ..staged.summit.point.clone() }, order, count)?;
            staged = self.better(staged, pure);
        }
        Ok(self.better(free, staged))
    }
}
