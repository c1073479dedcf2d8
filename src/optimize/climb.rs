//! One resumable ascent from one start, by plain EM or by L-BFGS in EM's metric.

use super::memory::Memory;
use super::{Coordinate, Expectation, Likelihood};
use crate::numeric::dot;
use crate::{Control, Result};

/// The longest step of a logarithmic coordinate.
const MAX_LOG_STEP: f64 = 1.0;
/// The share of the predicted gain that a step must reach (Armijo's rule).
const SUFFICIENT_GAIN: f64 = 1e-4;
/// A relative loss of log-likelihood that is noise.
const ROUNDING: f64 = 1e-9;
const MAX_BACKTRACKS: usize = 4;
/// Quasi-Newton gains are uneven, so they are averaged over this many iterations.
const WINDOW: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Em,
    Accelerated,
}

/// Why an ascent ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// The log-likelihood gains less than the tolerance in an iteration.
    Converged,
    IterationLimit,
}

#[derive(Debug, Clone, Default)]
struct Point {
    parameters: Vec<f64>,
    expectation: Expectation,
    position: Vec<f64>,
    gradient: Vec<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct Climb {
    here: Point,
    trial: Point,
    memory: Memory,
    /// The log-likelihood of the start, and after each iteration.
    pub history: Vec<f64>,
    /// The number of E-steps spent.
    pub evaluations: usize,
}

impl Climb {
    pub fn new(parameters: Vec<f64>) -> Self {
        Self { here: Point { parameters, ..Point::default() }, ..Self::default() }
    }

    /// A climb from parameters like this one's, or on a likelihood like its own, which inherits its curvature.
    pub fn nearby(&self, parameters: Vec<f64>) -> Self {
        let mut climb = Self::new(parameters);
        if climb.here.parameters.len() == self.here.parameters.len() {
            climb.here.position.clone_from(&self.here.position);
            climb.memory = self.memory.clone();
        }
        climb
    }

    pub fn parameters(&self) -> &[f64] {
        &self.here.parameters
    }

    /// The E-step at the current parameters.
    pub fn expectation(&self) -> &Expectation {
        &self.here.expectation
    }

    /// Negative infinity before the first `advance`, and for a start that cannot be scored.
    pub fn loglik(&self) -> f64 {
        self.history.last().copied().unwrap_or(f64::NEG_INFINITY)
    }

    /// Takes up to `iterations` more steps, while they gain at least `tolerance` each.
    pub fn advance<L: Likelihood>(
        &mut self,
        likelihood: &L,
        method: Method,
        iterations: usize,
        tolerance: f64,
        control: &Control,
    ) -> Result<Stop> {
        let mut ascent = Ascent::new(likelihood, self, control);
        if ascent.climb.history.is_empty() {
            ascent.restart()?;
            ascent.climb.history.push(ascent.climb.here.expectation.loglik);
        }
        let window = if method == Method::Em { 1 } else { WINDOW.min(2 + ascent.coordinates.len() / 8) };
        for _ in 0..iterations {
            if ascent.climb.has_settled(window, tolerance) || !ascent.iterate(method)? {
                return Ok(Stop::Converged);
            }
            ascent.climb.history.push(ascent.climb.here.expectation.loglik);
        }
        Ok(if self.has_settled(window, tolerance) { Stop::Converged } else { Stop::IterationLimit })
    }

    fn has_settled(&self, window: usize, tolerance: f64) -> bool {
        let before = self.history.len().checked_sub(window + 1).map(|index| self.history[index]);
        self.loglik() == f64::NEG_INFINITY
            || before.is_some_and(|before| (self.loglik() - before).abs() < window as f64 * tolerance)
    }
}

/// A climb at work, with what it borrows.
struct Ascent<'a, L: Likelihood> {
    likelihood: &'a L,
    climb: &'a mut Climb,
    control: &'a Control<'a>,
    coordinates: Vec<Coordinate>,
    scratch: L::Scratch,
    metric: Vec<f64>,
    direction: Vec<f64>,
}

impl<'a, L: Likelihood> Ascent<'a, L> {
    fn new(likelihood: &'a L, climb: &'a mut Climb, control: &'a Control<'a>) -> Self {
        let count = climb.here.parameters.len();
        let coordinates = (0..count).map(|index| likelihood.coordinate(index, count)).collect();
        let (metric, direction) = (vec![0.0; count], Vec::new());
        Self { likelihood, climb, control, coordinates, scratch: L::Scratch::default(), metric, direction }
    }

    /// One iteration. False when no step can be taken.
    fn iterate(&mut self, method: Method) -> Result<bool> {
        if self.likelihood.tidy(&mut self.climb.here.parameters) {
            self.restart()?;
            self.climb.memory.clear();
            if let Some(last) = self.climb.history.last_mut() {
                *last = self.climb.here.expectation.loglik;
            }
        }
        if method == Method::Accelerated && !self.climb.memory.is_empty() && self.quasi_newton_step()? {
            return Ok(true);
        }
        self.climb.memory.clear();
        self.em_step()?;
        let (before, after) = (self.climb.here.expectation.loglik, self.climb.trial.expectation.loglik);
        // Plain EM runs on through rounding noise, as the papers' iteration does.
        let taken = if method == Method::Em { after.is_finite() } else { after > before };
        if taken {
            self.accept();
        }
        // Under truncation the sums are not quite EM's, and its step may overshoot.
        Ok(taken
            || (method == Method::Accelerated
                && after < before - ROUNDING * before.abs()
                && self.quasi_newton_step()?))
    }

