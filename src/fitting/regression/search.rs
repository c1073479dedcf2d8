//! The global search: from several starts, a fresh search for the baseline alternates with a joint ascent.
//!
//! An ascent cannot change the baseline's layout, and a search of the baseline cannot move the residuals. Each has
//! local maxima that the other leaves.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::ascent::{Ascent, Gain, Point, Summit};
use super::cases::{Cases, Line};
use super::transform::{TimeChange, Transform};
use crate::fitting::{FitOptions, Form, Model, Span, Task, fit};
use crate::optimize::Criterion;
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

#[derive(Debug, Clone)]
pub struct Candidate {
    pub summit: Summit,
    pub order: usize,
    /// Of the baseline alone.
    pub parameter_count: usize,
}

/// The coefficients and the shape at which a baseline is searched.
type Start = (Vec<f64>, f64);

impl Candidate {
    fn start(&self) -> Start {
        (self.summit.point.coefficients.clone(), self.summit.point.shape)
    }

    /// Lower is better. Where the order is given, only the likelihood counts.
    fn value(&self, task: &Task) -> f64 {
        let criterion =
            if let Task::Choose { criterion, .. } = task { *criterion } else { Criterion { penalty: 0.0 } };
        criterion.value(self.summit.loglik, self.parameter_count)
    }
}

pub struct Search<'a>(pub Ascent<'a>);

impl Search<'_> {
    /// The models that were compared, the best first.
    pub fn run(&self, task: &Task) -> Result<Vec<Candidate>> {
        let pilots = self.pilots()?;
        if self.has_many_rows() {
            let first = self.alternate((pilots[0].clone(), 1.0), task, 0)?;
            return Ok(vec![self.settle(first, task)?]);
        }
        match *task {
            Task::Given(order) => {
                Ok(vec![self.improve(self.best_of(self.starts(order, &pilots), task, 0)?)?])
            }
            _ => self.choose(pilots, task),
        }
    }

    fn has_many_rows(&self) -> bool {
        self.0.cases.columns > 0 && self.0.cases.observations.lower.len() > MANY_ROWS
    }

    /// The shape of a Weibull law with the spread of the residuals.
    fn weibull_shape(&self) -> f64 {
        let line = self.0.line;
        (LOG_SPREAD / line.spread).min(WIDEST_START / line.reach).min(1e3)
    }

    /// Coefficients to start from: those of Weibull regression, which allows for censoring and has one maximum, and
    /// those of least squares, which a heavy tail sways less.
    fn pilots(&self) -> Result<Vec<Vec<f64>>> {
        let mut pilots = vec![self.0.line.coefficients.clone()];
        if self.0.cases.columns > 0 {
            let baseline = Model { form: Form::Chain { sorts: true }, parameters: vec![1.0, 1.0] };
            let start = Point { baseline, coefficients: pilots[0].clone(), shape: self.weibull_shape() };
            let weibull = Ascent { transform: Transform::Weibull, ..self.0 }.rough(start)?;
            pilots.insert(0, weibull.point.coefficients);
        }
        Ok(pilots)
    }

    /// Shapes to start from. The first leaves the times as good as untransformed.
    fn shapes(&self, order: usize) -> Vec<f64> {
        let (k, inverse_latest) = (self.weibull_shape(), (-self.0.line.highest).exp());
        let mut shapes = match self.0.transform {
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
        let Ascent { cases, line, transform, options, control, .. } = self.0;
        if self.has_many_rows() && transform != Transform::Identity {
            // A joint ascent is dear, so the shape too is searched on the residuals, which can be compressed.
            let unchanged = TimeChange::new(Transform::Identity, 1.0);
            let residuals = cases.residuals(line.log_unit, &coefficients, unchanged);
            let cases = Cases { observations: residuals.observations(), design: &[], columns: 0 };
            let line = &Line { log_unit: 0.0, ..cases.line()? };
            let found = Search(Ascent { cases, line, rows: None, ..self.0 }).run(task)?.swap_remove(0);
            return Ok(Candidate {
                summit: self.0.rough(Point { coefficients, ..found.summit.point })?,
                ..found
            });
        }
        let residuals = cases.residuals(line.log_unit, &coefficients, TimeChange::new(transform, shape));
        let options = FitOptions { seed: options.seed.wrapping_add(variant), ..options.clone() };
        let fit = fit(residuals.observations(), task.clone(), &options, Span::NONE, control)?;
        let summit = self.0.rough(Point { baseline: fit.model, coefficients, shape })?;
        Ok(Candidate { summit, order: fit.order, parameter_count: fit.parameter_count })
    }

    /// The best that the starts lead to. One that cannot be fitted is passed over, unless none can.
    fn best_of(&self, starts: Vec<Start>, task: &Task, round: u64) -> Result<Candidate> {
        let outcomes = self.0.control.map(starts.into_iter().enumerate(), |(index, start)| {
            match self.alternate(start, task, (round << 8) + index as u64) {
                Err(Error::Interrupted) => Err(Error::Interrupted),
                outcome => Ok(outcome),
            }
        })?;
        let better = |best: Result<Candidate>, other: Result<Candidate>| match (best, other) {
            (Ok(best), Ok(other)) => Ok(if other.value(task) < best.value(task) { other } else { best }),
            (best, other) => best.or(other),
        };
        outcomes.into_iter().reduce(better).unwrap_or_else(|| Err(Error::Invalid("there is no start".into())))
    }

    /// Searches for the baseline again, while the ascent after the last search has moved the residuals.
    fn settle(&self, mut best: Candidate, task: &Task) -> Result<Candidate> {
        for round in 1..MAX_CHOICES {
            if best.summit.gained() < self.0.gain(UNSETTLED) {
                break;
            }
            self.0.control.report(0.6 + 0.3 * round as f64 / MAX_CHOICES as f64);
            let found = self.best_of(vec![best.start()], task, 0)?;
            if found.value(task) >= best.value(task) {
                break;
            }
            best = found;
        }
        Ok(best)
    }

    /// Searches again at the best point and around it, while that gains.
    fn improve(&self, mut best: Candidate) -> Result<Candidate> {
        let Ascent { cases, options, control, .. } = self.0;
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
            if gained.is_nan() || gained < self.0.gain(WORTHWHILE) {
                break;
            }
        }
        Ok(best)
    }

    /// Compares the smallest free models with the stages that are chosen on the residuals of several starts.
    fn choose(&self, pilots: Vec<Vec<f64>>, task: &Task) -> Result<Vec<Candidate>> {
        let is_transformed = self.0.transform != Transform::Identity;
        let (mut compared, mut starts) = (Vec::new(), self.starts(SMALL_ORDERS, &pilots));
        let rank = |all: &mut Vec<Candidate>| all.sort_by(|a, b| a.value(task).total_cmp(&b.value(task)));
        // No more parameters than events.
        let rows = (self.0.line.events / self.0.line.row_weight) as usize;
        for order in 1..=if is_transformed { SMALL_ORDERS.min(rows / 2).max(1) } else { 1 } {
            self.0.control.report(0.05 * order as f64);
            compared.push(self.best_of(self.starts(order, &pilots[..1]), &Task::Given(order), 0)?);
        }
        rank(&mut compared);
        starts.extend(is_transformed.then(|| compared[0].start()));
        let staged = self.settle(self.best_of(starts, task, 0)?, task)?;
        // It wins only by more than the ascents leave uncertain, so that a tie goes to the plainer model.
        let wins = staged.value(task) < compared[0].value(task) - self.0.gain(WORTHWHILE);
        compared.insert(usize::from(!wins), staged);
        Ok(compared)
    }
}
