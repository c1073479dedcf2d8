//! The number of arrivals in an acyclic phase-type service, in time linear in its order.

use ndarray::{Axis, s};

use super::counts::{Counts, FOUND, TIME};
use crate::markov::elimination::visits;
use crate::numeric::dense::{Matrix, flush};
use crate::numeric::simd::vectorized;
use crate::queues::exact::acyclic::AcyclicLaw;
use crate::queues::exact::model::Arrivals;
use crate::{Control, Result, ensure};

/// The multiplications that the counts may take, and what one block costs besides its own.
const MAX_WORK: f64 = 4e10;
const BLOCK_COST: usize = 100;

/// Square blocks in a row, one for each count, by the first phase of the arrivals and their present one.
type Blocks = Vec<f64>;

impl Counts {
    /// The counts in one service, up to `most`, leaving out those less likely than `negligible`.
    ///
    /// The time in one phase of the service with a count comes from the earlier phases with the same count, and from
    /// the same phase with one arrival fewer. The arrivals must come singly.
    pub fn in_phases(
        arrivals: &Arrivals,
        law: &AcyclicLaw,
        most: usize,
        negligible: f64,
        control: &Control,
    ) -> Result<Self> {
        ensure!(arrivals.repeat == 0.0, "batches of arrivals need a service time with fewer phases");
        let (m, size) = (arrivals.phases(), arrivals.phases().pow(2));
        let (arriving, rates) = (arrivals.exit.dot(&arrivals.entry), arrivals.exit.sum_axis(Axis(1)));
        let (identity, switches) = (Matrix::eye(m).into_flat().to_vec(), arrivals.switches());
        let (mut ends, mut times) = (Blocks::new(), Blocks::new());
        add_blocks(&mut ends, law.atom, &identity);
        let (mut recent, mut work) = (vec![Blocks::new(); law.memory], 0.0);
        for (phase, &rate) in law.rates.iter().enumerate() {
            control.check()?;
            let mut inflow = Blocks::new();
            add_blocks(&mut inflow, law.alpha[phase], &identity);
            for &(from, rate) in law.inflows(phase) {
                add_blocks(&mut inflow, rate, &recent[from % law.memory]);
            }
            let until_arrival = visits(arrivals.jumps.view(), (&rates + rate).view(), control)?;
            let until_end = visits(switches.view(), rates.mapv(|_| rate).view(), control)?;
            let [until_arrival, until_end, arriving] =
                [&until_arrival, &until_end, &arriving].map(|part| part.iter().copied().collect::<Blocks>());
            let mut time = Blocks::new();
            for count in 0..=most {
                let (start, end) = (count * size, (count + 1) * size);
                inflow.resize(inflow.len().max(end), 0.0);
                if count > 0 {
                    add_square(&mut inflow[start..end], &time[start - size..], &arriving, m);
                }
                if end == inflow.len() && inflow[start..].iter().sum::<f64>() < 1e-6 * negligible {
                    break;
                }
                time.resize(end, 0.0);
                add_square(
                    &mut time[start..],
                    &inflow[start..end],
                    if count < most { &until_arrival } else { &until_end },
                    m,
                );
                work += (2 * m * size + BLOCK_COST) as f64;
                Self::check_size(m, count + 1)?;
            }
            ensure!(
                work < MAX_WORK,
                "counting the arrivals in one service takes more than the limit of work"
            );
            add_blocks(&mut ends, law.exits[phase], &time);
            add_blocks(&mut times, 1.0, &time);
            recent[phase % law.memory] = time;
        }

        let mut counts = Self::zeros(m, m, times.len() / size)?;
        for (count, (ends, times)) in ends.chunks(size).zip(times.chunks(size)).enumerate() {
            let square = |block: &[f64]| Matrix::from_shape_fn((m, m), |(i, j)| block[i * m + j]);
            let mut block = counts.blocks_mut(count, count + 1);
            block.slice_mut(s![.., ..m]).assign(&square(ends));
            block.column_mut(m + TIME).assign(&square(times).sum_axis(Axis(1)));
            block.column_mut(m + FOUND).assign(&square(times).dot(&rates));
        }
        Ok(counts.tidied(negligible))
    }
}

fn add_blocks(sum: &mut Blocks, factor: f64, term: &[f64]) {
    sum.resize(sum.len().max(term.len()), 0.0);
    vectorized(
        #[inline(always)]
        || {
            for (sum, term) in sum.iter_mut().zip(term) {
                *sum += flush(factor * term);
            }
        },
    );
}

/// Adds the product of two blocks of order `m`. A call of the general product costs more than a small one takes.
fn add_square(sum: &mut [f64], left: &[f64], right: &[f64], m: usize) {
    vectorized(
        #[inline(always)]
        || {
            for (sum, left) in sum.chunks_exact_mut(m).zip(left.chunks_exact(m)) {
                let first = add_columns::<16>(sum, left, right, 0);
                let first = add_columns::<4>(sum, left, right, first);
                add_columns::<1>(sum, left, right, first);
            }
        },
    );
}

/// One row of that product from column `first` on, `N` columns at a time in registers. Gives the first column left.
#[inline(always)]
fn add_columns<const N: usize>(sum: &mut [f64], left: &[f64], right: &[f64], mut first: usize) -> usize {
    for sum in sum[first..].as_chunks_mut::<N>().0 {
        let mut total = *sum;
        for (inner, &factor) in left.iter().enumerate() {
            let factor = if factor > 1e-300 { factor } else { 0.0 };
            let terms = &right[inner * left.len() + first..][..N];
            for column in 0..N {
                total[column] += factor * terms[column];
            }
        }
        (*sum, first) = (total, first + N);
    }
    first
}
