//! Loops that the compiler vectorizes, for the instruction set found at run time.
//!
//! No multiplication is fused with an addition here, so every instruction set gives the same bits.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Compiles an `#[inline(always)]` closure for the widest vectors of this processor, and runs it.
///
/// The `FnOnce` bound matters: a closure handed straight to pulp is reached through a shim that may not be inlined.
#[inline(always)]
pub fn vectorized<T>(kernel: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(kernel)
}

/// The polynomial with these coefficients at `u`, by Estrin's scheme, whose chain of dependent steps is short.
#[inline(always)]
pub fn polynomial(c: &[f64; 12], u: f64) -> f64 {
    let (u2, u4) = (u * u, (u * u) * (u * u));
    let low = (c[0] + c[1] * u) + (c[2] + c[3] * u) * u2;
    let middle = (c[4] + c[5] * u) + (c[6] + c[7] * u) * u2;
    let high = (c[8] + c[9] * u) + (c[10] + c[11] * u) * u2;
    low + (middle + high * u4) * u4
}

/// The exponential to about one unit in the last place, without a branch or a call.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    /// Adding this rounds to a whole number, which then stands in the lowest bits with the bias of an exponent.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64 + 1023.0;
    /// ln 2 in two parts, of which the first times any exponent is exact.
    const LN_2_PARTS: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
    /// `1 / (k + 2)!`
    const SERIES: [f64; 12] = {
        let (mut series, mut k) = ([0.5; 12], 1);
        while k < 12 {
            (series[k], k) = (series[k - 1] / (k + 2) as f64, k + 1);
        }
        series
    };
    let x = x.clamp(-750.0, 710.0);
    let twos = (x * LOG2_E + ROUNDER) - ROUNDER;
    let rest = (x - twos * LN_2_PARTS[0]) - twos * LN_2_PARTS[1];
    // The power of two comes in two factors, each of which stays a normal number.
    let half = 0.5 * twos + ROUNDER;
    let other = (twos - (half - ROUNDER)) + ROUNDER;
    let value = 1.0 + (rest + rest * rest * polynomial(&SERIES, rest));
    value * f64::from_bits(half.to_bits() << 52) * f64::from_bits(other.to_bits() << 52)
}

/// The logarithm of a positive normal number, likewise. Infinity and NaN stay as they are.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    /// A whole number in the lowest bits of this float adds itself to it.
    const WHOLE: f64 = (1u64 << 52) as f64;
    /// `2 / (2 k + 3)`: the series of `2 atanh(s)` after its first term, in `s^2`.
    const SERIES: [f64; 12] = {
        let (mut series, mut k) = ([0.0; 12], 0);
        while k < 12 {
            (series[k], k) = (2.0 / (2 * k + 3) as f64, k + 1);
        }
        series
    };
    // The exponent is chosen so that the mantissa lies between the roots of a half and of two.
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let twos = f64::from_bits(WHOLE.to_bits() | shifted >> 52) - (WHOLE + 1023.0);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let log = twos * LN_2 + (2.0 * s + s * (s * s) * polynomial(&SERIES, s * s));
    if x < f64::INFINITY { log } else { x }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ln_agrees_with_the_standard_library_over_its_whole_range() {
        for x in
            (-708_000..709_000).step_by(37).map(|i| (f64::from(i) / 1000.0).exp()).chain([1.0, 1.0 - 1e-12])
        {
            assert!((ln(x) - x.ln()).abs() <= 3.0 * f64::EPSILON * x.ln().abs(), "{x}");
        }
        assert!(ln(f64::INFINITY) == f64::INFINITY && ln(f64::NAN).is_nan());
    }

    #[test]
    fn exp_agrees_with_the_standard_library_over_its_whole_range() {
        for x in (-760_000..709_000).step_by(37).map(|i| f64::from(i) / 1000.0) {
            assert!((exp(x) - x.exp()).abs() <= 2.0 * f64::EPSILON * x.exp() + 5e-324, "{x}");
        }
        assert_eq!([f64::NEG_INFINITY, 0.0, 1e9].map(exp), [0.0, 1.0, f64::INFINITY]);
        assert!(exp(f64::NAN).is_nan());
    }
}
