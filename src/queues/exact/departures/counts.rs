//! The number of arrivals in one service. For a fixed time it comes from uniformization over a short step, and squaring.

use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};

use crate::markov::exponential::by_squaring;
use crate::markov::poisson;
use crate::numeric::dense::{Matrix, Vector, add_product, flush, product};
use crate::queues::exact::model::Arrivals;
use crate::{Control, Result, ensure};

/// The mean number of uniformized events in the first step.
const EVENTS_PER_STEP: f64 = 4.0;
/// The limit on the phases times the counts that are told apart.
const MAX_COLUMNS: usize = 100_000;

/// The columns of a block that follow those of the phases.
pub const TIME: usize = 0;
pub const FOUND: usize = 1;

/// One block of columns for each count, side by side; the last stands for all higher counts too.
///
/// From each first phase, a block holds the probability of ending with that count in each phase, then the
/// expected time with that count, and the expected number of arrivals that find it.
#[derive(Clone)]
pub struct Counts {
    pub table: Matrix,
    phases: usize,
}

impl Counts {
    pub fn check_size(phases: usize, counts: usize) -> Result<()> {
        ensure!(
            phases.saturating_mul(counts) <= MAX_COLUMNS,
            "up to {counts} arrivals may fall in one service time, and that times the {phases} phases of the \
             arrivals is past the limit of {MAX_COLUMNS}"
        );
        Ok(())
    }

    pub fn zeros(rows: usize, phases: usize, counts: usize) -> Result<Self> {
        Self::check_size(phases, counts)?;
        Ok(Self { table: Matrix::zeros((rows, counts * (phases + 2))), phases })
    }

    /// The counts in one unit of time, up to `most`, leaving out those less likely than `negligible`.
    pub fn in_unit_time(
        arrivals: &Arrivals,
        most: usize,
        negligible: f64,
        control: &Control,
    ) -> Result<Self> {
        let fastest = arrivals.rates().fold(0.0, |most, &rate| rate.max(most));
        let cut = |to_come: i32| (negligible * 0.5f64.powi(to_come)).max(1e-305);
        by_squaring(
            fastest,
            EVENTS_PER_STEP,
            |step, to_come| Self::in_step(arrivals, fastest, step, most, cut(to_come), control),
            |counts, to_come| Ok(counts.squared(most, control)?.tidied(cut(to_come))),
        )
    }

    /// Horner's rule on the Poisson mixture of the uniformized chain.
    fn in_step(
        arrivals: &Arrivals,
        fastest: f64,
        step: f64,
        most: usize,
        negligible: f64,
        control: &Control,
    ) -> Result<Self> {
        let (phases, poisson) = (arrivals.phases(), poisson::weights(fastest * step, negligible));
        let mut quiet = &arrivals.jumps / fastest;
        quiet.diag_mut().assign(&arrivals.rates().mapv(|rate| (fastest - rate) / fastest));
        let exit = &arrivals.exit / fastest;

        let reach = batch_reach(arrivals, poisson.len(), negligible).min(most);
        let mut counts = Self::zeros(phases, phases, reach + 1)?;
        let mut more_events = 0.0;
        for &weight in poisson.iter().rev() {
            control.check()?;
            let arrival = counts.after_arrival(arrivals, more_events, control)?;
            counts.table = product(quiet.view(), counts.table.view(), control)?;
            add_product(counts.table.view_mut(), exit.view(), arrival.table.view(), control)?;
            for phase in 0..phases {
                counts.table[[phase, phase]] += weight;
                counts.table[[phase, phases + TIME]] += more_events / fastest;
            }
            more_events += weight;
        }
        Ok(counts.tidied(negligible))
    }

    /// The counts, by mark, when an arrival and the rest of its batch come first. `weight` is its probability.
    pub fn after_arrival(&self, arrivals: &Arrivals, weight: f64, control: &Control) -> Result<Self> {
        let settled = Self { table: product(arrivals.entry.view(), self.table.view(), control)?, ..*self };
        let mut counts = Self::zeros(arrivals.marks(), self.phases, self.len())?;
        counts.table.column_mut(self.phases + FOUND).fill(weight);
        let (width, last) = (self.width(), self.len() - 1);
        for (mut row, settled) in counts.table.rows_mut().into_iter().zip(settled.table.rows()) {
            for column in width..row.len() {
                row[column] = flush(settled[column - width] + arrivals.repeat * row[column - width]);
            }
        }
        let mut beyond = counts.blocks_mut(last, last + 1);
        beyond += &settled.blocks(last, last + 1);
        beyond /= 1.0 - arrivals.repeat;
        Ok(counts)
    }

