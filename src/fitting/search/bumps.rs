//! The places where the data most exceed a model, and where a new stage is therefore tried.

use super::settings::MOVES;
use crate::Result;
use crate::fitting::data::sample::Point;
use crate::fitting::stages::Stage;

/// The step of log time in which residuals are gathered: half the width of the sharpest stage.
const CELL: f64 = 0.011;
/// The filter of Burt and Adelson's pyramid, which doubles the width of the cells and keeps their sum.
const BINOMIAL: [f64; 5] = [0.125, 0.5, 0.75, 0.5, 0.125];
/// A cell of the pyramid is a bell whose standard deviation is this many of its steps.
const BELL_WIDTH: f64 = 0.6;
/// The log time around the data in which a bump may still lie.
const MARGIN: f64 = 0.1;
/// Two bumps differ if their widths do by this ratio, or their places by this many widths.
const APART: f64 = 3.0;
/// The share of a cell's rows that a model is taken to expect at least.
const LEAST_EXPECTED: f64 = 1e-9;

/// A stage for each of the places, of any width, where the Poisson deviance shows most rows beyond the model's.
///
/// The data are `observed` log times and weights, and the model gives the `expected` rows per unit of log time at
/// any times. No stage has more than `limit` phases.
pub fn bumps(
    observed: &[Point],
    expected: &dyn Fn(&[f64]) -> Result<Vec<f64>>,
    total: f64,
    limit: usize,
) -> Result<Vec<Stage>> {
    let logs = || observed.iter().map(|point| point.0);
    let (low, high) = (logs().fold(f64::INFINITY, f64::min), logs().fold(f64::NEG_INFINITY, f64::max));
    let origin = low - MARGIN;
    let mut cells = vec![[0.0; 2]; ((high + MARGIN - origin) / CELL) as usize + 2];
    for &(log, mass) in observed {
        let (place, side) = ((log - origin) / CELL, usize::from(mass < 0.0));
        cells[place as usize][side] += mass.abs() * (1.0 - place.fract());
        cells[place as usize + 1][side] += mass.abs() * place.fract();
    }
    let times: Vec<f64> = (0..cells.len()).map(|i| (origin + i as f64 * CELL).exp()).collect();
    cells.iter_mut().zip(expected(&times)?).for_each(|(cell, rows)| cell[1] += CELL * rows);
    // The deviance, the log time, the width and the excess of each cell, on every level of the pyramid.
    let (mut found, mut step) = (Vec::new(), CELL);
    while cells.len() > 2 && BELL_WIDTH * step < 1.0 {
        let smoothed = |middle: usize| {
            let near = BINOMIAL
                .iter()
                .enumerate()
                .filter_map(|(k, share)| Some((cells.get((middle + k).checked_sub(2)?)?, share)));
            near.fold([0.0; 2], |[a, b], (cell, share)| [a + share * cell[0], b + share * cell[1]])
        };
        (cells, step) = ((0..cells.len()).step_by(2).map(smoothed).collect(), 2.0 * step);
        if BELL_WIDTH * step * (limit as f64).sqrt() < 1.0 {
            continue;
        }
        for (i, &[observed, expected]) in cells.iter().enumerate().filter(|(_, cell)| cell[0] > cell[1]) {
            let deviance =
                observed * (observed / expected.max(LEAST_EXPECTED * observed)).ln() - observed + expected;
            found.push((deviance, origin + i as f64 * step, BELL_WIDTH * step, observed - expected));
        }
    }
    found.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut kept: Vec<(f64, f64, f64, f64)> = Vec::new();
    for bump in found {
        let is_known = kept.iter().any(|known| {
            let (narrow, wide) = (bump.2.min(known.2), bump.2.max(known.2));
            wide < APART * narrow && (bump.1 - known.1).abs() < APART * wide
        });
        if !is_known && kept.len() < MOVES.bumps {
            kept.push(bump);
        }
    }
    let stage = |&(_, log, width, excess): &(f64, f64, f64, f64)| Stage {
        size: (width.powi(-2).round() as usize).clamp(1, limit),
        mean: log.exp(),
        weight: (excess / total).min(0.5),
    };
    Ok(kept.iter().map(stage).collect())
}
