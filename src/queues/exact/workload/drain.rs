//! What happens to the phase of the arrivals while the work of one customer drains.

use ndarray::{ArrayView1, ArrayView2, Axis};

use crate::markov::elimination::visits;
use crate::markov::exponential::by_squaring;
use crate::markov::poisson;
use crate::numeric::dense::{Matrix, Vector, product, row_times};
use crate::queues::exact::acyclic::AcyclicLaw;
use crate::queues::exact::model::Arrivals;
use crate::{Control, Result};

/// The mean number of uniformized events in the first step through a fixed time, and the weight at which it is cut.
const EVENTS_PER_STEP: f64 = 2.0;
const NEGLIGIBLE: f64 = 1e-40;

/// The chain with the generator `Q`.
pub struct Chain<'a> {
    arrivals: &'a Arrivals,
    /// For each mark, the phase in which its work starts to drain: after the busy periods of the rest of its batch.
    start: Matrix,
    /// The rates between phases, with a diagonal of zero.
    pub jumps: Matrix,
    /// The rate of the busy periods that never end. It falls to zero as `G` converges.
    pub killing: Vector,
}

/// By the mark of the customer and the phase of the arrivals.
pub struct Drain {
    /// The probability of each last phase: the next `G`.
    pub ends: Matrix,
    /// The time in each phase, and the integral over that time of the customer's work that is left.
    pub time: Matrix,
    pub work: Matrix,
    /// The derivative of `ends[a, l]` by `G[b, k]`, in the row `(a, b)` and the column `(k, l)`.
    pub slopes: Matrix,
}

/// The same entries in rows of another length.
fn rows_of(matrix: &Matrix, length: usize) -> ArrayView2<'_, f64> {
    matrix.view().into_shape_with_order((matrix.len() / length, length)).expect("the matrix is contiguous")
}

fn flat(matrix: &Matrix) -> ArrayView1<'_, f64> {
    rows_of(matrix, matrix.len()).index_axis_move(Axis(0), 0)
}

fn folded(row: Vector, length: usize) -> Matrix {
    let shape = (row.len() / length, length);
    row.into_shape_with_order(shape).expect("the row is contiguous")
}

/// The weighted sum of flattened matrices, one in each row of `stack`.
fn mixture(weights: &[f64], stack: &Matrix, length: usize) -> Matrix {
    folded(row_times(weights.into(), stack.view()), length)
}

impl<'a> Chain<'a> {
    pub fn new(arrivals: &'a Arrivals, ends: &Matrix, lacking: &Vector) -> Self {
        let mut jumps = &arrivals.jumps + &arrivals.exit.dot(ends);
        jumps.diag_mut().fill(0.0);
        let start = &arrivals.entry + &(ends * arrivals.repeat);
        Self { arrivals, start, jumps, killing: arrivals.exit.dot(lacking) }
    }

    pub fn drain(&self, service: Option<&AcyclicLaw>, control: &Control) -> Result<Drain> {
        let (mut drain, whole) = match service {
            Some(law) => self.through_phases(law, control)?,
            None => self.through_unit_time(control)?,
        };
        for mark in 0..self.arrivals.marks() {
            let row = mark * (self.arrivals.marks() + 1);
            drain.slopes.row_mut(row).scaled_add(self.arrivals.repeat, &flat(&whole));
        }
        Ok(drain)
    }

    /// One pass forward and one backward over the phases. With it comes `E[exp(Q S)]`.
    fn through_phases(&self, law: &AcyclicLaw, control: &Control) -> Result<(Drain, Matrix)> {
        let (m, marks, order) = (self.arrivals.phases(), self.arrivals.marks(), law.rates.len());
        let mut stays: Vec<Matrix> = Vec::with_capacity(order);
        let mut forward = Matrix::zeros((order, marks * m));
        for (phase, &rate) in law.rates.iter().enumerate() {
            control.check()?;
            stays.push(match stays.last() {
                Some(last) if law.rates[phase - 1] == rate => last.clone(),
                _ => visits(self.jumps.view(), (&self.killing + rate).view(), control)?,
            });
            let mut inflow = &flat(&self.start) * law.alpha[phase];
            law.inflows(phase).iter().for_each(|&(from, rate)| inflow.scaled_add(rate, &forward.row(from)));
            let time = product(folded(inflow, m).view(), stays[phase].view(), control)?;
            forward.row_mut(phase).assign(&flat(&time));
        }

        let (identity, mut backward) = (Matrix::eye(m), Matrix::zeros((order, m * m)));
        let mut left = vec![1.0; order];
        for phase in (0..order).rev() {
            let onward = &flat(&identity) * law.exits[phase] + backward.row(phase);
            let ends = product(stays[phase].view(), folded(onward, m).view(), control)?;
            backward.row_mut(phase).assign(&flat(&ends));
            left[phase] /= law.rates[phase];
            for &(from, rate) in law.inflows(phase) {
                backward.row_mut(from).scaled_add(rate, &flat(&ends));
                left[from] += rate * left[phase];
            }
        }
        let arriving = product(rows_of(&forward, m), self.arrivals.exit.view(), control)?;
        let drain = Drain {
            ends: mixture(&law.exits, &forward, m) + &self.start * law.atom,
            time: folded(forward.sum_axis(Axis(0)), m),
            work: mixture(&left, &forward, m),
            slopes: product(rows_of(&arriving, marks * marks).t(), backward.view(), control)?,
        };
        Ok((drain, mixture(&law.alpha, &backward, m) + identity * law.atom))
    }

