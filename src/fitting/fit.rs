//! A fit of one order: compress, search, ascend, and score the result on all the data.

use super::data::compress::Grain;
use super::data::digest::Digest;
use super::data::observations::Observations;
use super::data::sample::{SURVIVAL, Sample};
use super::estep::likelihood::{Form, Objective};
use super::model::{Model, Structure};
use super::search::Search;
use crate::optimize::{Climb, Method, Stop};
use crate::{Control, Result, ensure};

const MAX_STEPS: usize = 1 << 21;
const MAX_REFINEMENTS: usize = 3;
/// Iterations between two looks at the progress and at the distance to the ceiling.
const LEG: usize = 20;

#[derive(Debug, Clone)]
pub struct FitOptions {
    pub structure: Structure,
    pub method: Method,
    pub max_iterations: usize,
    /// The gain per observation and iteration at which the final ascent stops.
    pub tolerance: Option<f64>,
    /// For the nodes of a density: the log-likelihood of that density itself.
    pub ceiling: Option<f64>,
    /// A multiple of the usual number of starts.
    pub effort: usize,
    pub seed: u64,
}

#[derive(Debug, Clone)]
pub struct FitInfo {
    /// In the unit of the data. Its weights leave out the atom.
    pub model: Model,
    pub loglik: f64,
    pub parameter_count: usize,
    pub stop: Stop,
    pub history: Vec<f64>,
}

pub struct Fitter<'a> {
    digest: Digest<'a>,
    options: &'a FitOptions,
    control: &'a Control<'a>,
    /// The part of the whole call's progress that the next fit covers.
    pub progress: (f64, f64),
}

impl<'a> Fitter<'a> {
    pub fn new(
        observations: Observations<'a>,
        options: &'a FitOptions,
        control: &'a Control<'a>,
    ) -> Result<Self> {
        Ok(Self { digest: Digest::new(observations, control)?, options, control, progress: (0.0, 1.0) })
    }

    /// The best fit of this order that the search finds. It is no worse than `smaller`.
    pub fn search(&self, order: usize, smaller: Option<&Model>) -> Result<FitInfo> {
        let FitOptions { structure, method, effort, seed, .. } = *self.options;
        let sample = Sample::new(self.digest.compressed(Grain::coarse(order)).rounded());
        let (start, end) = self.progress;
        let search = Search {
            sample: &sample,
            order,
            tolerance: self.tolerance(
                &sample,
                2e-3,
                if self.options.ceiling.is_some() { 2e-9 } else { 2e-7 },
            ),
            ceiling: self.ceiling(),
            effort,
            seed,
            control: self.control,
            progress: (start, start + 0.8 * (end - start)),
        };
        if method == Method::Em {
            return self.ascend(search.plain_start(structure)?, order);
        }
        let smaller = smaller.filter(|model| !matches!(model.form, Form::Pattern(_)));
        let smaller = smaller.map(|model| model.clone().stretched(1.0 / self.digest.unit));
        let fit = self.ascend(search.run(structure, smaller.as_ref())?, order)?;
        if structure != Structure::General || order <= 2 {
            // Every model of two phases has an acyclic form.
            return Ok(fit);
        }
        let general =
            self.ascend(search.general(&fit.model.clone().stretched(1.0 / self.digest.unit))?, order)?;
        Ok(if general.loglik > fit.loglik { general } else { fit })
    }

