//! The candidates for one more stage.

use super::gamma_mixture::{Residuals, log_time_density};
use crate::Result;
use crate::fitting::data::sample::{Sample, quantile};
use crate::fitting::search::bumps::bumps;
use crate::fitting::search::moves::Layout;
use crate::fitting::search::settings::{MOVES, STEPWISE};
use crate::fitting::stages::{self, Stage};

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
) -> Result<Vec<Vec<Stage>>> {
    let find = |found: Residuals| {
        bumps(&found.observed, &|times| Ok(found.expected(times)), sample.total_weight, limit)
    };
    let bumps = residuals.map(find).transpose()?.unwrap_or_default();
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
    Ok(starts.into_iter().map(|start| squeezed(start, limit)).collect())
}

/// With the sizes shrunk in proportion, if they pass the limit.
pub fn squeezed(mut stages: Vec<Stage>, limit: usize) -> Vec<Stage> {
    let (order, count) = (stages::order(&stages), stages.len());
    if order > limit && limit >= count {
        let is_long = |stage: &&mut Stage| stage.size > STEPWISE.short_stage;
        let long: usize = stages.iter_mut().filter(is_long).map(|stage| stage.size).sum();
        let kept = long.saturating_sub(order - limit);
        stages.iter_mut().filter(is_long).for_each(|stage| stage.size = (stage.size * kept / long).max(1));
    }
    stages
}
