//! The E-step of a mixture of Erlangs, in closed form (Thümmler, Buchholz and Telek, "A novel approach for
//! phase-type fitting with the EM algorithm"). The parameters are laid out as in [`super::stages`].

use super::likelihood::{Objective, set_rate, set_start};
use crate::fitting::data::sample::{DENSITY, KINDS, PerNode, SURVIVAL};
use crate::fitting::stages::{Stage, unpack};
use crate::markov::poisson;
use crate::optimize::Expectation;
use crate::{Control, Result};

const NODES_BETWEEN_CHECKS: usize = 1 << 12;
/// The readings of the branches are kept for the second pass if there are at most this many.
const KEPT_READINGS: usize = 1 << 17;

#[derive(Default)]
pub struct Buffers {
    logs: PerNode,
    by_log: PerNode,
    readings: Vec<Reading>,
}

/// A branch's share of a node's reading for each unit of weight, and the slope of its log in the log of the rate.
#[derive(Clone, Copy)]
struct Reading {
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

    /// The log of the reading, and its slope.
    #[inline]
    fn read(&self, kind: usize, time: f64, log_time: f64) -> (f64, f64) {
        let (k, x) = (self.shape as f64, self.rate * time);
        let log_density = self.log_factor + (k - 1.0) * log_time - x;
        if kind == DENSITY {
            return (log_density, k - x);
        }
        // The smaller tail over `time * density`: a sum of falling Poisson terms.
        let (mut term, is_early) = (1.0 / k.max(x), x < k);
        let (mut ratio, mut i) = (term, 1.0);
        while term > 1e-17 * ratio {
            term *= if is_early { x / (k + i) } else { (k - i) / x };
            (ratio, i) = (ratio + term, i + 1.0);
        }
        let (log_small, sign) =
            (log_density + log_time + ratio.ln(), if kind == SURVIVAL { -1.0 } else { 1.0 });
        if is_early != (kind == SURVIVAL) {
            return (log_small, sign / ratio);
        }
        let small = log_small.exp();
        ((-small).ln_1p(), sign * small / ratio / (1.0 - small))
    }
}

/// Appends the branches' readings at one node, and returns the log of the mixture's.
fn read(branches: &[Branch], kind: usize, time: f64, readings: &mut Vec<Reading>) -> f64 {
    let (first, log_time) = (readings.len(), time.ln());
    readings.extend(branches.iter().map(|branch| {
        let (log, slope) = branch.read(kind, time, log_time);
        Reading { share: if branch.weight > 0.0 { log } else { f64::NEG_INFINITY }, slope }
    }));
    let readings = &mut readings[first..];
    let largest = readings.iter().fold(f64::NEG_INFINITY, |most, reading| most.max(reading.share));
    readings.iter_mut().for_each(|reading| reading.share = (reading.share - largest).exp());
    let sum: f64 = readings.iter().zip(branches).map(|(reading, branch)| reading.share * branch.weight).sum();
    readings.iter_mut().for_each(|reading| reading.share /= sum);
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
        let keeps = sample.times.iter().map(Vec::len).sum::<usize>() * count <= KEPT_READINGS;
        let pause = |index: usize| {
            if (index + 1).is_multiple_of(NODES_BETWEEN_CHECKS) { control.check() } else { Ok(()) }
        };
        self.logs.iter_mut().for_each(Vec::clear);
        self.readings.clear();
        for (index, (kind, time)) in nodes().enumerate() {
            pause(index)?;
            if !keeps {
                self.readings.clear();
            }
            self.logs[kind].push(read(&branches, kind, time, &mut self.readings));
        }
        let score = objective.scorer.score(&self.logs, &mut self.by_log, control)?;
        let mut slopes = vec![0.0; count];
        for (index, ((kind, time), by_log)) in nodes().zip(self.by_log.iter().flatten()).enumerate() {
            pause(index)?;
            if !keeps {
                self.readings.clear();
                read(&branches, kind, time, &mut self.readings);
            }
            let readings = &self.readings[if keeps { index * count } else { 0 }..];
            for ((gain, slope), reading) in out.gain.iter_mut().zip(&mut slopes).zip(readings) {
                *gain += by_log * reading.share;
                *slope += by_log * reading.share * reading.slope;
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