    /// The counts in twice the time.
    fn squared(&self, most: usize, control: &Control) -> Result<Self> {
        let last = (2 * (self.len() - 1)).min(most);
        let mut doubled = self.padded(last + 1)?;
        for count in 0..self.len() {
            doubled.ends_mut(count).fill(0.0);
        }
        let mut at_least = self.clone();
        for column in (self.width()..self.table.ncols()).rev() {
            let (mut lower, higher) =
                at_least.table.multi_slice_mut((s![.., column - self.width()], s![.., column]));
            lower += &higher;
        }
        for first in 0..self.len() {
            control.check()?;
            let (ends, apart) = (self.ends(first), self.len().min(last - first));
            add_product(doubled.blocks_mut(first, first + apart), ends, self.blocks(0, apart), control)?;
            if apart < self.len() {
                add_product(
                    doubled.blocks_mut(last, last + 1),
                    ends,
                    at_least.blocks(apart, apart + 1),
                    control,
                )?;
            }
        }
        Ok(doubled)
    }

    /// Drops the counts that are too unlikely, and restores the total probability.
    pub fn tidied(mut self, negligible: f64) -> Self {
        let is_likely = |&count: &usize| self.ends(count).sum() >= negligible;
        let kept = (0..self.len()).rfind(is_likely).map_or(1, |count| count + 1);
        self.table = self.blocks(0, kept).to_owned();
        self.normalize(0);
        self
    }

    /// Makes the probabilities of the counts from `first` on add up to one.
    pub fn normalize(&mut self, first: usize) {
        let (totals, phases, width) = (self.chance_from(first), self.phases, self.width());
        for (mut row, total) in self.table.rows_mut().into_iter().zip(totals) {
            let row = row.as_slice_mut().expect("rows are contiguous");
            for block in row.chunks_exact_mut(width).skip(first) {
                block[..phases].iter_mut().for_each(|chance| *chance = flush(*chance / total));
            }
        }
    }

    pub fn padded(&self, counts: usize) -> Result<Self> {
        let mut padded = Self::zeros(self.table.nrows(), self.phases, counts)?;
        padded.blocks_mut(0, self.len()).assign(&self.table);
        Ok(padded)
    }

    /// The counts of new rows, each of which is a mixture of these.
    pub fn mixed(&self, mixtures: ArrayView2<f64>, control: &Control) -> Result<Self> {
        Ok(Self { table: product(mixtures, self.table.view(), control)?, ..*self })
    }

    /// The sum of the blocks from `first` on.
    pub fn sum_from(&self, first: usize) -> Matrix {
        let mut sum = Matrix::zeros((self.table.nrows(), self.width()));
        for (mut sum, row) in sum.rows_mut().into_iter().zip(self.table.rows()) {
            let sum = sum.as_slice_mut().expect("rows are contiguous");
            for block in row.as_slice().expect("rows are contiguous").chunks_exact(self.width()).skip(first) {
                sum.iter_mut().zip(block).for_each(|(sum, entry)| *sum += entry);
            }
        }
        sum
    }

    /// The probability of a count of `first` or more.
    pub fn chance_from(&self, first: usize) -> Vector {
        self.sum_from(first).slice(s![.., ..self.phases]).sum_axis(Axis(1))
    }

    pub fn len(&self) -> usize {
        self.table.ncols() / self.width()
    }

    fn width(&self) -> usize {
        self.phases + 2
    }

    pub fn blocks(&self, first: usize, end: usize) -> ArrayView2<'_, f64> {
        self.table.slice(s![.., first * self.width()..end * self.width()])
    }

    pub fn blocks_mut(&mut self, first: usize, end: usize) -> ArrayViewMut2<'_, f64> {
        let width = self.width();
        self.table.slice_mut(s![.., first * width..end * width])
    }

    /// The probabilities of ending with `count`, from each phase to each phase.
    pub fn ends(&self, count: usize) -> ArrayView2<'_, f64> {
        self.blocks(count, count + 1).slice_move(s![.., ..self.phases])
    }

    pub fn ends_mut(&mut self, count: usize) -> ArrayViewMut2<'_, f64> {
        let phases = self.phases;
        self.blocks_mut(count, count + 1).slice_move(s![.., ..phases])
    }
}

/// A number of arrivals that `batches` batches exceed with a probability below `negligible`.
pub fn batch_reach(arrivals: &Arrivals, batches: usize, negligible: f64) -> usize {
    if arrivals.repeat == 0.0 {
        return batches;
    }
    // Chernoff's bound, at the point where the generating function of a batch is 2.
    let point = 2.0 / (1.0 + arrivals.repeat);
    ((batches as f64 * 2f64.ln() - negligible.ln()) / point.ln()).ceil() as usize
}
