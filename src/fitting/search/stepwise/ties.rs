//! Rounded times, for a search that must not mistake the rounding for the law.
//!
//! A sharp stage at each tied value would raise the density there without bound. So while stages are chosen, a
//! time that is only a few steps of its grid long stands for the step around it.

use crate::fitting::data::compress::{Grain, compress};
use crate::fitting::data::digest::Digest;
use crate::fitting::data::sample::{Point, Rows};

/// Beyond this many steps, even the sharpest stage covers several of them.
const MOST_STEPS: f64 = 30.0;
/// The step is the least gap among this many first times.
const FIRST_TIMES: usize = 8;
/// A gap within this many steps of a whole number lies on the grid, as minutes with three decimals do for seconds.
const OFF_GRID: f64 = 0.02;
/// The first step reaches down to this share of itself. An edge above that would be the rounding's, not the law's.
const FLOOR: f64 = 0.01;
/// In steps. The density of such a stage, summed over the grid, changes by 1.4% as the stage moves along it.
const LEAST_STD: f64 = 0.5;
/// Panels for this order keep the times of the first `MOST_STEPS` apart.
const SEPARATING_ORDER: usize = 1000;

pub struct Ties {
    step: f64,
    /// `(lower, upper, weight)`
    steps: Vec<(f64, f64, f64)>,
    later: Vec<Point>,
}

impl Ties {
    /// None unless the earliest exact times lie on a grid. With late entry a step could begin before its entry.
    pub fn find(digest: &Digest) -> Option<Self> {
        let mut times = digest.compressed(Grain::coarse(SEPARATING_ORDER)).exact;
        let gap = |pair: &[Point]| pair[1].0 - pair[0].0;
        let step = times.windows(2).take(FIRST_TIMES).map(gap).reduce(f64::min)?;
        let later = times.split_off(times.partition_point(|point| point.0 < (MOST_STEPS + 0.5) * step));
        let gaps = || times.windows(2).map(|pair| gap(pair) / step);
        let is_grid = gaps().all(|gap| (gap - gap.round()).abs() < OFF_GRID)
            && gaps().filter(|&gap| gap < 1.5).count() > 1;
        let around = |&(time, weight): &Point| {
            (if time < 1.5 * step { FLOOR * time } else { time - 0.5 * step }, time + 0.5 * step, weight)
        };
        (is_grid && digest.observations.entry.is_none()).then(|| Self {
            step,
            steps: times.iter().map(around).collect(),
            later,
        })
    }

    /// The standard deviation below which a stage could hide between two tied values.
    pub fn least_std(&self) -> f64 {
        LEAST_STD * self.step
    }

    /// The same `rows`, with an interval for each early tie.
    pub fn spread(&self, mut rows: Rows, grain: Grain) -> Rows {
        rows.exact = compress(&self.later, grain);
        rows.intervals.extend(&self.steps);
        rows
    }
}
