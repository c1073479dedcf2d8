//! The step of a bin: the coefficient of `z^count` in `exp((D0 + z D1) width)`, and its adjoint.
//!
//! The coefficient is Cauchy's integral over a circle, by the trapezoid rule. The radius *tilts* the law of the
//! count so that the count in hand is a likely one, which keeps far tails accurate. Counts close together share a
//! circle. For an MMPP the work grows with the root of the count, where a recursion would take its square.

mod generating;

use std::f64::consts::TAU;
use std::ops::Range;

use crate::arrivals::likelihood::counts::generating::{Complex, Generating, Value};
use crate::arrivals::likelihood::gaps::exponential::RateAdjoints;
use crate::arrivals::likelihood::matrix::Matrix;
use crate::arrivals::likelihood::simd::{Plain, Simd, vectorized};
use crate::arrivals::process::Process;
use crate::arrivals::trace::Coded;
use crate::{Control, Result};

/// Minus the logarithm of what is neglected: the tails that alias, and the far end of the circle.
const NEGLECTED: f64 = 40.0;
/// A circle serves further counts while they are at least this likely, relative to its first.
const LEAST_SHARE: f64 = 1e-3;
/// The most matrix entries at the nodes of one circle.
const MAX_ENTRIES: f64 = (1 << 24) as f64;
/// From this count on, the law of an MMPP is smooth enough for [`Circle::taper`].
const SMOOTH_COUNT: f64 = 256.0;
/// Bins of different widths go to the workers in runs of about this many.
const BINS_PER_JOB: usize = 64;

/// The most that rounding may change a log-likelihood of this size.
pub fn tolerated_error(loglik: f64) -> f64 {
    1e-3 + 1e-6 * loglik.abs()
}

pub struct Step<const N: usize> {
    /// The step is `matrix · exp(log_scale)`.
    pub matrix: Matrix<N>,
    pub log_scale: f64,
    /// What the integral was multiplied by.
    factor: f64,
}

struct Circle<const N: usize> {
    width: f64,
    /// The logarithm of the radius.
    tilt: f64,
    /// The logarithm of the scale of the integrand.
    log_scale: f64,
    /// The number of nodes on the whole circle. Those that matter are the first `nodes`, and their mirror images.
    period: u64,
    nodes: usize,
    /// Larger counts would alias with likely ones.
    highest: f64,
    /// The angle at which the integrand starts to be tapered away.
    bandwidth: f64,
    /// The size of the rounding errors in the integral.
    noise: Matrix<N>,
    symbols: Range<usize>,
    steps: Vec<Step<N>>,
}

/// The steps of all the distinct bins.
pub struct Counts<'a, const N: usize> {
    generating: Generating<N>,
    counts: &'a [f64],
    /// The circles of each job.
    circles: Vec<Vec<Circle<N>>>,
}

impl<'a, const N: usize> Counts<'a, N> {
    /// None if a circle would need too many nodes.
    pub fn new(process: &Process, bins: &'a Coded, control: &Control) -> Result<Option<Self>> {
        let (generating, counts) = (Generating::new(process), bins.counts.as_deref().unwrap_or_default());
        let mut jobs: Vec<Range<usize>> = Vec::new();
        for equal in bins.times.chunk_by(|a, b| a == b) {
            let first = jobs.last().map_or(0, |job| job.end);
            match jobs.last_mut() {
                Some(job) if job.len() < BINS_PER_JOB => job.end += equal.len(),
                _ => jobs.push(first..first + equal.len()),
            }
        }
        let circles = control.map(jobs, |mut job| {
            let mut circles = Vec::new();
            while !job.is_empty() {
                let Some(mut circle) = Circle::around(&generating, bins.times[job.start], counts[job.start])
                else {
                    return Ok(None);
                };
                let equal = bins.times[job.clone()].partition_point(|width| *width == circle.width);
                circle.integrate(&generating, &counts[job.start..job.start + equal], control)?;
                circle.symbols = job.start..job.start + circle.steps.len();
                job.start = circle.symbols.end;
                circles.push(circle);
            }
            Ok(Some(circles))
        })?;
        Ok(circles.into_iter().collect::<Option<_>>().map(|circles| Self { generating, counts, circles }))
    }

    pub fn steps(&self) -> impl Iterator<Item = &Step<N>> {
        self.circles.iter().flatten().flat_map(|circle| &circle.steps)
    }

