//! The law of a large chain at late times, as a series of Laguerre functions (Weeks, "Numerical inversion of Laplace
//! transforms using Laguerre functions").
//!
//! For any pole `b > 0` and `R = 2 b inverse(b - T)`, `exp(T t) = sum_k R (I - R)^k exp(-b t) L_k(2 b t)`. So one
//! elimination gives every term. The series converges slowly because of what happens at other times than `t`, and a
//! Gaussian average of its partial sums removes that. The terms then number about the root of uniformization's steps,
//! and fewer still if little time is spent in the fast phases. They differ in sign, so each value has an error estimate.

use std::sync::{Arc, Mutex};

use super::generator::SubGenerator;
use super::occupation::Occupation;
use crate::control::lock;
use crate::numeric::scaling::power_of_two;
use crate::numeric::{dot, sum};
use crate::{Control, Result};

/// A series serves the times within this factor of its centre.
pub const REACH: f64 = 4.0;
/// Frequencies count until the randomness of the stays has damped them by `exp(-DAMPING)`.
const DAMPING: f64 = 36.0;
/// The least pole times the centre. Below it, that damping could not be shown at the earliest time.
const LEAST_POLE: f64 = 200.0;
/// The numbers of partial sums to average, until two averages agree.
const WINDOWS: [usize; 5] = [96, 192, 384, 768, 1536];
/// A window's weight at its ends is `exp(-WINDOW_DEPTH)`.
const WINDOW_DEPTH: f64 = 36.0;
/// A late value keeps the rounding of the whole mass. In the density it is spread over this share of the time.
const SPREAD: f64 = 0.125;
/// Added to every entry, to keep the substitutions clear of slow subnormal numbers.
const FLOOR: f64 = 1e-150;
const LARGE: f64 = power_of_two(256);

/// A sum of the series, and a bound on its absolute error.
#[derive(Clone, Copy)]
pub struct Sum {
    pub value: f64,
    pub error: f64,
}

pub struct Laguerre {
    generator: Arc<SubGenerator>,
    solver: Occupation,
    pub plan: Plan,
    mass: f64,
    /// The coefficients of the density and of the survival function so far, and `alpha (I - R)^k`.
    state: Mutex<(Vec<[f64; 2]>, Vec<f64>)>,
}

#[derive(Clone, Copy)]
pub struct Plan {
    pole: f64,
    /// The terms that resolve the fastest oscillation, beyond those that reach the time.
    resolving: f64,
}

impl Plan {
    /// The best pole for a chain that leaves its phases at the rate `pace`, as a harmonic mean over time.
    pub fn new(centre: f64, pace: f64) -> Self {
        let terms = (2.0 * DAMPING * pace * centre).sqrt().max(LEAST_POLE);
        Self { pole: terms / centre, resolving: 0.5 * terms }
    }

    /// The terms before the window. Term `k` oscillates at the frequency `sqrt(2 b k / t - b^2)`.
    pub fn terms(self, time: f64) -> f64 {
        self.resolving + 0.5 * self.pole * time
    }
}

impl Laguerre {
    pub fn new(
        generator: Arc<SubGenerator>,
        alpha: &[f64],
        centre: f64,
        pace: f64,
        control: &Control,
    ) -> Result<Self> {
        let (pole, earliest) = (Plan::new(centre, pace).pole, centre / REACH);
        let solver = Occupation::discounted(&generator, pole, control)?;
        // Averages that agree do not show that no faster ripple is left, such as that of a long ring. But a stay at
        // the rate q damps the frequency w as an exit at the rate |q + i w| - q would, and that holds from every start.
        let damping = |frequency: f64| {
            let loss = |(rate, exit): (&f64, &f64)| {
                (frequency * (frequency / (rate.hypot(frequency) + rate))).min(pole) + exit
            };
            let mut losses: Vec<f64> = generator.totals.iter().zip(&generator.exits).map(loss).collect();
            solver.accrue(&generator, &mut losses);
            earliest * pole * losses.into_iter().fold(f64::INFINITY, f64::min)
        };
        let mut frequency = pole;
        // The damping grows no faster than the square of the frequency.
        while let found @ ..DAMPING = damping(frequency) {
            control.check()?;
            frequency *= 1.05 * (DAMPING / found.max(f64::EPSILON)).sqrt();
        }
        let plan = Plan { pole, resolving: 0.5 * earliest * frequency * (frequency / pole) };
        Ok(Self {
            generator,
            solver,
            plan,
            mass: sum(alpha),
            state: Mutex::new((Vec::new(), alpha.to_vec())),
        })
    }

