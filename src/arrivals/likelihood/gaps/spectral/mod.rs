//! The fast E-step for gaps, in the basis of the eigenvectors of D0, whose coordinates are called *modes*.
//!
//! With `D0 = V B V⁻¹`, the step of a gap `t` is `E W`, where `E = exp(B t)` is nearly diagonal and all gaps share
//! `W = V⁻¹ D1 V`. So the lanes of a SIMD register can run different stretches of the trace (`stretches`, `kernel`).
//! Rydén ("An EM algorithm for estimation in Markov-modulated Poisson processes") diagonalizes D0 too.
//!
//! This basis subtracts, and does not exist where D0 has repeated eigenvalues. So the E-step estimates its own
//! error, and declines when that is too large. The caller then takes `powers`, which is slower and always accurate.

mod eigen;
mod kernel;
mod lanes;
mod stretches;
#[cfg(test)]
mod tests;

use ndarray::{Array1, Array2, ArrayView1, Axis};
use pulp::c64;

use self::eigen::{Eigen, pair_places, product};
use self::kernel::{Kernel, Modes};
use self::lanes::Duo;
pub use self::lanes::LANES;
use self::stretches::{Decays, Stretches, Sums};
use crate::arrivals::likelihood::Score;
use crate::arrivals::process::Process;
use crate::arrivals::trace::Trace;
use crate::numeric::dense::Matrix;
use crate::numeric::simd::{exp, vectorized};
use crate::{Control, Result};

/// The gradient divides by differences of eigenvalues, so they must be at least this share of their sizes.
const LEAST_SEPARATION: f64 = 1e-6;
/// Stretches must agree this many times as closely as the log-likelihood is wanted.
const AGREEMENT: f64 = 1e-2;
/// Closer agreement is lost in rounding, and with less the gradient would mislead.
const AGREEMENT_RANGE: (f64, f64) = (1e-13, 1e-5);
/// The least exponent of a decay beside the slowest, which keeps the arithmetic clear of subnormal numbers.
const DECAYED: f64 = -80.0;
/// The fewest gaps that repay a thread, and keep the stretches much longer than a filter's memory.
const LEAST_GROUP: usize = 1 << 14;
const MAX_GROUPS: usize = 8;

/// A trace of gaps, laid out for processes of one order.
pub struct Spectral {
    stretches: Stretches,
    rows: f64,
    duration: f64,
    /// A typical gap. In this unit of time a step changes the size of a vector little.
    unit: f64,
    /// The error of the log-likelihood, in nats, beyond which the E-step declines.
    accuracy: f64,
}

impl Spectral {
    /// The most groups of stretches that so many gaps repay. Each group can run on a thread of its own.
    pub fn groups_for(rows: usize) -> usize {
        1 << (rows / LEAST_GROUP).clamp(1, MAX_GROUPS).ilog2()
    }

    pub fn new(trace: &Trace, order: usize, accuracy: f64, groups: usize) -> Self {
        Self::with(kernel::kernel(order), trace, accuracy, groups)
    }

    fn with(kernel: Box<dyn Kernel>, trace: &Trace, accuracy: f64, groups: usize) -> Self {
        let (ends, rows) = (trace.ends(), trace.rows() as f64);
        // The bits of a number are its logarithm, near enough, so their mean gives the geometric mean.
        let add = |(time, bits): (f64, f64), (gap, tally): (&f64, &f64)| {
            (time + gap * tally, bits + gap.abs().to_bits() as i64 as f64 * tally)
        };
        let (stretches, (duration, bits)) = match trace {
            Trace::Gaps { gaps, .. } => (
                Stretches::new(kernel, ends, groups, |row| row as u32),
                gaps.iter().zip(std::iter::repeat(&1.0)).fold((0.0, 0.0), add),
            ),
            Trace::Coded(coded) => (
                Stretches::new(kernel, ends, groups, |row| coded.symbols[row]),
                coded.times.iter().zip(&coded.tally).fold((0.0, 0.0), add),
            ),
        };
        Self { stretches, rows, duration, unit: f64::from_bits((bits / rows) as u64), accuracy }
    }