    /// How far each step's matrix may be off.
    pub fn errors(&self) -> impl Iterator<Item = Matrix<N>> {
        let circles = self.circles.iter().flatten();
        circles.flat_map(|circle| circle.steps.iter().map(|step| circle.noise.scaled(step.factor)))
    }

    /// Carries the adjoints of the steps back to the rates.
    pub fn pull_back(&self, adjoints: &[Matrix<N>], control: &Control) -> Result<RateAdjoints<N>> {
        let parts = control.map(&self.circles, |circles| {
            let mut sums = [Matrix::ZERO; 2];
            for circle in circles {
                let symbols = circle.symbols.clone();
                let bins = self.counts[symbols.clone()].iter().zip(&adjoints[symbols]);
                circle.pull_back(&self.generating, bins, &mut sums, control)?;
            }
            Ok(sums)
        })?;
        let mut total = RateAdjoints { hidden: Matrix::ZERO, arriving: Matrix::ZERO };
        for [hidden, arriving] in parts {
            total.hidden += hidden;
            total.arriving += arriving;
        }
        Ok(total)
    }
}

impl<const N: usize> Circle<N> {
    /// The circle near the saddle point of `count`.
    fn around(generating: &Generating<N>, width: f64, count: f64) -> Option<Self> {
        // A slightly smaller circle loses under a nat of accuracy, and cuts off a tail of far larger counts.
        let shrink = 1.0 / (count + NEGLECTED);
        let tilt = if count == 0.0 { f64::NEG_INFINITY } else { generating.saddle(width, count)? - shrink };
        let centre = generating.majorant(width, tilt, 0.0);
        let (mut period, mut nodes, mut highest, mut bandwidth) = (1.0, 1.0, 0.0, f64::INFINITY);
        if count > 0.0 {
            // Chernoff's bound on how far the tilted law reaches to one side.
            let reach = |side: f64| {
                let bound = |shift: f64| {
                    let moved = generating.majorant(width, tilt + side * shift, 0.0);
                    (moved.log_ratio(&centre) + NEGLECTED) / shift - side * count
                };
                let mut shift = (16.0 / count.sqrt()).min(3.0);
                let mut best = bound(shift);
                while let Some(better) = Some(bound(shift / 2.0)).filter(|next| *next < best) {
                    (shift, best) = (shift / 2.0, better);
                }
                best.max(0.0)
            };
            let below = if count < NEGLECTED { count } else { reach(-1.0).min(count) };
            highest = count + reach(1.0);
            period = (highest - count + below + 2.0).ceil();
            nodes = (period / 2.0).floor() + 1.0;
            if generating.is_modulated_poisson && count >= SMOOTH_COUNT {
                bandwidth = 11.0 / count.sqrt();
                nodes = nodes.min((2.0 * bandwidth / TAU * period).ceil());
            }
            let matters = |node: f64| {
                generating.majorant(width, tilt, TAU * node / period).log_ratio(&centre) > -NEGLECTED
            };
            while nodes > 16.0 && nodes.is_finite() && !matters((0.7 * nodes).floor()) {
                nodes = (0.7 * nodes).floor();
            }
        }
        (nodes * (N * N) as f64 <= MAX_ENTRIES && period < 1e15 && centre.log_scale.is_finite()).then(|| {
            Self {
                width,
                tilt,
                log_scale: centre.log_scale,
                period: period as u64,
                nodes: nodes as usize,
                highest,
                bandwidth,
                noise: Matrix::ZERO,
                symbols: 0..0,
                steps: Vec::new(),
            }
        })
    }

    fn angle(&self, node: usize) -> f64 {
        TAU * node as f64 / self.period as f64
    }

    /// The weight of a node and its mirror image.
    fn weight(&self, node: usize) -> f64 {
        let images = if node == 0 || 2 * node as u64 == self.period { 1.0 } else { 2.0 };
        images * self.taper(self.angle(node)) / self.period as f64
    }

    /// A mixture of Poisson laws has no detail finer than the root of the count. Higher frequencies belong to
    /// much smaller counts, and fading them out smoothly leaves this one as it is.
    fn taper(&self, angle: f64) -> f64 {
        let beyond = angle / self.bandwidth - 1.0;
        if beyond <= 0.0 { 1.0 } else { libm::erfc(12.0 * (beyond - 0.5)) / 2.0 }
    }

