//! Non-negative numbers in two ranges: plain floats for speed, and wide ones for far tails.

use std::f64::consts::LN_2;
use std::ops::{Add, Mul};

use ndarray::{ArrayView2, ArrayViewMut2, linalg::general_mat_mul};

/// A non-negative number. Sums and products of these never cancel, so they keep their relative accuracy.
pub trait Real: Copy + Send + Sync + PartialOrd + Add<Output = Self> + Mul<Output = Self> + 'static {
    const ZERO: Self;
    /// Whether a positive value can become zero.
    const UNDERFLOWS: bool;

    fn of(value: f64) -> Self;
    fn from_wide(value: Wide) -> Self;
    fn wide(self) -> Wide;
    /// Zero in place of a value near the subnormal range, where arithmetic is slow.
    fn flushed(self) -> Self;

    /// Adds the matrix product of `left` and `right` to `sum`.
    fn add_product(left: ArrayView2<Self>, right: ArrayView2<Self>, mut sum: ArrayViewMut2<Self>) {
        for (factors, mut sum_row) in left.rows().into_iter().zip(sum.rows_mut()) {
            for (&factor, row) in factors.iter().zip(right.rows()).filter(|(f, _)| **f > Self::ZERO) {
                sum_row.zip_mut_with(&row, |total, &entry| *total = *total + factor * entry);
            }
        }
    }
}

impl Real for f64 {
    const ZERO: Self = 0.0;
    const UNDERFLOWS: bool = true;

    #[inline]
    fn of(value: f64) -> Self {
        value
    }
    #[inline]
    fn from_wide(value: Wide) -> Self {
        value.value()
    }
    #[inline]
    fn wide(self) -> Wide {
        Wide::of(self)
    }
    #[inline]
    fn flushed(self) -> Self {
        if self < 1e-300 { 0.0 } else { self }
    }

    fn add_product(left: ArrayView2<f64>, right: ArrayView2<f64>, mut sum: ArrayViewMut2<f64>) {
        general_mat_mul(1.0, &left, &right, 1.0, &mut sum);
    }
}

/// Four partial sums, which the compiler may vectorize.
#[inline]
pub fn dot<R: Real>(left: &[R], right: &[R]) -> R {
    let right = &right[..left.len()];
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<4>(), right.as_chunks::<4>());
    let mut sums = [R::ZERO; 4];
    for (l, r) in left.iter().zip(right) {
        sums = std::array::from_fn(|i| sums[i] + l[i] * r[i]);
    }
    let rest = left_rest.iter().zip(right_rest).fold(R::ZERO, |sum, (&l, &r)| sum + l * r);
    (sums[0] + sums[1]) + (sums[2] + sums[3]) + rest
}

const fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

const BASE: f64 = power_of_two(256);
const LN_BASE: f64 = 256.0 * LN_2;
const HIGH: f64 = power_of_two(128);

/// `mantissa * BASE^exponent`, with the mantissa in `[1 / HIGH, HIGH)`. The order of the fields makes the
/// derived comparison right.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Wide {
    exponent: f64,
    mantissa: f64,
}

impl Wide {
    pub const ONE: Self = Self { exponent: 0.0, mantissa: 1.0 };

    #[inline]
    fn new(mut mantissa: f64, mut exponent: f64) -> Self {
        if mantissa == 0.0 || exponent == f64::NEG_INFINITY {
            return Self::ZERO;
        }
        while mantissa < 1.0 / HIGH {
            (mantissa, exponent) = (mantissa * BASE, exponent - 1.0);
        }
        while (HIGH..f64::INFINITY).contains(&mantissa) {
            (mantissa, exponent) = (mantissa / BASE, exponent + 1.0);
        }
        Self { exponent, mantissa }
    }

    pub fn exp(log: f64) -> Self {
        if log.abs() < 700.0 {
            return Self::of(log.exp());
        }
        let exponent = (log / LN_BASE).round();
        // The remainder of a huge logarithm is rounding noise.
        Self::new(if log.abs() < 1e17 { (log - exponent * LN_BASE).exp() } else { 1.0 }, exponent)
    }

    pub fn ln(self) -> f64 {
        self.mantissa.ln() + self.exponent * LN_BASE
    }

    /// The nearest plain float.
    #[inline]
    pub fn value(self) -> f64 {
        let step = if self.exponent < 0.0 { 1.0 / BASE } else { BASE };
        (0..self.exponent.abs().min(6.0) as usize).fold(self.mantissa, |value, _| value * step)
    }

    /// The quotient by a positive number.
    pub fn over(self, divisor: Self) -> Self {
        Self::new(self.mantissa / divisor.mantissa, self.exponent - divisor.exponent)
    }

    /// The sum of the products of the pairs.
    #[inline]
    pub fn dot(pairs: impl Iterator<Item = (Self, Self)>) -> Self {
        pairs.fold(Self::ZERO, |sum, (left, right)| sum + left * right)
    }

    pub fn sum(values: &[Self]) -> Self {
        values.iter().fold(Self::ZERO, |sum, &value| sum + value)
    }

    /// Takes the largest exponent out of the values, and returns the logarithm of that factor.
    #[inline]
    pub fn normalize(values: &mut [Self]) -> f64 {
        let top = values
            .iter()
            .fold(f64::MIN, |top, value| if value.exponent > top { value.exponent } else { top });
        values.iter_mut().for_each(|value| value.exponent -= top);
        top * LN_BASE
    }
}

impl Add for Wide {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let (large, small) = if self.exponent >= other.exponent { (self, other) } else { (other, self) };
        match large.exponent - small.exponent {
            0.0 => Self::new(large.mantissa + small.mantissa, large.exponent),
            1.0 => Self::new(large.mantissa + small.mantissa / BASE, large.exponent),
            _ => large,
        }
    }
}

impl Mul for Wide {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self::new(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

impl Real for Wide {
    const ZERO: Self = Self { exponent: f64::NEG_INFINITY, mantissa: 0.0 };
    const UNDERFLOWS: bool = false;

    #[inline]
    fn of(value: f64) -> Self {
        Self::new(value.max(0.0), 0.0)
    }
    #[inline]
    fn from_wide(value: Wide) -> Self {
        value
    }
    #[inline]
    fn wide(self) -> Wide {
        self
    }
    #[inline]
    fn flushed(self) -> Self {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn wide_arithmetic_agrees_with_logarithms(a in -3000.0..3000.0f64, gap in -400.0..400.0f64) {
            let b = a + gap;
            let (x, y) = (Wide::exp(a), Wide::exp(b));
            prop_assert!(((x * y).ln() - (a + b)).abs() < 1e-11);
            prop_assert!((x.over(y).ln() + gap).abs() < 1e-11);
            prop_assert!(((x + y).ln() - a.max(b) - (-gap.abs()).exp().ln_1p()).abs() < 1e-11);
            prop_assert_eq!(x < y, a < b);
        }
    }
}
