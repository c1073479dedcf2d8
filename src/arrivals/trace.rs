//! Observations, and the forms in which the kernels read them: as they are, coded by value, or rounded.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::Range;

use crate::arrivals::likelihood::gaps::spectral::LANES;
use crate::arrivals::process::Origin;
use crate::random::mix;

/// The number of stretches that make up a sample of a trace.
const STRETCHES: usize = 16;
/// If this many gaps at the front are all different, the clock is too fine for a table.
const PROBE: usize = 512;
/// The fewest gaps between two cuts.
const LEAST_CUT: usize = 256;
const LARGE_COUNT: f64 = 100.0;

/// Successive gaps, or with `counts` the widths of successive bins. Separate traces lie end to end.
#[derive(Debug, Clone, Default)]
pub struct Observations {
    pub times: Vec<f64>,
    pub counts: Option<Vec<f64>>,
    /// The rising numbers of observations up to the end of each trace. Each trace starts in steady state.
    pub ends: Vec<usize>,
}

pub enum Trace<'a> {
    Gaps { gaps: &'a [f64], ends: &'a [usize], longest: f64 },
    Coded(Coded),
}

/// The distinct observations, and the sequence as indices into them. Bins are sorted by width and then count.
#[derive(Default)]
pub struct Coded {
    pub times: Vec<f64>,
    pub counts: Option<Vec<f64>>,
    /// How often each occurs.
    pub tally: Vec<f64>,
    pub symbols: Vec<u32>,
    pub ends: Vec<usize>,
}

/// The rows of each trace.
pub fn traces(ends: &[usize]) -> impl Iterator<Item = Range<usize>> {
    [0].iter().chain(ends).zip(ends).map(|(first, end)| *first..*end)
}

impl Observations {
    /// A single trace of gaps.
    pub fn of_gaps(gaps: Vec<f64>) -> Self {
        Self { ends: vec![gaps.len()], times: gaps, counts: None }
    }

    pub(super) fn len(&self) -> usize {
        self.times.len()
    }

    pub(super) fn events(&self, index: usize) -> f64 {
        self.counts.as_ref().map_or(1.0, |counts| counts[index])
    }

    pub(super) fn total_events(&self) -> f64 {
        self.counts.as_ref().map_or(self.len() as f64, |counts| counts.iter().sum())
    }

    /// Whether an E-step is dear, so that a fit should spend few.
    pub(super) fn has_large_counts(&self) -> bool {
        self.counts.iter().flatten().any(|count| *count > LARGE_COUNT)
    }

    pub(super) fn origin(&self) -> Origin {
        if self.counts.is_some() { Origin::AnyTime } else { Origin::AfterArrival }
    }

    pub(super) fn longest(&self) -> f64 {
        largest(&self.times)
    }

    /// About `size` observations, in stretches from all over the trace. One holds the longest time, which may
    /// need a state of its own.
    pub(super) fn sample(&self, size: usize) -> Self {
        let (length, stride) = (size / STRETCHES, self.len() / STRETCHES);
        let longest = self.longest();
        let place = self.times.iter().position(|time| *time == longest).unwrap_or(0);
        let mut sample = Self { counts: self.counts.as_ref().map(|_| Vec::new()), ..Self::default() };
        for stretch in 0..STRETCHES {
            let holds_longest = stretch == (place / stride).min(STRETCHES - 1);
            let first = if holds_longest { place.saturating_sub(length / 2) } else { stretch * stride };
            let first = first.min(self.len() - length);
            let rows = first..first + length;
            let inner_ends = self.ends.iter().filter(|end| rows.start < **end && **end < rows.end);
            let before = sample.len();
            sample.ends.extend(inner_ends.chain([&rows.end]).map(|end| before + end - first));
            sample.times.extend(&self.times[rows.clone()]);
            if let (Some(some), Some(all)) = (&mut sample.counts, &self.counts) {
                some.extend(&all[rows]);
            }
        }
        sample
    }

    /// The same, as if a new trace began with each SIMD lane. That spares the E-step its repairs, and costs all models
    /// about the same few nats. Bins and short traces are left whole.
    pub(super) fn cut(&self) -> Self {
        let (length, mut cut) = (self.len().div_ceil(LANES), self.clone());
        if self.counts.is_none() && length >= LEAST_CUT {
            cut.ends.extend((length..self.len()).step_by(length));
        }
        cut.ends.sort_unstable();
        cut.ends.dedup();
        cut
    }

