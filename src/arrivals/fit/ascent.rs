//! The last ascent of a fit, on the whole trace, by each of the methods. Times are in mean gaps.

use std::ops::Range;

use super::{FitInfo, FitOptions};
use crate::arrivals::likelihood::exact::{Exact, process_of};
use crate::arrivals::likelihood::slots::{Slotted, Slotting, empty_slots, has_settled};
use crate::arrivals::process::Process;
use crate::arrivals::trace::{Observations, Trace};
use crate::optimize::{Climb, Likelihood, Method, Stop};
use crate::{Control, Result};

/// The accelerated ascent rounds the gaps to 64 cells from a time to its double, before it looks at the exact ones.
const FINE_BITS: u32 = 6;
/// Gaps below this share of the shortest stay in a state need no finer cells than that share has.
const BRIEF: f64 = 0.25;
/// About what that rounding costs the fit for each parameter, in nats, however long the trace is.
const ROUNDING_LOSS: f64 = 1e-5;
/// The least and the most error that an E-step may have for each observation, in nats. Between them it is the
/// tolerance of the fit.
const ACCURACY: (f64, f64) = (1e-12, 1e-8);
/// A climb is at a sharp peak when EM promises less than this share of the tolerance.
const COLLAPSED: f64 = 0.02;
/// The iterations over which the recent gain of a climb is averaged.
const RECENT: usize = 4;

/// What every ascent of one fit shares.
#[derive(Clone)]
pub struct Ascents<'a> {
    pub data: &'a Observations,
    pub options: &'a FitOptions,
    pub control: &'a Control<'a>,
    /// The part of the progress bar that an ascent fills.
    pub progress: Range<f64>,
}

/// An accelerated ascent on rounded gaps, which can be resumed.
pub struct Rough {
    climb: Climb,
    brief: f64,
    pub converged: bool,
}

impl Rough {
    pub fn new(start: Process, data: &Observations) -> Self {
        let brief = if data.counts.is_some() { 0.0 } else { BRIEF / start.largest_outflow() };
        Self { climb: Climb::new(start.rates), brief, converged: false }
    }

    pub fn process(&self) -> Process {
        process_of(self.climb.parameters())
    }
}

