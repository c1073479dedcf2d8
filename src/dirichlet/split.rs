//! How a given sum divides between two independent parts: the law that both samplers draw from at every step.

use super::vectorized;
use super::weights::Weights;

const LANES: usize = 16;
/// A search cuts its range into this many blocks, and goes on in one of them.
const BLOCKS: usize = 16;

/// The weights `left(k) * right(sum - k)`, for k from `first` on.
#[derive(Clone, Copy)]
pub struct Split<'a> {
    pub first: usize,
    left: &'a [f64],
    /// As long as `left`, and read from its end.
    right: &'a [f64],
}

impl<'a> Split<'a> {
    pub fn new(left: &'a Weights, right: &'a Weights, sum: usize) -> Self {
        let first = left.start.max(sum.saturating_sub(right.last()));
        let last = left.last().min(sum.saturating_sub(right.start));
        if first > last || sum < right.start {
            return Self { first, left: &[], right: &[] };
        }
        Self {
            first,
            left: &left.values[first - left.start..=last - left.start],
            right: &right.values[sum - last - right.start..=sum - first - right.start],
        }
    }

    #[inline(always)]
    pub fn terms(self) -> impl Iterator<Item = f64> + 'a {
        self.left.iter().zip(self.right.iter().rev()).map(|(left, right)| left * right)
    }

    /// The sum of the terms.
    pub fn mass(self) -> f64 {
        vectorized(
            #[inline(always)]
            || self.add_up(),
        )
    }

    /// The least k whose cumulative probability exceeds `probability`.
    pub fn quantile(self, probability: f64) -> usize {
        vectorized(
            #[inline(always)]
            || self.search(probability),
        )
    }

    /// The order of the additions is fixed, so that every instruction set gives the same bits.
    #[inline(always)]
    fn add_up(self) -> f64 {
        let (left, left_over) = self.left.as_chunks::<LANES>();
        let (right_over, right) = self.right.as_rchunks::<LANES>();
        let mut lanes = [0.0; LANES];
        for (left, right) in left.iter().zip(right.iter().rev()) {
            for lane in 0..LANES {
                lanes[lane] += left[lane] * right[LANES - 1 - lane];
            }
        }
        let quarters: [f64; 4] =
            std::array::from_fn(|i| (lanes[i] + lanes[i + 4]) + (lanes[i + 8] + lanes[i + 12]));
        let rest = Self { left: left_over, right: right_over, ..self };
        rest.terms().sum::<f64>() + ((quarters[0] + quarters[2]) + (quarters[1] + quarters[3]))
    }

    #[inline(always)]
    fn search(mut self, probability: f64) -> usize {
        let mut target = None;
        let mut cumulative = [0.0; BLOCKS + 1];
        while self.left.len() > 1 {
            let length = self.left.len();
            let width = if length <= BLOCKS { 1 } else { length.div_ceil(BLOCKS).next_multiple_of(LANES) };
            let count = length.div_ceil(width);
            let mut sum = 0.0;
            if width == 1 {
                for (slot, term) in cumulative[1..].iter_mut().zip(self.terms()) {
                    sum += term;
                    *slot = sum;
                }
            } else {
                for (index, slot) in cumulative[1..=count].iter_mut().enumerate() {
                    sum += self.block(index, width).add_up();
                    *slot = sum;
                }
            }
            let wanted = target.unwrap_or(probability * sum);
            let index = cumulative[1..count].iter().filter(|&&below| below <= wanted).count();
            target = Some(wanted - cumulative[index]);
            self = self.block(index, width);
        }
        self.first
    }

    #[inline(always)]
    fn block(self, index: usize, width: usize) -> Self {
        let length = self.left.len();
        let (from, to) = (index * width, length.min((index + 1) * width));
        Self {
            first: self.first + from,
            left: &self.left[from..to],
            right: &self.right[length - to..length - from],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_of_a_triangular_law_at_the_edges_of_blocks() {
        for count in [1, 2, 15, 16, 17, 255, 256, 257, 4097] {
            let (rising, flat) = (Weights::tilted(1.0, 0.0, count), Weights::tilted(0.0, 0.0, count));
            let (forward, backward) =
                (Split::new(&rising, &flat, count + 1), Split::new(&flat, &rising, count + 1));
            for k in 1..=count {
                let middle_of_step = (k * k) as f64 / (count * (count + 1)) as f64;
                assert_eq!(forward.quantile(middle_of_step), k);
                assert_eq!(backward.quantile(1.0 - middle_of_step), count + 1 - k);
            }
        }
    }
}
