//! Non-negative numbers with an exponent of their own, which neither underflow nor overflow.

use std::f64::consts::LN_2;
use std::ops::{Add, Mul};

use super::real::Real;
use super::scaling::power_of_two;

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
