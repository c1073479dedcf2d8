//! Quantiles of the discretized beta distributions g_b of Matsui and Kijima, for one pair of parts and every b.
//!
//! A quantile is a search through the weights, in time and memory that grow with b. For small b, a table of
//! the first 16 bits of g_b settles nearly every quantile at once, and the search settles the rest.

use std::sync::{Arc, OnceLock};

use super::split::Split;
use super::unit_interval;
use super::weights::{DEPTH, Weights, gain};

/// A band ends before its largest term is this many nats below the peak, well clear of the dropped weights.
const BAND_DEPTH: f64 = DEPTH - 150.0;
/// How many entries of a table one vector comparison covers.
const WINDOW: usize = 8;

/// The law of k in 1..b with weight k^left (b - k)^right. Clones share their memory.
#[derive(Clone)]
pub struct Beta {
    bands: Arc<[Band]>,
    /// By b, each built when it is first needed.
    tables: Arc<[OnceLock<Levels>]>,
}

/// The weights under one tilt. Large powers need several tilts to cover every b without underflow.
struct Band {
    last_sum: usize,
    left: Weights,
    right: Weights,
}

impl Beta {
    /// Serves b from 2 to `most`, with tables up to `most_tabulated`.
    pub fn new(left: f64, right: f64, most: usize, most_tabulated: usize) -> Self {
        let band = |tilt, last_sum| Band {
            last_sum,
            left: Weights::tilted(left, tilt, last_sum - 1),
            right: Weights::tilted(right, tilt, last_sum - 1),
        };
        // Follow the likeliest split as b grows. A negative power is too mild to matter to the range.
        let powers = [left.max(0.0), right.max(0.0)];
        let mut shares = [1, 1];
        let mut gains = powers.map(|power| gain(power, 1));
        let (mut tilt, mut depth) = (gains[0].max(gains[1]), 0.0);
        let mut bands = Vec::new();
        for sum in 2..most {
            let grows = usize::from(gains[1] > gains[0]);
            depth += tilt - gains[grows];
            shares[grows] += 1;
            gains[grows] = gain(powers[grows], shares[grows]);
            if depth > BAND_DEPTH {
                bands.push(band(tilt, sum));
                (tilt, depth) = (gains[0].max(gains[1]), 0.0);
            }
        }
        bands.push(band(tilt, most));
        Self {
            bands: bands.into(),
            tables: (0..=most.min(most_tabulated)).map(|_| OnceLock::new()).collect(),
        }
    }

    /// The k with g_b(k - 1) <= fraction / 2^64 < g_b(k).
    #[inline(always)]
    pub fn quantile(&self, sum: usize, fraction: u64) -> usize {
        let tabulated = self.tables.get(sum).and_then(OnceLock::get).and_then(|table| table.guess(fraction));
        tabulated.unwrap_or_else(|| self.slow_quantile(sum, fraction))
    }

    #[cold]
    fn slow_quantile(&self, sum: usize, fraction: u64) -> usize {
        let table = self.tables.get(sum).map(|table| table.get_or_init(|| Levels::new(self.split(sum), sum)));
        let tabulated = table.and_then(|table| table.search(fraction));
        tabulated.unwrap_or_else(|| self.split(sum).quantile(unit_interval(fraction)))
    }

    fn split(&self, sum: usize) -> Split<'_> {
        let band = &self.bands[self.bands.partition_point(|band| band.last_sum < sum)];
        Split::new(&band.left, &band.right, sum)
    }
}

/// One g_b, rounded down to 16 bits, behind a guide to where in it to look.
struct Levels {
    /// The guide has 2^(16 - shift) cells, each the position of the first entry that reaches that cell.
    shift: u32,
    /// The guide; then g_b(1), g_b(2), ...; then enough of the largest value to fill a window.
    entries: Box<[u16]>,
}

