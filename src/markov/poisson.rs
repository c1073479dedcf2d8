//! Poisson probabilities, and sums weighted by them that are cut relative to their result.

use std::f64::consts::TAU;

use crate::numeric::{Real, Wide};

/// A term this far below a sum of non-negative terms cannot change it.
pub const NEGLIGIBLE: f64 = 1e-18;

/// The log of the probability of `count` (Loader, "Fast and accurate computation of binomial probabilities").
pub fn log_probability(count: usize, mean: f64) -> f64 {
    let k = count as f64;
    if count == 0 || mean == f64::INFINITY {
        return -mean;
    }
    if count < 20 {
        return k * mean.ln() - mean - (2..=count).map(|i| i as f64).product::<f64>().ln();
    }
    let r = 1.0 / (k * k);
    let stirling =
        (1.0 / 12.0 - (1.0 / 360.0 - (1.0 / 1260.0 - (1.0 / 1680.0 - r / 1188.0) * r) * r) * r) / k;
    let log_ratio = if mean > 0.5 * k { ((mean - k) / k).ln_1p() } else { mean.ln() - k.ln() };
    k * log_ratio - (mean - k) - stirling - 0.5 * (TAU * k).ln()
}

/// The probabilities of 0, 1, 2 and so on, times `exp(log_factor)`.
pub fn probabilities<R: Real>(mean: f64, log_factor: f64) -> impl Iterator<Item = R> {
    (1usize..).scan(Wide::exp(log_factor - mean), move |next, count| {
        let probability = *next;
        *next = probability * Wide::of(mean / count as f64);
        Some(R::from_wide(probability))
    })
}

/// The probabilities of 0, 1, 2 and so on, up to the first one past the mean that is below `negligible`.
pub fn weights(mean: f64, negligible: f64) -> Vec<f64> {
    let mut is_over = false;
    let is_needed = |&(count, weight): &(usize, f64)| {
        !std::mem::replace(&mut is_over, count as f64 >= mean && (weight < negligible || weight == 0.0))
    };
    probabilities(mean, 0.0).enumerate().take_while(is_needed).map(|(_, weight)| weight).collect()
}

/// About how many terms leave out a probability of `exp(-log_odds)`: Bernstein's bound, with a smaller linear part.
#[inline]
pub fn terms_needed(mean: f64, log_odds: f64) -> f64 {
    mean + (2.0 * log_odds * mean).sqrt() + 0.25 * log_odds + 2.0
}

/// [`next_power`] takes counts below this.
pub const MAX_POWERS: usize = 1024;

/// `mean^count / count!` from the term before it: a probability without its factor `exp(-mean)`, and without a division.
#[inline(always)]
pub fn next_power(previous: f64, mean: f64, count: usize) -> f64 {
    static INVERSES: [f64; MAX_POWERS] = {
        let (mut inverses, mut k) = ([0.0; MAX_POWERS], 1);
        while k < MAX_POWERS {
            (inverses[k], k) = (1.0 / k as f64, k + 1);
        }
        inverses
    };
    previous * (mean * INVERSES[count])
}

/// The chance of at least `count` events, or of fewer if `mean` has reached `count`, over `count` times the chance of
/// just `count`. So it is the smaller tail of an Erlang law over its density in log time.
#[inline]
pub fn smaller_tail(count: usize, mean: f64) -> f64 {
    let k = count as f64;
    let mut term = 1.0 / k.max(mean);
    let (mut sum, mut i) = (term, 1.0);
    while term > NEGLIGIBLE * sum {
        term *= if mean < k { mean / (k + i) } else { (k - i) / mean };
        (sum, i) = (sum + term, i + 1.0);
    }
    sum
}

/// A Poisson mixture, as `sum * factor`.
pub struct Mixture {
    pub sum: Wide,
    /// It depends on the mean and the number of terms alone, and so cancels from a ratio.
    pub factor: Wide,
    /// Whether terms past the end could not have mattered.
    pub is_settled: bool,
}

/// The sum over `k < end` of `Poisson(k; mean) * term(k)`. No term exceeds `bounds[0]`, nor after the mode `bounds[1]`.
#[inline]
pub fn mixture<R: Real>(mean: f64, end: usize, bounds: [R; 2], term: impl Fn(usize) -> R) -> Mixture {
    let mode = (mean as usize).min(end - 1);
    let peak = R::of(1.0);
    let is_negligible = |weight: R, bound: R, sum: R| weight.flushed() * bound <= sum * R::of(NEGLIGIBLE);
    let mut sum = peak * term(mode);
    let (mut weight, inverse, mut count) = (peak, 1.0 / mean, mode as f64);
    for k in (0..mode).rev() {
        weight = weight * R::of(count * inverse);
        sum = sum + weight * term(k);
        count -= 1.0;
        if k % 4 == 0 && is_negligible(weight, bounds[0], sum) {
            break;
        }
    }
    (weight, count) = (peak, mode as f64);
    let is_settled = (mode + 1..end).any(|k| {
        count += 1.0;
        weight = weight * R::of(mean / count);
        sum = sum + weight * term(k);
        k % 4 == 0 && is_negligible(weight, bounds[1], sum)
    });
    Mixture { sum: sum.wide(), factor: Wide::exp(log_probability(mode, mean)), is_settled }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_agree_and_hold_all_the_mass() {
        for mean in [0.0, 0.3, 4.0, 250.0] {
            let (weights, mut power) = (weights(mean, 1e-30), 1.0);
            assert!((weights.iter().sum::<f64>() - 1.0).abs() < 1e-13);
            assert!(weights.iter().skip(terms_needed(mean, 30.0) as usize).sum::<f64>() < (-27f64).exp());
            for (count, weight) in weights.iter().enumerate().skip(1) {
                power = next_power(power, mean, count);
                assert!((power * (-mean).exp() - weight).abs() <= 1e-12 * weight);
                assert!((log_probability(count, mean).exp() - weight).abs() <= 1e-12 * weight);
            }
        }
    }

    #[test]
    fn mixture_gives_the_generating_function() {
        for mean in [0.0, 1e-9, 0.7, 19.5, 255.0, 4000.0] {
            let Mixture { sum, factor, .. } =
                mixture(mean, usize::MAX, [Wide::ONE; 2], |k| Wide::exp(k as f64 * 0.25f64.ln()));
            assert!(((sum * factor).ln() + 0.75 * mean).abs() < 1e-14 * (1.0 + mean), "mean {mean}");
        }
    }
}
