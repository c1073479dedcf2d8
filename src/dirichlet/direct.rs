//! The direct sampler: convolve the weights up a binary tree of the parts, then split the total down it.

use std::f64::consts::LN_2;
use std::ops::Range;

use rand::Rng;

use super::convolve::convolve;
use super::split::Split;
use super::weights::{Weights, mode};
use super::{Law, in_batches, unit_interval};
use crate::numeric::scaling::normalizer;
use crate::random::{Stream, stream};
use crate::{Control, Result};

/// Some adjacent parts, with the weights of their sum.
pub(super) struct Group {
    pub parts: Range<usize>,
    pub weights: Weights,
    pub halves: Option<Box<[Group; 2]>>,
}

/// The convolutions of a law's weights.
pub struct Direct {
    pub(super) law: Law,
    /// Its weights are those of the total alone.
    pub(super) root: Group,
    tilt: f64,
}

impl Direct {
    pub fn new(law: Law, control: &Control) -> Result<Self> {
        let (tilt, leaves) = centred_weights(&law, control)?;
        let mut groups: Vec<Group> = leaves
            .into_iter()
            .zip(0..)
            .map(|(weights, i)| Group { parts: i..i + 1, weights, halves: None })
            .collect();
        while groups.len() > 1 {
            let odd_one = if groups.len() % 2 == 1 { groups.pop() } else { None };
            let mut rest = groups.into_iter();
            let pairs: Vec<_> = std::iter::from_fn(|| Some([rest.next()?, rest.next()?])).collect();
            groups = control.map(pairs, |halves| join(&law, halves, control))?;
            groups.extend(odd_one);
        }
        Ok(Self { root: groups.remove(0), law, tilt })
    }

    /// A typical value rᵢ of each part, and the logarithm of the sum of ∏ (xᵢ / rᵢ)^(αᵢ - 1) over all states.
    pub fn log_normalizer(&self) -> (Vec<usize>, f64) {
        let most = self.law.most_for(1);
        let typical: Vec<usize> = self.law.powers.iter().map(|&power| mode(power, self.tilt, most)).collect();
        let excess = self.law.total as f64 - typical.iter().sum::<usize>() as f64;
        let Weights { values, exponent, .. } = &self.root.weights;
        let (factor, shift) = normalizer(values[0]);
        let log_mass = (values[0] * factor).ln() + (*exponent as f64 + shift) * LN_2;
        (typical, log_mass + self.tilt * excess)
    }

    /// Fills each row of `draws` with one draw.
    pub fn sample(&self, seed: u64, draws: &mut [i64], control: &Control) -> Result<()> {
        let parts = self.law.parts();
        let batch = |first: u64, rows: &mut [i64]| {
            for (row, draw) in rows.chunks_exact_mut(parts).zip(first..) {
                self.root.share_out(self.law.total, row, &mut stream(seed, draw));
            }
            Ok(())
        };
        in_batches(draws, parts, 40 * parts + self.law.total / 2, control, batch).map(drop)
    }
}

impl Group {
    fn share_out(&self, sum: usize, row: &mut [i64], stream: &mut Stream) {
        let Some([left, right]) = self.halves.as_deref() else {
            row[self.parts.start] = sum as i64;
            return;
        };
        let share = Split::new(&left.weights, &right.weights, sum).quantile(unit_interval(stream.next_u64()));
        left.share_out(share, row, stream);
        right.share_out(sum - share, row, stream);
    }
}

fn join(law: &Law, halves: [Group; 2], control: &Control) -> Result<Group> {
    let parts = halves[0].parts.start..halves[1].parts.end;
    let (left, right) = (&halves[0].weights, &halves[1].weights);
    let weights = if parts.len() == law.parts() {
        Weights::new(
            law.total,
            vec![Split::new(left, right, law.total).mass()],
            left.exponent + right.exponent,
        )
    } else {
        convolve(left, right, law.most_for(parts.len()), control)?
    };
    Ok(Group { parts, weights, halves: Some(Box::new(halves)) })
}

/// A tilt under which independent parts are likely to add up to the total, and their weights.
///
/// The mean of the sum falls with the tilt, at the rate of its variance: Newton's method within a bracket.
fn centred_weights(law: &Law, control: &Control) -> Result<(f64, Vec<Weights>)> {
    let total = law.total as f64;
    let (mut low, mut high) = (0.0, law.powers.iter().copied().fold(0.0, f64::max) + 50.0);
    let mut tilt = law.powers.iter().map(|power| power + 1.0).sum::<f64>() / total;
    loop {
        let leaves = control.map(&law.powers, |&power| {
            let weights = Weights::tilted(power, tilt, law.most_for(1));
            Ok((weights.mean_and_variance(), weights))
        })?;
        let excess = leaves.iter().map(|((mean, _), _)| mean).sum::<f64>() - total;
        let variance: f64 = leaves.iter().map(|((_, variance), _)| variance).sum();
        *(if excess > 0.0 { &mut low } else { &mut high }) = tilt;
        // Tilts closer than one over the total give the same weights within a factor of e.
        let pinned = high - low <= (1.0 / total).max(4.0 * f64::EPSILON * high);
        if pinned || excess.abs() <= variance.sqrt() + 0.1 {
            return Ok((tilt, leaves.into_iter().map(|(_, weights)| weights).collect()));
        }
        let newton = tilt + excess / variance;
        tilt = if low < newton && newton < high { newton } else { low.midpoint(high) };
    }
}