impl Ascents<'_> {
    /// Plain EM on the exact likelihood.
    pub fn em(&self, start: Process) -> Result<FitInfo> {
        let exact = self.likelihood(self.data.exact(start.order()), start.order(), 0.0);
        let mut climb = Climb::new(start.rates);
        let converged =
            self.ascend(&mut climb, &exact, Method::Em, self.options.max_iterations, |_, _| false)?;
        Ok(info(&climb, converged))
    }

    /// Plain EM in slots of time.
    pub fn slotted(&self, slotting: Slotting, slot: f64, start: Process) -> Result<FitInfo> {
        let slots = empty_slots(self.data, slot);
        let model = Slotted { slotting, slot, trace: slots.exact(start.order()) };
        let mut climb = Climb::new(model.parameters(&start));
        let is_done = |climb: &Climb, before: &[f64]| has_settled(before, climb.parameters());
        let converged = self.ascend(&mut climb, &model, Method::Em, self.options.max_iterations, is_done)?;
        let process = process_of(&model.process(climb.parameters()).rates);
        Ok(FitInfo {
            loglik: self.exact_loglik(&climb, &process)?,
            process,
            converged,
            history: climb.history,
        })
    }

    /// Climbs on rounded gaps until that converges, or gains less in an iteration than is `enough` at its height.
    pub fn advance(&self, rough: &mut Rough, enough: impl Fn(f64) -> f64) -> Result<()> {
        let (order, is_enough) =
            (rough.process().order(), |climb: &Climb| recent_gain(climb) < enough(climb.loglik()));
        let rounded =
            self.likelihood(self.data.rounded(FINE_BITS, rough.brief), order, self.options.tolerance);
        let is_done = |climb: &Climb, _: &[f64]| self.has_collapsed(climb) || is_enough(climb);
        let has_ended = self.ascend(
            &mut rough.climb,
            &rounded,
            Method::Accelerated,
            self.options.max_iterations,
            is_done,
        )?;
        rough.converged = has_ended && (self.has_collapsed(&rough.climb) || !is_enough(&rough.climb));
        Ok(())
    }

    /// The fit as far as it has come, with its exact log-likelihood.
    pub fn scored(&self, rough: &Rough) -> Result<FitInfo> {
        let loglik = self.exact_loglik(&rough.climb, &rough.process())?;
        Ok(continued(
            &rough.climb,
            FitInfo { loglik, history: vec![loglik], ..info(&rough.climb, rough.converged) },
        ))
    }

    /// Climbs to the peak, and goes on with the exact gaps only if the tolerance is finer than the rounding.
    pub fn finish(&self, rough: &mut Rough) -> Result<FitInfo> {
        if !rough.converged {
            self.advance(rough, |_| 0.0)?;
        }
        let (order, tolerance) = (rough.process().order(), self.options.tolerance);
        let is_fine_enough = self.data.counts.is_none() && tolerance >= ROUNDING_LOSS * order.pow(2) as f64;
        if is_fine_enough || !rough.climb.loglik().is_finite() {
            return self.scored(rough);
        }
        let exact = self.likelihood(self.data.exact(order), order, tolerance);
        let mut climb = rough.climb.nearby(rough.climb.parameters().to_vec());
        climb.advance(&exact, Method::Accelerated, 0, tolerance, self.control)?;
        let rest = self.options.max_iterations + 1 - rough.climb.history.len();
        let is_done = |climb: &Climb, _: &[f64]| self.has_collapsed(climb);
        let converged = rough.converged
            && (promised_gain(&climb) <= tolerance
                || self.ascend(&mut climb, &exact, Method::Accelerated, rest, is_done)?);
        Ok(continued(&rough.climb, info(&climb, converged)))
    }

    fn likelihood<'a>(&self, trace: Trace<'a>, order: usize, accuracy: f64) -> Exact<'a> {
        let rows = self.data.len() as f64;
        Exact::new(trace, order, accuracy.clamp(ACCURACY.0 * rows, ACCURACY.1 * rows), true)
    }

    fn exact_loglik(&self, climb: &Climb, process: &Process) -> Result<f64> {
        if climb.loglik().is_finite() {
            crate::arrivals::loglik(process, self.data, self.control)
        } else {
            Ok(climb.loglik())
        }
    }

    /// Near a sharp peak the gains collapse, and there is no need to wait out the optimizer's window. Counts hide so
    /// much that EM's promise says little about a ridge.
    fn has_collapsed(&self, climb: &Climb) -> bool {
        self.data.counts.is_none()
            && matches!(climb.history[..], [.., before, _, last] if last - before < self.options.tolerance)
            && promised_gain(climb) < COLLAPSED * self.options.tolerance
    }

    /// Iterates until the optimizer's rule or `is_done` ends the climb, and says whether one of them did.
    ///
    /// `is_done` sees the climb and the parameters before its last iteration.
    fn ascend(
        &self,
        climb: &mut Climb,
        likelihood: &impl Likelihood,
        method: Method,
        iterations: usize,
        is_done: impl Fn(&Climb, &[f64]) -> bool,
    ) -> Result<bool> {
        let (tolerance, Range { start, end }) = (self.options.tolerance, self.progress.clone());
        climb.advance(likelihood, method, 0, tolerance, self.control)?;
        let (mut before, mut most_gain) = (Vec::new(), tolerance);
        while climb.history.len() <= iterations {
            climb.parameters().clone_into(&mut before);
            if climb.advance(likelihood, method, 1, tolerance, self.control)? == Stop::Converged
                || is_done(climb, &before)
            {
                return Ok(true);
            }
            // The gains fall about geometrically, and the last decades take the longest.
            let gain = recent_gain(climb);
            if gain.is_finite() && gain > tolerance {
                most_gain = most_gain.max(gain);
                let decades = (most_gain / gain).ln() / (most_gain / tolerance).ln();
                self.control.report(start + (end - start) * decades * decades);
            }
        }
        Ok(false)
    }
}

fn info(climb: &Climb, converged: bool) -> FitInfo {
    FitInfo {
        process: process_of(climb.parameters()),
        converged,
        history: climb.history.clone(),
        loglik: climb.loglik(),
    }
}

/// `fit` with the history of the `rounded` climb before its own, less the effect of the rounding where they meet.
fn continued(rounded: &Climb, mut fit: FitInfo) -> FitInfo {
    let (earlier, rounding) =
        (&rounded.history[..rounded.history.len() - 1], fit.history[0] - rounded.loglik());
    fit.history.splice(..0, earlier.iter().map(|loglik| loglik + rounding));
    fit
}

/// The mean gain of the latest iterations, or infinity if there have been too few.
fn recent_gain(climb: &Climb) -> f64 {
    climb
        .history
        .iter()
        .nth_back(RECENT)
        .map_or(f64::INFINITY, |before| (climb.loglik() - before) / RECENT as f64)
}

/// What an EM step would gain, to first order.
fn promised_gain(climb: &Climb) -> f64 {
    let sums = climb.expectation().gain.iter().zip(&climb.expectation().exposure);
    let open = climb.parameters().iter().zip(sums).filter(|(_, (_, exposure))| **exposure > 0.0);
    open.map(|(rate, (gain, exposure))| rate * (gain - exposure).powi(2) / exposure).sum()
}
