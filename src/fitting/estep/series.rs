//! The Poisson series of a block (Okamura and Dohi, equation 17): where it ends, and its three polynomials.
//!
//! At the share `x` of a block, the density is `exp(-mean x)` times the sum of `powers[u] densities[u] x^u`. The
//! survival function and the cdf have, in place of `densities[u]`, the mass that is left after `u` steps and the mass
//! that is gone. Both are sums of densities, so neither tail comes from a subtraction.

use super::polynomial::PADDING;
use crate::fitting::data::terms::{DENSITY, SURVIVAL};
use crate::markov::poisson::{MAX_POWERS, next_power, terms_needed};

/// The most mean steps in a usual block. `exp` of it, times a vector, stays far inside the range of a float.
pub const LONGEST_BLOCK: f64 = 256.0;
/// Once a series has passed its least length, it grows by so many terms at a time.
pub const FURTHER_TERMS: usize = 4;
/// A series ends at a power this small, even if its sum is still zero.
const VANISHED: f64 = 1e-100;

/// When to end the series of a block: the paper's `U`.
#[derive(Debug, Clone, Copy)]
pub struct Cutoff {
    /// The block's mean number of steps.
    pub mean: f64,
    /// The fewest terms, and the most.
    pub least: usize,
    most: usize,
    /// Further terms are taken while they add this share to the density at the block's end.
    tolerance: f64,
}

impl Cutoff {
    pub fn new(mean: f64, tolerance: f64) -> Self {
        let least = terms_needed(mean, -tolerance.ln()) as usize;
        Self { mean, least, most: MAX_POWERS - 2 * FURTHER_TERMS, tolerance }
    }

    /// For `phases` in a row, none of which keeps more than the share `stay` of its mass in a step.
    ///
    /// A path then makes fewer than `phases` moves, and no more pauses than a Poisson count of mean `stay * mean`.
    pub fn in_a_row(mean: f64, tolerance: f64, phases: usize, stay: f64) -> Self {
        let usual = Self::new(mean, tolerance);
        let terms = phases + terms_needed(stay * mean, -tolerance.ln()) as usize;
        if terms < usual.least { Self { least: terms, most: terms, ..usual } } else { usual }
    }

    /// Whether the series is so short that no power passes those of the longest usual block.
    pub fn is_in_range(&self) -> bool {
        let terms = (self.most as f64).min(self.mean);
        self.most == self.least && terms * (1.0 + (self.mean / terms).ln()) <= LONGEST_BLOCK
    }

    /// Whether the series may end after `count` terms, the last of which has this `power` and `density`.
    ///
    /// The `sum` is zero until some path has reached an exit.
    #[inline(always)]
    pub fn is_reached(&self, count: usize, power: f64, density: f64, sum: f64) -> bool {
        let has_settled = count >= self.least && sum > 0.0 && power * density <= self.tolerance * sum;
        has_settled || count >= self.most || power <= VANISHED
    }
}

/// The scalars of the local steps, for all blocks one after another.
#[derive(Debug, Default)]
pub struct Series {
    /// `mean^u / u!`
    pub powers: Vec<f64>,
    pub densities: Vec<f64>,
}

impl Series {
    /// Appends `more` terms to the `taken` of a block with this `mean`. The caller fills in their densities.
    #[inline(always)]
    pub fn extend(&mut self, mean: f64, taken: usize, more: usize) -> (&[f64], &mut [f64]) {
        let first = self.powers.len();
        self.densities.resize(first + more, 0.0);
        self.powers.resize(first + more.next_multiple_of(2), 0.0);
        let mut power = if taken == 0 { 1.0 } else { next_power(self.powers[first - 1], mean, taken) };
        // In pairs, the chain of multiplications that wait for each other is half as long.
        for (pair, u) in self.powers[first..].as_chunks_mut().0.iter_mut().zip((taken + 1..).step_by(2)) {
            let ratio = next_power(1.0, mean, u);
            *pair = [power, power * ratio];
            power *= next_power(ratio, mean, u + 1);
        }
        self.powers.truncate(first + more);
        (&self.powers[first..], &mut self.densities[first..])
    }
}

/// The series of one block.
pub struct Terms<'a> {
    pub powers: &'a [f64],
    pub densities: &'a [f64],
    /// The mean time of a step. A step's density times this is the mass that it absorbs.
    pub step: f64,
    /// The mass that was absorbed before the block, and the mass of its last step.
    pub absorbed: f64,
    pub remaining: f64,
}

impl Terms<'_> {
    /// Sets the `coefficients` of the polynomial for one kind of node.
    pub fn polynomial(&self, kind: usize, coefficients: &mut Vec<f64>) {
        self.fill(coefficients, 0.0);
        let terms = coefficients.iter_mut().zip(self.powers.iter().zip(self.densities));
        match kind {
            DENSITY => terms.for_each(|(coefficient, (power, density))| *coefficient = power * density),
            SURVIVAL => {
                let mut mass = self.remaining;
                for (later, (coefficient, (power, density))) in terms.rev().enumerate() {
                    mass += if later > 0 { density * self.step } else { 0.0 };
                    *coefficient = power * mass;
                }
            }
            _ => {
                let mut mass = self.absorbed;
                for (coefficient, (power, density)) in terms {
                    *coefficient = power * mass;
                    mass += density * self.step;
                }
            }
        }
    }

    /// The chain rule for [`Self::polynomial`]. It adds to `by_density`, and gives the derivative by the remaining
    /// mass for the survival function, or that by the absorbed mass for the cdf.
    pub fn polynomial_back(&self, kind: usize, by_coefficient: &[f64], by_density: &mut [f64]) -> f64 {
        let (terms, mut by_mass) = (by_density.iter_mut().zip(self.powers.iter().zip(by_coefficient)), 0.0);
        match kind {
            DENSITY => terms.for_each(|(sum, (power, by))| *sum += power * by),
            SURVIVAL => {
                for (u, (sum, (power, by))) in terms.enumerate() {
                    by_mass += power * by;
                    *sum += if u + 1 < self.powers.len() { by_mass * self.step } else { 0.0 };
                }
            }
            _ => {
                for (sum, (power, by)) in terms.rev() {
                    *sum += by_mass * self.step;
                    by_mass += power * by;
                }
            }
        }
        by_mass
    }

    /// Makes `buffer` hold one `value` for each coefficient of a polynomial.
    pub fn fill(&self, buffer: &mut Vec<f64>, value: f64) {
        buffer.clear();
        buffer.resize(self.powers.len().next_multiple_of(PADDING), value);
    }
}
