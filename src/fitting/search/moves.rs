//! The changes that turn one set of stages into its neighbours.

use super::settings::MOVES;
use crate::fitting::data::sample::Sample;
use crate::fitting::estep::likelihood::Form;
use crate::fitting::stages::{self, Stage};

/// How stages are joined: in a row as in CF1, or side by side as in a mixture of Erlangs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Series,
    Parallel,
}

impl Layout {
    pub fn form(self) -> Form {
        if self == Self::Series { Form::Stages } else { Form::Branches }
    }

    /// For each entry, the sum of the stages' `values` on the way from it to absorption.
    pub fn reaches(self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let add = |sum: &mut f64, value: f64| {
            *sum = if self == Self::Series { *sum + value } else { value };
            Some(*sum)
        };
        values.scan(0.0, add).collect()
    }

    /// The inverse of [`Self::reaches`].
    pub fn own_means(self, reaches: &[f64]) -> Vec<f64> {
        let before = |i: usize| if self == Self::Series && i > 0 { reaches[i - 1] } else { 0.0 };
        (0..reaches.len()).map(|i| (reaches[i] - before(i)).max(MOVES.least_mean * reaches[i])).collect()
    }

    /// Without stage `index`, whose weight, and in a row its time too, go to a neighbour.
    pub fn without(self, stages: &[Stage], index: usize) -> Vec<Stage> {
        let mut rest = stages.to_vec();
        let gone = rest.remove(index);
        let heir = index.min(rest.len() - 1);
        rest[heir].weight += gone.weight;
        rest[heir].mean += if self == Self::Series && heir == index { gone.mean } else { 0.0 };
        rest
    }

    /// With stage `index` and the next as one.
    pub fn merged(self, stages: &[Stage], index: usize) -> Vec<Stage> {
        let mut merged = self.without(stages, index);
        merged[index].size += stages[index].size;
        merged
    }

    /// With stage `index` as two of the given sizes. The first has `part` of the time, and an entry of its own.
    pub fn split(
        self,
        stages: &[Stage],
        index: usize,
        sizes: [usize; 2],
        part: f64,
        share: f64,
    ) -> Vec<Stage> {
        let Stage { mean, weight, .. } = stages[index];
        let halves = if self == Self::Series {
            let around = if index > 0 {
                weight.min(stages[index - 1].weight) + MOVES.faint_entry * weight
            } else {
                weight * part
            };
            [(mean * part, share * around + MOVES.least_weight), (mean * (1.0 - part), weight)]
        } else {
            let spread = MOVES.branch_spread * mean;
            [(mean - spread * (1.0 - part), weight * part), (mean + spread * part, weight * (1.0 - part))]
        };
        let mut split = stages.to_vec();
        split.splice(
            index..=index,
            sizes.into_iter().zip(halves).map(|(size, (mean, weight))| Stage { size, mean, weight }),
        );
        split
    }

    /// With a new fastest stage, for the earliest times.
    fn with_head(self, stages: &[Stage], size: usize, mean: f64, sample: &Sample) -> Vec<Stage> {
        let early: f64 = sample.sketch.iter().take_while(|point| point.0 < mean).map(|point| point.1).sum();
        let weight = 0.5 * (early + 0.5 * sample.sketch[0].1) / sample.total_weight;
        let mut longer = [&[Stage { size, mean, weight }], stages].concat();
        longer[1].mean -= if self == Self::Series { mean } else { 0.0 };
        longer
    }

    /// With a new phase midway, in log time, between each two entries that lie far apart.
    fn with_gaps_filled(self, stages: &[Stage]) -> Vec<Vec<Stage>> {
        let reaches = self.reaches(stages.iter().map(|stage| stage.mean));
        let filled = |index: usize| {
            let (before, mut longer) = (reaches[index - 1], stages.to_vec());
            let mean = (before * reaches[index]).sqrt() - if self == Self::Series { before } else { 0.0 };
            let weight = MOVES.gap_entry * (stages[index - 1].weight * stages[index].weight).sqrt()
                + MOVES.least_weight;
            longer[index].mean -= if self == Self::Series { mean } else { 0.0 };
            longer.insert(index, Stage { size: 1, mean, weight });
            longer
        };
        (1..stages.len())
            .filter(|&index| reaches[index] > MOVES.wide_gap * reaches[index - 1])
            .map(filled)
            .collect()
    }