    /// The fit that `start` leads to, or that the same shape with the data's mean leads to if that is likelier.
    pub fn follow(&self, start: Model) -> Result<FitInfo> {
        let order = start.matrices()?.0.len();
        let sample = Sample::new(self.digest.compressed(Grain::coarse(order)));
        let given = start.stretched(1.0 / self.digest.unit);
        let rescaled = given.clone().with_mean(sample.mean(), self.control)?;
        let score = |model: &Model| {
            let mut climb = Climb::new(model.parameters.clone());
            climb.advance(
                &Objective::new(&sample, 1e-9, MAX_STEPS).of(&model.form),
                Method::Em,
                0,
                0.0,
                self.control,
            )?;
            // The sweep cannot tell one vanishing density from another, and so cannot climb from there.
            let exact = sample
                .exact_loglik(&model.clone().finished(1.0, 0.0, 0.0).distribution(0.0)?, self.control)?;
            let agrees = (climb.loglik() - exact).abs() <= 1e-3 * (exact.abs() + sample.total_weight);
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
        self.ascend(if keeps { given } else { rescaled }, order)
    }

    fn ceiling(&self) -> Option<f64> {
        self.options.ceiling.map(|ceiling| ceiling - self.digest.unit_shift())
    }

    /// A gain of `absolute` in the log-likelihood of unweighted rows, or of `relative` for each if that is more.
    fn tolerance(&self, sample: &Sample, absolute: f64, relative: f64) -> f64 {
        let rows = sample.total_weight.max(self.digest.observations.lower.len() as f64);
        sample.total_weight
            * if self.options.ceiling.is_some() { relative } else { (absolute / rows).max(relative) }
    }

    /// The final ascent. It goes on with finer panels while they and the data disagree on the log-likelihood.
    fn ascend(&self, start: Model, order: usize) -> Result<FitInfo> {
        let is_plain = self.options.method == Method::Em;
        let (mut grain, mut climb) = (Grain::fine(order), Climb::new(start.parameters));
        let mut best: Option<FitInfo> = None;
        for _ in 0..=MAX_REFINEMENTS {
            let sample = if is_plain {
                self.digest.uncompressed(self.control)?
            } else {
                Sample::new(self.digest.compressed(grain))
            };
            let spent = best.as_ref().map_or(0, |fit| fit.history.len() - 1);
            let stop =
                self.climb(&mut climb, &start.form, &sample, order, self.options.max_iterations - spent)?;
            ensure!(
                climb.loglik().is_finite(),
                "the data are impossible under the start, or lie more than {MAX_STEPS} of its mean steps out; \
                 use more phases, another start, or remove the extreme values"
            );
            let noticeable =
                self.tolerance(&sample, 1e-2, if self.options.ceiling.is_some() { 1e-10 } else { 2e-8 });
            // Scoring all the rows costs more than the ascent, so a refinement must first show a gain.
            let is_idle = stop != Stop::IterationLimit && climb.loglik() - climb.history[0] <= noticeable;
            if let Some(coarser) = best.take_if(|_| is_idle) {
                return Ok(coarser);
            }
            let model = Model { form: start.form.clone(), parameters: climb.parameters().to_vec() };
            let mut fit = self.score(model, &sample, stop)?;
            let disagreement = fit.loglik - climb.loglik() - self.digest.unit_shift();
            fit.history = climb.history.iter().map(|value| value - climb.loglik() + fit.loglik).collect();
            let mut gained = f64::INFINITY;
            if let Some(coarser) = best.take() {
                gained = fit.loglik - coarser.loglik;
                fit.history = [&coarser.history, &fit.history[1..]].concat();
                fit = if gained > 0.0 { fit } else { coarser };
            }
            if is_plain || stop == Stop::IterationLimit || disagreement.abs().min(gained) <= noticeable {
                return Ok(fit);
            }
            (best, grain.width, climb) =
                (Some(fit), 0.5 * grain.width, climb.nearby(climb.parameters().to_vec()));
        }
        best.ok_or(crate::Error::Interrupted)
    }

    fn climb(
        &self,
        climb: &mut Climb,
        form: &Form,
        sample: &Sample,
        order: usize,
        iterations: usize,
    ) -> Result<Stop> {
        let FitOptions { method, tolerance, .. } = *self.options;
        let reading_error =
            if method == Method::Em || self.options.ceiling.is_some() { 1e-14 } else { 1e-11 };
        let problem = Objective::new(sample, reading_error, MAX_STEPS).of(form);
        let usual = if method == Method::Em {
            self.tolerance(sample, 1e-4, 1e-8)
        } else {
            // Hundreds of parameters can go on fitting the noise of a sample for thousands of iterations.
            let slack =
                if self.options.ceiling.is_some() { 1.0 } else { (order as f64 / 50.0).max(1.0).powi(2) };
            slack * self.tolerance(sample, 2e-5, 1e-9)
        };
        climb.advance(&problem, method, 0, 0.0, self.control)?;
        let mut stop = Stop::IterationLimit;
        while stop == Stop::IterationLimit && climb.history.len() <= iterations {
            // An approximation goes on while it closes a share of its distance to the density.
            let closing = self.ceiling().map(|ceiling| {
                (3e-4 * (ceiling - climb.loglik()))
                    .clamp(1e-12 * sample.total_weight, usual.max(1e-12 * sample.total_weight))
            });
            let tolerance = tolerance.map(|each| each * sample.total_weight).or(closing).unwrap_or(usual);
            stop = climb.advance(
                &problem,
                method,
                LEG.min(iterations + 1 - climb.history.len()),
                tolerance,
                self.control,
            )?;
            let (start, end) = self.progress;
            let (done, searched) = (
                climb.history.len() as f64 / iterations as f64,
                if method == Method::Em { 0.0 } else { 0.8 },
            );
            self.control.report(start + (end - start) * (searched + (1.0 - searched) * done));
        }
        if method == Method::Accelerated
            && climb.history.len() <= iterations
            && sample.times[SURVIVAL].is_empty()
        {
            // An EM step gives the model the mean of the data exactly.
            climb.advance(&problem, Method::Em, 1, 0.0, self.control)?;
        }
        Ok(stop)
    }

    fn score(&self, model: Model, sample: &Sample, stop: Stop) -> Result<FitInfo> {
        let parameter_count = model.freedom(self.options.structure);
        let atom = sample.atom(&model.clone().finished(1.0, 0.0, 0.0).distribution(0.0)?, self.control)?;
        let (alike, negligible) = match (self.options.method, self.options.ceiling) {
            (Method::Em, _) => (1e-13, 0.0),
            (_, Some(_)) => (1e-7, 1e-18),
            // However small a weight is, it may be all that survives to a late entry.
            _ if self.digest.observations.entry.is_some() => (1e-7, 0.0),
            (_, None) => (1e-5, 1e-7 / sample.total_weight.max(self.digest.observations.lower.len() as f64)),
        };
        let model = model.finished(1.0 - atom, alike, negligible).stretched(self.digest.unit);
        let loglik = self.digest.observations.loglik(&model.distribution(atom)?, self.control)?;
        Ok(FitInfo {
            model,
            loglik,
            parameter_count: parameter_count + usize::from(atom > 0.0),
            stop,
            history: Vec::new(),
        })
    }
}
