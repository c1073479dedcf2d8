//! The final ascent: from one start to its maximum, and the score of that model on all the rows.

use super::data::compress::Grain;
use super::data::digest::Digest;
use super::data::observations::Observations;
use super::data::sample::{SURVIVAL, Sample};
use super::estep::likelihood::{Form, Objective};
use super::fit::{FitInfo, FitOptions};
use super::late_entry::{Entry, InShares};
use super::model::Model;
use super::span::Span;
use super::tolerances::Tolerances;
use crate::optimize::{Climb, Method, Stop};
use crate::{Control, Result, ensure};

/// The most uniformized steps of an E-step.
const MAX_STEPS: usize = 1 << 21;
/// How often the panels of the compressed data may be halved.
const MAX_REFINEMENTS: usize = 3;
/// Iterations between two looks at the progress and at the distance to the ceiling.
const ITERATIONS_BETWEEN_LOOKS: usize = 20;
/// Above this order the tolerance grows with its square: hundreds of parameters can go on fitting the noise of a
/// sample for thousands of iterations.
const MANY_PHASES: f64 = 50.0;
/// An approximation goes on while an iteration closes this share of its divergence from the density.
const CLOSING_SHARE: f64 = 3e-4;
/// A gain for each row that is lost in rounding.
const ROUNDING: f64 = 1e-12;
/// The relative disagreement between the E-step and an exact evaluation at which a start cannot be followed.
const UNTRUSTWORTHY: f64 = 1e-3;

/// One data set, and how it is to be fitted.
pub struct Fitter<'a> {
    pub digest: Digest<'a>,
    pub options: &'a FitOptions,
    pub tolerances: Tolerances,
    pub entry: Entry,
    pub control: &'a Control<'a>,
}

impl<'a> Fitter<'a> {
    pub fn new(
        observations: Observations<'a>,
        options: &'a FitOptions,
        control: &'a Control<'a>,
    ) -> Result<Self> {
        let digest = Digest::new(observations, control)?;
        let is_late = observations.entry.is_some() && options.method == Method::Accelerated;
        let rows = observations.rows(0..if is_late { observations.lower.len() } else { 0 }, digest.unit);
        let entry = rows
            .filter(|row| row.weight > 0.0)
            .map(|row| Entry { time: row.entry, rows: row.weight })
            .reduce(|all, row| Entry { time: all.time.min(row.time), rows: all.rows + row.rows })
            .unwrap_or_default();
        Ok(Self { digest, options, tolerances: Tolerances::new(&observations, options), entry, control })
    }

    /// The ceiling of the options, in the fit's unit.
    pub fn ceiling(&self) -> Option<f64> {
        self.options.ceiling.map(|ceiling| ceiling - self.digest.unit_shift())
    }

    /// A user's start in the fit's unit, or the same shape with the data's mean if that is likelier.
    pub fn at_best_scale(&self, start: Model) -> Result<Model> {
        let sample = Sample::new(self.digest.compressed(Grain::coarse(start.order())));
        let given = start.stretched(1.0 / self.digest.unit);
        let rescaled = given.clone().with_mean(sample.mean(), self.control)?;
        let score = |model: &Model| {
            let problem = InShares { entry: Entry::default(), ..self.problem(&sample, &model.form) };
            let mut climb = Climb::new(model.parameters.clone());
            climb.advance(&problem, Method::Em, 0, 0.0, self.control)?;
            // The E-step cannot tell one vanishing density from another, and so cannot climb from there.
            let exact = sample.exact_loglik(&model.positive_part()?, self.control)?;
            let agrees =
                (climb.loglik() - exact).abs() <= UNTRUSTWORTHY * (exact.abs() + sample.total_weight);
            Ok(if agrees { exact } else { f64::NEG_INFINITY })
        };
        let (as_given, as_rescaled) = (score(&given)?, score(&rescaled)?);
        ensure!(
            as_given.max(as_rescaled).is_finite(),
            "start has almost no density at some of the data, or is too stiff to follow, also when given the data's \
             mean; leave it out, use fewer phases, or give a long Erlang as sj.HyperErlang([1], [k], [rate])"
        );
        // Plain EM is asked for to follow the papers step by step, so it takes the start as it is if it can.
        let keeps = as_given >= as_rescaled || (self.options.method == Method::Em && as_given.is_finite());
        Ok(if keeps { given } else { rescaled })
    }

    /// The fit that a start in the fit's unit leads to. The ascent goes on with finer panels while they and the rows
    /// disagree on the log-likelihood.
    pub fn ascend(&self, start: Model, span: Span) -> Result<FitInfo> {
        let start = self.entry.to_shares(start);
        let (is_plain, noticeable) = (self.options.method == Method::Em, self.tolerances.compression);
        let (mut grain, mut climb) = (Grain::fine(start.longest_row()), Climb::new(start.parameters.clone()));
        let sample = match is_plain {
            true => self.digest.uncompressed(self.control)?,
            false => Sample::new(self.digest.compressed(grain)),
        };
        let stop = self.climb(&mut climb, &start, &sample, self.options.max_iterations, span)?;
        let mut fit = self.rescored(self.finished(&climb, &start.form, &sample, stop)?)?;
        for _ in 0..MAX_REFINEMENTS {
            let disagreement = fit.loglik - climb.loglik() - self.digest.unit_shift();
            if is_plain || fit.stop == Stop::IterationLimit || disagreement.abs() <= noticeable {
                break;
            }
            (grain.width, climb) = (0.5 * grain.width, climb.nearby(climb.parameters().to_vec()));
            let sample = Sample::new(self.digest.compressed(grain));
            let iterations = self.options.max_iterations + 1 - fit.history.len();
            let stop = self.climb(&mut climb, &start, &sample, iterations, span)?;
            // Scoring all the rows costs more than the ascent, so a refinement must first show a gain.
            if stop != Stop::IterationLimit && climb.loglik() - climb.history[0] <= noticeable {
                break;
            }
            let finer = self.rescored(self.finished(&climb, &start.form, &sample, stop)?)?;
            let gained = finer.loglik - fit.loglik;
            if gained > 0.0 {
                fit = FitInfo { history: [&fit.history, &finer.history[1..]].concat(), ..finer };
            }
            if gained <= noticeable {
                break;
            }
        }
        Ok(fit)
    }

