//! Small matrices whose size is known to the compiler, so that it unrolls and vectorizes their products.

// Iterator adapters are not inlined in every build, and these loops must be.
#![allow(clippy::needless_range_loop)]

use std::ops::{AddAssign, Mul};

/// The most states that the kernels take.
pub const MAX_ORDER: usize = 32;
/// A copy of a larger product at each use would gain nothing, and take long to compile.
const LARGEST_INLINED: usize = 4;

/// Calls a function that is generic over the size, with the least size that holds `order` states.
macro_rules! with_size {
    ($order:expr, $function:ident($($argument:expr),*)) => {
        match $order {
            ..=2 => $function::<2>($($argument),*),
            3..=4 => $function::<4>($($argument),*),
            5..=6 => $function::<6>($($argument),*),
            7..=8 => $function::<8>($($argument),*),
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
    pub fn outer(column: &[f64; N], row: &[f64; N]) -> Self {
        let mut matrix = Self::ZERO;
        for i in 0..N {
            matrix.0[i] = scaled(row, column[i]);
        }
        matrix
    }

    /// The product `row · self`, in two partial sums to shorten the chain of dependent additions.
    #[inline(always)]
    pub fn carry(&self, row: &[f64; N]) -> [f64; N] {
        let (mut even, mut odd) = (scaled(&self.0[0], row[0]), scaled(&self.0[1], row[1]));
        for pair in 1..N / 2 {
            even = sum(&even, &scaled(&self.0[2 * pair], row[2 * pair]));
            odd = sum(&odd, &scaled(&self.0[2 * pair + 1], row[2 * pair + 1]));
        }
        sum(&even, &odd)
    }

    #[inline(always)]
    pub fn transposed(&self) -> Self {
        let mut matrix = Self::ZERO;
        for i in 0..N {
            for j in 0..N {
                matrix.0[i][j] = self.0[j][i];
            }
        }
        matrix
    }

    #[inline(always)]
    pub fn scaled(&self, factor: f64) -> Self {
        let mut matrix = *self;
        for i in 0..N {
            matrix.0[i] = scaled(&self.0[i], factor);
        }
        matrix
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
        if const { N <= LARGEST_INLINED } { product(self, right) } else { large_product(self, right) }
    }
}

#[inline(always)]
fn product<const N: usize>(left: &Matrix<N>, right: &Matrix<N>) -> Matrix<N> {
    let mut product = Matrix::ZERO;
    for i in 0..N {
        product.0[i] = right.carry(&left.0[i]);
    }
    product
}

#[inline(never)]
fn large_product<const N: usize>(left: &Matrix<N>, right: &Matrix<N>) -> Matrix<N> {
    vectorized!(product(left, right))
}

impl<const N: usize> AddAssign for Matrix<N> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        for i in 0..N {
            self.0[i] = sum(&self.0[i], &other.0[i]);
        }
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

#[inline]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    (0..left.len()).map(|i| left[i] * right[i]).sum()
}

/// `(2^-e, e)` for the binary exponent `e` of `size`. Scaling by a power of two is exact and needs no logarithm.
#[inline(always)]
pub fn normalizer(size: f64) -> (f64, f64) {
    let biased = (size.to_bits() >> 52).min(2045);
    (f64::from_bits((2046 - biased) << 52), f64::from(biased as i32 - 1023))
}
