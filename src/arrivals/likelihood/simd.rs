//! The arithmetic of the hot loops on rows and small matrices, in AVX2 where the machine has it.
//!
//! The compiler's own vectorization of such short loops shuffles and spills, so the primitives are explicit.

// Iterator adapters are not inlined in every build, and these loops must be.
#![allow(clippy::needless_range_loop)]

use crate::arrivals::likelihood::matrix::{Matrix, total};
use crate::numeric::scaling::normalizer;

/// Evaluates an expression with `$simd` bound to the best [`Simd`]. What it calls must be inlined.
macro_rules! vectorized {
    (|$simd:ident| $body:expr) => {
        'chosen: {
            #[cfg(target_arch = "x86_64")]
            if let Some($simd) = pulp::x86::V3::try_new() {
                break 'chosen $crate::arrivals::likelihood::simd::Simd::apart(
                    $simd,
                    #[inline(always)]
                    || $body,
                );
            }
            let $simd = $crate::arrivals::likelihood::simd::Plain;
            $body
        }
    };
}
pub(super) use vectorized;

/// Evaluates an expression in place if the size `N` is at most `$limit`, and else in a function of its own. A copy
/// of a large kernel at each use would gain nothing, and take long to compile.
macro_rules! inlined_up_to {
    ($limit:literal, $simd:expr, $body:expr) => {
        if const { N <= $limit } {
            $body
        } else {
            $simd.apart(
                #[inline(always)]
                || $body,
            )
        }
    };
}
pub(super) use inlined_up_to;

/// An instruction set. The sizes are two, or multiples of four.
pub trait Simd: Copy {
    /// Runs `job` in a function of its own, which may use these instructions.
    fn apart<T>(self, job: impl FnOnce() -> T) -> T;

    /// `factor · row`
    fn times<const N: usize>(self, factor: f64, row: &[f64; N]) -> [f64; N];

    /// `factor · row + plus`
    fn times_plus<const N: usize>(self, factor: f64, row: &[f64; N], plus: &[f64; N]) -> [f64; N];

    /// `row · matrix`, in two partial sums to shorten the chain of dependent additions.
    #[inline(always)]
    fn carry<const N: usize>(self, row: &[f64; N], matrix: &Matrix<N>) -> [f64; N] {
        inlined_up_to!(8, self, {
            let mut even = self.times(row[0], &matrix.0[0]);
            if N == 2 {
                self.times_plus(row[1], &matrix.0[1], &even)
            } else {
                let mut odd = self.times(row[1], &matrix.0[1]);
                for pair in 1..N / 2 {
                    even = self.times_plus(row[2 * pair], &matrix.0[2 * pair], &even);
                    odd = self.times_plus(row[2 * pair + 1], &matrix.0[2 * pair + 1], &odd);
                }
                self.times_plus(1.0, &even, &odd)
            }
        })
    }

    #[inline(always)]
    fn product<const N: usize>(self, left: &Matrix<N>, right: &Matrix<N>) -> Matrix<N> {
        inlined_up_to!(4, self, {
            let mut product = Matrix::ZERO;
            for i in 0..N {
                product.0[i] = self.carry(&left.0[i], right);
            }
            product
        })
    }

    #[inline(always)]
    fn scaled<const N: usize>(self, factor: f64, matrix: &Matrix<N>) -> Matrix<N> {
        inlined_up_to!(4, self, {
            let mut scaled = Matrix::ZERO;
            for i in 0..N {
                scaled.0[i] = self.times(factor, &matrix.0[i]);
            }
            scaled
        })
    }

    /// `sum += factor · term`
    #[inline(always)]
    fn add_scaled<const N: usize>(self, sum: &mut Matrix<N>, factor: f64, term: &Matrix<N>) {
        inlined_up_to!(
            4,
            self,
            for i in 0..N {
                sum.0[i] = self.times_plus(factor, &term.0[i], &sum.0[i]);
            }
        );
    }

