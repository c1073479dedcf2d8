//! Piecewise polynomials that stand in for a smooth function of a positive number where many points are asked at once.
//!
//! The panels divide its octaves, so a point finds its panel from its bits, and needs no sorting.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::simd::polynomial;
use crate::Result;

const NODES: usize = 12;
/// The values of the sign and exponent bits.
const OCTAVES: usize = 4096;
const MANTISSA_BITS: u32 = 52;
/// An octave has from `2^COARSEST` to `2^FINEST` panels.
const COARSEST: u32 = 2;
const FINEST: u32 = 9;
/// The size of the last Chebyshev coefficients, relative to the values, at which a panel is taken.
const TOLERANCE: f64 = 1e-13;
/// So many values are searched for a missing one at once, without a branch.
const BLOCK: usize = 32;
/// A census of more points than this looks at evenly spaced ones.
const CENSUS_SIZE: usize = 1 << 14;

/// `COSINES[j][i]` is the Chebyshev polynomial of degree `j` at node `i`.
static COSINES: LazyLock<[[f64; NODES]; NODES]> = LazyLock::new(|| {
    std::array::from_fn(|j| std::array::from_fn(|i| (PI * j as f64 * (i as f64 + 0.5) / NODES as f64).cos()))
});

/// The coefficients of the powers of `u` in `[-1, 1]`.
type Panel = [f64; NODES];
const MISSING: Panel = [f64::NAN; NODES];

/// About how many points will be asked in each octave.
pub struct Census(Vec<usize>);

impl Census {
    /// Of the `argument` of each value.
    pub fn of(values: &[f64], argument: impl Fn(f64) -> f64) -> Self {
        // An odd stride sees both sides of data that alternate.
        let (mut counts, stride) = (vec![0; OCTAVES], (values.len() / CENSUS_SIZE) | 1);
        values.iter().step_by(stride).for_each(|&value| counts[octave_of(argument(value))] += stride);
        Self(counts)
    }

    /// Of `count` points spread evenly between zero and one half.
    pub fn below_half(count: usize) -> Self {
        let mut counts = vec![0; OCTAVES];
        (1..usize::BITS as usize).for_each(|halvings| counts[octave_of(0.5) - halvings] = count >> halvings);
        Self(counts)
    }
}

#[inline(always)]
fn octave_of(x: f64) -> usize {
    (x.to_bits() >> MANTISSA_BITS) as usize
}

/// Which error of a function's values is kept small.
#[derive(Clone, Copy)]
pub enum Accuracy {
    /// For a logarithm: relative to its size, or to one if that is more.
    Logarithmic,
    /// For a positive function.
    Relative,
}

#[derive(Clone, Copy, Default)]
struct Octave {
    first_panel: u32,
    /// The octave has `2^depth` panels.
    depth: u32,
}

pub struct Piecewise {
    octaves: Box<[Octave; OCTAVES]>,
    /// The first is missing, and stands for every octave that is not covered.
    panels: Vec<Panel>,
}

impl Piecewise {
    /// Fewer points than this never pay for a table.
    pub const LEAST_POINTS: usize = 512;