    /// With a new stage whose entry has about the mean time to absorption of `bump`.
    fn with_bump(self, stages: &[Stage], mut bump: Stage) -> Vec<Stage> {
        let reaches = self.reaches(stages.iter().map(|stage| stage.mean));
        let (index, mut longer) = (reaches.partition_point(|&reach| reach < bump.mean), stages.to_vec());
        if self == Self::Series {
            let before = reaches[..index].last().unwrap_or(&0.0);
            bump.mean = (bump.mean - before).max(MOVES.least_share * bump.mean);
            if let Some(next) = longer.get_mut(index) {
                next.mean = (next.mean - bump.mean).max(MOVES.least_share * next.mean);
            }
        }
        longer.insert(index, bump);
        longer
    }

    /// With a new slowest phase, for the latest times.
    fn with_tail(self, stages: &[Stage]) -> Vec<Stage> {
        let (last, reach) =
            (stages[stages.len() - 1], self.reaches(stages.iter().map(|s| s.mean))[stages.len() - 1]);
        let mean = (MOVES.tail_slowness / last.rate())
            .max((MOVES.tail_length - f64::from(self == Self::Series)) * reach);
        [stages, &[Stage { size: 1, mean, weight: MOVES.tail_weight * last.weight }]].concat()
    }

    /// With a first stage of `size` much faster phases.
    fn with_fast_head(self, stages: &[Stage], size: usize, sample: &Sample) -> Vec<Stage> {
        let share = (size as f64 / stages[0].size as f64 / MOVES.head_speed).min(0.5);
        self.with_head(stages, size, share * stages[0].mean, sample)
    }

    /// The models with one more phase as a stage of its own.
    pub fn with_a_phase_more(self, stages: &[Stage], sample: &Sample) -> Vec<Vec<Stage>> {
        let mut moves = vec![self.with_fast_head(stages, 1, sample), self.with_tail(stages)];
        moves.extend(self.with_gaps_filled(stages));
        let earliest = sample.sketch[0].0;
        if MOVES.early_outlier * earliest < stages[0].mean {
            moves.push(self.with_head(stages, 1, earliest, sample));
        }
        let singles = (0..stages.len()).filter(|&index| stages[index].size == 1);
        moves.extend(singles.map(|index| self.split(stages, index, [1, 1], MOVES.even_cut, MOVES.new_entry)));
        moves
    }

    /// With one phase of stage `index` as a slower stage, which keeps the entry. The rest gets this `share` of it.
    pub fn peeled(self, stages: &[Stage], index: usize, share: f64) -> Vec<Stage> {
        let Stage { size, weight, .. } = stages[index];
        let slow = (MOVES.peeled_phase / size as f64).min(MOVES.longest_peel);
        let mut peeled = self.split(stages, index, [size - 1, 1], 1.0 - slow, 0.0);
        peeled[index].weight = share * weight;
        peeled
    }

    /// With the entry of stage `index` moved to the next stage, if it has one.
    pub fn closed(self, stages: &[Stage], index: usize) -> Option<Vec<Stage>> {
        let mut closed = stages.to_vec();
        closed[index + 1].weight += std::mem::take(&mut closed[index].weight);
        (stages[index].weight > 0.0).then_some(closed)
    }
}

/// What a phase more would gain in each stage, and what a phase less would lose.
#[derive(Debug, Clone, Default)]
pub struct Margins {
    pub gains: Vec<f64>,
    pub losses: Vec<f64>,
}

/// Everything that the moves from one set of stages depend on.
pub struct Neighbourhood<'a> {
    pub layout: Layout,
    pub stages: &'a [Stage],
    pub margins: &'a Margins,
    /// Where the data exceed the model.
    pub bumps: &'a [Stage],
    pub order: usize,
    pub sample: &'a Sample,
}