    /// The score of the `trace` that this was made for, from the law `start`. None if it would be inaccurate.
    pub fn score(
        &self,
        trace: &Trace,
        process: &Process,
        start: &[f64],
        control: &Control,
    ) -> Result<Option<Score>> {
        let (order, size) = (process.order(), self.stretches.kernel.size());
        let d0 = Matrix::from_shape_fn((order, order), |(i, j)| process.shifted(0.0, i, j));
        let d1 = Matrix::from_shape_fn((order, order), |(i, j)| process.arriving(i, j) * self.unit);
        let Some(eigen) = Eigen::of(&d0).filter(|eigen| are_apart(&eigen.values)) else { return Ok(None) };
        let arriving = eigen.in_modes(&d1);
        let (ones, start) = (eigen.inverse.sum_axis(Axis(1)), ArrayView1::from(start).dot(&eigen.vectors));
        let entry = |i, j| arriving.get((i, j)).map_or(0.0, |entry| *entry);
        let padded = |vector: &Array1<f64>| (0..size).map(|i| vector.get(i).map_or(0.0, |x| *x)).collect();
        let modes = Modes {
            pairs: eigen.pairs,
            arriving: (0..size * size).map(|k| entry(k / size, k % size)).collect(),
            transposed: (0..size * size).map(|k| entry(k % size, k / size)).collect(),
            ones: padded(&ones),
            start: padded(&start),
        };
        let Some(Sums { loglik, error, adjoint, first, last }) = self.pass(trace, &eigen, &modes, control)?
        else {
            return Ok(None);
        };

        let of_arriving = Matrix::from_shape_fn((order, order), |(i, j)| adjoint[i * size + j]);
        let mut commutator = product(&of_arriving, &arriving) - product(&arriving, &of_arriving);
        commutator.indexed_iter_mut().for_each(|((i, j), x)| *x += first[i] * start[j] - ones[i] * last[j]);
        let (times, turns) = adjoint[size * size..].split_at(size);
        let of_blocks = integrals(&eigen, &commutator, times, turns);
        let hidden = eigen.in_states(&of_blocks);
        let of_d1 = eigen.in_states(&of_arriving);

        // Add what the change of basis does to D0 and D1, what rounding does in that basis, and what DECAYED leaves.
        let most_beta = first.iter().fold(largest(&of_arriving), |most, entry| entry.abs().max(most));
        let error = error
            + effect(&hidden, &d0, &eigen.in_states(&eigen.blocks()))
            + effect(&of_d1, &d1, &eigen.in_states(&arriving))
            + effect(&of_arriving, &arriving, &arriving)
            + DECAYED.exp() * most_beta * largest(&arriving).max(1.0) / f64::EPSILON.sqrt()
            + miscount(&eigen, &d0, &arriving, &of_arriving, &of_blocks).powi(2);
        let loglik = loglik + eigen.values[0].re * self.duration - self.rows * self.unit.ln();
        let future = eigen.vectors.dot(&ArrayView1::from(&first[..order])).to_vec();
        let score = Score { loglik, future, hidden, arriving: of_d1 * self.unit };
        Ok((error <= self.accuracy && loglik.is_finite()).then_some(score))
    }

    fn pass(&self, trace: &Trace, eigen: &Eigen, modes: &Modes, control: &Control) -> Result<Option<Sums>> {
        let tolerance = (AGREEMENT * self.accuracy).clamp(AGREEMENT_RANGE.0, AGREEMENT_RANGE.1);
        let mut rates: Vec<f64> = eigen.values.iter().map(|value| value.re - eigen.values[0].re).collect();
        rates.resize(modes.ones.len().next_multiple_of(2), 0.0);
        match trace {
            Trace::Gaps { gaps, .. } => {
                let write = |rows: &[u32], decays: &mut Vec<Duo>| {
                    write_decays(eigen, &rates, rows.iter().map(|row| gaps[*row as usize]), decays);
                };
                self.stretches.pass(modes, &Decays::Computed(&write), tolerance, control)
            }
            Trace::Coded(coded) => {
                let mut table = Vec::new();
                write_decays(eigen, &rates, coded.times.iter().copied(), &mut table);
                self.stretches.pass(modes, &Decays::Table(&table), tolerance, control)
            }
        }
    }
}

fn are_apart(values: &[c64]) -> bool {
    let is_apart = |a: &c64, b: &c64| (a - b).l1_norm() > LEAST_SEPARATION * a.l1_norm();
    values.iter().enumerate().all(|(i, a)| values[..i].iter().all(|b| is_apart(a, b)))
}

