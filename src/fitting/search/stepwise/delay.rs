//! A long delay as a fixed time and a short stage, behind which more stages can be tried cheaply.
//!
//! The short stage has the delay's variance, so the two models differ only in the skewness of their edge.

use crate::fitting::data::sample::Rows;
use crate::fitting::search::settings::STEPWISE;
use crate::fitting::stages::Stage;

#[derive(Clone, Copy)]
pub struct Shift {
    pub time: f64,
}

impl Shift {
    /// The fixed time, and the stages without it. None unless every life passes a long stage.
    pub fn of(stages: &[Stage]) -> Option<(Self, Vec<Stage>)> {
        let (delay, size) = (stages[0], STEPWISE.stand_in);
        let mean = delay.mean * (size as f64 / delay.size as f64).sqrt();
        let shorter = [&[Stage { size, mean, ..delay }], &stages[1..]].concat();
        (delay.size > size && stages.len() > 1).then_some((Self { time: delay.mean - mean }, shorter))
    }

    /// The inverse of [`Self::of`].
    pub fn added(self, mut stages: Vec<Stage>) -> Vec<Stage> {
        let Stage { size, mean, weight } = stages[0];
        let size = (size as f64 * (1.0 + self.time / mean).powi(2)).min(u32::MAX.into()) as usize;
        stages[0] = Stage { size, mean: mean + self.time, weight };
        stages
    }

    /// The rows less the fixed time. None if an event comes before it.
    pub fn subtracted(self, mut rows: Rows) -> Option<Rows> {
        for points in [&mut rows.exact, &mut rows.right, &mut rows.left, &mut rows.entries] {
            points.iter_mut().for_each(|point| point.0 -= self.time);
        }
        for (lower, upper, _) in &mut rows.intervals {
            (*lower, *upper) = ((*lower - self.time).max(0.0), *upper - self.time);
        }
        rows.positives +=
            rows.entries.iter().filter(|point| point.0 <= 0.0).map(|point| point.1).sum::<f64>();
        for points in [&mut rows.right, &mut rows.entries] {
            points.retain(|point| point.0 > 0.0);
        }
        let ends = rows.intervals.iter().map(|interval| interval.1);
        let is_later =
            rows.exact.iter().chain(&rows.left).map(|point| point.0).chain(ends).all(|end| end > 0.0);
        is_later.then_some(rows)
    }
}
