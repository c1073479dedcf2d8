//! The candidates for one more stage.

use super::gamma_mixture::{Residuals, log_time_density};
use crate::fitting::data::sample::{Sample, quantile};
use crate::fitting::search::moves::Layout;
use crate::fitting::search::settings::{MOVES, STEPWISE};
use crate::fitting::stages::{self, Stage};

/// The step of log time in which residuals are gathered: half the width of the sharpest stage.
const CELL: f64 = 0.011;
/// The filter of Burt and Adelson's pyramid, which doubles the width of the cells and keeps their sum.
const BINOMIAL: [f64; 5] = [0.125, 0.5, 0.75, 0.5, 0.125];
/// A cell of the pyramid is a bell whose standard deviation is this many of its steps.
const BELL_WIDTH: f64 = 0.6;

/// Stages in a row: a new first or last one, one in each wide gap, a delay, and each stage cut in two.
pub fn in_a_row(stages: &[Stage], sample: &Sample, limit: usize) -> Vec<Vec<Stage>> {
    let layout = Layout::Series;
    let mut starts = layout.with_a_phase_more(stages, sample);
    for (index, &Stage { size, weight, .. }) in stages.iter().enumerate() {
        if size > 1 {
            starts.push(layout.split(stages, index, [size.div_ceil(2); 2], MOVES.even_cut, MOVES.new_entry));
            starts.push(layout.peeled(stages, index, 0.0));
            let mut with_slow_end = layout.split(stages, index, [size, 1], MOVES.late_cut, 1.0);
            with_slow_end[index].weight = weight;
            with_slow_end[index + 1].weight *= MOVES.new_entry;
            starts.push(with_slow_end);
        }
    }
    if stages[0].weight > 0.0 {
        let [floor, edge] = STEPWISE.edge.map(|share| quantile(&sample.sketch, share));
        let mean = floor.min(MOVES.late_cut * stages[0].mean);
        let size = ((mean / (edge - floor)).powi(2) as usize).clamp(1, limit);
        let rest = Stage { size: 1, mean: stages[0].mean - mean, ..stages[0] };
        starts.push([&[Stage { size, mean, weight: 0.0 }, rest], &stages[1..]].concat());
    }
    starts.into_iter().map(|start| squeezed(start, limit)).collect()
}

/// Stages side by side: a new one where the data most exceed the model, a broad one, and some cut in two.
pub fn side_by_side(
    stages: &[Stage],
    sample: &Sample,
    residuals: Option<Residuals>,
    limit: usize,
) -> Vec<Vec<Stage>> {
    let bumps =
        residuals.map_or(Vec::new(), |residuals| bumps(stages, &residuals, sample.total_weight, limit));
    let broad =
        [sample.mean(), sample.latest].map(|mean| Stage { size: 1, mean, weight: STEPWISE.broad_weight });
    let additions = bumps.iter().chain(&broad[..if bumps.is_empty() { 2 } else { 1 }]);
    let mut starts: Vec<Vec<Stage>> = additions.map(|&new| [stages, &[new]].concat()).collect();
    let density = |i: usize, time: f64| {
        stages[i].weight * log_time_density(stages[i].size as f64, time / stages[i].mean)
    };
    let under = |bump: &Stage| {
        (0..stages.len()).max_by(|&a, &b| density(a, bump.mean).total_cmp(&density(b, bump.mean)))
    };
    let mut cut: Vec<usize> =
        bumps.iter().filter_map(under).chain((stages.len() == 1).then_some(0)).collect();
    cut.sort_unstable();
    cut.dedup();
    for index in cut {
        // Two halves of half the variance, which together have the mean and the variance of the whole.
        let Stage { size, mean, weight } = stages[index];
        let half = |sign: f64| Stage {
            size: 2 * size,
            mean: mean * (1.0 + sign * (0.5 / size as f64).sqrt()),
            weight: 0.5 * weight,
        };
        starts.push([&stages[..index], &[half(-1.0), half(1.0)], &stages[index + 1..]].concat());
    }
    starts.into_iter().map(|start| squeezed(start, limit)).collect()
}

/// With the sizes shrunk in proportion, if they pass the limit.
fn squeezed(mut stages: Vec<Stage>, limit: usize) -> Vec<Stage> {
    let (order, count) = (stages::order(&stages), stages.len());
    if order > limit && limit >= count {
        let is_long = |stage: &&mut Stage| stage.size > STEPWISE.short_stage;
        let long: usize = stages.iter_mut().filter(is_long).map(|stage| stage.size).sum();
        let kept = long.saturating_sub(order - limit);
        stages.iter_mut().filter(is_long).for_each(|stage| stage.size = (stage.size * kept / long).max(1));
    }
    stages
}

/// A stage for each of the places, of any width, where the Poisson deviance shows most rows beyond the model's.
fn bumps(stages: &[Stage], residuals: &Residuals, total: f64, limit: usize) -> Vec<Stage> {
    let logs = || residuals.observed.iter().map(|point| point.0);
    let (low, high) = (logs().fold(f64::INFINITY, f64::min), logs().fold(f64::NEG_INFINITY, f64::max));
    let origin = low - STEPWISE.margin;
    let mut cells = vec![[0.0; 2]; ((high + STEPWISE.margin - origin) / CELL) as usize + 2];
    for &(log, mass) in &residuals.observed {
        let (place, side) = ((log - origin) / CELL, usize::from(mass < 0.0));
        cells[place as usize][side] += mass.abs() * (1.0 - place.fract());
        cells[place as usize + 1][side] += mass.abs() * place.fract();
    }
    let times: Vec<f64> = (0..cells.len()).map(|i| (origin + i as f64 * CELL).exp()).collect();
    for &Stage { size, mean, weight } in stages {
        let peak = residuals.rows.max(0.0) * weight * CELL * log_time_density(size as f64, 1.0);
        for (i, ([_, expected], time)) in cells.iter_mut().zip(&times).enumerate() {
            let fall = size as f64 * (1.0 + origin + i as f64 * CELL - mean.ln() - time / mean);
            *expected += if fall > -40.0 { peak * fall.exp() } else { 0.0 };
        }
    }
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
            let deviance = observed * (observed / expected.max(1e-9 * observed)).ln() - observed + expected;
            found.push((deviance, origin + i as f64 * step, BELL_WIDTH * step, observed - expected));
        }
    }
    found.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut kept: Vec<(f64, f64, f64, f64)> = Vec::new();
    for bump in found {
        let is_known = kept.iter().any(|known| {
            let (narrow, wide) = (bump.2.min(known.2), bump.2.max(known.2));
            wide < 3.0 * narrow && (bump.1 - known.1).abs() < 3.0 * wide
        });
        if !is_known && kept.len() < STEPWISE.bumps {
            kept.push(bump);
        }
    }
    let stage = |&(_, log, width, excess): &(f64, f64, f64, f64)| Stage {
        size: (width.powi(-2).round() as usize).clamp(1, limit),
        mean: log.exp(),
        weight: (excess / total).min(0.5),
    };
    kept.iter().map(stage).collect()
}
