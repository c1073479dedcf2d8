//! Positive weights on a range of integers, scaled so that their products neither overflow nor underflow.

use crate::numeric::scaling::{power_of_two, rescale};

/// The largest stored value is near 2^PEAK. Ten million products of two of them still have a finite sum.
const PEAK: i64 = 490;
/// Values this many nats below the largest are dropped, which keeps every product a normal number.
pub const DEPTH: f64 = 690.0;

/// The weight of `start + i` is `values[i] * 2^exponent`, and that of any other integer is negligible.
#[derive(Debug, Clone)]
pub struct Weights {
    pub start: usize,
    pub values: Vec<f64>,
    pub exponent: i64,
}

impl Weights {
    /// Rescales by a power of two and trims both ends. The values are positive, and there is at least one.
    pub fn new(start: usize, mut values: Vec<f64>, exponent: i64) -> Self {
        let largest = values.iter().copied().fold(0.0, f64::max);
        let floor = largest * (-DEPTH).exp();
        values.truncate(values.iter().rposition(|&value| value >= floor).map_or(0, |last| last + 1));
        let skipped = values.iter().take_while(|&&value| value < floor).count();
        values.drain(..skipped);
        values.shrink_to_fit();
        let exponent = exponent + rescale(&mut values, largest * power_of_two(-PEAK));
        Self { start: start + skipped, values, exponent }
    }

    /// Weight one at zero: the sum of no parts.
    pub fn nothing() -> Self {
        Self::new(0, vec![1.0], 0)
    }

    /// x^power exp(-tilt x) on 1..=most, relative to its value at [`mode`].
    ///
    /// A tilt that all parts share does not change their law given their sum. It moves the peak of the weights
    /// to where that law lives, so that the floating-point range is spent there.
    pub fn tilted(power: f64, tilt: f64, most: usize) -> Self {
        let mode = mode(power, tilt, most);
        let log_weight = |x: usize| {
            let offset = x as f64 - mode as f64;
            let ratio = x as f64 / mode as f64;
            power * if ratio < 0.5 { ratio.ln() } else { (offset / mode as f64).ln_1p() } - tilt * offset
        };
        let kept = |log_weight: &f64| *log_weight >= -DEPTH;
        let mut values: Vec<f64> = (1..mode).rev().map(log_weight).take_while(kept).map(f64::exp).collect();
        let start = mode - values.len();
        values.reverse();
        values.extend((mode..=most).map(log_weight).take_while(kept).map(f64::exp));
        Self::new(start, values, 0)
    }

    /// The last integer with a weight.
    pub fn last(&self) -> usize {
        self.start + self.values.len() - 1
    }

    /// The mean and variance of the distribution in proportion to the weights.
    pub fn mean_and_variance(&self) -> (f64, f64) {
        let sum = |f: &dyn Fn(f64) -> f64| -> f64 {
            self.values.iter().enumerate().map(|(i, value)| value * f(i as f64)).sum()
        };
        let mass = sum(&|_| 1.0);
        let mean = sum(&|x| x) / mass;
        (self.start as f64 + mean, sum(&|x| (x - mean) * (x - mean)) / mass)
    }
}

/// How much the logarithm of x^power rises from `x` to the next integer.
pub fn gain(power: f64, x: usize) -> f64 {
    power * (1.0 / x as f64).ln_1p()
}

/// Where x^power exp(-tilt x) is largest on 1..=most, for a tilt that is not negative.
pub fn mode(power: f64, tilt: f64, most: usize) -> usize {
    if power <= 0.0 {
        return 1;
    }
    let below = ((power / tilt) as usize).clamp(1, most);
    below + usize::from(below < most && gain(power, below) > tilt)
}
