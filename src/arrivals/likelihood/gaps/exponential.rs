//! The step `exp(D0 t) D1` of a gap by uniformization, which needs no eigenvalues, and its adjoint.

use ndarray::Array2;

use crate::arrivals::likelihood::Score;
use crate::arrivals::likelihood::gaps::powers::{Gradient, Tick};
use crate::arrivals::likelihood::matrix::{Matrix, dot, padded};
use crate::arrivals::process::Process;
use crate::numeric::scaling::normalizer;

/// Terms of an exponential series whose argument is at most 1/8. An entry that takes `order - 1` jumps to
/// reach starts that much later in the series.
pub fn series_length(order: usize) -> usize {
    8 + order
}

/// The ticks in a unit of time: a power of two, such that `rate` times a tick is at most 1/8.
pub fn ticks_per_unit(rate: f64) -> f64 {
    16.0 / normalizer(rate).0
}

/// The series of `exp((D0 + q I) h)` over one tick `h`, where `q` is the largest outflow.
pub struct Exponential<const N: usize> {
    order: usize,
    per_unit: f64,
    /// `q h`
    decay: f64,
    /// `(D0 + q I) h`
    shifted: Matrix<N>,
    /// `D1 h`
    arriving: Matrix<N>,
    /// `shifted^k / k!`
    series: Vec<Matrix<N>>,
}

/// The adjoints of D0 and D1.
pub struct RateAdjoints<const N: usize> {
    pub hidden: Matrix<N>,
    pub arriving: Matrix<N>,
}

impl<const N: usize> RateAdjoints<N> {
    pub fn into_score(self, loglik: f64, future: &[f64]) -> Score {
        let cut =
            |matrix: Matrix<N>| Array2::from_shape_fn((future.len(), future.len()), |(i, j)| matrix.0[i][j]);
        Score { loglik, future: future.to_vec(), hidden: cut(self.hidden), arriving: cut(self.arriving) }
    }
}

impl<const N: usize> Exponential<N> {
    pub fn new(process: &Process) -> Self {
        let (order, rate) = (process.order(), process.largest_outflow());
        let per_unit = ticks_per_unit(rate);
        let shifted = Matrix::from_fn(order, |i, j| process.shifted(rate, i, j) / per_unit);
        let arriving = Matrix::from_fn(order, |i, j| process.arriving(i, j) / per_unit);
        let mut series = Vec::with_capacity(series_length(order));
        series.push(Matrix::identity(order));
        for k in 1..series_length(order) {
            series.push((&series[k - 1] * &shifted).scaled(1.0 / k as f64));
        }
        Self { order, per_unit, decay: rate / per_unit, shifted, arriving, series }
    }

    pub fn tick(&self) -> Tick<N> {
        let mut base = Matrix::ZERO;
        self.series.iter().rev().for_each(|term| base += *term);
        // The chance of an arrival within a tick is the sum of (D0 h)^k D1 h 1 / (k + 1)!.
        let exits = self.arriving.transposed().column_sums();
        let mut leak = exits;
        for k in (2..self.series.len() + 4).rev() {
            let moved = |i: usize| dot(&self.shifted.0[i], &leak) - self.decay * leak[i];
            leak = padded(self.order, |i| exits[i] + moved(i) / k as f64);
        }
        Tick {
            order: self.order,
            per_unit: self.per_unit,
            base: base.scaled((-self.decay).exp()),
            leak,
            terms: self.series.iter().map(|term| term * &self.arriving).collect(),
            log_factor: self.per_unit.ln(),
            decay: self.decay,
        }
    }

    /// Carries the adjoints of the tick back to the rates. These are the integrals of Rydén's E-step.
    pub fn pull_back(&self, gradient: &Gradient<N>) -> RateAdjoints<N> {
        let base = gradient.base.scaled((-self.decay).exp());
        let (mut hidden, mut arriving, mut term) = (Matrix::ZERO, Matrix::ZERO, Matrix::ZERO);
        for (k, adjoint) in gradient.terms.iter().enumerate().rev() {
            arriving += adjoint * &self.series[k];
            term += &self.arriving * adjoint;
            term += base;
            if k > 0 {
                term = term.scaled(1.0 / k as f64);
                hidden += &term * &self.series[k - 1];
                term = &self.shifted * &term;
            }
        }
        let tick = 1.0 / self.per_unit;
        RateAdjoints { hidden: hidden.scaled(tick), arriving: arriving.scaled(tick) }
    }
}
