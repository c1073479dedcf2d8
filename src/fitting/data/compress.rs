//! Replaces many times by a few weighted ones: Gauss quadrature for the empirical measure.
//!
//! The log-likelihood of a time is smooth in that time, so a panel of data and its quadrature nodes give nearly
//! the same sum. The data are read once, into fine bins, and never sorted.

use super::sample::{Point, merged};
use crate::numeric::gauss;

/// An octave has `2^FINE_BITS` fine bins.
const FINE_BITS: u32 = 8;
/// Up to this many points are kept as they are.
const FEW: usize = 2048;

/// How finely to compress. The axis of time is cut into *panels*, each of which keeps a few nodes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grain {
    /// The log of the ratio of a panel's ends.
    pub width: f64,
    pub nodes: usize,
}

impl Grain {
    /// For the search. A model of `n` phases has features of a relative width down to `1 / sqrt(n)`.
    pub fn coarse(order: usize) -> Self {
        Self { width: (1.4 / (order as f64).sqrt()).min(0.7), nodes: 4 }
    }

    /// For the final ascent.
    pub fn fine(order: usize) -> Self {
        Self { width: 0.75 * Self::coarse(order).width, nodes: 6 }
    }
}

/// The weight and the first three moments of a bin, relative to its first time, so that ties stay exact.
#[derive(Debug, Clone, Copy, Default)]
struct Bin {
    origin: f64,
    inverse: f64,
    moments: [f64; 4],
}

/// Positive times, gathered in one pass.
#[derive(Debug, Clone, Default)]
pub struct Bins {
    few: Vec<Point>,
    /// Indexed by the exponent of a time. An unused octave is empty.
    octaves: Vec<Vec<Bin>>,
}

impl Bins {
    pub fn of(points: &[Point]) -> Self {
        let mut bins = Self::default();
        points.iter().for_each(|&(time, weight)| bins.add(time, weight));
        bins
    }

    #[inline(always)]
    pub fn add(&mut self, time: f64, weight: f64) {
        let index = (time.to_bits() >> (52 - FINE_BITS)) as usize;
        let bin =
            self.octaves.get_mut(index >> FINE_BITS).and_then(|bins| bins.get_mut(index % (1 << FINE_BITS)));
        match bin {
            Some(bin) if bin.origin > 0.0 => {
                let offset = (time - bin.origin) * bin.inverse;
                let (first, square) = (weight * offset, offset * offset);
                let terms = [weight, first, weight * square, first * square];
                bin.moments = std::array::from_fn(|i| bin.moments[i] + terms[i]);
            }
            _ => self.add_first(index, time, weight),
        }
    }

    #[cold]
    fn add_first(&mut self, index: usize, time: f64, weight: f64) {
        if self.octaves.is_empty() {
            self.few.push((time, weight));
            if self.few.len() > FEW {
                self.octaves.resize(2048, Vec::new());
                std::mem::take(&mut self.few).into_iter().for_each(|(time, weight)| self.add(time, weight));
            }
            return;
        }
        let octave = &mut self.octaves[index >> FINE_BITS];
        octave.resize(1 << FINE_BITS, Bin::default());
        octave[index % (1 << FINE_BITS)] =
            Bin { origin: time, inverse: 1.0 / time, moments: [weight, 0.0, 0.0, 0.0] };
    }

    /// Sorted points with the same moments as the data, up to the third, in every fine bin.
    pub fn points(self) -> Vec<Point> {
        let mut points = self.few;
        for bin in self.octaves.iter().flatten().filter(|bin| bin.origin > 0.0) {
            let place = |(offset, weight)| (bin.origin + bin.origin * offset, weight);
            points.extend(gauss::from_moments(bin.moments).map(place));
        }
        merged(points)
    }
}

/// The quadrature nodes of sorted `points`.
pub fn compress(points: &[Point], grain: Grain) -> Vec<Point> {
    let (mut nodes, mut rest) = (Vec::new(), points);
    while let Some(&(start, _)) = rest.first() {
        let end = start * grain.width.exp();
        let panel;
        (panel, rest) = rest.split_at(rest.partition_point(|point| point.0 <= end));
        gauss::rule(panel, grain.nodes, &mut nodes);
    }
    merged(nodes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn smooth_sums_survive(
            draws in prop::collection::vec((0.0..8.0f64, -20.0..3.0f64), 1..5000),
            step in prop::sample::select(vec![1e-9, 0.01, 0.5]),
        ) {
            let points: Vec<Point> = draws.iter().map(|(x, w)| (((x / step).round() * step).exp(), w.exp())).collect();
            let nodes = compress(&Bins::of(&points).points(), Grain { width: 0.3, nodes: 6 });
            prop_assert!(nodes.len() <= 250 && nodes.iter().all(|node| node.1 > 0.0));
            for f in [|_| 1.0, |t| t, f64::ln, |t: f64| 2.0 + (3.0 * t.ln()).sin()] {
                let sum = |points: &[Point]| points.iter().map(|&(t, w)| w * f(t)).sum::<f64>();
                prop_assert!((sum(&nodes) - sum(&points)).abs() <= 1e-9 * sum(&points));
            }
        }
    }
}
