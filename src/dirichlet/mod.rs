//! The discretized Dirichlet distribution: positive integers with a fixed total and weight ∏ xᵢ^(αᵢ - 1).

mod beta;
mod cftp;
mod chain;
mod convolve;
mod direct;
mod moments;
mod split;
mod weights;

pub use cftp::Cftp;
pub use direct::Direct;

use crate::numeric::simd::vectorized;
use crate::{Control, Result, ensure};

pub const MAX_PARTS: usize = 5_000;
pub const MAX_TOTAL: usize = 10_000_000;
/// Both samplers keep a few numbers for each part and each value that it can take.
pub const MAX_PARTS_TIMES_TOTAL: usize = 50_000_000;
/// A weight is rounded to about `alpha` units in its last place.
pub const MAX_ALPHA: f64 = 1e9;

/// Checked parameters.
#[derive(Debug, Clone)]
pub struct Law {
    /// αᵢ - 1.
    powers: Vec<f64>,
    total: usize,
}

impl Law {
    pub fn new(alpha: &[f64], total: usize) -> Result<Self> {
        let parts = alpha.len();
        ensure!(parts >= 2, "alpha is {alpha:?}; give one parameter for each of at least 2 parts");
        ensure!(parts <= MAX_PARTS, "alpha has {parts} parts; the limit is {MAX_PARTS}");
        for (i, value) in alpha.iter().enumerate() {
            ensure!(
                (0.0..=MAX_ALPHA).contains(value),
                "alpha[{i}] is {value:?}; it must be from 0 to {MAX_ALPHA:e}"
            );
        }
        ensure!(total >= parts, "total is {total}; it must be at least the number of parts, {parts}");
        let most = MAX_TOTAL.min(MAX_PARTS_TIMES_TOTAL / parts);
        ensure!(
            total <= most,
            "total is {total}; the limit for {parts} parts is {most}, so use a coarser grid"
        );
        Ok(Self { powers: alpha.iter().map(|alpha| alpha - 1.0).collect(), total })
    }

    pub fn parts(&self) -> usize {
        self.powers.len()
    }

    /// The most that `count` of the parts can add up to, since each of the others takes at least one.
    fn most_for(&self, count: usize) -> usize {
        self.total - (self.parts() - count)
    }
}

/// Hands the rows of `draws` to `job` in batches, each with the number of its first draw.
fn in_batches<T: Send>(
    draws: &mut [i64],
    parts: usize,
    nanoseconds_per_draw: usize,
    control: &Control,
    job: impl Fn(u64, &mut [i64]) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    const NANOSECONDS_PER_BATCH: usize = 500_000;
    let rows = NANOSECONDS_PER_BATCH.div_ceil(nanoseconds_per_draw);
    control
        .map(draws.chunks_mut(rows * parts).enumerate(), |(index, batch)| job((index * rows) as u64, batch))
}

/// The top 53 bits of a word as a number in [0, 1).
#[inline]
fn unit_interval(word: u64) -> f64 {
    (word >> 11) as f64 / (1u64 << 53) as f64
}