    /// Calls `visit` with each node and the cosine and sine of `count` times its angle.
    #[inline(always)]
    fn turn(&self, count: f64, mut visit: impl FnMut(usize, f64, f64)) {
        let exactly = |node: usize| {
            self.angle((count as u128 * node as u128 % u128::from(self.period)) as usize).sin_cos()
        };
        let (step, mut sin, mut cos) = (exactly(1), 0.0, 1.0);
        for node in 0..self.nodes {
            if node % 64 == 63 {
                (sin, cos) = exactly(node);
            }
            visit(node, cos, sin);
            (sin, cos) = (sin * step.1 + cos * step.0, cos * step.1 - sin * step.0);
        }
    }

    /// Finds the steps of as many of the rising `counts` as this circle serves, and of the first in any case.
    fn integrate(&mut self, generating: &Generating<N>, counts: &[f64], control: &Control) -> Result<()> {
        let mut values = Vec::with_capacity(self.nodes);
        let mut squares = Matrix::<N>::ZERO;
        for node in 0..self.nodes {
            check_sometimes(node, control)?;
            let Value { matrix, log_scale, error, .. } =
                generating.at(self.width, self.tilt, self.angle(node), None);
            let value = matrix.scaled(Plain, self.weight(node) * (log_scale - self.log_scale).exp());
            let square = |i: usize, j: usize| value.re.0[i][j].powi(2) + value.im.0[i][j].powi(2);
            squares += Matrix::from_fn(N, |i, j| error * error * square(i, j));
            values.push(value);
        }
        self.noise = Matrix::from_fn(N, |i, j| squares.0[i][j].sqrt());
        let mut first_total = 0.0;
        for &count in counts.iter().take_while(|count| **count <= self.highest) {
            control.check()?;
            let mut sum = Matrix::ZERO;
            vectorized!(|simd| self.turn(
                count,
                #[inline(always)]
                |node, cos, sin| {
                    simd.add_scaled(&mut sum, cos, &values[node].re);
                    simd.add_scaled(&mut sum, sin, &values[node].im);
                }
            ));
            let mut matrix = Matrix::from_fn(N, |i, j| sum.0[i][j].max(0.0));
            if self.steps.is_empty() {
                first_total = matrix.total();
            } else if matrix.total() < LEAST_SHARE * first_total {
                break;
            }
            let (factor, _) = Plain.normalize(&mut matrix);
            let untilt = if count == 0.0 { 0.0 } else { count * self.tilt };
            self.steps.push(Step { matrix, log_scale: self.log_scale - untilt - factor.ln(), factor });
        }
        Ok(())
    }

    fn pull_back<'a>(
        &self,
        generating: &Generating<N>,
        bins: impl Iterator<Item = (&'a f64, &'a Matrix<N>)>,
        [hidden, arriving]: &mut [Matrix<N>; 2],
        control: &Control,
    ) -> Result<()> {
        let mut directions = vec![Complex::ZERO; self.nodes];
        for ((count, adjoint), step) in bins.zip(&self.steps) {
            control.check()?;
            let adjoint = adjoint.scaled(step.factor);
            vectorized!(|simd| self.turn(
                *count,
                #[inline(always)]
                |node, cos, sin| {
                    simd.add_scaled(&mut directions[node].re, cos, &adjoint);
                    simd.add_scaled(&mut directions[node].im, -sin, &adjoint);
                }
            ));
        }
        for (node, direction) in directions.iter().enumerate() {
            check_sometimes(node, control)?;
            // The adjoint of an exponential is its derivative in the direction of the adjoint.
            let Value { slope, log_scale, .. } =
                generating.at(self.width, self.tilt, self.angle(node), Some(direction));
            let slope =
                slope.scaled(Plain, self.width * self.weight(node) * (log_scale - self.log_scale).exp());
            let (sin, cos) = self.angle(node).sin_cos();
            *hidden += slope.re;
            *arriving += slope.re.scaled(self.tilt.exp() * cos);
            *arriving += slope.im.scaled(-self.tilt.exp() * sin);
        }
        Ok(())
    }
}

fn check_sometimes(node: usize, control: &Control) -> Result<()> {
    if node.is_multiple_of(16) { control.check() } else { Ok(()) }
}