impl Neighbourhood<'_> {
    /// Frees up to `count` phases: the unused ones, then those that cost the least, but none of stage `spared`.
    fn take(&self, count: usize, spared: Option<usize>) -> (Vec<Stage>, usize) {
        let (mut stages, mut losses) = (self.stages.to_vec(), self.margins.losses.clone());
        let mut freed = (self.order - stages::order(&stages)).min(count);
        while freed < count {
            let donors = (0..stages.len()).filter(|&i| stages[i].size > 1 && Some(i) != spared);
            let Some(donor) = donors.min_by(|&a, &b| losses[a].total_cmp(&losses[b])) else { break };
            losses[donor] += 2.0 * losses[donor].abs() / stages[donor].size as f64;
            stages[donor].size -= 1;
            freed += 1;
        }
        (stages, freed)
    }

    /// Without stage `index`, whose phases go to where they gain the most.
    fn dissolved(&self, index: usize) -> Vec<Stage> {
        let (mut stages, mut gains) = (self.layout.without(self.stages, index), self.margins.gains.clone());
        gains.remove(index);
        for _ in 0..self.stages[index].size {
            let Some(heir) = (0..stages.len()).max_by(|&a, &b| gains[a].total_cmp(&gains[b])) else { break };
            stages[heir].size += usize::from(gains[heir] > 0.0);
            gains[heir] -= 2.0 * gains[heir].abs() / stages[heir].size as f64;
        }
        stages
    }

    /// The models in which stage `index`, or a part of it, only shapes the stage after it and has no entry.
    fn without_entry(&self, index: usize) -> Vec<Vec<Stage>> {
        let (stage, mut moves) = (self.stages[index], Vec::new());
        let is_entered = stage.weight * self.sample.total_weight > 1.0;
        if stage.size > 1 && is_entered {
            moves.push(self.layout.peeled(self.stages, index, MOVES.ajar));
        }
        if stage.size > 1 && index + 1 < self.stages.len() && is_entered {
            let mut closed = self.stages.to_vec();
            closed[index + 1].weight += stage.weight;
            closed[index + 1].mean *= MOVES.closed_means[1];
            closed[index] = Stage {
                weight: MOVES.ajar * stage.weight,
                mean: MOVES.closed_means[0] * stage.mean,
                ..stage
            };
            moves.push(closed);
        }
        moves
    }

    /// The models with one stage more or less. `thinned` has the best models with a single phase taken away,
    /// where that is cheaper than a phase of a larger stage.
    pub fn moves(&self, mut thinned: Vec<Vec<Stage>>) -> Vec<Vec<Stage>> {
        let (layout, stages, mut moves) = (self.layout, self.stages, Vec::new());
        for (index, &Stage { size, .. }) in stages.iter().enumerate() {
            if stages.len() > 1 {
                moves.push(self.dissolved(index));
            }
            if size > 1 && index + 1 < stages.len() {
                moves.push(layout.merged(stages, index));
            }
            if layout == Layout::Series {
                moves.extend(self.without_entry(index));
            }
            let cuts = [size / 2, size / 4, size - size / 4].into_iter().zip(MOVES.cut_times);
            for (first, shrink) in cuts.take(if size > 4 { 3 } else { usize::from(size > 1) }) {
                let part = shrink * first as f64 / size as f64;
                moves.push(layout.split(stages, index, [first, size - first], part, MOVES.new_entry));
            }
            if let (base, freed @ 2..) = self.take((self.order / MOVES.donated[0]).max(2), Some(index)) {
                let first = (size + freed) / 2;
                let part = MOVES.cut_times[0] * first as f64 / (size + freed) as f64;
                moves.push(layout.split(&base, index, [first, size + freed - first], part, 1.0));
            }
        }
        if let (base, freed @ 2..) = self.take((self.order / MOVES.donated[1]).max(2), None) {
            moves.push(layout.with_fast_head(&base, freed, self.sample));
        }
        for &bump in self.bumps {
            let mut sizes = vec![bump.size.div_ceil(3), (2 * bump.size).div_ceil(3)];
            sizes.dedup();
            let taken = sizes.into_iter().map(|size| self.take(size, None)).filter(|taken| taken.1 > 0);
            let bases = taken.chain(thinned.iter().map(|base| (base.clone(), 1)));
            moves.extend(bases.map(|(base, size)| layout.with_bump(&base, Stage { size, ..bump })));
        }
        if let (true, (base, 1..)) = (thinned.is_empty(), self.take(1, None)) {
            thinned.push(base);
        }
        moves.extend(thinned.iter().flat_map(|base| layout.with_a_phase_more(base, self.sample)));
        moves
    }
}
