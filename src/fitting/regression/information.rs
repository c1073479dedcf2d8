//! Second derivatives of the joint log-likelihood, as differences of its exact gradient.

use std::ops::Range;

use super::cases::Line;
use super::joint::{Joint, Scratch};
use crate::fitting::data::terms::KINDS;
use crate::numeric::dot;
use crate::optimize::{Coordinate, Expectation, Likelihood};
use crate::{Control, Result};

/// The step of a difference, in standard errors of the complete data.
const STEP: f64 = 1e-3;
/// The least information for each event that is assumed on a coefficient, and on the log of a shape.
const LEAST_INFORMATION: (f64, f64) = (0.02, 1e-3);
/// A parameter with less information than this share of a row's is scaled as if it had that much.
const LEAST_SHARE: f64 = 1e-3;
const NODES_PER_JOB: usize = 1 << 11;

/// The mean curvature in the coefficients, and that in the log of the shape.
pub fn rough(joint: &Joint, parameters: &[f64], line: &Line, control: &Control) -> Result<(f64, f64)> {
    let (first, scratch) = (parameters.len() - joint.extra(), &mut Scratch::default());
    let (here, step) =
        (joint.sums(parameters, scratch, control)?, STEP * (line.row_weight / line.events).sqrt());
    let mut curvature = |span: Range<usize>, least: f64| {
        if span.is_empty() {
            return Ok(1.0);
        }
        let mut moved = parameters.to_vec();
        moved[span.clone()].iter_mut().for_each(|value| *value *= step.exp());
        let (there, count) = (joint.sums(&moved, scratch, control)?, span.len() as f64);
        let fall: f64 = span.map(|i| parameters[i] * slope(&here, i) - moved[i] * slope(&there, i)).sum();
        Ok((fall / (step * count)).abs().max(least * line.events))
    };
    let last = first + joint.cases.columns;
    Ok((
        curvature(first..last, LEAST_INFORMATION.0)?,
        curvature(last..parameters.len(), LEAST_INFORMATION.1)?,
    ))
}

/// The coefficients come first. The other parameters follow in units of their standard errors under complete data, so
/// an eigenvalue of their block is the share of that information which the observations carry.
#[derive(Debug, Clone, Default)]
pub struct Information {
    /// Row by row.
    pub matrix: Vec<f64>,
    /// The gradient of the log of the tail index in the same terms, if there is one.
    pub tail: Vec<f64>,
}

/// The observed information. `by_log` is the gradient of the log of the tail index by the logs of the parameters.
pub fn observed(
    joint: &Joint,
    parameters: &[f64],
    by_log: &[f64],
    row_weight: f64,
    control: &Control,
) -> Result<Information> {
    let (count, columns) = (parameters.len(), joint.cases.columns);
    let (first, here) = (count - joint.extra(), joint.sums(parameters, &mut Scratch::default(), control)?);
    // In its root, a weight near zero has the curvature that keeps it there.
    let is_root = |i: usize| joint.coordinate(i, count) == Coordinate::Root;
    let standard_error = |i: usize| {
        let information = here.gain[i].max(here.exposure[i]) * if is_root(i) { 4.0 } else { parameters[i] };
        1.0 / information.max(LEAST_SHARE * row_weight).sqrt()
    };
    let unit = |i: usize| if (first..first + columns).contains(&i) { 1.0 } else { standard_error(i) };
    let is_free = |&i: &usize| parameters[i] > 0.0 && joint.coordinate(i, count) != Coordinate::Fixed;
    let free: Vec<usize> = (first..count).chain((0..first).filter(is_free)).collect();
    let others = control.map(&free[columns..], |&i| {
        let (step, scratch) = (STEP * row_weight.sqrt(), &mut Scratch::default());
        let mut gradient = |step: f64| -> Result<Vec<f64>> {
            let (mut moved, root) = (parameters.to_vec(), parameters[i].sqrt() + step * unit(i));
            moved[i] = if is_root(i) { root * root } else { parameters[i] * (step * unit(i)).exp() };
            let there = joint.sums(&moved, scratch, control)?;
            let by_coordinate = |j: usize| match is_root(j) {
                true => 2.0 * if j == i { root } else { moved[j].sqrt() },
                false => moved[j],
            };
            Ok(free.iter().map(|&j| unit(j) * by_coordinate(j) * slope(&there, j)).collect())
        };
        let pairs = gradient(-step)?.into_iter().zip(gradient(step)?);
        Ok(pairs.map(|(below, above)| (below - above) / (2.0 * step)).collect::<Vec<f64>>())
    })?;
    let tail = free.iter().filter_map(|&i| Some(by_log.get(i)? * unit(i))).collect();
    let mut matrix = Vec::new();
    if columns > 0 {
        let own =
            of_coefficients(joint, parameters, STEP * row_weight.sqrt() * standard_error(first), control)?;
        for (i, own) in own.chunks(columns).enumerate() {
            matrix.extend(own.iter().copied().chain(others.iter().map(|other| other[i])));
        }
    }
    matrix.extend(others.concat());
    Ok(Information { matrix, tail })
}

/// The block of the coefficients. A row depends on them through its `z` alone, so moving all rows at once gives each
/// one's curvature, and the block is the sum of that times `x x'`.
fn of_coefficients(joint: &Joint, parameters: &[f64], step: f64, control: &Control) -> Result<Vec<f64>> {
    let (columns, scratch) = (joint.cases.columns, &mut Scratch::default());
    let mut slopes = |step: f64| {
        let moved = Joint { log_unit: joint.log_unit - step, ..joint.clone() };
        moved.sums(parameters, scratch, control).map(|_| scratch.slopes())
    };
    let (below, above, mut block) = (slopes(-step)?, slopes(step)?, vec![0.0; columns * columns]);
    for kind in KINDS {
        let curvatures: Vec<f64> =
            below[kind].iter().zip(&above[kind]).map(|(b, a)| (b - a) / (2.0 * step)).collect();
        for (curvatures, first) in curvatures.chunks(NODES_PER_JOB).zip((0..).step_by(NODES_PER_JOB)) {
            control.check()?;
            let design = &joint.nodes.columns[kind];
            for (i, column) in design.iter().enumerate() {
                let weighted: Vec<f64> =
                    curvatures.iter().zip(&column[first..]).map(|(c, x)| c * x).collect();
                for (j, other) in design[..=i].iter().enumerate() {
                    block[i * columns + j] += dot(&weighted, &other[first..first + weighted.len()]);
                    block[j * columns + i] = block[i * columns + j];
                }
            }
        }
    }
    Ok(block)
}

/// The derivative by a parameter.
fn slope(sums: &Expectation, index: usize) -> f64 {
    sums.gain[index] - sums.exposure[index]
}
