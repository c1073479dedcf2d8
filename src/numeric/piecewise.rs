//! Piecewise polynomials that stand in for a smooth function of a positive number where many points are asked at once.
//!
//! The panels divide its octaves, so a point finds its panel from its bits, and needs no sorting.

use std::f64::consts::PI;
use std::sync::LazyLock;

use crate::Result;

const NODES: usize = 12;
const OCTAVES: usize = 2048;
const MANTISSA_BITS: u32 = 52;
const COARSEST: u32 = 2;
const FINEST: u32 = 9;
/// The size of the last Chebyshev coefficients, relative to the values, at which a panel is taken.
const TOLERANCE: f64 = 1e-13;

/// `COSINES[j][i]` is the Chebyshev polynomial of degree `j` at node `i`.
static COSINES: LazyLock<[[f64; NODES]; NODES]> = LazyLock::new(|| {
    std::array::from_fn(|j| std::array::from_fn(|i| (PI * j as f64 * (i as f64 + 0.5) / NODES as f64).cos()))
});

#[derive(Clone, Copy)]
struct Octave {
    first_panel: u32,
    /// The octave has `2^depth` panels, or with a depth of zero none.
    depth: u32,
}

pub struct Piecewise {
    octaves: Vec<Octave>,
    panels: Vec<[f64; NODES]>,
}

impl Piecewise {
    /// Fewer points than this never pay for a table.
    pub const LEAST_POINTS: usize = 512;

    /// Covers the octaves where that takes fewer values of `function` than there are `times`.
    pub fn new(
        times: impl Iterator<Item = f64>,
        function: impl Fn(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        let mut counts = vec![0usize; 2 * OCTAVES];
        times.for_each(|time| counts[(time.to_bits() >> MANTISSA_BITS) as usize] += 1);
        let mut table =
            Self { octaves: vec![Octave { first_panel: 0, depth: 0 }; OCTAVES], panels: Vec::new() };
        let mut pending: Vec<usize> = (1..OCTAVES - 1).collect();
        for depth in COARSEST..=FINEST {
            pending
                .retain(|&octave| counts[octave] >= (2 * NODES) << depth && table.octaves[octave].depth == 0);
            let nodes: Vec<f64> = pending.iter().flat_map(|&octave| nodes(octave, depth)).collect();
            for (&octave, values) in pending.iter().zip(function(&nodes)?.chunks(NODES << depth)) {
                let panels: Vec<_> = values.as_chunks().0.iter().map(polynomial).collect();
                // The points in rough panels are left to the caller, if that costs less than finer panels.
                let missed =
                    (panels.iter().filter(|panel| panel[0].is_nan()).count() * counts[octave]) >> depth;
                if missed < (4 * NODES) << depth || depth == FINEST {
                    table.octaves[octave] = Octave { first_panel: table.panels.len() as u32, depth };
                    table.panels.extend(panels);
                }
            }
        }
        Ok(table)
    }

    #[inline(always)]
    pub fn get(&self, time: f64) -> Option<f64> {
        let bits = time.to_bits();
        let Octave { first_panel, depth } = *self.octaves.get((bits >> MANTISSA_BITS) as usize)?;
        if depth == 0 {
            return None;
        }
        let fraction = bits << (64 - MANTISSA_BITS);
        let c = &self.panels[first_panel as usize + (fraction >> (64 - depth)) as usize];
        let u = f64::from_bits(2f64.to_bits() | (fraction << depth) >> (64 - MANTISSA_BITS)) - 3.0;
        let (u2, u4) = (u * u, (u * u) * (u * u));
        let cubic = |i: usize| (c[i] + c[i + 1] * u) + (c[i + 2] + c[i + 3] * u) * u2;
        Some(cubic(0) + (cubic(4) + cubic(8) * u4) * u4).filter(|value| !value.is_nan())
    }
}

fn nodes(octave: usize, depth: u32) -> impl Iterator<Item = f64> {
    let start = f64::from_bits((octave as u64) << MANTISSA_BITS);
    let width = start / f64::from(1 << depth);
    (0..1 << depth)
        .flat_map(move |panel| COSINES[1].map(|u| start + width * (f64::from(panel) + 0.5 + 0.5 * u)))
}

/// The coefficients of the powers of `u` in `[-1, 1]`, or NaN if the Chebyshev series has not converged.
fn polynomial(values: &[f64; NODES]) -> [f64; NODES] {
    let mean = values.iter().sum::<f64>() / NODES as f64;
    let series = COSINES
        .map(|row| row.iter().zip(values).map(|(c, v)| c * (v - mean)).sum::<f64>() * 2.0 / NODES as f64);
    let converged =
        series[NODES - 1].abs() + 0.25 * series[NODES - 2].abs() <= TOLERANCE * (2.0 + mean.abs());
    let (mut powers, mut previous, mut current) = ([0.0; NODES], [0.0; NODES], [0.0; NODES]);
    (powers[0], previous[0], current[1]) = (mean, 1.0, 1.0);
    for coefficient in &series[1..] {
        powers.iter_mut().zip(current).for_each(|(power, c)| *power += coefficient * c);
        let next = std::array::from_fn(|i| if i == 0 { 0.0 } else { 2.0 * current[i - 1] } - previous[i]);
        (previous, current) = (current, next);
    }
    if converged && mean.is_finite() { powers } else { [f64::NAN; NODES] }
}