    /// The density and the survival function. They do not depend on what was asked before.
    pub fn at(&self, time: f64, control: &Control) -> Result<[Sum; 2]> {
        let (first, x) = (self.plan.terms(time) as usize, 2.0 * self.plan.pole * time);
        let (coefficients, vector) = &mut *lock(&self.state);
        // The polynomials are divided by LARGE whenever they pass it, and `factor` makes up for that.
        let (mut previous, mut current, mut log_factor, mut factor) = (0.0, 1.0, -0.5 * x, (-0.5 * x).exp());
        let (mut k, mut sum, mut size, mut partial_sums) = (0, [0.0; 2], [0.0; 2], Vec::new());
        let mut found = [Sum { value: 0.0, error: f64::INFINITY }; 2];
        for window in WINDOWS {
            let end = first + window + window / 4;
            self.extend(coefficients, vector, end, control)?;
            for coefficients in &coefficients[k..end] {
                for (curve, coefficient) in coefficients.iter().enumerate() {
                    let term = coefficient * (current * factor);
                    sum[curve] += term;
                    size[curve] += term.abs();
                }
                if k >= first {
                    partial_sums.push(sum);
                }
                let (degree, inverse) = (k as f64, 1.0 / (k + 1) as f64);
                let next = (2.0 * degree + 1.0 - x) * inverse * current - degree * inverse * previous;
                (previous, current, k) = (current, next, k + 1);
                if current.abs() > LARGE {
                    (previous, current, log_factor) =
                        (previous / LARGE, current / LARGE, log_factor + LARGE.ln());
                    factor = if log_factor > FLOOR.ln() - LARGE.ln() { log_factor.exp() } else { 0.0 };
                }
            }
            let [early, late] = [0, window / 4].map(|start| average(&partial_sums[start..start + window]));
            let floors = [self.mass / (SPREAD * time), self.mass];
            let rounding = [0, 1].map(|curve| f64::EPSILON * (4.0 * size[curve] + floors[curve]));
            let gaps = [0, 1].map(|curve| (late[curve] - early[curve]).abs());
            found = [0, 1].map(|curve| Sum { value: late[curve], error: gaps[curve] + rounding[curve] });
            if gaps[0] <= rounding[0] && gaps[1] <= rounding[1] {
                break;
            }
        }
        Ok(found)
    }

    fn extend(
        &self,
        coefficients: &mut Vec<[f64; 2]>,
        vector: &mut [f64],
        count: usize,
        control: &Control,
    ) -> Result<()> {
        let mut image = Vec::new();
        while coefficients.len() < count {
            control.check()?;
            image.clear();
            image.extend(vector.iter().map(|entry| 2.0 * self.plan.pole * (entry + FLOOR)));
            self.solver.solve(&self.generator, &mut image);
            vector.iter_mut().zip(&image).for_each(|(entry, image)| *entry -= image);
            coefficients.push([dot(&image, &self.generator.exits), sum(&image)]);
        }
        Ok(())
    }
}

/// The mean under a Gaussian window. It is taken about the last value, so that its rounding is that of the rest.
fn average(values: &[[f64; 2]]) -> [f64; 2] {
    let (last, mut sums, mut total) = (values[values.len() - 1], [0.0; 2], 0.0);
    for (k, value) in values.iter().enumerate() {
        let weight = (-WINDOW_DEPTH * (2.0 * k as f64 / values.len() as f64 - 1.0).powi(2)).exp();
        sums = [0, 1].map(|curve| sums[curve] + weight * (value[curve] - last[curve]));
        total += weight;
    }
    [0, 1].map(|curve| last[curve] + sums[curve] / total)
}
