//! CF1 as a chain that runs from its fastest phase to its slowest, and drops phases once they have drained.
//!
//! The mass in phase `k`, times its rate, is the density of the sum of the exponentials `0..=k`. The rate of
//! uniformization falls as phases go, so the number of steps grows with the logarithm of the stiffness.

use std::ops::Range;

use super::canonical::Canonical;
use crate::Result;
use crate::markov::poisson::NEGLIGIBLE;
use crate::markov::uniformize::{Dynamics, Series, support};
use crate::numeric::{Real, dot};

pub struct Draining<R> {
    rates: Vec<f64>,
    density: Vec<R>,
    survival: Vec<R>,
}

pub fn series<R: Real>(canonical: Canonical<R>, atom: f64) -> Series<R, Draining<R>> {
    let Canonical { mut rates, mut weights } = canonical;
    let used = support(&weights, 0..weights.len()).end.max(1);
    rates.truncate(used);
    weights.truncate(used);
    let density = weights.iter().zip(&rates).map(|(&weight, &rate)| weight * R::of(rate)).collect();
    let mut survival = weights;
    (1..used).rev().for_each(|k| survival[k - 1] = survival[k - 1] + survival[k]);
    let start = (0..used).map(|k| R::of(f64::from(k == 0))).collect();
    Series::new(Draining { rates, density, survival }, start, atom)
}

/// How many of the first `rates` have drained by `time`, but for a share of `exp(-log_odds)`.
///
/// A path that ends very late spends longer in the fast phases than others, though never longer than under
/// rates that are all lowered by `slow`, the slowest rate on the path. The tail of that sum of exponentials is
/// bounded by Bernstein's inequality. So what is dropped is negligible at every later time, not only now.
pub fn drained(rates: &[f64], slow: f64, time: f64, log_odds: f64) -> usize {
    let (mut mean, mut variance) = (0.0, 0.0);
    let has_drained = |rate: &&f64| {
        // In units of `time`, so that no square overflows.
        let scale = 1.0 / ((**rate - slow) * time);
        (mean, variance) = (mean + scale, variance + scale * scale);
        scale >= 0.0 && mean + (2.0 * log_odds * variance).sqrt() + log_odds * scale <= 1.0
    };
    rates.iter().take_while(has_drained).count()
}

impl<R: Real> Dynamics<R> for Draining<R> {
    fn plan(&mut self, time: f64, vector: &mut [R], band: &mut Range<usize>) -> Result<(f64, f64)> {
        let last = self.rates.len() - 1;
        // A shorter sum that is negligible now stays so, since its ratio to a longer one only falls.
        let floor = dot(vector, &self.density) * R::of(NEGLIGIBLE);
        let matters = |&k: &usize| self.density[k] > R::ZERO && self.density[k] * vector[k] >= floor;
        let shortest = (band.start..last).find(matters).unwrap_or(last);
        let first = drained(&self.rates[..shortest], self.rates[shortest], time, -NEGLIGIBLE.ln());
        vector[..first].fill(R::ZERO);
        *band = support(vector, band.clone());
        let first = band.start.min(last);
        // The terms die out by themselves at the slowest rate, so only the spread of the rates costs steps.
        let steps = ((last - first) as f64).clamp(64.0, 4096.0);
        Ok((self.rates[first], steps / (self.rates[first] - self.rates[last])))
    }

    fn step(&self, rate: f64, vector: &[R], band: Range<usize>, next: &mut [R]) -> Range<usize> {
        let (Range { start, end }, inverse) = (band, 1.0 / rate);
        let stay = |mass: R, own: f64| mass * R::of((rate - own) * inverse);
        let leave = |mass: R, own: f64| mass * R::of(own * inverse);
        let (mass, rates) = (&vector[start..end], &self.rates[start..end]);
        next[start] = stay(mass[0], rates[0]).flushed();
        for ((next, mass), rates) in
            next[start + 1..end].iter_mut().zip(mass.windows(2)).zip(rates.windows(2))
        {
            *next = (stay(mass[1], rates[1]) + leave(mass[0], rates[0])).flushed();
        }
        if let Some(next) = next.get_mut(end) {
            *next = leave(vector[end - 1], self.rates[end - 1]).flushed();
        }
        support(next, start..(end + 1).min(next.len()))
    }

    fn readouts(&self) -> (&[R], &[R]) {
        (&self.density, &self.survival)
    }
}
