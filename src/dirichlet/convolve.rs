//! Convolution of weights in linear time, with relative accuracy far into the tails.
//!
//! An FFT would bury the tails in its rounding. The logarithm of a convolution of powers is smooth, so long
//! stretches of it are interpolated between exact sums, and each stretch is checked against more exact sums.

use std::f64::consts::PI;

use super::split::Split;
use super::weights::Weights;
use crate::{Control, Result};

const NODES: usize = 17;
/// Shorter stretches, and sums of fewer terms, are quicker to add up than to interpolate.
const SHORT: usize = 512;
/// The relative error allowed at the points halfway between the nodes.
const TOLERANCE: f64 = 5e-13;
const VALUES_PER_CHECK: usize = 16_384;

/// The weights of the sum of two parts, up to `most`.
pub fn convolve(left: &Weights, right: &Weights, most: usize, control: &Control) -> Result<Weights> {
    let start = left.start + right.start;
    let mut values = vec![0.0; most.clamp(start, left.last() + right.last()) - start + 1];
    let exact = |sum| Split::new(left, right, sum).mass();
    if left.values.len().min(right.values.len()) <= SHORT {
        tabulate(&mut values, start, exact, control)?;
    } else {
        fill(&mut values, start, &exact, control)?;
    }
    Ok(Weights::new(start, values, left.exponent + right.exponent))
}

fn tabulate(values: &mut [f64], start: usize, f: impl Fn(usize) -> f64, control: &Control) -> Result<()> {
    for (i, value) in values.iter_mut().enumerate() {
        if i % VALUES_PER_CHECK == 0 {
            control.check()?;
        }
        *value = f(start + i);
    }
    Ok(())
}

/// Interpolates where the check passes, and halves the stretch where it does not.
fn fill(values: &mut [f64], start: usize, exact: &impl Fn(usize) -> f64, control: &Control) -> Result<()> {
    if values.len() <= SHORT {
        return values.iter_mut().zip(start..).try_for_each(|(value, sum)| {
            *value = exact(sum);
            control.check()
        });
    }
    let span = (values.len() - 1) as f64;
    let chebyshev =
        |index: f64| start + (span * (index * PI / (2 * (NODES - 1)) as f64).sin().powi(2)).round() as usize;
    control.check()?;
    let curve = LogPolynomial::through(std::array::from_fn(|i| chebyshev(i as f64)), exact);
    let mut between = (1..NODES).map(|i| chebyshev(i as f64 - 0.5));
    if between.all(|sum| (curve.at(sum) / exact(sum) - 1.0).abs() <= TOLERANCE) {
        return tabulate(values, start, |sum| curve.at(sum), control);
    }
    let (low, high) = values.split_at_mut(values.len() / 2);
    fill(low, start, exact, control)?;
    fill(high, start + low.len(), exact, control)
}

/// The exponential of a polynomial, in barycentric form.
struct LogPolynomial {
    nodes: [f64; NODES],
    weights: [f64; NODES],
    /// Logarithms of ratios to `middle`, which are smaller and so less rounded than those of the values.
    logs: [f64; NODES],
    middle: f64,
}

impl LogPolynomial {
    fn through(nodes: [usize; NODES], f: impl Fn(usize) -> f64) -> Self {
        let values = nodes.map(f);
        let nodes = nodes.map(|node| node as f64);
        let middle = values[NODES / 2];
        let weight = |x| 1.0 / nodes.iter().filter(|&&node| node != x).map(|node| x - node).product::<f64>();
        Self { nodes, weights: nodes.map(weight), logs: values.map(|value| (value / middle).ln()), middle }
    }

    fn at(&self, x: usize) -> f64 {
        // The nudge is lost in rounding except at a node, whose term it makes outweigh all the others.
        let terms: [f64; NODES] =
            std::array::from_fn(|i| self.weights[i] / (x as f64 - self.nodes[i] + 1e-30));
        let weighted: f64 = terms.iter().zip(&self.logs).map(|(term, log)| term * log).sum();
        self.middle * (weighted / terms.iter().sum::<f64>()).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_agrees_with_its_plain_sum() {
        for (left, right, tilt) in
            [(-1.0, -0.99, 0.0), (2.5, -0.5, 1e-3), (900.0, 2000.0, 0.9), (0.0, 500.0, 0.3)]
        {
            let (left, right) = (Weights::tilted(left, tilt, 6000), Weights::tilted(right, tilt, 6000));
            let both = convolve(&left, &right, 6000, &Control::serial()).unwrap();
            let scale = 2f64.powi((both.exponent - left.exponent - right.exponent) as i32);
            assert!(both.values.len() > 4 * SHORT);
            for (value, sum) in both.values.iter().zip(both.start..) {
                let plain: f64 = Split::new(&left, &right, sum).terms().sum();
                assert!((value * scale / plain - 1.0).abs() < 4.0 * TOLERANCE, "at {sum}");
            }
        }
    }
}
