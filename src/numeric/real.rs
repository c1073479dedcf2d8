//! Non-negative numbers in two ranges: plain floats for speed, and wide ones for far tails.

use std::ops::{Add, Mul};

use ndarray::{ArrayView2, ArrayViewMut2};

use super::multiply::multiply_add;
use super::wide::Wide;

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

    fn add_product(left: ArrayView2<f64>, right: ArrayView2<f64>, sum: ArrayViewMut2<f64>) {
        multiply_add(sum, left, right);
    }
}

/// Four partial sums, which the compiler may vectorize.
#[inline(always)]
pub fn dot<R: Real>(left: &[R], right: &[R]) -> R {
    let right = &right[..left.len()];
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<4>(), right.as_chunks::<4>());
    let mut sums = [R::ZERO; 4];
    for (l, r) in left.iter().zip(right) {
        for i in 0..4 {
            sums[i] = sums[i] + l[i] * r[i];
        }
    }
    let rest = left_rest.iter().zip(right_rest).fold(R::ZERO, |sum, (&l, &r)| sum + l * r);
    (sums[0] + sums[1]) + (sums[2] + sums[3]) + rest
}

/// Sixteen partial sums, likewise.
#[inline(always)]
pub fn sum<R: Real>(values: &[R]) -> R {
    let (chunks, rest) = values.as_chunks::<16>();
    let mut lanes = [R::ZERO; 16];
    for chunk in chunks {
        for lane in 0..16 {
            lanes[lane] = lanes[lane] + chunk[lane];
        }
    }
    let lanes = if chunks.is_empty() { &lanes[..0] } else { &lanes[..] };
    lanes.iter().chain(rest).fold(R::ZERO, |sum, &value| sum + value)
}
