//! The work at the nodes of a block: a polynomial at many points, and the chain rule for it.
//!
//! The SIMD lanes run along the powers, so a block with only a few nodes fills them too.

use pulp::{Arch, Simd, WithSimd, bytemuck};

use crate::markov::poisson::terms_needed;
use crate::{Control, Result};

/// Coefficient lists are padded with zeros to a multiple of this, which any SIMD width divides.
pub const PADDING: usize = 8;
/// Nodes that run side by side, to hide the latency of a multiplication.
const GROUP: usize = 6;
/// Keeps falling powers out of the subnormal range, where arithmetic is slow.
const FLOOR: f64 = 1e-290;
const NODES_PER_JOB: usize = 1 << 13;

/// The nodes of one block, in rising order. A node's *place* is the share of the block that lies before it.
#[derive(Clone, Copy)]
pub struct Nodes<'a> {
    pub times: &'a [f64],
    pub start: f64,
    pub length: f64,
    pub rate: f64,
    pub order: usize,
    /// Powers that add less than `exp(-log_odds)` are left out.
    pub log_odds: f64,
}

impl Nodes<'_> {
    /// Sets each of `values` to the sum of `coefficients[u] * place^u`.
    pub fn evaluate(self, coefficients: &[f64], values: &mut [f64], control: &Control) -> Result<()> {
        if self.times.len() <= NODES_PER_JOB {
            Arch::new().dispatch(Evaluate { nodes: self, coefficients, values });
            return Ok(());
        }
        let jobs = self.times.chunks(NODES_PER_JOB).zip(values.chunks_mut(NODES_PER_JOB));
        control
            .map(jobs, |(times, values)| Self { times, ..self }.evaluate(coefficients, values, control))?;
        Ok(())
    }

    /// Adds `factors[i] * place^u` of each node `i` to `sums[u]`.
    pub fn evaluate_back(self, factors: &[f64], sums: &mut [f64], control: &Control) -> Result<()> {
        if self.times.len() <= NODES_PER_JOB {
            Arch::new().dispatch(EvaluateBack { nodes: self, factors, sums });
            return Ok(());
        }
        let jobs = self.times.chunks(NODES_PER_JOB).zip(factors.chunks(NODES_PER_JOB));
        let parts = control.map(jobs, |(times, factors)| {
            let mut part = vec![0.0; sums.len()];
            Self { times, ..self }.evaluate_back(factors, &mut part, control).map(|()| part)
        })?;
        parts.iter().for_each(|part| sums.iter_mut().zip(part).for_each(|(sum, term)| *sum += term));
        Ok(())
    }

    /// How many powers matter up to `time`. A path that must pass every phase by an early time takes more steps than
    /// a Poisson count.
    #[inline(always)]
    fn powers_needed(&self, time: f64) -> usize {
        let forced = self.order as f64 * (time - self.start) / time;
        (terms_needed(self.rate * (time - self.start), self.log_odds) + forced) as usize
    }

    /// For each node of a group, the first powers in one vector and the factor to the next vector, and the number
    /// of vectors that matter.
    #[inline(always)]
    fn powers<S: Simd>(&self, simd: S, times: &[f64]) -> ([S::f64s; GROUP], [S::f64s; GROUP], usize) {
        let (mut firsts, mut strides) = ([simd.splat_f64s(0.0); GROUP], [simd.splat_f64s(0.0); GROUP]);
        let inverse_length = 1.0 / self.length;
        for i in 0..GROUP {
            let place = (times[i.min(times.len() - 1)] - self.start) * inverse_length;
            let mut power = 1.0;
            for lane in bytemuck::cast_slice_mut::<_, f64>(&mut firsts[i..=i]) {
                *lane = power;
                power *= place;
            }
            strides[i] = simd.splat_f64s(power);
        }
        (firsts, strides, self.powers_needed(times[times.len() - 1]).div_ceil(S::F64_LANES))
    }
}

struct Evaluate<'a> {
    nodes: Nodes<'a>,
    coefficients: &'a [f64],
    values: &'a mut [f64],
}

impl WithSimd for Evaluate<'_> {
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

struct EvaluateBack<'a> {
    nodes: Nodes<'a>,
    factors: &'a [f64],
    sums: &'a mut [f64],
}

impl WithSimd for EvaluateBack<'_> {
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
        for count in [1, 5, 6, 7, 255, 256, 257, NODES_PER_JOB + 1] {
            let times: Vec<f64> = (0..count).map(|i| 3.0 + 2.0 * i as f64 / count as f64).collect();
            let nodes =
                Nodes { times: &times, start: 3.0, length: 2.0, rate: 1.0, order: 1, log_odds: 100.0 };
            let (mut values, mut sums) = (vec![0.0; times.len()], vec![0.0; 24]);
            nodes.evaluate(&coefficients, &mut values, &Control::serial()).unwrap();
            nodes.evaluate_back(&times, &mut sums, &Control::serial()).unwrap();
            let power = |time: f64, k: usize| ((time - 3.0) / 2.0).powi(k as i32);
            for (&time, value) in times.iter().zip(values) {
                assert!(
                    (value - (0..24).map(|k| coefficients[k] * power(time, k)).sum::<f64>()).abs() < 1e-13
                );
            }
            for (k, sum) in sums.iter().enumerate() {
                let plain: f64 = times.iter().map(|&time| time * power(time, k)).sum();
                assert!((sum - plain).abs() < 1e-11 * (1.0 + plain), "{count} {k}: {sum} {plain}");
            }
        }
    }
}