/// For each gap, the entries of `E` over that of the slowest mode, whose place the gap itself takes.
fn write_decays(
    eigen: &Eigen,
    rates: &[f64],
    gaps: impl ExactSizeIterator<Item = f64> + Clone,
    decays: &mut Vec<Duo>,
) {
    decays.resize(gaps.len() * rates.len() / 2, [0.0; 2]);
    let decays = decays.as_flattened_mut();
    for (row, gap) in decays.chunks_exact_mut(rates.len()).zip(gaps.clone()) {
        row.iter_mut().zip(rates).for_each(|(exponent, rate)| *exponent = rate * gap);
    }
    exponentiate(decays);
    for (row, gap) in decays.chunks_exact_mut(rates.len()).zip(gaps) {
        row[0] = gap;
        for (i, j) in pair_places(eigen.pairs) {
            let (sin, cos) =
                if rates[i] * gap > DECAYED { (eigen.values[i].im * gap).sin_cos() } else { (0.0, 0.0) };
            (row[i], row[j]) = (row[i] * cos, row[i] * sin);
        }
    }
}

fn exponentiate(exponents: &mut [f64]) {
    vectorized(
        #[inline(always)]
        || {
            for exponent in exponents {
                *exponent = exp(if *exponent > DECAYED { *exponent } else { DECAYED });
            }
        },
    );
}

/// The adjoint `H` of `B`, which is the sum of Rydén's integrals over the gaps.
///
/// Integrating by parts gives `B H - H B = commutator`. Where `B` is diagonal, in complex numbers, that fixes every
/// entry but those on the diagonal, which are the `times` in the modes, with imaginary parts `turns`.
fn integrals(eigen: &Eigen, commutator: &Matrix, times: &[f64], turns: &[f64]) -> Matrix {
    let (mut entries, i): (Array2<c64>, _) = (commutator.mapv(c64::from), c64::i());
    let mix = |entries: &mut Array2<c64>,
               rows: &dyn Fn(c64, c64) -> [c64; 2],
               columns: &dyn Fn(c64, c64) -> [c64; 2]| {
        for (a, b) in pair_places(eigen.pairs) {
            for k in 0..entries.nrows() {
                [entries[[a, k]], entries[[b, k]]] = rows(entries[[a, k]], entries[[b, k]]);
            }
            for k in 0..entries.nrows() {
                [entries[[k, a]], entries[[k, b]]] = columns(entries[[k, a]], entries[[k, b]]);
            }
        }
    };
    mix(&mut entries, &|x, y| [(x - i * y) / 2.0, (x + i * y) / 2.0], &|x, y| [x + i * y, x - i * y]);
    for ((a, b), entry) in entries.indexed_iter_mut() {
        *entry = if a == b { times[a].into() } else { *entry / (eigen.values[a] - eigen.values[b]) };
    }
    for (a, b) in pair_places(eigen.pairs) {
        entries[[a, a]] = c64::new(times[a] + times[b], turns[a / 2]) / 2.0;
        entries[[b, b]] = entries[[a, a]].conj();
    }
    mix(&mut entries, &|x, y| [x + y, i * (x - y)], &|x, y| [(x + y) / 2.0, i * (y - x) / 2.0]);
    entries.mapv(|entry| entry.re)
}

/// The most that the log-likelihood can have changed, to first order, because `matrix` was taken as `rebuilt`.
fn effect(adjoint: &Matrix, matrix: &Matrix, rebuilt: &Matrix) -> f64 {
    let errors = matrix.iter().zip(rebuilt).map(|(a, b)| (a - b).abs() + f64::EPSILON * a.abs());
    errors.zip(adjoint.t()).map(|(error, slope)| error * slope.abs()).sum()
}

/// A bound on what rounding does to the expected numbers of transitions. Its square is what a climb may lose by it.
fn miscount(eigen: &Eigen, d0: &Matrix, arriving: &Matrix, of_arriving: &Matrix, of_blocks: &Matrix) -> f64 {
    let sizes = |matrix: &Matrix| matrix.mapv(f64::abs);
    let (arriving, of_arriving) = (sizes(arriving), sizes(of_arriving));
    let cancelled = product(&of_arriving, &arriving) + product(&arriving, &of_arriving);
    let rates = product(&sizes(&eigen.inverse), &product(&sizes(d0), &sizes(&eigen.vectors)));
    // Small entries of eigenvectors have no relative accuracy, so the longest time leaks into every mode.
    let leak = largest(of_blocks);
    let error = |i: usize, j: usize| {
        leak + if i == j { 0.0 } else { cancelled[[i, j]] / (eigen.values[i] - eigen.values[j]).l1_norm() }
    };
    f64::EPSILON * rates.indexed_iter().map(|((j, i), rate)| rate * error(i, j)).sum::<f64>()
}

fn largest(matrix: &Matrix) -> f64 {
    matrix.fold(0.0, |most, entry| entry.abs().max(most))
}
