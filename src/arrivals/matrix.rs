//! Small matrices whose size is known to the compiler, so that it unrolls and vectorizes their products.

// Iterator adapters are not inlined in every build, and these loops must be.
#![allow(clippy::needless_range_loop)]

use std::ops::{AddAssign, Mul};

/// The most states that the kernels take.
pub const MAX_ORDER: usize = 32;

/// Calls a function that is generic over the size, with the least size that holds `order` states.
macro_rules! with_size {
    ($order:expr, $function:ident($($argument:expr),*)) => {
        match $order {
            ..=2 => $function::<2>($($argument),*),
            3..=4 => $function::<4>($($argument),*),
            5..=8 => $function::<8>($($argument),*),
            9..=16 => $function::<16>($($argument),*),
            _ => $function::<{ $crate::arrivals::matrix::MAX_ORDER }>($($argument),*),
        }
    };
}
pub(super) use with_size;

/// Evaluates an expression with the widest instructions of this machine. What it calls must be inlined.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::arrivals::matrix::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(super) use vectorized;

/// Evaluates an expression in place if the size `N` is at most `$limit`, and else in a vectorized function of its
/// own. A copy of a large kernel at each use would gain nothing, and take long to compile.
macro_rules! inlined_up_to {
    ($limit:literal, $body:expr) => {
        if const { N <= $limit } {
            $body
        } else {
            $crate::arrivals::matrix::apart(
                #[inline(always)]
                || $body,
            )
        }
    };
}
pub(super) use inlined_up_to;

#[inline(never)]
pub fn apart<T>(job: impl FnOnce() -> T) -> T {
    dispatch(job)
}

/// The bound makes the closure's own body its `FnOnce`. Otherwise a shim stands between, and is not inlined.
#[inline(always)]
pub fn dispatch<T>(job: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(job)
}

/// States beyond the model's order are padding, and hold zeros.
#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
pub struct Matrix<const N: usize>(pub [[f64; N]; N]);

impl<const N: usize> Matrix<N> {
    pub const ZERO: Self = Self([[0.0; N]; N]);

    pub fn from_fn(order: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::ZERO;
        for (i, row) in matrix.0.iter_mut().enumerate().take(order) {
            *row = padded(order, |j| entry(i, j));
        }
        matrix
    }

    pub fn identity(order: usize) -> Self {
        Self::from_fn(order, |i, j| f64::from(i == j))
    }

    #[inline(always)]
    fn from_rows(row: impl Fn(usize) -> [f64; N]) -> Self {
        inlined_up_to!(8, {
            let mut matrix = Self::ZERO;
            for i in 0..N {
                matrix.0[i] = row(i);
            }
            matrix
        })
    }

    #[inline(always)]
    pub fn outer(column: &[f64; N], row: &[f64; N]) -> Self {
        Self::from_rows(
            #[inline(always)]
            |i| scaled(row, column[i]),
        )
    }

    /// The product `row · self`, in two partial sums to shorten the chain of dependent additions.
    #[inline(always)]
    pub fn carry(&self, row: &[f64; N]) -> [f64; N] {
        inlined_up_to!(8, {
            let (mut even, mut odd) = (scaled(&self.0[0], row[0]), scaled(&self.0[1], row[1]));
            for pair in 1..N / 2 {
                even = sum(&even, &scaled(&self.0[2 * pair], row[2 * pair]));
                odd = sum(&odd, &scaled(&self.0[2 * pair + 1], row[2 * pair + 1]));
            }
            sum(&even, &odd)
        })
    }

    #[inline(always)]
    pub fn transposed(&self) -> Self {
        inlined_up_to!(4, {
            let mut matrix = Self::ZERO;
            for i in 0..N {
                for j in 0..N {
                    matrix.0[i][j] = self.0[j][i];
                }
            }
            matrix
        })
    }

    #[inline(always)]
    pub fn scaled(&self, factor: f64) -> Self {
        Self::from_rows(
            #[inline(always)]
            |i| scaled(&self.0[i], factor),
        )
    }

    #[inline(always)]
    pub fn add_outer(&mut self, column: &[f64; N], row: &[f64; N]) {
        inlined_up_to!(
            8,
            for i in 0..N {
                self.0[i] = sum(&self.0[i], &scaled(row, column[i]));
            }
        );
    }

    /// Adds `factor · other`.
    #[inline(always)]
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        inlined_up_to!(
            8,
            for i in 0..N {
                self.0[i] = sum(&self.0[i], &scaled(&other.0[i], factor));
            }
        );
    }

    #[inline(always)]
    pub fn column_sums(&self) -> [f64; N] {
        self.carry(&[1.0; N])
    }

    #[inline(always)]
    pub fn total(&self) -> f64 {
        total(&self.column_sums())
    }

    /// Brings the total near one, and returns the power of two that did so with its logarithm negated.
    #[inline(always)]
    pub fn normalize(&mut self) -> (f64, f64) {
        let (factor, exponent) = normalizer(self.total());
        *self = self.scaled(factor);
        (factor, exponent)
    }
}

impl<const N: usize> Mul for &Matrix<N> {
    type Output = Matrix<N>;

    #[inline(always)]
    fn mul(self, right: Self) -> Matrix<N> {
        inlined_up_to!(
            4,
            Matrix::from_rows(
                #[inline(always)]
                |i| right.carry(&self.0[i])
            )
        )
    }
}

impl<const N: usize> AddAssign for Matrix<N> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.add_scaled(1.0, &other);
    }
}

pub fn padded<const N: usize>(order: usize, entry: impl Fn(usize) -> f64) -> [f64; N] {
    std::array::from_fn(|i| if i < order { entry(i) } else { 0.0 })
}

#[inline(always)]
pub fn scaled<const N: usize>(row: &[f64; N], factor: f64) -> [f64; N] {
    let mut result = *row;
    for i in 0..N {
        result[i] *= factor;
    }
    result
}

#[inline(always)]
pub fn sum<const N: usize>(left: &[f64; N], right: &[f64; N]) -> [f64; N] {
    let mut result = *left;
    for i in 0..N {
        result[i] += right[i];
    }
    result
}

#[inline(always)]
pub fn total<const N: usize>(row: &[f64; N]) -> f64 {
    let mut result = row[0];
    for i in 1..N {
        result += row[i];
    }
    result
}

#[inline(always)]
pub fn dot<const N: usize>(left: &[f64; N], right: &[f64; N]) -> f64 {
    let mut result = left[0] * right[0];
    for i in 1..N {
        result += left[i] * right[i];
    }
    result
}

/// `(2^-e, e)` for the binary exponent `e` of `size`. Scaling by a power of two is exact and needs no logarithm.
#[inline(always)]
pub fn normalizer(size: f64) -> (f64, f64) {
    let biased = (size.to_bits() >> 52).min(2045);
    (f64::from_bits((2046 - biased) << 52), f64::from(biased as i32 - 1023))
}
