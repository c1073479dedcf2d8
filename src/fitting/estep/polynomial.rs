//! The work at the nodes of a block: a polynomial at many points, and its transpose.
//!
//! The SIMD lanes run along the powers, so a block with only a few nodes fills them too.

use pulp::{Arch, Simd, WithSimd, bytemuck};

/// Coefficient lists are padded with zeros to a multiple of this, which any SIMD width divides.
pub const PADDING: usize = 8;
/// Nodes that run side by side, to hide the latency of a multiplication.
const GROUP: usize = 6;
/// Keeps falling powers out of the subnormal range, where arithmetic is slow.
const FLOOR: f64 = 1e-290;

/// The nodes of one block, in rising order.
#[derive(Clone, Copy)]
pub struct Nodes<'a, F> {
    pub times: &'a [f64],
    pub start: f64,
    pub inverse_length: f64,
    /// How many powers matter up to a place in `[0, 1]`.
    pub terms: F,
}

impl<F: Fn(f64) -> usize> Nodes<'_, F> {
    /// Sets each of `values` to the sum of `coefficients[k] * u^k`, for its node's place `u`.
    pub fn evaluate(self, coefficients: &[f64], values: &mut [f64]) {
        Arch::new().dispatch(Evaluate { nodes: self, coefficients, values });
    }

    /// Adds `factors[i] * u^k` of each node `i` to `sums[k]`.
    pub fn spread(self, factors: &[f64], sums: &mut [f64]) {
        Arch::new().dispatch(Spread { nodes: self, factors, sums });
    }

    /// For each node of a group, the first powers in one vector and the factor to the next vector, and the number
    /// of vectors that matter.
    #[inline(always)]
    fn powers<S: Simd>(&self, simd: S, times: &[f64]) -> ([S::f64s; GROUP], [S::f64s; GROUP], usize) {
        let (mut firsts, mut strides) = ([simd.splat_f64s(0.0); GROUP], [simd.splat_f64s(0.0); GROUP]);
        let mut place = 0.0;
        for i in 0..GROUP {
            place = (times[i.min(times.len() - 1)] - self.start) * self.inverse_length;
            let mut power = 1.0;
            for lane in bytemuck::cast_slice_mut::<_, f64>(&mut firsts[i..=i]) {
                *lane = power;
                power *= place;
            }
            strides[i] = simd.splat_f64s(power);
        }
        (firsts, strides, (self.terms)(place).div_ceil(S::F64_LANES))
    }
}

struct Evaluate<'a, F> {
    nodes: Nodes<'a, F>,
    coefficients: &'a [f64],
    values: &'a mut [f64],
}

impl<F: Fn(f64) -> usize> WithSimd for Evaluate<'_, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let coefficients = S::as_simd_f64s(self.coefficients).0;
        for (times, values) in self.nodes.times.chunks(GROUP).zip(self.values.chunks_mut(GROUP)) {
            let (firsts, strides, vectors) = self.nodes.powers(simd, times);
            let mut sums = [simd.splat_f64s(0.0); GROUP];
            for &coefficient in coefficients[..vectors.min(coefficients.len())].iter().rev() {
                for i in 0..GROUP {
                    sums[i] = simd.mul_add_e_f64s(sums[i], strides[i], coefficient);
                }
            }
            let mut totals = [0.0; GROUP];
            for i in 0..GROUP {
                totals[i] = simd.reduce_sum_f64s(simd.mul_f64s(sums[i], firsts[i]));
            }
            values.iter_mut().zip(totals).for_each(|(value, total)| *value = total);
        }
    }
}

struct Spread<'a, F> {
    nodes: Nodes<'a, F>,
    factors: &'a [f64],
    sums: &'a mut [f64],
}

impl<F: Fn(f64) -> usize> WithSimd for Spread<'_, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (sums, floor) = (S::as_mut_simd_f64s(self.sums).0, simd.splat_f64s(FLOOR));
        for (times, factors) in self.nodes.times.chunks(GROUP).zip(self.factors.chunks(GROUP)) {
            let (mut p, strides, vectors) = self.nodes.powers(simd, times);
            for (i, powers) in p.iter_mut().enumerate() {
                *powers = simd.mul_f64s(*powers, simd.splat_f64s(factors.get(i).copied().unwrap_or(0.0)));
            }
            for sum in sums.iter_mut().take(vectors) {
                let first = simd.add_f64s(simd.add_f64s(p[0], p[1]), simd.add_f64s(p[2], p[3]));
                *sum = simd.add_f64s(first, simd.add_f64s(simd.add_f64s(p[4], p[5]), *sum));
                for i in 0..GROUP {
                    p[i] = simd.mul_add_e_f64s(p[i], strides[i], floor);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_directions_match_plain_powers() {
        let coefficients: Vec<f64> = (1..=24).map(|k| 1.0 / f64::from(k)).collect();
        for count in [1, 5, 6, 7, 255, 256, 257] {
            let times: Vec<f64> = (0..count).map(|i| 3.0 + 2.0 * f64::from(i) / f64::from(count)).collect();
            let nodes = Nodes { times: &times, start: 3.0, inverse_length: 0.5, terms: |_| 24 };
            let (mut values, mut sums) = (vec![0.0; times.len()], vec![0.0; 24]);
            nodes.evaluate(&coefficients, &mut values);
            nodes.spread(&times, &mut sums);
            let power = |time: f64, k: usize| ((time - 3.0) / 2.0).powi(k as i32);
            for (&time, value) in times.iter().zip(values) {
                assert!(
                    (value - (0..24).map(|k| coefficients[k] * power(time, k)).sum::<f64>()).abs() < 1e-13
                );
            }
            for (k, sum) in sums.iter().enumerate() {
                assert!((sum - times.iter().map(|&time| time * power(time, k)).sum::<f64>()).abs() < 1e-11);
            }
        }
    }
}
