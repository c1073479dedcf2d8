//! Quantiles by Newton's method on the log odds, which keep the digits of both tails.

use super::{Function, PhaseType};
use crate::numeric::piecewise::Piecewise;
use crate::{Control, Result};

const BATCH: usize = 1 << 16;
/// Fewer probabilities than this never pay for a table of quantiles.
const LEAST_TABULATED: usize = 1 << 12;
const MAX_ITERATIONS: usize = 100;
/// A relative Newton step this small leaves an error of about its square.
const LAST_STEP: f64 = 1e-9;

struct Root {
    index: usize,
    target: f64,
    below: f64,
    above: f64,
    guess: f64,
}

impl PhaseType {
    /// Replaces each probability by the time where the cdf, or with `upper` the survival function, equals it.
    ///
    /// `scale` is any typical time, such as the mean.
    pub fn invert(&self, values: &mut [f64], upper: bool, scale: f64, control: &Control) -> Result<()> {
        if values.len() < LEAST_TABULATED || !self.route.reaches_far() {
            let job = |batch| self.invert_batch(batch, upper, scale, control);
            return control.map(values.chunks_mut(BATCH), job).map(drop);
        }
        // Each half has a table over its own tail probability, since 1 - p is exact above one half.
        let tail = |p: f64| p.min(1.0 - p);
        let tables = control.map([false, true], |is_beyond| {
            // Negative numbers are not tabulated, and leave the loop without a branch.
            let tails = values
                .iter()
                .map(|&p| if is_beyond { 1.0 - p } else { p })
                .map(|p| if p < 0.5 { p } else { -1.0 });
            Piecewise::new(tails, |nodes| {
                let mut times = nodes.to_vec();
                // Small batches are evaluated exactly, and not through tables of their own.
                for batch in times.chunks_mut(Piecewise::LEAST_POINTS - 1) {
                    self.invert_batch(batch, upper != is_beyond, scale, control)?;
                }
                Ok(times.into_iter().map(|time| (time / scale).ln()).collect())
            })
        })?;
        let job = |values: &mut [f64]| {
            let (mut missed, mut rest) = (Vec::new(), Vec::new());
            for (index, value) in values.iter_mut().enumerate() {
                match tables[usize::from(*value > 0.5)].get(tail(*value)) {
                    Some(log) => *value = log,
                    None => {
                        missed.push(index);
                        rest.push(*value);
                    }
                }
            }
            values.iter_mut().for_each(|value| *value = scale * value.exp());
            self.invert_batch(&mut rest, upper, scale, control)?;
            missed.into_iter().zip(rest).for_each(|(index, time)| values[index] = time);
            Ok(())
        };
        control.map(values.chunks_mut(BATCH), job).map(drop)
    }

    fn invert_batch(&self, values: &mut [f64], upper: bool, scale: f64, control: &Control) -> Result<()> {
        let at_zero = self.values(if upper { Function::Sf } else { Function::Cdf }, &[0.0], control)?[0];
        let mut roots = Vec::new();
        for (index, value) in values.iter_mut().enumerate() {
            let p = *value;
            let target = (p.ln() - (-p).ln_1p()) * if upper { -1.0 } else { 1.0 };
            if target.is_nan() {
                *value = f64::NAN;
            } else if if upper { p >= at_zero } else { p <= at_zero } {
                *value = 0.0;
            } else if target == f64::INFINITY {
                *value = f64::INFINITY;
            } else {
                roots.push(Root { index, target, below: 0.0, above: 0.0, guess: 0.0 });
            }
        }
        self.bracket(&mut roots, scale, control)?;
        for _ in 0..MAX_ITERATIONS {
            if roots.is_empty() {
                break;
            }
            let guesses: Vec<f64> = roots.iter().map(|root| root.guess).collect();
            let odds = self.values(Function::LogOdds, &guesses, control)?;
            let densities = self.values(Function::LogPdf, &guesses, control)?;
            let mut results = odds.into_iter().zip(densities);
            roots.retain_mut(|root| {
                let done = results.next().is_none_or(|(odds, log_density)| root.improve(odds, log_density));
                values[root.index] = root.guess;
                !done
            });
        }
        Ok(())
    }

    /// Puts each root between two neighbours on a geometric grid.
    fn bracket(&self, roots: &mut [Root], scale: f64, control: &Control) -> Result<()> {
        let lowest = roots.iter().map(|root| root.target).fold(f64::INFINITY, f64::min);
        let highest = roots.iter().map(|root| root.target).fold(f64::NEG_INFINITY, f64::max);
        let ratio = if roots.len() > 100 { 1.125 } else { 2.0 };
        let point = |time: f64| Ok((time, self.values(Function::LogOdds, &[time], control)?[0]));
        let mut last: (f64, f64) = point(scale.clamp(f64::MIN_POSITIVE, f64::MAX))?;
        let mut grid = vec![last];
        while last.1 >= lowest && last.0 > 0.0 {
            last = point(if last.0 > f64::MIN_POSITIVE { last.0 / ratio } else { 0.0 })?;
            grid.push(last);
        }
        grid.reverse();
        last = grid[grid.len() - 1];
        while (last.1 < highest && last.0 < f64::MAX) || grid.len() < 2 {
            last = point((last.0 * ratio).min(f64::MAX))?;
            grid.push(last);
        }
        for root in roots {
            let place = grid.partition_point(|(_, odds)| *odds < root.target).clamp(1, grid.len() - 1);
            let ((below, low), (above, high)) = (grid[place - 1], grid[place]);
            let share = (root.target - low) / (high - low);
            let share = if (0.0..=1.0).contains(&share) { share } else { 0.5 };
            (root.below, root.above, root.guess) = (below, above, below + share * (above - below));
        }
        Ok(())
    }
}

impl Root {
    /// Takes a Newton step, or halves the bracket if the step leaves it. True when the root is found.
    fn improve(&mut self, odds: f64, log_density: f64) -> bool {
        let miss = odds - self.target;
        *(if miss < 0.0 { &mut self.below } else { &mut self.above }) = self.guess;
        let log_cdf_times_sf = -odds.abs() - 2.0 * (-odds.abs()).exp().ln_1p();
        let step = -miss * (log_cdf_times_sf - log_density - self.guess.ln()).exp();
        let newton = self.guess * step.exp();
        let is_last = step.abs() < LAST_STEP;
        let is_inside = self.below < newton && newton < self.above;
        self.guess = if is_last || is_inside { newton } else { self.below.midpoint(self.above) };
        is_last || self.above - self.below <= 4.0 * f64::EPSILON * self.above
    }
}
