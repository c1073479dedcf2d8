//! The E-step of a mixture of Erlangs, in closed form (Thümmler, Buchholz and Telek, "A novel approach for
//! phase-type fitting with the EM algorithm"). The parameters are laid out as in [`crate::fitting::stages`].

use super::likelihood::{Objective, set_rate, set_start};
use crate::fitting::data::terms::{DENSITY, KINDS, PerNode, SURVIVAL};
use crate::fitting::stages::{Stage, unpack};
use crate::markov::poisson;
use crate::optimize::Expectation;
use crate::{Control, Result};

const NODES_BETWEEN_CHECKS: usize = 1 << 12;
/// The parts of the branches are kept for the second pass if there are at most this many.
const KEPT_PARTS: usize = 1 << 17;

#[derive(Default)]
pub struct Buffers {
    logs: PerNode,
    by_log: PerNode,
    parts: Vec<Part>,
}

/// A branch's share of a node's value for each unit of weight, and the slope of its log in the log of the rate.
#[derive(Clone, Copy)]
struct Part {
    share: f64,
    slope: f64,
}

struct Branch {
    shape: usize,
    rate: f64,
    weight: f64,
    /// The log of `rate^shape / (shape - 1)!`
    log_factor: f64,
}

impl Branch {
    fn new(stage: &Stage, total: f64) -> Self {
        let log_factor =
            stage.size as f64 * stage.rate().ln() + poisson::log_probability(stage.size - 1, 1.0) + 1.0;
        Self { shape: stage.size, rate: stage.rate(), weight: stage.weight / total, log_factor }
    }

    /// The log of its density or probability, and its slope.
    #[inline]
    fn evaluate(&self, kind: usize, time: f64, log_time: f64) -> (f64, f64) {
        let (k, x) = (self.shape as f64, self.rate * time);
        let log_density = self.log_factor + (k - 1.0) * log_time - x;
        if kind == DENSITY {
            return (log_density, k - x);
        }
        let (ratio, is_early) = (poisson::smaller_tail(self.shape, x), x < k);
        let (log_small, sign) =
            (log_density + log_time + ratio.ln(), if kind == SURVIVAL { -1.0 } else { 1.0 });
        if is_early != (kind == SURVIVAL) {
            return (log_small, sign / ratio);
        }
        let small = log_small.exp();
        ((-small).ln_1p(), sign * small / ratio / (1.0 - small))
    }
}

/// Appends the branches' parts at one node, and returns the log of the mixture's value.
fn evaluate(branches: &[Branch], kind: usize, time: f64, parts: &mut Vec<Part>) -> f64 {
    let (first, log_time) = (parts.len(), time.ln());
    parts.extend(branches.iter().map(|branch| {
        let (log, slope) = branch.evaluate(kind, time, log_time);
        Part { share: if branch.weight > 0.0 { log } else { f64::NEG_INFINITY }, slope }
    }));
    let parts = &mut parts[first..];
    let largest = parts.iter().fold(f64::NEG_INFINITY, |most, part| most.max(part.share));
    parts.iter_mut().for_each(|part| part.share = (part.share - largest).exp());
    let sum: f64 = parts.iter().zip(branches).map(|(part, branch)| part.share * branch.weight).sum();
    parts.iter_mut().for_each(|part| part.share /= sum);
    largest + sum.ln()
}

impl Buffers {
    /// The number of floats that the buffers hold, roughly.
    pub fn size(&self) -> usize {
        self.logs.iter().map(Vec::capacity).sum()
    }

    pub fn expect(
        &mut self,
        parameters: &[f64],
        objective: Objective,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let (stages, count, sample) = (unpack(parameters), parameters.len() / 3, objective.sample);
        let total = stages.iter().map(|stage| stage.weight).sum();
        let branches: Vec<Branch> = stages.iter().map(|stage| Branch::new(stage, total)).collect();
        let nodes =
            || KINDS.into_iter().flat_map(|kind| sample.times[kind].iter().map(move |&time| (kind, time)));
        let keeps = sample.times.iter().map(Vec::len).sum::<usize>() * count <= KEPT_PARTS;
        let pause = |index: usize| {
            if (index + 1).is_multiple_of(NODES_BETWEEN_CHECKS) { control.check() } else { Ok(()) }
        };
        self.logs.iter_mut().for_each(Vec::clear);
        self.parts.clear();
        for (index, (kind, time)) in nodes().enumerate() {
            pause(index)?;
            if !keeps {
                self.parts.clear();
            }
            self.logs[kind].push(evaluate(&branches, kind, time, &mut self.parts));
        }
        let score = objective.scorer.score(&self.logs, &mut self.by_log, control)?;
        let mut slopes = vec![0.0; count];
        for (index, ((kind, time), by_log)) in nodes().zip(self.by_log.iter().flatten()).enumerate() {
            pause(index)?;
            if !keeps {
                self.parts.clear();
                evaluate(&branches, kind, time, &mut self.parts);
            }
            let parts = &self.parts[if keeps { index * count } else { 0 }..];
            for ((gain, slope), part) in out.gain.iter_mut().zip(&mut slopes).zip(parts) {
                *gain += by_log * part.share;
                *slope += by_log * part.share * part.slope;
            }
        }
        out.loglik = score.loglik;
        set_start(&parameters[..count], score.cohort, out);
        for (i, (stage, branch)) in stages.iter().zip(&branches).enumerate() {
            let visits = stage.size as f64 * stage.weight * out.gain[i];
            set_rate(count + i, parameters[count + i], visits, branch.weight * slopes[i], out);
        }
        Ok(())
    }
}
