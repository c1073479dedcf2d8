//! The generating function `exp((D0 + z D1) width)` of the count in a bin, at `z = exp(tilt + i angle)`.

use std::f64::consts::LN_2;

use crate::arrivals::likelihood::gaps::exponential::{series_length, ticks_per_unit};
use crate::arrivals::likelihood::matrix::{Matrix, dot};
use crate::arrivals::likelihood::simd::{Plain, Simd, inlined_up_to, vectorized};
use crate::arrivals::process::Process;
use crate::numeric::scaling::normalizer;

/// A tilt is close enough to the saddle point when it loses at most this logarithm of accuracy.
const SADDLE_SLACK: f64 = 0.5;
/// No count needs a larger tilt unless the rates are out of range.
const MAX_TILT: f64 = 512.0;

#[derive(Clone, Copy)]
pub struct Complex<const N: usize> {
    pub re: Matrix<N>,
    pub im: Matrix<N>,
}

impl<const N: usize> Complex<N> {
    pub const ZERO: Self = Self::real(Matrix::ZERO);

    const fn real(re: Matrix<N>) -> Self {
        Self { re, im: Matrix::ZERO }
    }

    #[inline(always)]
    pub fn scaled(&self, simd: impl Simd, factor: f64) -> Self {
        Self { re: simd.scaled(factor, &self.re), im: simd.scaled(factor, &self.im) }
    }

    /// `self + left · right`
    #[inline(always)]
    fn plus_product(mut self, simd: impl Simd, left: &Self, right: &Self) -> Self {
        inlined_up_to!(2, simd, {
            simd.add_product(&mut self.re, &left.re, &right.re);
            simd.add_scaled(&mut self.re, -1.0, &simd.product(&left.im, &right.im));
            simd.add_product(&mut self.im, &left.re, &right.im);
            simd.add_product(&mut self.im, &left.im, &right.re);
        });
        self
    }

    /// The sum of the squares of the entries.
    #[inline(always)]
    fn energy(&self) -> f64 {
        let mut energy = 0.0;
        for i in 0..N {
            energy += dot(&self.re.0[i], &self.re.0[i]) + dot(&self.im.0[i], &self.im.0[i]);
        }
        energy
    }
}

/// The non-negative matrix `matrix · exp(log_scale)`.
pub struct Majorant<const N: usize> {
    matrix: Matrix<N>,
    pub log_scale: f64,
}

impl<const N: usize> Majorant<N> {
    /// The logarithm of the largest ratio of an entry to that of `other`, among those that have not underflowed.
    pub fn log_ratio(&self, other: &Self) -> f64 {
        let pairs = self.matrix.0.as_flattened().iter().zip(other.matrix.0.as_flattened());
        let ratio = pairs
            .filter(|(_, below)| **below > 1e-200)
            .map(|(above, below)| above / below)
            .fold(0.0, f64::max);
        ratio.ln() + self.log_scale - other.log_scale
    }
}

/// The value `matrix · exp(log_scale)`, and its derivative on the same scale.
pub struct Value<const N: usize> {
    pub matrix: Complex<N>,
    pub slope: Complex<N>,
    pub log_scale: f64,
    /// The relative size of the rounding errors, which every squaring doubles.
    pub error: f64,
}

pub struct Generating<const N: usize> {
    order: usize,
    /// D0 off its diagonal, and on it the diagonal of D0 + D1.
    switching: Matrix<N>,
    arriving: Matrix<N>,
    largest_rate: f64,
    pub is_modulated_poisson: bool,
}

impl<const N: usize> Generating<N> {
    pub fn new(process: &Process) -> Self {
        let order = process.order();
        let away = |i| {
            (0..order).filter(|j| *j != i).map(|j| process.hidden(i, j) + process.arriving(i, j)).sum::<f64>()
        };
        Self {
            order,
            switching: Matrix::from_fn(order, |i, j| if i == j { -away(i) } else { process.hidden(i, j) }),
            arriving: Matrix::from_fn(order, |i, j| process.arriving(i, j)),
            largest_rate: (0..order).map(|i| process.arrival_rate(i)).fold(0.0, f64::max),
            is_modulated_poisson: (0..order * order)
                .all(|k| k / order == k % order || process.arriving(k / order, k % order) == 0.0),
        }
    }

    /// The value, with its derivative as the whole exponent moves in `direction`, if one is given.
    pub fn at(&self, width: f64, tilt: f64, angle: f64, direction: Option<&Complex<N>>) -> Value<N> {
        let (radius, (sin, cos)) = (tilt.exp(), angle.sin_cos());
        let exponent =
            Complex { re: self.real_part(tilt, angle, radius * cos), im: self.arriving.scaled(radius * sin) };
        self.exponential(exponent.scaled(Plain, width), direction)
    }