    /// The observations as they are, for models of this order.
    pub fn exact(&self, order: usize) -> Trace<'_> {
        if let Some(counts) = &self.counts {
            return Trace::Coded(code_bins(&self.times, counts, &self.ends));
        }
        let most = (self.len() / 3).min((1 << 20) / order.max(4).pow(2));
        match code_gaps(&self.times, most) {
            Some(coded) => Trace::Coded(Coded { ends: self.ends.clone(), ..coded }),
            None => Trace::Gaps { gaps: &self.times, ends: &self.ends, longest: self.longest() },
        }
    }

    /// Each time replaced by the mean of its cell, with `2^bits` cells from a time to its double.
    ///
    /// Times below `brief` share cells of the width that `brief` has.
    /// The errors cancel to first order, so the best fit moves far less than its standard error.
    pub fn rounded(&self, bits: u32, brief: f64) -> Trace<'static> {
        let cell = |time: &f64| ((time + brief).abs().to_bits() >> (52 - bits)) as u32;
        let mut symbols: Vec<u32> = self.times.iter().map(cell).collect();
        let (lowest, highest) =
            symbols.iter().fold((u32::MAX, 0), |(low, high), s| (low.min(*s), high.max(*s)));
        let mut cells = vec![[0.0; 2]; highest.saturating_sub(lowest) as usize + 1];
        for (symbol, time) in symbols.iter().zip(&self.times) {
            let [sum, tally] = &mut cells[(symbol - lowest) as usize];
            (*sum, *tally) = (*sum + time, *tally + 1.0);
        }
        let mut coded = Coded { ends: self.ends.clone(), ..Coded::default() };
        let mut numbers = vec![0; cells.len()];
        for (number, [sum, tally]) in numbers.iter_mut().zip(cells).filter(|(_, [_, tally])| *tally > 0.0) {
            *number = coded.times.len() as u32;
            coded.times.push(sum / tally);
            coded.tally.push(tally);
        }
        symbols.iter_mut().for_each(|symbol| *symbol = numbers[(*symbol - lowest) as usize]);
        let Some(counts) = &self.counts else { return Trace::Coded(Coded { symbols, ..coded }) };
        let widths: Vec<f64> = symbols.iter().map(|symbol| coded.times[*symbol as usize]).collect();
        let counts: Vec<f64> =
            (0..self.len()).map(|k| (counts[k] * widths[k] / self.times[k]).round()).collect();
        Trace::Coded(code_bins(&widths, &counts, &self.ends))
    }
}

impl Trace<'_> {
    pub(super) fn bins(&self) -> Option<&Coded> {
        match self {
            Self::Coded(coded) if coded.counts.is_some() => Some(coded),
            _ => None,
        }
    }

    pub(super) fn ends(&self) -> &[usize] {
        match self {
            Self::Gaps { ends, .. } => ends,
            Self::Coded(coded) => &coded.ends,
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.ends().last().copied().unwrap_or(0)
    }

    /// The longest time, and the number of steps to compute.
    pub(super) fn extent(&self) -> (f64, usize) {
        match self {
            Self::Gaps { gaps, longest, .. } => (*longest, gaps.len()),
            Self::Coded(coded) => (largest(&coded.times), coded.times.len()),
        }
    }
}

/// The bits of non-negative numbers order as they do, and integers compare faster.
fn largest(values: &[f64]) -> f64 {
    f64::from_bits(values.iter().map(|value| value.abs().to_bits()).max().unwrap_or(0))
}

/// None if the gaps have more than `most` values.
fn code_gaps(gaps: &[f64], most: usize) -> Option<Coded> {
    let mut numbers = HashMap::with_capacity_and_hasher(PROBE, BuildHasherDefault::<Mixer>::default());
    let mut coded = Coded::default();
    for gap in gaps {
        let symbol = *numbers.entry(gap.to_bits()).or_insert_with(|| {
            coded.times.push(*gap);
            coded.tally.push(0.0);
            coded.times.len() as u32 - 1
        });
        coded.tally[symbol as usize] += 1.0;
        coded.symbols.push(symbol);
        if coded.times.len() > most || (coded.times.len() == PROBE && coded.symbols.len() == PROBE) {
            return None;
        }
    }
    Some(coded)
}

pub(super) fn code_bins(widths: &[f64], counts: &[f64], ends: &[usize]) -> Coded {
    let mut bins: Vec<_> = (0..widths.len()).map(|k| (widths[k].to_bits(), counts[k] as u64, k)).collect();
    bins.sort_unstable();
    let (mut coded, mut distinct) =
        (Coded { symbols: vec![0; widths.len()], ..Coded::default() }, Vec::new());
    for equal in bins.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
        equal.iter().for_each(|bin| coded.symbols[bin.2] = coded.times.len() as u32);
        coded.times.push(widths[equal[0].2]);
        coded.tally.push(equal.len() as f64);
        distinct.push(counts[equal[0].2]);
    }
    Coded { counts: Some(distinct), ends: ends.to_vec(), ..coded }
}

/// The standard hasher would cost more than a pass over the trace.
#[derive(Default)]
struct Mixer(u64);

impl Hasher for Mixer {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|byte| self.write_u64(u64::from(*byte)));
    }

    fn write_u64(&mut self, word: u64) {
        self.0 = mix(self.0 ^ word);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_never_joins_what_was_apart() {
        // Each trace counts up by one from a multiple of 1,000.
        let times = (0..7000).map(|row| f64::from(row / 70 * 1000 + row % 70)).collect();
        let data = Observations { times, counts: None, ends: (1..=100).map(|trace| 70 * trace).collect() };
        let sample = data.sample(1600);
        assert_eq!(sample.ends.last(), Some(&sample.len()));
        assert!(sample.times.contains(&data.longest()));
        for rows in traces(&sample.ends) {
            assert!(!rows.is_empty() && sample.times[rows].windows(2).all(|pair| pair[1] == pair[0] + 1.0));
        }
    }
}
