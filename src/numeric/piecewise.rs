//! Piecewise polynomials that stand in for a smooth function of a positive number where many points are asked at once.
//!
//! The panels divide its octaves, so a point finds its panel from its bits, and needs no sorting.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::simd::{polynomial, vectorized};
use crate::Result;

const NODES: usize = 12;
/// The values of the sign and exponent bits.
const OCTAVES: usize = 4096;
const MANTISSA_BITS: u32 = 52;
/// An octave has from `2^COARSEST` to `2^FINEST` panels.
const COARSEST: u32 = 2;
const FINEST: u32 = 9;
const SEEN_DEPTH: u32 = u32::BITS.ilog2();
/// The size of the last Chebyshev coefficients, relative to the values, at which a panel is taken.
const TOLERANCE: f64 = 1e-13;
/// So many values are computed, or searched for a missing one, at once.
const BLOCK: usize = u64::BITS as usize;
/// A census of more points than this looks at evenly spaced ones, at most `CENSUS_STRIDE` apart.
const CENSUS_SIZE: usize = 1 << 12;
const CENSUS_STRIDE: usize = 63;

/// `COSINES[j][i]` is the Chebyshev polynomial of degree `j` at node `i`.
static COSINES: LazyLock<[[f64; NODES]; NODES]> = LazyLock::new(|| {
    std::array::from_fn(|j| std::array::from_fn(|i| (PI * j as f64 * (i as f64 + 0.5) / NODES as f64).cos()))
});

/// The coefficients of the powers of `u` in `[-1, 1]`.
type Panel = [f64; NODES];
const MISSING: Panel = [f64::NAN; NODES];

/// Where points will be asked, by octave.
pub struct Census(Vec<Tally>);

#[derive(Clone, Copy, Default)]
struct Tally {
    points: u32,
    /// A bit for each of `2^SEEN_DEPTH` equal parts that has a point.
    seen: u32,
}

impl Census {
    /// Of the `argument` of each value.
    pub fn of(values: &[f64], argument: impl Fn(f64) -> f64) -> Self {
        // An odd stride sees both sides of data that alternate.
        let stride = (values.len() / CENSUS_SIZE).min(CENSUS_STRIDE) | 1;
        let mut tallies = vec![Tally::default(); OCTAVES];
        for x in values.iter().step_by(stride).map(|&value| argument(value)) {
            let tally = &mut tallies[octave_of(x)];
            tally.points = tally.points.saturating_add(stride as u32);
            tally.seen |= 1 << ((x.to_bits() >> (MANTISSA_BITS - SEEN_DEPTH)) % (1 << SEEN_DEPTH));
        }
        Self(tallies)
    }

    /// With one point counted for every `factor`.
    pub fn thinned(mut self, factor: u32) -> Self {
        self.0.iter_mut().filter(|tally| tally.points > 0).for_each(|tally| tally.points /= factor);
        self
    }

    /// Of `count` points spread evenly between zero and one half.
    pub fn below_half(count: usize) -> Self {
        let mut tallies = vec![Tally::default(); OCTAVES];
        for halvings in 1..usize::BITS as usize {
            let points = u32::try_from(count >> halvings).unwrap_or(u32::MAX);
            tallies[octave_of(0.5) - halvings] = Tally { points, seen: u32::MAX };
        }
        Self(tallies)
    }

