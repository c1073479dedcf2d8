//! How exactly a fit is computed. Gains are in nats, for the whole sample.

use super::data::observations::Observations;
use super::fit::FitOptions;
use crate::optimize::Method;

#[derive(Debug, Clone, Copy)]
pub struct Tolerances {
    /// The gain of an iteration at which a start has converged well enough to be compared with others.
    pub search: f64,
    /// The gain of an iteration at which the final ascent stops.
    pub ascent: f64,
    /// A disagreement between the compressed data and the rows that calls for finer panels.
    pub compression: f64,
    /// The relative error of a density or a probability in the final ascent.
    pub value_error: f64,
    /// Rates within the ratio of one plus this are made equal in the result.
    pub equal_rates: f64,
    /// Start weights below this become zero in the result.
    pub zero_weight: f64,
    /// How many rows the data stand for: their number, or the sum of their weights if that is more.
    pub rows: f64,
}

impl Tolerances {
    pub fn new(observations: &Observations, options: &FitOptions) -> Self {
        let count = observations.lower.len() as f64;
        let weight = observations.weights.map_or(count, |weights| weights.iter().sum());
        let (rows, is_density) = (weight.max(count), options.ceiling.is_some());
        // A small sample is noisy, so no gain below `in_all` matters. A density has no noise.
        let gain = |in_all: f64, per_row: f64| {
            weight * if is_density { per_row } else { per_row.max(in_all / rows) }
        };
        let usual = if is_density {
            // Divergences of 1e-10 are reached, and the far tails count.
            Self {
                search: gain(0.0, 2e-9),
                ascent: gain(0.0, 1e-9),
                compression: gain(0.0, 1e-10),
                value_error: 1e-14,
                equal_rates: 1e-7,
                zero_weight: 1e-18,
                rows,
            }
        } else {
            // However small a weight is, it may be all that survives to a late entry.
            let is_truncated = observations.entry.is_some();
            Self {
                search: gain(2e-3, 2e-7),
                ascent: gain(2e-5, 1e-9),
                compression: gain(1e-2, 2e-8),
                value_error: 1e-11,
                equal_rates: if is_truncated { 1e-7 } else { 1e-5 },
                zero_weight: if is_truncated { 0.0 } else { 1e-7 / rows },
                rows,
            }
        };
        match options.method {
            Method::Accelerated => usual,
            // Plain EM is too slow to converge further, and its iterates are returned as they are.
            Method::Em => Self {
                ascent: gain(1e-4, 1e-8),
                value_error: 1e-14,
                equal_rates: 1e-13,
                zero_weight: 0.0,
                ..usual
            },
        }
    }
}
