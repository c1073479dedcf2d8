//! Marginals, means and covariances, from the tree of convolutions.
//!
//! Going down the tree, `outside` holds the weights of the sum of all the parts that are not in a group.

use ndarray::Array2;

use super::convolve::convolve;
use super::direct::{Direct, Group};
use super::split::Split;
use super::weights::Weights;
use crate::{Control, Result, ensure};

/// One part of a group, counted from just below its least value to limit cancellation in a covariance.
struct Counted {
    mean: f64,
    /// The weights of the group's sum, with each state's weight multiplied by this part.
    weights: Weights,
}

impl Direct {
    /// The probability of each value of one part, from 0 to the total.
    pub fn marginal(&self, part: usize, control: &Control) -> Result<Vec<f64>> {
        ensure!(part < self.law.parts(), "i is {part}; there are only {} parts", self.law.parts());
        let (mut group, mut outside) = (&self.root, Weights::nothing());
        while let Some([left, right]) = group.halves.as_deref() {
            let (inner, other) = if left.parts.contains(&part) { (left, right) } else { (right, left) };
            (group, outside) = (inner, self.outside_of(inner, other, &outside, control)?);
        }
        let split = Split::new(&group.weights, &outside, self.law.total);
        let mass = split.mass();
        let mut probabilities = vec![0.0; self.law.total + 1];
        probabilities[split.first..]
            .iter_mut()
            .zip(split.terms())
            .for_each(|(slot, term)| *slot = term / mass);
        Ok(probabilities)
    }

    pub fn means(&self, control: &Control) -> Result<Vec<f64>> {
        self.means_within(&self.root, &Weights::nothing(), control)
    }

    pub fn covariance(&self, control: &Control) -> Result<Array2<f64>> {
        let mut covariance = Array2::zeros((self.law.parts(), self.law.parts()));
        self.covariances_within(&self.root, &Weights::nothing(), &mut covariance, control)?;
        Ok(covariance)
    }

    fn outside_of(
        &self,
        inner: &Group,
        other: &Group,
        outside: &Weights,
        control: &Control,
    ) -> Result<Weights> {
        convolve(outside, &other.weights, self.law.total - inner.parts.len(), control)
    }

    fn mean_and_variance(&self, leaf: &Group, outside: &Weights) -> (f64, f64) {
        let split = Split::new(&leaf.weights, outside, self.law.total);
        Weights::new(split.first, split.terms().collect(), 0).mean_and_variance()
    }

    fn means_within(&self, group: &Group, outside: &Weights, control: &Control) -> Result<Vec<f64>> {
        let Some([left, right]) = group.halves.as_deref() else {
            return Ok(vec![self.mean_and_variance(group, outside).0]);
        };
        let half = |inner, other| {
            self.means_within(inner, &self.outside_of(inner, other, outside, control)?, control)
        };
        Ok([half(left, right)?, half(right, left)?].concat())
    }

    /// Each pair of parts is handled in the group that has one of them in each half, so that all the pairs
    /// together take n log n convolutions.
    fn covariances_within(
        &self,
        group: &Group,
        outside: &Weights,
        covariance: &mut Array2<f64>,
        control: &Control,
    ) -> Result<Vec<Counted>> {
        let Some([left, right]) = group.halves.as_deref() else {
            let (mean, variance) = self.mean_and_variance(group, outside);
            covariance[[group.parts.start; 2]] = variance;
            let Weights { start, values, exponent } = &group.weights;
            let values = values.iter().zip(1..).map(|(value, count)| value * f64::from(count)).collect();
            return Ok(vec![Counted {
                mean: mean - (start - 1) as f64,
                weights: Weights::new(*start, values, *exponent),
            }]);
        };
        let mut half = |inner, other| {
            self.covariances_within(
                inner,
                &self.outside_of(inner, other, outside, control)?,
                covariance,
                control,
            )
        };
        let (in_left, in_right) = (half(left, right)?, half(right, left)?);

        let all = &self.root.weights;
        let rows = control.map(&in_left, |one| {
            let rest = convolve(&one.weights, outside, self.law.total - right.parts.len(), control)?;
            control.map(&in_right, |two| {
                let mass = Split::new(&rest, &two.weights, self.law.total).mass();
                let scale = 2f64.powi((rest.exponent + two.weights.exponent - all.exponent) as i32);
                Ok(mass / all.values[0] * scale - one.mean * two.mean)
            })
        })?;
        for (i, row) in left.parts.clone().zip(rows) {
            for (j, value) in right.parts.clone().zip(row) {
                // Rounding can outweigh the variance of a part that is all but fixed.
                let bound = (covariance[[i, i]] * covariance[[j, j]]).sqrt();
                covariance[[i, j]] = value.max(-bound).min(bound);
                covariance[[j, i]] = covariance[[i, j]];
            }
        }

        if group.parts.len() == self.law.parts() {
            return Ok(Vec::new());
        }
        let most = self.law.most_for(group.parts.len());
        let with_other_half =
            in_left.into_iter().map(|one| (one, right)).chain(in_right.into_iter().map(|one| (one, left)));
        control.map(with_other_half.collect::<Vec<_>>(), |(one, other)| {
            Ok(Counted { weights: convolve(&one.weights, &other.weights, most, control)?, ..one })
        })
    }
}