    /// From each phase rather than each mark, by uniformization over a short span that is then doubled.
    fn through_unit_time(&self, control: &Control) -> Result<(Drain, Matrix)> {
        let (m, marks) = (self.arrivals.phases(), self.arrivals.marks());
        let fastest = self.arrivals.rates().fold(0.0, |most, &rate| rate.max(most));
        let first = |span: f64, _| Ok((self.in_step(fastest, span, control)?, span));
        let double = |(Drain { ends, time, work, slopes }, span): (Drain, f64), _| {
            let later = |part: ArrayView2<f64>| product(ends.view(), part, control);
            let early = product(rows_of(&slopes, m), ends.view(), control)?;
            let mut both = Drain {
                ends: later(ends.view())?,
                work: later(work.view())? + work + &time * span,
                time: later(time.view())? + time,
                slopes: folded(&flat(&early) + &flat(&later(rows_of(&slopes, marks * m * m))?), m * m),
            };
            // Without this, each doubling would double the rounding error.
            both.ends /= &(both.ends.sum_axis(Axis(1)) + both.time.dot(&self.killing)).insert_axis(Axis(1));
            Ok((both, 2.0 * span))
        };
        let (Drain { ends, time, work, slopes }, _) = by_squaring(fastest, EVENTS_PER_STEP, first, double)?;
        let by_mark = |part: ArrayView2<f64>| product(self.start.view(), part, control);
        let drain = Drain {
            ends: by_mark(ends.view())?,
            time: by_mark(time.view())?,
            work: by_mark(work.view())?,
            slopes: rows_of(&by_mark(rows_of(&slopes, marks * m * m))?, m * m).to_owned(),
        };
        Ok((drain, ends))
    }

    fn in_step(&self, fastest: f64, span: f64, control: &Control) -> Result<Drain> {
        let (m, marks) = (self.arrivals.phases(), self.arrivals.marks());
        let weights = poisson::weights(fastest * span, NEGLIGIBLE * (fastest * span).min(1.0).powi(2));
        let terms = weights.len();
        let mut event = &self.jumps / fastest;
        let leaving = event.sum_axis(Axis(1)) + &self.killing / fastest;
        event.diag_mut().assign(&leaving.mapv(|share| (1.0 - share).max(0.0)));
        let (mut powers, mut power) = (Matrix::zeros((terms, m * m)), Matrix::eye(m));
        for mut row in powers.rows_mut() {
            row.assign(&flat(&power));
            power = product(power.view(), event.view(), control)?;
        }
        // The integral over the span of each Poisson term.
        let integrals = |weights: &[f64]| {
            let mut sums = vec![0.0; terms];
            (1..terms).rev().for_each(|k| sums[k - 1] = sums[k] + weights[k] / fastest);
            sums
        };
        let around =
            |(before, after): (usize, usize)| weights.get(before + after + 1).map_or(0.0, |w| w / fastest);
        let afterwards =
            product(Matrix::from_shape_fn((terms, terms), around).view(), powers.view(), control)?;
        let arriving = product(rows_of(&powers, m), self.arrivals.exit.view(), control)?;
        Ok(Drain {
            ends: mixture(&weights, &powers, m),
            time: mixture(&integrals(&weights), &powers, m),
            work: mixture(&integrals(&integrals(&weights)), &powers, m),
            slopes: product(rows_of(&arriving, m * marks).t(), afterwards.view(), control)?,
        })
    }
}
