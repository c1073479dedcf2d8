//! Small matrices whose size is known to the compiler. The hot loops work on them through `simd`.

use std::ops::{AddAssign, Mul};

use crate::arrivals::likelihood::simd::{Plain, Simd, vectorized};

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
            _ => $function::<{ $crate::arrivals::likelihood::matrix::MAX_ORDER }>($($argument),*),
        }
    };
}
pub(super) use with_size;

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

    #[inline]
    pub fn transposed(&self) -> Self {
        let mut matrix = Self::ZERO;
        for index in 0..N * N {
            matrix.0[index / N][index % N] = self.0[index % N][index / N];
        }
        matrix
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Plain.scaled(factor, self)
    }

    pub fn column_sums(&self) -> [f64; N] {
        Plain.carry(&[1.0; N], self)
    }

    pub fn total(&self) -> f64 {
        total(&self.column_sums())
    }
}

impl<const N: usize> Mul for &Matrix<N> {
    type Output = Matrix<N>;

    fn mul(self, right: Self) -> Matrix<N> {
        if const { N <= 4 } {
            Plain.product(self, right)
        } else {
            vectorized!(|simd| simd.product(self, right))
        }
    }
}

impl<const N: usize> AddAssign for Matrix<N> {
    fn add_assign(&mut self, other: Self) {
        Plain.add_scaled(self, 1.0, &other);
    }
}

pub fn padded<const N: usize>(order: usize, entry: impl Fn(usize) -> f64) -> [f64; N] {
    std::array::from_fn(|i| if i < order { entry(i) } else { 0.0 })
}

#[inline(always)]
pub fn total<const N: usize>(row: &[f64; N]) -> f64 {
    dot(row, &[1.0; N])
}

#[inline(always)]
pub fn dot<const N: usize>(left: &[f64; N], right: &[f64; N]) -> f64 {
    let mut result = left[0] * right[0];
    for i in 1..N {
        result += left[i] * right[i];
    }
    result
}
