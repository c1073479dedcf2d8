//! The rows of a regression with their covariates, and their residuals.

use super::transform::{TimeChange, Transform, WIDEST_LOG};
use crate::fitting::data::compress::Grain;
use crate::fitting::data::digest::Digest;
use crate::fitting::data::observations::{Kind, Observations, Row};
use crate::fitting::data::sample::Sample;
use crate::fitting::data::terms::{DENSITY, KINDS, PerNode, SURVIVAL, Terms, TermsAt};
use crate::numeric::dot;
use crate::phase::PhaseType;
use crate::{Control, Result, ensure};

/// Observations, and a row of `columns` covariates for each.
///
/// The columns must have a weighted mean near zero and a covariance near the identity. Then the coefficients are
/// nearly independent of each other and of the baseline's scale, and an ascent needs few steps.
#[derive(Debug, Clone, Copy)]
pub struct Cases<'a> {
    pub observations: Observations<'a>,
    pub design: &'a [f64],
    pub columns: usize,
}

/// The least-squares line through the log times, with a censored time at a bound or in its middle.
#[derive(Debug, Clone)]
pub struct Line {
    /// Its intercept, which becomes the unit of the baseline's time.
    pub log_unit: f64,
    pub coefficients: Vec<f64>,
    /// The standard deviation of the residuals.
    pub spread: f64,
    /// The weight of the rows that are known to have ended, and that of an average row.
    pub events: f64,
    pub row_weight: f64,
    /// The largest distance of a residual from the line, and the largest above it.
    pub reach: f64,
    pub highest: f64,
}

impl Line {
    /// The number of rows that are known to have ended.
    pub fn rows(&self) -> f64 {
        self.events / self.row_weight
    }
}

/// The terms of the log-likelihood, each with nodes of its own that move with its row's covariates.
pub struct Nodes {
    pub terms: Terms,
    /// In the unit of the data, which is also that of the densities.
    pub log_times: PerNode,
    /// The columns of the design, with a value for each node.
    pub columns: [Vec<Vec<f64>>; 3],
    /// What the log-likelihood of the nodes lacks of that of the rows.
    pub constant: f64,
}

/// Observations that own their columns.
pub struct Residuals<'a> {
    lower: Vec<f64>,
    upper: Option<Vec<f64>>,
    entry: Option<Vec<f64>>,
    weights: Option<&'a [f64]>,
    /// The weighted sum over the exact times of the log of the residual's derivative by the time.
    log_jacobian: f64,
}

impl Residuals<'_> {
    pub fn observations(&self) -> Observations<'_> {
        let upper = self.upper.as_ref().unwrap_or(&self.lower);
        Observations { lower: &self.lower, upper, weights: self.weights, entry: self.entry.as_deref() }
    }

    /// The log-likelihood of the original times, if the residuals follow `model`.
    pub fn loglik(&self, model: &PhaseType, control: &Control) -> Result<f64> {
        Ok(self.observations().loglik(model, control)? + self.log_jacobian)
    }
}

