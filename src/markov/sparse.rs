//! The elimination of [`super::elimination`] for a large chain whose jumps stay near the diagonal.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::generator::SubGenerator;
use crate::{Control, Result, ensure};

const WORK_BETWEEN_CHECKS: usize = 1 << 18;

/// `(from, to, factor)`: a substitution adds that multiple of one entry to another.
type Transfer = (u32, u32, f64);

/// The triangular factors as flat lists, so that a substitution is a loop without branches.
pub struct SparseFactors {
    /// The probabilities of going on to later phases, once the earlier ones are eliminated.
    onward: Vec<Transfer>,
    /// The rates into earlier phases, over the pivot.
    back: Vec<Transfer>,
    inverse_pivots: Vec<f64>,
}

/// Bounds on the multiplications of the elimination and on the entries of its factors, from the profile of T.
pub fn size(generator: &SubGenerator) -> (f64, f64) {
    // The earliest phase that each phase jumps to, and the earliest that jumps to it.
    let mut earliest: Vec<[usize; 2]> = (0..generator.order()).map(|phase| [phase; 2]).collect();
    for (from, to, _) in generator.jumps() {
        earliest[from][0] = earliest[from][0].min(to);
        earliest[to][1] = earliest[to][1].min(from);
    }
    let mut opened = vec![[0.0; 2]; earliest.len()];
    for [row, column] in earliest {
        opened[row][0] += 1.0;
        opened[column][1] += 1.0;
    }
    let (mut rows, mut columns) = (0.0, 0.0);
    opened.iter().fold((0.0, 0.0), |(work, entries), opened| {
        (rows, columns) = (rows + opened[0] - 1.0, columns + opened[1] - 1.0);
        (work + (rows + 1.0) * (columns + 1.0), entries + rows + columns + 1.0)
    })
}

impl SparseFactors {
    /// Of the chain in which every phase has a further exit at the rate `discount`.
    pub fn new(generator: &SubGenerator, discount: f64, control: &Control) -> Result<Self> {
        let (mut onward, mut back, mut inverse_pivots) = (Vec::<Transfer>::new(), Vec::new(), Vec::new());
        // For each eliminated phase, where its transfers begin and its probability of leaving.
        let (mut starts, mut leaving, mut work) = (vec![0], Vec::new(), 0);
        let mut row = Row { rates: vec![0.0; generator.order()], filled: BinaryHeap::new() };
        for phase in 0..generator.order() {
            generator.row(phase).for_each(|(to, rate)| row.add(to, rate));
            let (mut exit, first_back) = (generator.exits[phase] + discount, back.len());
            while let Some((to, rate)) = row.take_first() {
                if to < phase {
                    let shares = &onward[starts[to]..starts[to + 1]];
                    shares.iter().for_each(|&(_, next, share)| row.add(next as usize, rate * share));
                    exit += rate * leaving[to];
                    back.push((phase as u32, to as u32, rate));
                    work += shares.len();
                } else if to > phase {
                    onward.push((phase as u32, to as u32, rate));
                }
            }
            let pivot = onward[starts[phase]..].iter().fold(exit, |sum, transfer| sum + transfer.2);
            ensure!(pivot >= f64::MIN_POSITIVE, "the model's rates are too far apart to compute with");
            let own = onward[starts[phase]..].iter_mut().chain(&mut back[first_back..]);
            own.for_each(|transfer| transfer.2 /= pivot);
            starts.push(onward.len());
            leaving.push(exit / pivot);
            inverse_pivots.push(1.0 / pivot);
            if work > WORK_BETWEEN_CHECKS {
                work = 0;
                control.check()?;
            }
        }
        Ok(Self { onward, back, inverse_pivots })
    }

    /// Replaces a row vector of starts by its expected time in each phase.
    pub fn occupation(&self, vector: &mut [f64]) {
        let mut apply =
            |&(from, to, factor): &Transfer| vector[to as usize] += factor * vector[from as usize];
        self.onward.iter().for_each(&mut apply);
        self.back.iter().rev().for_each(apply);
        vector.iter_mut().zip(&self.inverse_pivots).for_each(|(visits, mean)| *visits *= mean);
    }

    /// Replaces a column of rewards for each unit of time in a phase by their expected total from each phase.
    pub fn accrue(&self, vector: &mut [f64]) {
        vector.iter_mut().zip(&self.inverse_pivots).for_each(|(reward, mean)| *reward *= mean);
        let mut apply =
            |&(from, to, factor): &Transfer| vector[from as usize] += factor * vector[to as usize];
        self.back.iter().for_each(&mut apply);
        self.onward.iter().rev().for_each(apply);
    }
}

/// The row that is being eliminated, and which of its rates are not zero.
struct Row {
    rates: Vec<f64>,
    filled: BinaryHeap<Reverse<usize>>,
}

impl Row {
    fn add(&mut self, to: usize, rate: f64) {
        if rate >= f64::MIN_POSITIVE {
            if self.rates[to] == 0.0 {
                self.filled.push(Reverse(to));
            }
            self.rates[to] += rate;
        }
    }

    fn take_first(&mut self) -> Option<(usize, f64)> {
        self.filled.pop().map(|Reverse(to)| (to, std::mem::take(&mut self.rates[to])))
    }
}