    /// The same on coarse panels and to the tolerance of a search, and not scored on the rows. That is far within
    /// the noise of a bootstrap replicate.
    pub fn ascend_roughly(&self, start: Model) -> Result<FitInfo> {
        let sample = Sample::new(self.digest.compressed(Grain::coarse(start.longest_row())));
        let Model { form, parameters } = self.entry.to_shares(start);
        let (problem, mut climb) = (self.problem(&sample, &form), Climb::new(parameters));
        let (iterations, tolerance) = (self.options.max_iterations, self.tolerances.search);
        let stop = climb.advance(&problem, Method::Accelerated, iterations, tolerance, self.control)?;
        ensure!(climb.loglik().is_finite(), "the resampled data are impossible under the fitted model");
        self.finished(&climb, &form, &sample, stop)
    }

    fn problem<'b>(&self, sample: &'b Sample, form: &'b Form) -> InShares<'b> {
        let problem = Objective::new(sample, self.tolerances.value_error, MAX_STEPS).of(form);
        InShares { problem, form, entry: self.entry }
    }

    fn climb(
        &self,
        climb: &mut Climb,
        start: &Model,
        sample: &Sample,
        iterations: usize,
        span: Span,
    ) -> Result<Stop> {
        let FitOptions { method, tolerance, ceiling, .. } = *self.options;
        let problem = self.problem(sample, &start.form);
        let has_slack = method == Method::Accelerated && ceiling.is_none();
        let slack = if has_slack { (start.order() as f64 / MANY_PHASES).max(1.0).powi(2) } else { 1.0 };
        let usual = slack * self.tolerances.ascent;
        climb.advance(&problem, method, 0, 0.0, self.control)?;
        ensure!(
            climb.loglik().is_finite(),
            "the data are impossible under the start, or lie more than {MAX_STEPS} of its mean steps out; \
             use more phases, another start, or remove the extreme values"
        );
        let mut stop = Stop::IterationLimit;
        while stop == Stop::IterationLimit && climb.history.len() <= iterations {
            let closing = self.ceiling().map(|ceiling| {
                (CLOSING_SHARE * (ceiling - climb.loglik())).min(usual).max(ROUNDING * sample.total_weight)
            });
            let tolerance = tolerance.map(|each| each * sample.total_weight).or(closing).unwrap_or(usual);
            let steps = ITERATIONS_BETWEEN_LOOKS.min(iterations + 1 - climb.history.len());
            stop = climb.advance(&problem, method, steps, tolerance, self.control)?;
            span.report(climb.history.len() as f64 / (iterations + 1) as f64, self.control);
        }
        let is_uncensored = sample.times[SURVIVAL].is_empty();
        if method == Method::Accelerated && climb.history.len() <= iterations && is_uncensored {
            // An EM step gives the model the mean of the data exactly.
            climb.advance(&problem, Method::Em, 1, 0.0, self.control)?;
        }
        Ok(stop)
    }

    /// The climb's model and history in the data's unit.
    fn finished(&self, climb: &Climb, form: &Form, sample: &Sample, stop: Stop) -> Result<FitInfo> {
        let Tolerances { equal_rates, zero_weight, .. } = self.tolerances;
        let model =
            self.entry.to_weights(Model { form: form.clone(), parameters: climb.parameters().to_vec() });
        let has_zeros = sample.terms.zeros > 0.0;
        let atom = if has_zeros { sample.atom(&model.positive_part()?, self.control)? } else { 0.0 };
        let parameter_count = model.freedom(self.options.structure) + usize::from(atom > 0.0);
        let model = model.finished(1.0 - atom, equal_rates, zero_weight).stretched(self.digest.unit);
        let history = climb.history.iter().map(|value| value + self.digest.unit_shift()).collect();
        let (order, loglik) = (model.order(), climb.loglik() + self.digest.unit_shift());
        Ok(FitInfo { model, atom, order, loglik, parameter_count, stop, history, compared: Vec::new() })
    }

    /// With the log-likelihood of all the rows. The history is shifted to end at it.
    fn rescored(&self, mut fit: FitInfo) -> Result<FitInfo> {
        let loglik = self.digest.observations.loglik(&fit.model.distribution(fit.atom)?, self.control)?;
        fit.history.iter_mut().for_each(|value| *value = *value - fit.loglik + loglik);
        Ok(FitInfo { loglik, ..fit })
    }
}