    /// A bound on the size of each entry, at this angle and all larger ones. At angle zero it is the value.
    pub fn majorant(&self, width: f64, tilt: f64, angle: f64) -> Majorant<N> {
        let value =
            self.exponential(Complex::real(self.real_part(tilt, angle, tilt.exp()).scaled(width)), None);
        Majorant { matrix: value.matrix.re, log_scale: value.log_scale }
    }

    /// A tilt under which the mean count is about `count`. None if there is none within range.
    pub fn saddle(&self, width: f64, count: f64) -> Option<f64> {
        let excess = |tilt: f64| {
            let direction = Complex::real(self.arriving.scaled(tilt.exp() * width));
            let value = self.at(width, tilt, 0.0, Some(&direction));
            (tilt, value.slope.re.total() / value.matrix.re.total() - count)
        };
        // Even the fastest state gives no more than the count at this tilt, unless arrivals come in trains.
        let mut near = excess((count / (self.largest_rate * width)).ln().clamp(-MAX_TILT, 0.0));
        let mut stride = -near.1.signum();
        let mut far = excess(near.0 + stride);
        while near.1 * far.1 > 0.0 && stride.abs() < MAX_TILT {
            stride *= 2.0;
            (near, far) = (far, excess(far.0 + stride));
        }
        for _ in 0..64 {
            if near.1.abs() > far.1.abs() {
                (near, far) = (far, near);
            }
            if near.1 * far.1 <= 0.0 && (near.1 * (far.0 - near.0)).abs() <= SADDLE_SLACK {
                return Some(near.0);
            }
            let middle = excess((near.0 + far.0) / 2.0);
            *(if middle.1 * near.1 > 0.0 { &mut near } else { &mut far }) = middle;
        }
        None
    }

    /// The real part of `D0 + z D1`, with `elsewhere` for `z` off the diagonal.
    ///
    /// The diagonal takes `z - 1`, which is small where counts are huge, so that the rates never cancel.
    fn real_part(&self, tilt: f64, angle: f64, elsewhere: f64) -> Matrix<N> {
        let less_one = tilt.exp_m1() * angle.cos() - 2.0 * (angle / 2.0).sin().powi(2);
        let z = |i, j| if i == j { less_one } else { elsewhere };
        Matrix::from_fn(self.order, |i, j| self.switching.0[i][j] + z(i, j) * self.arriving.0[i][j])
    }

    /// Scaling and squaring, after a shift that leaves the diagonal no negative real part.
    fn exponential(&self, mut exponent: Complex<N>, direction: Option<&Complex<N>>) -> Value<N> {
        let shift = (0..self.order).map(|i| exponent.re.0[i][i]).fold(f64::INFINITY, f64::min);
        (0..self.order).for_each(|i| exponent.re.0[i][i] -= shift);
        let row_size = |i: usize| (0..N).map(|j| exponent.re.0[i][j].abs() + exponent.im.0[i][j].abs()).sum();
        let parts = ticks_per_unit((0..N).map(row_size).fold(0.0, f64::max)).max(1.0);
        let argument = exponent.scaled(Plain, 1.0 / parts);
        let direction = direction.map(|direction| direction.scaled(Plain, 1.0 / parts));
        let identity = Complex::real(Matrix::identity(self.order));
        vectorized!(|simd| {
            let (mut value, mut slope, mut exponent) = (identity, Complex::ZERO, 0.0);
            for k in (1..series_length(self.order) + 1).rev() {
                let share = value.scaled(simd, 1.0 / k as f64);
                if let Some(direction) = &direction {
                    slope = Complex::ZERO.plus_product(simd, &argument, &slope.scaled(simd, 1.0 / k as f64));
                    slope = slope.plus_product(simd, direction, &share);
                }
                value = identity.plus_product(simd, &argument, &share);
            }
            for _ in 0..normalizer(parts).1 as u32 {
                // The size of the root says enough about its square, and is known sooner.
                let (factor, more) = normalizer(value.energy());
                if direction.is_some() {
                    let half = Complex::ZERO.plus_product(simd, &value, &slope);
                    slope = half.plus_product(simd, &slope, &value).scaled(simd, factor);
                }
                value = Complex::ZERO.plus_product(simd, &value, &value).scaled(simd, factor);
                exponent = 2.0 * exponent + more;
            }
            Value {
                matrix: value,
                slope,
                log_scale: exponent * LN_2 + shift,
                error: 4.0 * f64::EPSILON * (parts + shift.abs()),
            }
        })
    }
}
