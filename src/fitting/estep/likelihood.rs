//! The likelihood of a sample under each form that a model takes while it is fitted.

use std::cell::Cell;

use super::cf1::{self, Cf1};
use super::hfib::Hfib;
use super::hyper_erlang;
use super::pattern::Pattern;
use crate::fitting::data::sample::Sample;
use crate::fitting::data::terms::Scorer;
use crate::fitting::stages;
use crate::markov::generator::SubGenerator;
use crate::optimize::{Coordinate, Expectation, Likelihood};
use crate::{Control, Result};

/// Buffers of more floats than this are not kept between ascents.
const RECYCLED_FLOATS: usize = 3 << 20;
/// Values that are subtracted need this share of the usual error, but none can have less than rounding leaves.
const ERROR_FOR_DIFFERENCES: f64 = 1e-3;
const LEAST_ERROR: f64 = 1e-16;
/// Beyond these multiples of the inverse of the latest and the earliest time, a phase is as good as endless, or as
/// instant. Censored data may ask for either.
const RATES: (f64, f64) = (1e-9, 1e6);

/// A sample, and how exactly it is scored. Every cutoff drops non-negative terms, so no model scores too well.
#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub sample: &'a Sample,
    /// The sample's own terms, unless a regression reads its rows from the nodes.
    pub scorer: &'a dyn Scorer,
    /// The relative error of a density or a probability.
    pub tolerance: f64,
    /// A model that needs more uniformized steps is not scored.
    pub max_steps: usize,
}

impl<'a> Objective<'a> {
    pub fn new(sample: &'a Sample, tolerance: f64, max_steps: usize) -> Self {
        let tolerance =
            if sample.terms.has_differences() { ERROR_FOR_DIFFERENCES * tolerance } else { tolerance };
        Self { sample, scorer: &sample.terms, tolerance: tolerance.max(LEAST_ERROR), max_steps }
    }

    pub fn of(self, form: &'a Form) -> Problem<'a> {
        Problem { objective: self, form }
    }
}

/// What a vector of parameters means.
#[derive(Debug, Clone)]
pub enum Form {
    /// CF1; see [`cf1`]. Sorting moves weight between phases, so a start with zeros to keep is not sorted.
    Chain { sorts: bool },
    /// CF1 as Erlang stages in a row; see [`stages`].
    Stages,
    /// Erlang stages side by side; see [`hyper_erlang`].
    Branches,
    /// Any model with the jumps of this one; see [`super::pattern`].
    Pattern(SubGenerator),
}

pub struct Problem<'a> {
    objective: Objective<'a>,
    form: &'a Form,
}

#[derive(Default)]
struct Buffers {
    hfib: Hfib,
    cf1: Cf1,
    stages: stages::Buffers,
    branches: hyper_erlang::Buffers,
}

/// Buffers that a thread hands from one ascent to the next: a search makes thousands of very short ones.
pub struct Scratch(Option<Box<Buffers>>);

thread_local! {
    static RECYCLED: Cell<Option<Box<Buffers>>> = const { Cell::new(None) };
}

impl Default for Scratch {
    fn default() -> Self {
        Self(RECYCLED.take())
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let size = |buffers: &Buffers| buffers.hfib.size() + buffers.cf1.size() + buffers.branches.size();
        RECYCLED.set(self.0.take().filter(|buffers| size(buffers) <= RECYCLED_FLOATS));
    }
}

impl Likelihood for Problem<'_> {
    type Scratch = Scratch;

    fn coordinate(&self, index: usize, count: usize) -> Coordinate {
        let Sample { sketch, latest, .. } = self.objective.sample;
        let earliest = sketch.first().map_or(1.0, |point| point.0);
        let rate = Coordinate::Log { lowest: RATES.0 / latest, highest: RATES.1 / earliest };
        match self.form {
            Form::Chain { .. } => [Coordinate::Root, rate][2 * index / count],
            Form::Stages | Form::Branches => [Coordinate::Root, rate, Coordinate::Fixed][3 * index / count],
            Form::Pattern(_) => Coordinate::Root,
        }
    }

    fn expect(
        &self,
        parameters: &[f64],
        scratch: &mut Scratch,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let Buffers { hfib, cf1, stages, branches } = &mut **scratch.0.get_or_insert_default();
        let objective = self.objective;
        out.loglik = f64::NEG_INFINITY;
        match self.form {
            Form::Chain { .. } => cf1.expect(parameters, hfib, objective, out, control),
            Form::Stages => stages
                .expect(parameters, out, |phases, out| cf1.expect(phases, hfib, objective, out, control)),
            Form::Branches => branches.expect(parameters, objective, out, control),
            Form::Pattern(jumps) => Pattern::expect(jumps, parameters, hfib, objective, out, control),
        }
    }

    fn tidy(&self, parameters: &mut [f64]) -> bool {
        match self.form {
            Form::Chain { sorts: true } => cf1::tidy(parameters),
            Form::Stages => stages::tidy(parameters),
            _ => false,
        }
    }
}

/// Completes the sums of the start weights, which come first among the parameters and need not sum to one.
///
/// `out.gain` holds the derivatives by the normalized weights. Under left truncation the complete data include
/// the lives that ended unseen, which adds `cohort` to each.
pub fn set_start(weights: &[f64], cohort: f64, out: &mut Expectation) {
    let total: f64 = weights.iter().sum();
    let mut starts = 0.0;
    for (gain, weight) in out.gain.iter_mut().zip(weights) {
        *gain = (*gain + cohort) / total;
        starts += *gain * weight;
    }
    out.exposure[..weights.len()].fill(starts / total);
}

/// Sets the sums of a rate from the expected `visits` to its phases and the `slope` of the log-likelihood in its
/// logarithm, which is the visits less the rate times the expected time.
pub fn set_rate(index: usize, rate: f64, visits: f64, slope: f64, out: &mut Expectation) {
    (out.gain[index], out.exposure[index]) = (visits / rate, (visits - slope) / rate);
}