    /// Covers the stretches where that takes fewer values of `function` than there will be points.
    pub fn new(
        Census(counts): &Census,
        accuracy: Accuracy,
        function: impl Fn(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        let mut table = Self { octaves: Box::new([Octave::default(); OCTAVES]), panels: vec![MISSING] };
        let pays = |octave: usize, depth: u32| depth <= FINEST && counts[octave] >> depth >= 2 * NODES;
        let mut pending: Vec<(usize, Vec<Panel>)> = (1..octave_of(f64::INFINITY))
            .filter(|&octave| pays(octave, COARSEST))
            .map(|octave| (octave, vec![MISSING; 1 << COARSEST]))
            .collect();
        let is_missing = |panel: &Panel| panel[0].is_nan();
        for depth in COARSEST..=FINEST {
            let mut places = Vec::new();
            for (octave, panels) in &pending {
                let missing = (0..panels.len()).filter(|&panel| is_missing(&panels[panel]));
                places.extend(missing.flat_map(|panel| nodes(*octave, depth, panel)));
            }
            let values = function(&places)?;
            let missing = pending.iter_mut().flat_map(|(_, panels)| panels).filter(|panel| is_missing(panel));
            missing
                .zip(values.as_chunks().0)
                .for_each(|(panel, values)| *panel = interpolate(values, accuracy));
            pending.retain_mut(|(octave, panels)| {
                let goes_on = pays(*octave, depth + 1) && panels.iter().any(is_missing);
                if goes_on {
                    *panels = panels.iter().flat_map(|panel| [half(panel, -1.0), half(panel, 1.0)]).collect();
                } else {
                    table.octaves[*octave] = Octave { first_panel: table.panels.len() as u32, depth };
                    table.panels.append(panels);
                }
                goes_on
            });
        }
        Ok(table)
    }

    /// The function at `x`, or NaN where it is not covered.
    #[inline(always)]
    pub fn get(&self, x: f64) -> f64 {
        let Octave { first_panel, depth } = self.octaves[octave_of(x)];
        let place = (x.to_bits() & ((1 << MANTISSA_BITS) - 1)) << depth;
        let u = f64::from_bits(2f64.to_bits() | place & ((1 << MANTISSA_BITS) - 1)) - 3.0;
        polynomial(&self.panels[first_panel as usize + (place >> MANTISSA_BITS) as usize], u)
    }

    /// Writes the function at the `points`, and tells `missed` of each index that is not covered.
    #[inline(always)]
    pub fn fill(&self, points: &[f64], out: &mut [f64], mut missed: impl FnMut(usize)) {
        for (out, &x) in out.iter_mut().zip(points) {
            *out = self.get(x);
        }
        for (block, values) in out.chunks(BLOCK).enumerate() {
            if values.iter().fold(false, |any, value| any | value.is_nan()) {
                (0..values.len()).filter(|&i| values[i].is_nan()).for_each(|i| missed(block * BLOCK + i));
            }
        }
    }
}

fn nodes(octave: usize, depth: u32, panel: usize) -> [f64; NODES] {
    let start = f64::from_bits((octave as u64) << MANTISSA_BITS);
    let width = start / f64::from(1 << depth);
    COSINES[1].map(|u| start + width * (panel as f64 + 0.5 + 0.5 * u))
}

/// The same polynomial on the lower or the upper half of its panel, for a `side` of -1 or 1.
fn half(panel: &Panel, side: f64) -> Panel {
    let mut powers: Panel = std::array::from_fn(|k| panel[k] / f64::from(1 << k));
    for lowest in 0..NODES {
        (lowest..NODES - 1).rev().for_each(|k| powers[k] += side * powers[k + 1]);
    }
    powers
}

/// The polynomial through the values at the nodes, or a missing one if its Chebyshev series has not converged.
fn interpolate(values: &[f64; NODES], accuracy: Accuracy) -> Panel {
    let mean = values.iter().sum::<f64>() / NODES as f64;
    let series = COSINES
        .map(|row| row.iter().zip(values).map(|(c, v)| c * (v - mean)).sum::<f64>() * 2.0 / NODES as f64);
    let size = match accuracy {
        Accuracy::Logarithmic => 2.0 + mean.abs(),
        Accuracy::Relative => 3.0 * values.iter().copied().fold(f64::INFINITY, f64::min),
    };
    if !(mean.is_finite() && series[NODES - 1].abs() + 0.25 * series[NODES - 2].abs() < TOLERANCE * size) {
        return MISSING;
    }
    let (mut powers, mut previous, mut current) = ([0.0; NODES], [0.0; NODES], [0.0; NODES]);
    (powers[0], previous[0], current[1]) = (mean, 1.0, 1.0);
    for coefficient in &series[1..] {
        powers.iter_mut().zip(current).for_each(|(power, c)| *power += coefficient * c);
        let next = std::array::from_fn(|i| if i == 0 { 0.0 } else { 2.0 * current[i - 1] } - previous[i]);
        (previous, current) = (current, next);
    }
    powers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_right_wherever_it_answers_and_leaves_out_a_kink() {
        let function = |x: f64| (9.0 * x).sin() + (x - 2.7).abs() + 2.0;
        let points: Vec<f64> = (0..100_000).map(|i| 0.25 + f64::from(i) * 7e-5).collect();
        for accuracy in [Accuracy::Logarithmic, Accuracy::Relative] {
            let values = |nodes: &[f64]| Ok(nodes.iter().copied().map(function).collect());
            let table = Piecewise::new(&Census::of(&points, |x| x), accuracy, values).unwrap();
            let (missed, covered): (Vec<f64>, Vec<f64>) =
                points.iter().partition(|&&x| table.get(x).is_nan());
            assert!(covered.iter().all(|&x| (table.get(x) - function(x)).abs() < 1e-12));
            assert!(!missed.is_empty() && missed.iter().all(|x| (x - 2.7).abs() < 0.01));
            assert!([-1.0, 0.0, 1e9, f64::INFINITY, f64::NAN].iter().all(|&x| table.get(x).is_nan()));
        }
    }
}