    /// Whether a point lies in this one of an octave's `2^depth` panels.
    fn has_seen(&self, octave: usize, depth: u32, panel: usize) -> bool {
        let parts = 1 << SEEN_DEPTH.saturating_sub(depth);
        !(self.0[octave].seen >> ((panel << SEEN_DEPTH) >> depth)).is_multiple_of(1 << parts)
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
    /// For a function of one sign.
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
        census: &Census,
        accuracy: Accuracy,
        function: impl Fn(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        let mut table = Self { octaves: Box::new([Octave::default(); OCTAVES]), panels: vec![MISSING] };
        let pays = |octave: usize, depth: u32| {
            depth <= FINEST && census.0[octave].points >> depth >= 2 * NODES as u32
        };
        let mut pending: Vec<(usize, Vec<Panel>)> = (1..octave_of(f64::INFINITY))
            .filter(|&octave| pays(octave, COARSEST))
            .map(|octave| (octave, vec![MISSING; 1 << COARSEST]))
            .collect();
        for depth in COARSEST..=FINEST {
            // A panel without points is left out, since the function may be far dearer there.
            let is_wanted =
                |octave, index, panel: &Panel| panel[0].is_nan() && census.has_seen(octave, depth, index);
            let (mut wanted, mut places) = (Vec::new(), Vec::new());
            for (octave, panels) in &mut pending {
                for (index, panel) in
                    panels.iter_mut().enumerate().filter(|(i, panel)| is_wanted(*octave, *i, panel))
                {
                    places.extend(nodes(*octave, depth, index));
                    wanted.push(panel);
                }
            }
            for (panel, values) in wanted.into_iter().zip(function(&places)?.as_chunks().0) {
                *panel = interpolate(values, accuracy);
            }
            pending.retain_mut(|(octave, panels)| {
                let goes_on = pays(*octave, depth + 1)
                    && panels.iter().enumerate().any(|(i, panel)| is_wanted(*octave, i, panel));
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

    /// The panel of `x`, and its place there from -1 to 1.
    #[inline(always)]
    fn locate(&self, x: f64) -> (&Panel, f64) {
        let Octave { first_panel, depth } = self.octaves[octave_of(x)];
        let place = (x.to_bits() & ((1 << MANTISSA_BITS) - 1)) << depth;
        let u = f64::from_bits(2f64.to_bits() | place & ((1 << MANTISSA_BITS) - 1)) - 3.0;
        (&self.panels[first_panel as usize + (place >> MANTISSA_BITS) as usize], u)
    }

    /// The function at `x`, or NaN where it is not covered.
    #[inline(always)]
    pub fn get(&self, x: f64) -> f64 {
        let (panel, u) = self.locate(x);
        polynomial(panel, u)
    }

    /// [`Self::get`] at many points. The first loop vectorizes over the coefficients, and the second over the points.
    pub fn fill(&self, points: &[f64], out: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                let (mut cubics, mut places) = ([[0.0; 4]; BLOCK], [0.0; BLOCK]);
                for (out, points) in out.chunks_mut(BLOCK).zip(points.chunks(BLOCK)) {
                    let count = points.len().min(out.len()).min(BLOCK);
                    for k in 0..count {
                        // The copy tells the compiler that the stores leave the panel alone.
                        let (&c, u) = self.locate(points[k]);
                        let u4 = (u * u) * (u * u);
                        let term = |i: usize| c[i] + (c[4 + i] + c[8 + i] * u4) * u4;
                        (cubics[k], places[k]) = ([term(0), term(1), term(2), term(3)], u);
                    }
                    for k in 0..count {
                        let (c, u) = (cubics[k], places[k]);
                        out[k] = (c[0] + c[1] * u) + (c[2] + c[3] * u) * (u * u);
                    }
                }
            },
        )
    }
}

/// Replaces each NaN among the `values` at the `points` by what `function` gives there.
pub fn mend(points: &[f64], values: &mut [f64], function: impl Fn(&[f64]) -> Result<Vec<f64>>) -> Result<()> {
    let mut missed = Vec::new();
    vectorized(
        #[inline(always)]
        || {
            for (block, values) in values.chunks(BLOCK).enumerate() {
                let mut places = 0u64;
                for (place, value) in values.iter().enumerate() {
                    places |= u64::from(value.is_nan()) << place;
                }
                while places != 0 {
                    missed.push(block * BLOCK + places.trailing_zeros() as usize);
                    places &= places - 1;
                }
            }
        },
    );
    let rest: Vec<f64> = missed.iter().map(|&index| points[index]).collect();
    missed.iter().zip(function(&rest)?).for_each(|(&index, value)| values[index] = value);
    Ok(())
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
        Accuracy::Relative => 3.0 * values.iter().map(|value| value.abs()).fold(f64::INFINITY, f64::min),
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
            let mut values = vec![0.0; points.len()];
            table.fill(&points, &mut values);
            mend(&points, &mut values, |rest| Ok(rest.iter().copied().map(function).collect())).unwrap();
            assert!(points.iter().zip(values).all(|(&x, value)| (value - function(x)).abs() < 1e-12));
            let (missed, covered): (Vec<f64>, Vec<f64>) =
                points.iter().partition(|&&x| table.get(x).is_nan());
            assert!(covered.iter().all(|&x| (table.get(x) - function(x)).abs() < 1e-12));
            assert!(!missed.is_empty() && missed.iter().all(|x| (x - 2.7).abs() < 0.01));
            assert!([-1.0, 0.0, 1e9, f64::INFINITY, f64::NAN].iter().all(|&x| table.get(x).is_nan()));
        }
    }
}
