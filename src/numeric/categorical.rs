//! A draw from finitely many outcomes in constant time, by Walker's alias method.

use rand::RngExt;

use crate::random::Stream;

/// One of equally likely columns, which gives `own` below its threshold and `other` above it.
#[derive(Debug, Clone, Copy)]
struct Column {
    threshold: f64,
    own: usize,
    other: usize,
}

#[derive(Debug, Clone)]
pub struct Categorical {
    columns: Vec<Column>,
}

impl Categorical {
    /// From pairs of an outcome and its weight. The weights need no particular sum, but one must be positive.
    pub fn new(outcomes: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let column = |(own, threshold)| Column { threshold, own, other: own };
        let mut columns: Vec<Column> =
            outcomes.into_iter().filter(|(_, weight)| *weight > 0.0).map(column).collect();
        let (count, total) =
            (columns.len() as f64, columns.iter().map(|column| column.threshold).sum::<f64>());
        columns.iter_mut().for_each(|column| column.threshold = column.threshold / total * count);
        let (mut short, mut tall): (Vec<usize>, Vec<usize>) =
            (0..columns.len()).partition(|&i| columns[i].threshold < 1.0);
        while let (Some(low), Some(&high)) = (short.pop(), tall.last()) {
            columns[low].other = columns[high].own;
            columns[high].threshold -= 1.0 - columns[low].threshold;
            if columns[high].threshold < 1.0 {
                short.extend(tall.pop());
            }
        }
        Self { columns }
    }

    /// A certain outcome uses no random number.
    #[inline(always)]
    pub fn draw(&self, random: &mut Stream) -> usize {
        if let [only] = self.columns[..] {
            return only.own;
        }
        let place = random.random::<f64>() * f64::from(self.columns.len() as u32);
        let index = (place as i32).min(self.columns.len() as i32 - 1);
        let column = &self.columns[index as usize];
        std::hint::select_unpredictable(place - f64::from(index) < column.threshold, column.own, column.other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::stream;

    #[test]
    fn outcomes_come_in_proportion_to_their_weights() {
        let weights = [3.0, 0.0, 0.5, 10.0, 0.01, 6.49];
        let (choice, mut random) = (Categorical::new(weights.into_iter().enumerate()), stream(1, 0));
        let mut counts = [0.0; 6];
        (0..200_000).for_each(|_| counts[choice.draw(&mut random)] += 1.0);
        for (count, expected) in counts.into_iter().zip(weights.map(|weight: f64| weight * 1e4)) {
            assert!((count - expected).abs() <= 4.0 * expected.sqrt());
        }
    }
}
