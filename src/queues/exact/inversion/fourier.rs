//! The density and the tails over a range of times, as Fourier series with an estimate of their error.
//!
//! This is the trapezoidal rule on the Bromwich integral, as in Abate and Whitt, "The Fourier-series method for
//! inverting transforms of probability distributions". The line passes near the saddle point, so that small
//! tails keep their digits, and a Gaussian window ends the series beyond every frequency that can matter.

use std::f64::consts::TAU;

use crate::queues::exact::acyclic::{AcyclicLaw, Lanes};
use crate::{Control, Result};

/// The images of the function, one period later, are damped by `exp(-DAMPING)`.
const DAMPING: f64 = 30.0;
/// Frequencies matter until the line can move left by `SHIFT / time` and gain half of `exp(-SHIFT)`.
const SHIFT: f64 = 80.0;
/// The window falls over this many radians of the earliest time, by a Gaussian cut at `WINDOW_REACH` widths.
const WINDOW: f64 = 264.0;
const WINDOW_REACH: f64 = 5.5;

/// The functions of the law without its atom.
#[derive(Clone, Copy, PartialEq)]
pub enum Curve {
    Density,
    Above,
    Below,
}

/// The logs of a value and of its absolute error.
#[derive(Clone, Copy)]
pub struct LogValue {
    pub value: f64,
    pub error: f64,
}

impl LogValue {
    pub const UNKNOWN: Self = Self { value: f64::NEG_INFINITY, error: f64::INFINITY };
}

struct Terms {
    coefficients: Vec<(f64, f64)>,
    log_scale: f64,
    error: f64,
}

pub struct Series {
    tilt: f64,
    step: f64,
    /// By [`Curve`]. The transform of the lower tail exists only to the right of zero.
    curves: Vec<Terms>,
}

impl Series {
    /// The series for the times from `first` to `last`. A longer period costs more and amplifies rounding less.
    pub fn new(
        law: &AcyclicLaw,
        first: f64,
        last: f64,
        period: f64,
        control: &Control,
    ) -> Result<Option<Self>> {
        let saddle = law.saddle(first.midpoint(last), control)?;
        let (tilt, step) = (saddle + DAMPING / period, TAU / period);
        let tilted = law.tilted(tilt);
        let candidates: Lanes = std::array::from_fn(|lane| SHIFT / first * 1.45f64.powi(lane as i32));
        let envelope = tilted.envelope(SHIFT / first, candidates);
        let Some(lane) = envelope.iter().position(|size| size.ln() <= SHIFT / 2.0) else { return Ok(None) };

        let window = window((candidates[lane] / step) as usize, (WINDOW / first / step) as usize);
        let frequencies: Vec<f64> = (0..window.len()).map(|k| k as f64 * step).collect();
        let spectra = tilted.spectra(&frequencies, control)?;
        let terms = |log_scale: f64, transform: &dyn Fn(usize) -> (f64, f64)| {
            let windowed = |(k, weight): (usize, &f64)| (transform(k).0 * weight, transform(k).1 * weight);
            let coefficients: Vec<_> = window.iter().enumerate().map(windowed).collect();
            let size = coefficients.iter().map(|(re, im)| re * re + im * im).sum::<f64>().sqrt();
            // Rounding, independent from term to term, and then the damped images.
            let error = f64::EPSILON * ((4.0 + tilted.path_length / 2.0) * size + 16.0);
            Terms { coefficients, log_scale: log_scale + (2.0 / period).ln(), error }
        };
        let mut curves: Vec<_> =
            (0..2).map(|curve| terms(tilted.log_scales[curve], &|k| spectra[k][curve])).collect();
        if saddle >= 0.0 {
            curves.push(terms(tilted.log_scales[0] - tilt.ln(), &|k| {
                let ((re, im), angle) = (spectra[k][0], k as f64 * step / tilt);
                ((re + angle * im) / (1.0 + angle * angle), (im - angle * re) / (1.0 + angle * angle))
            }));
        }
        Ok(Some(Self { tilt, step, curves }))
    }

    pub fn read(&self, curve: Curve, time: f64) -> LogValue {
        let Some(terms) = self.curves.get(curve as usize) else { return LogValue::UNKNOWN };
        // Horner's rule in several strands, which run side by side.
        const STRANDS: usize = 8;
        let turn = |k: usize| (k as f64 * self.step * time).sin_cos();
        let ((sin, cos), mut strands) = (turn(STRANDS), [(0.0, 0.0); STRANDS]);
        for coefficients in terms.coefficients.chunks(STRANDS).rev() {
            for ((re, im), next) in strands.iter_mut().zip(coefficients) {
                (*re, *im) = (*re * cos - *im * sin + next.0, *re * sin + *im * cos + next.1);
            }
        }
        let sum: f64 = strands.iter().enumerate().map(|(k, (re, im))| re * turn(k).1 - im * turn(k).0).sum();
        let log_scale = terms.log_scale + self.tilt * time;
        let found = LogValue { value: sum.max(0.0).ln() + log_scale, error: terms.error.ln() + log_scale };
        if (sum + found.error).is_finite() { found } else { LogValue::UNKNOWN }
    }
}

/// The weights of the trapezoidal rule: `flat` terms in full, then a smooth fall to zero.
fn window(flat: usize, falling: usize) -> Vec<f64> {
    let mut weights = vec![0.0; flat + falling];
    let mut total = 0.0;
    for (k, weight) in weights[flat..].iter_mut().enumerate().rev() {
        total += (-(WINDOW_REACH * (2.0 * k as f64 / falling as f64 - 1.0)).powi(2)).exp();
        *weight = total;
    }
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights[..flat].fill(1.0);
    weights[0] = 0.5;
    weights
}
