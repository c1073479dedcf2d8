//! Uniformization (Okamura and Dohi, "Canonical forms and parameter estimation of phase-type distributions",
//! equation 17): the law at time `t` is the law after a Poisson number of steps of `P = I + T / rate`.
//!
//! The steps are taken once and kept as scalars, so a time costs the same for any number of phases.

use std::sync::{Arc, PoisonError, RwLock};

use super::generator::SubGenerator;
use super::poisson::{NEGLIGIBLE, mixture};
use super::stepper::Stepper;
use crate::numeric::{Real, Wide};
use crate::{Control, Result, ensure};

/// The most entries of a sparse matrix that one model may multiply: tens of seconds.
pub const MAX_SPARSE_WORK: f64 = 2e10;
/// The most steps whose scalars are kept, which bounds the memory.
pub const MAX_STEPS: usize = 1 << 23;
const WORK_BETWEEN_CHECKS: usize = 1 << 18;
/// The shape of the vector is looked at after this many steps, and then at every doubling.
const FIRST_LOOK: usize = 16;
/// It has settled once no phase's share has changed by more than this part, over a step or since the last look.
const SETTLED: f64 = 1e-14;
/// How much of such change may add up, relative to the log of the survival function or to one.
const MOST_DRIFT: f64 = 3e-11;

/// The law of the time to absorption at one time.
#[derive(Debug, Clone, Copy)]
pub struct Values {
    pub density: Wide,
    pub survival: Wide,
    /// A factor of the two above, kept apart so that their ratio survives an enormous exponent.
    pub scale: Wide,
    pub cdf: Wide,
}

/// What is kept of the steps. Each function's value is a Poisson mixture of its terms.
pub struct Terms<R> {
    rate: f64,
    /// A factor of the terms of the density and of the survival function.
    scale: Wide,
    density: Vec<R>,
    survival: Vec<R>,
    /// One term longer than the others.
    cdf: Vec<R>,
    /// No phase is absorbed at a higher rate.
    fastest_exit: R,
}

impl<R: Real> Terms<R> {
    /// No terms yet, for a chain of which `absorbed` has left already.
    pub fn new(rate: f64, scale: Wide, absorbed: R, fastest_exit: f64) -> Self {
        let fastest_exit = R::of(fastest_exit);
        Self { rate, scale, density: Vec::new(), survival: Vec::new(), cdf: vec![absorbed], fastest_exit }
    }

    /// Records the density and the mass that one more step stands for.
    #[inline]
    pub fn push(&mut self, density: R, survival: R) {
        let absorbed = density * R::from_wide(self.scale * Wide::of(1.0 / self.rate));
        self.cdf.push(self.cdf[self.density.len()] + absorbed);
        self.density.push(density);
        self.survival.push(survival);
    }

    /// The density alone, or with `tails` everything, and whether further terms could not have mattered.
    pub fn at(&self, time: f64, tails: bool) -> (Values, bool) {
        let (mean, terms) = (self.rate * time, self.density.len());
        let masses = [self.survival[0], self.survival[(mean as usize).min(terms - 1)]];
        let density = mixture(mean, terms, masses.map(|mass| mass * self.fastest_exit), |k| self.density[k]);
        let scale = self.scale * density.factor;
        let mut values = Values { density: density.sum, survival: Wide::ZERO, scale, cdf: Wide::ZERO };
        if !tails {
            return (values, density.is_settled);
        }
        let survival = mixture(mean, terms, masses, |k| self.survival[k]);
        let (remaining, mut is_settled) =
            ((survival.sum * scale).value(), density.is_settled && survival.is_settled);
        (values.survival, values.cdf) = (survival.sum, Wide::of(1.0 - remaining));
        if !R::UNDERFLOWS && self.cdf[terms] == R::ZERO {
            // No weight is negligible against a sum of zero, and wide weights never underflow.
            (values.cdf, is_settled) = (Wide::ZERO, is_settled && mean == 0.0);
        } else if remaining >= 0.5 {
            // The last term stands for all that follow.
            let (earlier, last) = (self.cdf[(mean as usize).min(terms)], std::cell::Cell::new(0));
            let cdf = mixture(mean, usize::MAX, [earlier, R::of(1.0)], |k| {
                last.set(k);
                self.cdf[k.min(terms)]
            });
            (values.cdf, is_settled) = (cdf.sum * cdf.factor, is_settled && last.get() <= terms);
        }
        (values, is_settled)
    }
}

/// The exponential tail of a chain that has forgotten its start, so that each step only multiplies its vector.
#[derive(Clone, Copy)]
struct Settled {
    steps: usize,
    hazard: f64,
    mass: f64,
    absorbed: f64,
    /// A bound on the relative change of the shape in a step. Since P is non-negative, it holds for all later steps.
    drift: f64,
}

impl Settled {
    /// The law at `time`, if paths of fewer steps no longer matter there, and the drift does not yet.
    fn at(self, time: f64, rate: f64) -> Option<Values> {
        let (steps, leaving) = (self.steps as f64, self.hazard / rate);
        // Past four times a count, a Poisson law leaves at most exp(-0.4 mean) below that count.
        let least = (4.0 * steps).max(-2.5 * (NEGLIGIBLE * self.mass * leaving).ln());
        let log_left = -self.hazard * time - steps * (-leaving).ln_1p();
        let is_valid = (rate - self.hazard) * time >= least
            && self.drift * rate * time <= MOST_DRIFT * (-log_left).max(1.0);
        is_valid.then(|| Values {
            density: Wide::of(self.hazard),
            survival: Wide::ONE,
            scale: Wide::of(self.mass) * Wide::exp(log_left),
            cdf: Wide::of(self.absorbed - self.mass * log_left.exp_m1()),
        })
    }
}