impl Levels {
    fn new(split: Split, sum: usize) -> Self {
        let cells = (sum.next_power_of_two() / 2).max(32);
        let shift = 16 - cells.ilog2();
        let mut entries = vec![u16::MAX; cells + sum + WINDOW];
        let (guide, levels) = entries.split_at_mut(cells);
        let (scale, mut cumulative) = (65_536.0 / split.mass(), 0.0);
        levels[..split.first - 1].fill(0);
        for (level, term) in levels[split.first - 1..].iter_mut().zip(split.terms()) {
            cumulative += term;
            *level = (cumulative * scale) as u16;
        }
        let mut below = 0;
        for (cell, position) in guide.iter_mut().enumerate() {
            below += levels[below..].iter().take_while(|&&level| usize::from(level) < cell << shift).count();
            *position = (cells + below) as u16;
        }
        Self { shift, entries: entries.into() }
    }

    #[inline(always)]
    fn cells(&self) -> usize {
        1 << (16 - self.shift)
    }

    /// The quantile, if it is within a window of where the guide points. No branch depends on its place there.
    #[inline(always)]
    fn guess(&self, fraction: u64) -> Option<usize> {
        let level = (fraction >> 48) as u16;
        let from = usize::from(self.entries[usize::from(level >> self.shift)]);
        let window = self.entries[from..].first_chunk::<WINDOW>()?;
        let mut below = 0;
        for &entry in window {
            below += u16::from(entry < level);
        }
        self.settle(from + usize::from(below), level)
    }

    /// The quantile, unless 16 bits are too few to tell.
    fn search(&self, fraction: u64) -> Option<usize> {
        let level = (fraction >> 48) as u16;
        self.settle(
            self.cells() + self.entries[self.cells()..].partition_point(|&entry| entry < level),
            level,
        )
    }

    /// The k at `position`, given that every entry before it is below `level`.
    #[inline(always)]
    fn settle(&self, position: usize, level: u16) -> Option<usize> {
        (self.entries[position] > level).then(|| position - self.cells() + 1)
    }
}

/// The largest b for which the tables of `pairs` different pairs fit their budget.
pub fn most_tabulated(pairs: usize) -> usize {
    const BUDGET_BYTES: usize = 128 << 20;
    /// Beyond this, 16 bits tie with the random number too often to save much.
    const LONGEST: usize = 8192;
    // A table and its guide take at most 4 b bytes.
    (BUDGET_BYTES / (2 * pairs)).isqrt().min(LONGEST)
}

#[cfg(test)]
pub(super) mod tests {
    use proptest::prelude::*;

    use super::*;

    /// g_b(0), ..., g_b(b - 1), straight from the paper's definition.
    pub fn cumulative(left: f64, right: f64, sum: usize) -> Vec<f64> {
        let logs: Vec<f64> =
            (1..sum).map(|k| left * (k as f64).ln() + right * ((sum - k) as f64).ln()).collect();
        let largest = logs.iter().copied().fold(f64::MIN, f64::max);
        let mut sums = vec![0.0];
        logs.iter().for_each(|log| sums.push(sums[sums.len() - 1] + (log - largest).exp()));
        sums.iter().map(|partial| partial / sums[sum - 1]).collect()
    }

    pub fn alphas() -> impl Strategy<Value = f64> {
        prop_oneof![Just(0.0), Just(1.0), 0.0..4.0, (-6.0..6.0).prop_map(|exponent| 10f64.powf(exponent))]
    }

    proptest! {
        #![proptest_config(crate::seeded_proptest())]

        #[test]
        fn quantiles_invert_the_definition(left in alphas(), right in alphas(), sum in 2..1500usize, seed: u64) {
            let beta = Beta::new(left - 1.0, right - 1.0, 1500, 1000);
            let exact = cumulative(left - 1.0, right - 1.0, sum);
            for fraction in (0..500).map(|i| crate::random::mix(seed ^ i)) {
                let expected = exact.partition_point(|&level| level <= unit_interval(fraction));
                prop_assert_eq!(beta.quantile(sum, fraction), expected);
            }
            for extreme in [0, u64::MAX] {
                prop_assert!((1..sum).contains(&beta.quantile(sum, extreme)));
            }
        }
    }
}