impl<'a> Cases<'a> {
    pub fn covariates(&self, row: usize) -> &'a [f64] {
        &self.design[row * self.columns..][..self.columns]
    }

    /// The rows that have weight, with their numbers.
    fn rows(&self) -> impl Iterator<Item = (usize, Row)> + Clone {
        (0..self.observations.lower.len())
            .filter_map(|i| Some((i, self.observations.rows(i..i + 1, 1.0).next()?)))
    }

    pub fn line(&self) -> Result<Line> {
        let count = self.observations.lower.len();
        ensure!(self.design.len() == count * self.columns, "data and covariates differ in length");
        let typical =
            |row: Row| if row.upper < f64::INFINITY { row.lower.midpoint(row.upper) } else { row.lower };
        let logs: Vec<(usize, f64, f64)> = self
            .rows()
            .filter(|&(_, row)| typical(row) > 0.0)
            .map(|(i, row)| (i, typical(row).ln(), row.weight))
            .collect();
        let events = self.rows().filter(|(_, row)| row.upper > 0.0 && row.upper < f64::INFINITY);
        let events: f64 = events.map(|(_, row)| row.weight).sum();
        ensure!(events > 0.0, "data has no event at a time above zero, so there is nothing to fit");
        let total: f64 = logs.iter().map(|log| log.2).sum();
        let log_unit = logs.iter().map(|(_, log, weight)| weight * log).sum::<f64>() / total;
        let mut coefficients = vec![0.0; self.columns];
        for &(i, log, weight) in &logs {
            let factor = weight / total * (log - log_unit);
            coefficients.iter_mut().zip(self.covariates(i)).for_each(|(sum, x)| *sum += factor * x);
        }
        let (mut squares, mut reach, mut highest) = (0.0, 0.0f64, 0.0f64);
        for &(i, log, weight) in &logs {
            let residual = log - log_unit - dot(self.covariates(i), &coefficients);
            squares += weight * residual * residual;
            (reach, highest) = (reach.max(residual.abs()), highest.max(residual));
        }
        // Weights above one are counts of rows.
        let row_weight = (total / logs.len() as f64).min(1.0);
        Ok(Line {
            log_unit,
            coefficients,
            spread: (squares / total).sqrt(),
            events,
            row_weight,
            reach,
            highest,
        })
    }

    /// Without covariates the rows keep their order, and can be compressed with this `grain`.
    pub fn nodes(&self, line: &Line, grain: Grain, control: &Control) -> Result<Nodes> {
        if self.columns == 0 {
            let digest = Digest::new(self.observations, control)?;
            let Sample { mut times, terms, .. } = Sample::new(digest.compressed(grain));
            times.iter_mut().flatten().for_each(|time| *time = (*time * digest.unit).ln());
            // A narrow interval has its width in the digest's unit, and gets its density in the data's.
            let constant = digest.unit.ln() * terms.density_weight() + digest.unit_shift();
            return Ok(Nodes { terms, log_times: times, columns: Default::default(), constant });
        }
        let (mut nodes, mut owners) = (TermsAt::default(), <[Vec<usize>; 3]>::default());
        for (i, row) in self.rows() {
            let Row { lower, upper, weight, entry } = row;
            match row.kind() {
                Kind::Zero => nodes.terms.zeros += weight,
                Kind::Exact => drop(nodes.push(DENSITY, lower, weight)),
                Kind::Right if lower > 0.0 => drop(nodes.push(SURVIVAL, lower, weight)),
                Kind::Right => {}
                Kind::Left | Kind::Between => {
                    let is_early = upper.ln() <= line.log_unit + dot(self.covariates(i), &line.coefficients);
                    nodes.push_between(lower, upper, weight, is_early);
                }
            }
            if entry > 0.0 {
                nodes.push_entry(entry, weight);
            } else if row.is_positive() {
                nodes.terms.positives += weight;
            }
            KINDS.into_iter().for_each(|kind| owners[kind].resize(nodes.times[kind].len(), i));
        }
        nodes.times.iter_mut().flatten().for_each(|time| *time = time.ln());
        let columns = owners.map(|owners| {
            let mut columns: Vec<Vec<f64>> =
                (0..self.columns).map(|_| Vec::with_capacity(owners.len())).collect();
            for row in owners {
                columns.iter_mut().zip(self.covariates(row)).for_each(|(column, &x)| column.push(x));
            }
            columns
        });
        Ok(Nodes { terms: nodes.terms, log_times: nodes.times, columns, constant: 0.0 })
    }

    /// Each row's times on the axis of the phase-type variable.
    pub fn residuals(&self, log_unit: f64, coefficients: &[f64], change: TimeChange) -> Residuals<'a> {
        let Observations { lower, upper, weights, entry } = self.observations;
        let shift = |i: usize| log_unit + dot(self.covariates(i), coefficients);
        let mut log_jacobian = 0.0;
        let mut moved = |times: &[f64], has_densities: bool| -> Vec<f64> {
            let one = |(i, &time): (usize, &f64)| {
                let weight = weights.map_or(1.0, |weights| weights[i]);
                if time == 0.0 || time == f64::INFINITY || weight == 0.0 {
                    return time;
                }
                let weight = if has_densities && time == upper[i] { weight } else { 0.0 };
                if change.transform == Transform::Identity {
                    log_jacobian -= weight * shift(i);
                    return time * (-shift(i)).exp();
                }
                let log_time = time.ln();
                let (v, log_slope) = change.at(log_time - shift(i));
                log_jacobian += weight * (v.value + log_slope.value - log_time);
                v.value.max(-WIDEST_LOG).exp()
            };
            times.iter().enumerate().map(one).collect()
        };
        let upper = (!std::ptr::eq(lower, upper)).then(|| moved(upper, false));
        let entry = entry.map(|entry| moved(entry, false));
        Residuals { lower: moved(lower, true), upper, entry, weights, log_jacobian }
    }
}