/// What has been stepped so far.
struct Steps<R> {
    terms: Terms<R>,
    stepper: Stepper<R>,
    /// The shape of the vector at the last look.
    shape: Vec<f64>,
    settled: Option<Settled>,
}

impl<R: Real> Steps<R> {
    fn take(&mut self) {
        let Self { terms, stepper, shape, settled } = self;
        stepper.step();
        terms.push(stepper.density(), stepper.mass);
        let steps = terms.density.len() - 1;
        if R::UNDERFLOWS
            && settled.is_none()
            && steps >= FIRST_LOOK
            && steps.is_power_of_two()
            && stepper.mass > R::ZERO
        {
            let [now, before] = stepper.shapes();
            let change = |from: &[f64]| {
                let changes = now.iter().zip(from).filter(|(a, b)| a != b).map(|(a, b)| (a / b - 1.0).abs());
                changes.fold(f64::EPSILON, f64::max)
            };
            // The single step tells a chain that has settled from a periodic one.
            if steps > FIRST_LOOK && change(&before).max(change(shape)) < SETTLED {
                let [density, mass, absorbed] =
                    [stepper.density(), stepper.mass, terms.cdf[steps]].map(|x| x.wide().value());
                let drift = 2.0 * change(shape) / steps as f64;
                *settled = Some(Settled { steps, hazard: density / mass, mass, absorbed, drift });
            }
            *shape = now;
        }
    }
}

/// Any sub-generator, stepped at the rate of its fastest phase as far as the times asked for need.
pub struct Uniformized<R> {
    generator: Arc<SubGenerator>,
    state: RwLock<Steps<R>>,
}

impl<R: Real> Uniformized<R> {
    pub fn new(generator: Arc<SubGenerator>, alpha: &[f64], atom: f64) -> Self {
        let fastest_exit = generator.exits.iter().copied().fold(0.0, f64::max);
        let mut terms = Terms::new(generator.fastest(), Wide::ONE, R::of(atom), fastest_exit);
        let stepper = Stepper::new(&generator, alpha);
        terms.push(stepper.density(), stepper.mass);
        Self { generator, state: RwLock::new(Steps { terms, stepper, shape: Vec::new(), settled: None }) }
    }

    /// The law at `time`, if the chain settles within `most` steps and so gives it without any more.
    pub fn once_settled(&self, time: f64, most: usize, control: &Control) -> Result<Option<Values>> {
        loop {
            let (known, rate) = {
                let Steps { terms, stepper, settled, .. } =
                    &*self.state.read().unwrap_or_else(PoisonError::into_inner);
                if settled.is_some() || terms.density.len() > most || stepper.mass == R::ZERO {
                    return Ok(settled
                        .filter(|tail| tail.steps <= most)
                        .and_then(|tail| tail.at(time, terms.rate)));
                }
                (terms.density.len(), terms.rate)
            };
            self.extend(known, (known.next_power_of_two().min(most) as f64) / rate, control)?;
        }
    }

    /// The law at a finite time. It does not depend on how many steps had been taken before.
    pub fn at(&self, time: f64, tails: bool, control: &Control) -> Result<Values> {
        loop {
            let known = {
                let Steps { terms, stepper, .. } =
                    &*self.state.read().unwrap_or_else(PoisonError::into_inner);
                let (values, is_settled) = terms.at(time, tails);
                if is_settled || stepper.mass == R::ZERO {
                    return Ok(values);
                }
                terms.density.len()
            };
            self.extend(known, time, control)?;
        }
    }

    /// Takes more steps than the `known` ones: up to the mean for `time`, or else a further standard deviation or so.
    fn extend(&self, known: usize, time: f64, control: &Control) -> Result<()> {
        let state = &mut *self.state.write().unwrap_or_else(PoisonError::into_inner);
        let (rate, order) = (state.terms.rate, self.generator.order());
        let mean = rate * time;
        let wanted = (mean as usize).max(known + known / 16 + 16);
        // Plain floats may yet run out of mass, and then reach every time. Wide ones never do.
        let most_steps =
            (MAX_SPARSE_WORK / (order + self.generator.rates.len()) as f64).min(MAX_STEPS as f64);
        let is_hopeless = !R::UNDERFLOWS && mean > most_steps;
        while state.terms.density.len() < wanted && state.stepper.mass > R::ZERO {
            let (steps, work) = (state.terms.density.len(), state.stepper.work);
            ensure!(
                !is_hopeless && steps < MAX_STEPS && (work as f64) < MAX_SPARSE_WORK,
                "this model of {order} phases is too large and too stiff to evaluate beyond x = {:.4e}, where it \
                 reaches the limit of its uniformization steps; use fewer phases or closer rates",
                0.9 * if is_hopeless { most_steps } else { steps as f64 } / rate
            );
            state.take();
            if state.stepper.work / WORK_BETWEEN_CHECKS != work / WORK_BETWEEN_CHECKS {
                control.check()?;
            }
        }
        Ok(())
    }
}