    /// Scores the current parameters afresh.
    fn restart(&mut self) -> Result<()> {
        self.climb.trial.parameters.clone_from(&self.climb.here.parameters);
        self.place_trial();
        self.score_trial()?;
        std::mem::swap(&mut self.climb.here, &mut self.climb.trial);
        Ok(())
    }

    fn em_step(&mut self) -> Result<()> {
        let Climb { here, trial, .. } = &mut *self.climb;
        let Expectation { gain, exposure, .. } = &here.expectation;
        trial.parameters.clone_from(&here.parameters);
        for (i, value) in trial.parameters.iter_mut().enumerate() {
            if exposure[i] > 0.0 {
                *value *= gain[i] / exposure[i];
            }
        }
        self.place_trial();
        self.score_trial()
    }

    fn quasi_newton_step(&mut self) -> Result<bool> {
        let here = &self.climb.here;
        let Expectation { gain, exposure, .. } = &here.expectation;
        for (i, metric) in self.metric.iter_mut().enumerate() {
            // The information that the complete data would carry; a step in this metric is about an EM step.
            let factor = if self.coordinates[i] == Coordinate::Root { 4.0 } else { here.parameters[i] };
            let information = factor * exposure[i].max(gain[i]);
            *metric = if information > 1e-100 { 1.0 / information } else { 0.0 };
        }
        self.climb.memory.direction(&here.gradient, &self.metric, &mut self.direction);
        let logarithmic =
            self.direction.iter().zip(&self.coordinates).filter(|(_, c)| **c != Coordinate::Root);
        let mut length = MAX_LOG_STEP / logarithmic.fold(MAX_LOG_STEP, |most, (d, _)| most.max(d.abs()));
        let slope = dot(&self.direction, &here.gradient);
        if !(slope > 0.0 && slope.is_finite()) {
            return Ok(false);
        }
        for _ in 0..=MAX_BACKTRACKS {
            self.move_trial(length);
            self.score_trial()?;
            let gained = self.climb.trial.expectation.loglik - self.climb.here.expectation.loglik;
            if gained >= SUFFICIENT_GAIN * length * slope {
                self.accept();
                return Ok(true);
            }
            let parabola_peak = 0.5 * length * slope / (length * slope - gained);
            length *= parabola_peak.clamp(0.1, 0.5);
        }
        Ok(false)
    }

    /// Sets the trial's position from its parameters.
    fn place_trial(&mut self) {
        let Climb { here, trial, .. } = &mut *self.climb;
        trial.position.resize(trial.parameters.len(), 0.0);
        for (i, value) in trial.parameters.iter_mut().enumerate() {
            trial.position[i] = match self.coordinates[i] {
                Coordinate::Root => value.sqrt().copysign(here.position.get(i).copied().unwrap_or(1.0)),
                Coordinate::Log { lowest, highest } => {
                    *value = value.max(lowest).min(highest);
                    value.ln()
                }
                Coordinate::Fixed => 0.0,
            };
        }
    }

    /// Puts the trial `length` along the direction.
    fn move_trial(&mut self, length: f64) {
        let Climb { here, trial, .. } = &mut *self.climb;
        trial.position.clone_from(&here.position);
        trial.parameters.resize(here.parameters.len(), 0.0);
        for (i, position) in trial.position.iter_mut().enumerate() {
            *position += length * self.direction[i];
            trial.parameters[i] = match self.coordinates[i] {
                Coordinate::Root => *position * *position,
                Coordinate::Log { lowest, highest } => {
                    let free = position.exp();
                    let bounded = free.max(lowest).min(highest);
                    if bounded != free {
                        *position = bounded.ln();
                    }
                    bounded
                }
                Coordinate::Fixed => here.parameters[i],
            };
        }
    }

    fn score_trial(&mut self) -> Result<()> {
        self.control.check()?;
        self.climb.evaluations += 1;
        let Point { parameters, expectation, position, gradient } = &mut self.climb.trial;
        for sums in [&mut expectation.gain, &mut expectation.exposure, &mut *gradient] {
            sums.clear();
            sums.resize(parameters.len(), 0.0);
        }
        self.likelihood.expect(parameters, &mut self.scratch, expectation, self.control)?;
        for (i, slope) in gradient.iter_mut().enumerate() {
            // Truncation can make a sum negative. Adding to both keeps their difference.
            let lift = -2.0 * expectation.gain[i].min(expectation.exposure[i]).min(0.0);
            (expectation.gain[i], expectation.exposure[i]) =
                (expectation.gain[i] + lift, expectation.exposure[i] + lift);
            let (value, excess) = (parameters[i], expectation.gain[i] - expectation.exposure[i]);
            *slope = match self.coordinates[i] {
                Coordinate::Root => 2.0 * position[i] * excess,
                Coordinate::Log { lowest, .. } if value <= lowest && excess < 0.0 => 0.0,
                Coordinate::Log { highest, .. } if value >= highest && excess > 0.0 => 0.0,
                Coordinate::Log { .. } => value * excess,
                Coordinate::Fixed => 0.0,
            };
        }
        if !(expectation.loglik.is_finite() && gradient.iter().all(|slope| slope.is_finite())) {
            expectation.loglik = f64::NEG_INFINITY;
        }
        Ok(())
    }

    fn accept(&mut self) {
        let Climb { here, trial, memory, .. } = &mut *self.climb;
        self.direction.clear();
        self.direction.extend(trial.position.iter().zip(&here.position).map(|(new, old)| new - old));
        memory.push(&self.direction, &here.gradient, &trial.gradient);
        std::mem::swap(here, trial);
    }
}