    /// `sum += column · row`
    #[inline(always)]
    fn add_outer<const N: usize>(self, sum: &mut Matrix<N>, column: &[f64; N], row: &[f64; N]) {
        inlined_up_to!(
            8,
            self,
            for i in 0..N {
                sum.0[i] = self.times_plus(column[i], row, &sum.0[i]);
            }
        );
    }

    /// `sum += left · right`
    #[inline(always)]
    fn add_product<const N: usize>(self, sum: &mut Matrix<N>, left: &Matrix<N>, right: &Matrix<N>) {
        self.add_scaled(sum, 1.0, &self.product(left, right));
    }

    /// Brings the total near one, and returns the power of two that did so with its logarithm negated.
    #[inline(always)]
    fn normalize<const N: usize>(self, matrix: &mut Matrix<N>) -> (f64, f64) {
        let (factor, exponent) = normalizer(total(&self.carry(&[1.0; N], matrix)));
        *matrix = self.scaled(factor, matrix);
        (factor, exponent)
    }
}

/// The instructions that every machine of this architecture has.
#[derive(Clone, Copy)]
pub struct Plain;

impl Simd for Plain {
    #[inline(never)]
    fn apart<T>(self, job: impl FnOnce() -> T) -> T {
        job()
    }

    #[inline(always)]
    fn times<const N: usize>(self, factor: f64, row: &[f64; N]) -> [f64; N] {
        let mut result = *row;
        for i in 0..N {
            result[i] *= factor;
        }
        result
    }

    #[inline(always)]
    fn times_plus<const N: usize>(self, factor: f64, row: &[f64; N], plus: &[f64; N]) -> [f64; N] {
        let mut result = *plus;
        for i in 0..N {
            result[i] += factor * row[i];
        }
        result
    }
}

#[cfg(target_arch = "x86_64")]
impl Simd for pulp::x86::V3 {
    #[inline(never)]
    fn apart<T>(self, job: impl FnOnce() -> T) -> T {
        self.vectorize(job)
    }

    #[inline(always)]
    fn times<const N: usize>(self, factor: f64, row: &[f64; N]) -> [f64; N] {
        let mut result = *row;
        if N == 2 {
            let pair = &mut result.as_chunks_mut::<2>().0[0];
            *pair = pulp::cast(self.mul_f64x2(self.splat_f64x2(factor), pulp::cast(*pair)));
        }
        for k in 0..N / 4 {
            let four = &mut result.as_chunks_mut::<4>().0[k];
            *four = pulp::cast(self.mul_f64x4(self.splat_f64x4(factor), pulp::cast(*four)));
        }
        result
    }

    #[inline(always)]
    fn times_plus<const N: usize>(self, factor: f64, row: &[f64; N], plus: &[f64; N]) -> [f64; N] {
        let mut result = *plus;
        if N == 2 {
            let (pair, row) = (&mut result.as_chunks_mut::<2>().0[0], row.as_chunks::<2>().0[0]);
            *pair =
                pulp::cast(self.mul_add_f64x2(self.splat_f64x2(factor), pulp::cast(row), pulp::cast(*pair)));
        }
        for k in 0..N / 4 {
            let (four, row) = (&mut result.as_chunks_mut::<4>().0[k], row.as_chunks::<4>().0[k]);
            *four =
                pulp::cast(self.mul_add_f64x4(self.splat_f64x4(factor), pulp::cast(row), pulp::cast(*four)));
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check<const N: usize>() {
        // Small whole numbers, so that every order of rounding gives the same bits.
        let left = Matrix::<N>::from_fn(N, |i, j| ((3 * i + 5 * j) % 7) as f64);
        let right = Matrix::<N>::from_fn(N, |i, j| ((i + 2 * j * j) % 5) as f64);
        let expected = Matrix::<N>::from_fn(N, |i, j| (0..N).map(|k| left.0[i][k] * right.0[k][j]).sum());
        assert_eq!(Plain.product(&left, &right).0, expected.0);
        assert_eq!(vectorized!(|simd| simd.product(&left, &right)).0, expected.0);
    }

    #[test]
    fn every_instruction_set_multiplies_alike() {
        check::<2>();
        check::<4>();
        check::<16>();
    }
}
