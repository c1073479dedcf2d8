//! The scaled forward-backward pass: the logarithm of a product of steps, and the adjoint of each step.
//!
//! A long trace is cut into pieces, which run in parallel. The cuts depend on the trace alone, so the result does
//! not depend on the number of workers.

use std::borrow::Borrow;
use std::cell::Cell;
use std::f64::consts::LN_2;
use std::ops::Range;

use super::matrix::{Matrix, dot, normalizer, scaled, total, vectorized};
use crate::{Control, Result};

/// Steps between two rescalings. A step's total is near one, so only an absurd model underflows in so few.
const BLOCK: usize = 16;
/// The most pieces of work, each of which has sums of its own.
const MAX_GROUPS: usize = 32;
/// A product whose entries are this close to those of a matrix of rank one has forgotten its start.
const FORGOTTEN: f64 = 1e-13;

/// A sequence of step matrices. With `BACK`, they are given transposed.
pub trait Steps<const N: usize>: Sync {
    type Sums: Send;

    fn len(&self) -> usize;

    fn sums(&self) -> Self::Sums;

    /// The fewest steps that repay sums of their own.
    fn least_group(&self) -> usize {
        0
    }

    fn merge(sums: &mut Self::Sums, more: Self::Sums);

    fn step<const BACK: bool>(&self, index: usize) -> impl Borrow<Matrix<N>>;

    /// Adds the adjoint `future · past` of a step to the sums, and returns `past`, or with `BACK` `future`, carried
    /// over the step.
    fn collect<const BACK: bool>(
        &self,
        index: usize,
        future: &[f64; N],
        past: &[f64; N],
        sums: &mut Self::Sums,
    ) -> [f64; N];
}

pub struct Pass<const N: usize, Sums> {
    pub loglik: f64,
    /// The likelihood from each first state, over the likelihood itself.
    pub future: [f64; N],
    pub sums: Sums,
}

thread_local! {
    /// The vectors of one piece. Fresh pages for every pass would cost as much as the pass.
    static VECTORS: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
}

/// Differentiates `ln(start · steps · 1)`, where `start` sums to one.
pub fn forward_backward<const N: usize, S: Steps<N>>(
    steps: &S,
    start: [f64; N],
    control: &Control,
) -> Result<Pass<N, S::Sums>> {
    let longest_piece = (1 << 20) / (N * N).max(64);
    let count = steps.len().div_ceil(longest_piece).max(1);
    let piece = |index: usize| index * steps.len() / count..(index + 1) * steps.len() / count;
    let groups = (steps.len() / steps.least_group().max(1)).clamp(1, count.min(MAX_GROUPS));
    let members = |group: usize| group * count / groups..(group + 1) * count / groups;

    let (mut pasts, mut futures) = (vec![start; count + 1], vec![[1.0; N]; count + 1]);
    if count > 1 {
        let ends = control.map(0..count, |index| Ok(vectorized!(Ends::of(steps, piece(index)))))?;
        for (index, back) in (0..count).zip((0..count).rev()) {
            pasts[index + 1] = ends[index].leave(&ends[index].tail, &pasts[index]);
            futures[back] = ends[back].leave(&ends[back].head, &futures[back + 1]);
        }
    }
    let passes = control.map(0..groups, |group| {
        let mut pass = Pass { loglik: 0.0, future: [0.0; N], sums: steps.sums() };
        let mut vectors = VECTORS.take();
        vectors.resize(vectors.len().max(N * steps.len().div_ceil(count)), 0.0);
        for index in members(group).rev() {
            control.check()?;
            let (past, future, kept) = (pasts[index], futures[index + 1], vectors.as_chunks_mut().0);
            let (loglik, future) =
                vectorized!(sweep(steps, piece(index), past, future, kept, &mut pass.sums));
            pass.loglik += loglik - dot(&pasts[index + 1], &futures[index + 1]).ln();
            pass.future = future;
        }
        VECTORS.set(vectors);
        Ok(pass)
    })?;
    let merged = passes.into_iter().reduce(|mut pass, more| {
        pass.loglik += more.loglik;
        S::merge(&mut pass.sums, more.sums);
        pass
    });
    Ok(merged.expect("there is at least one group"))
}

/// One piece, between the vectors `past` and `future`. Returns the logarithm of the product and the first future.
///
/// A recursion waits for its previous step, so both run at once: from the ends to the middle, keeping their
/// vectors, and then on through each other's half, where the kept vectors give the adjoints.
#[inline(always)]
fn sweep<const N: usize, S: Steps<N>>(
    steps: &S,
    piece: Range<usize>,
    mut past: [f64; N],
    mut future: [f64; N],
    kept: &mut [[f64; N]],
    sums: &mut S::Sums,
) -> (f64, [f64; N]) {
    let (half, first, last) = (piece.len() / 2, piece.start, piece.end.wrapping_sub(1));
    let kept = &mut kept.as_chunks_mut::<2>().0[..half];
    let mut factors = Vec::with_capacity(half.div_ceil(BLOCK));
    let mut exponent = 0.0;
    for (block, kept) in kept.chunks_mut(BLOCK).enumerate() {
        for (place, kept) in kept.iter_mut().enumerate() {
            let offset = block * BLOCK + place;
            *kept = [past, future];
            past = steps.step::<false>(first + offset).borrow().carry(&past);
            future = steps.step::<true>(last - offset).borrow().carry(&future);
        }
        let (ahead, behind) = (normalizer(total(&past)), normalizer(total(&future)));
        (past, future) = (scaled(&past, ahead.0), scaled(&future, behind.0));
        exponent += ahead.1 + behind.1;
        factors.push((ahead.0, behind.0));
    }

    let middle = (piece.len() % 2 == 1).then_some(first + half);
    let before = match middle {
        Some(index) => steps.step::<true>(index).borrow().carry(&future),
        None => future,
    };
    let likelihood = dot(&past, &before);
    past = scaled(&past, 1.0 / likelihood);
    if let Some(index) = middle {
        past = steps.collect::<false>(index, &future, &past, sums);
    }
    future = scaled(&before, 1.0 / likelihood);

    // Taking on the other recursion's factors keeps every product of a past, a step and a future at one.
    for (block, kept) in kept.chunks(BLOCK).enumerate().rev() {
        let (ahead, behind) = factors[block];
        (past, future) = (scaled(&past, behind), scaled(&future, ahead));
        for (place, [kept_past, kept_future]) in kept.iter().enumerate().rev() {
            let offset = block * BLOCK + place;
            past = steps.collect::<false>(last - offset, kept_future, &past, sums);
            future = steps.collect::<true>(first + offset, &future, kept_past, sums);
        }
    }
    (likelihood.ln() + exponent * LN_2, future)
}

/// As much of the product of a piece as decides the direction of the vectors that leave it.
///
/// A filter forgets its start, usually within a hundred steps. One that does not gets the whole product.
struct Ends<const N: usize> {
    /// The first steps, transposed.
    head: Matrix<N>,
    tail: Matrix<N>,
    whole: bool,
}

impl<const N: usize> Ends<N> {
    #[inline(always)]
    fn of(steps: &impl Steps<N>, piece: Range<usize>) -> Self {
        let (mut head, mut tail) = (Matrix::identity(N), Matrix::identity(N));
        let half = piece.len() / 2;
        for offset in 0..half {
            head = steps.step::<true>(piece.start + offset).borrow() * &head;
            tail = steps.step::<false>(piece.end - 1 - offset).borrow() * &tail;
            if offset % BLOCK == BLOCK - 1 {
                head.normalize();
                tail.normalize();
                if has_rank_one(&head) && has_rank_one(&tail) {
                    return Self { head, tail, whole: false };
                }
            }
        }
        if piece.len() % 2 == 1 {
            tail = steps.step::<false>(piece.start + half).borrow() * &tail;
        }
        let tail = &head.transposed() * &tail;
        Self { head: tail.transposed(), tail, whole: true }
    }

    /// The vector, with sum one, that leaves through `end` when `entering` comes in at the other.
    fn leave(&self, end: &Matrix<N>, entering: &[f64; N]) -> [f64; N] {
        let leaving = if self.whole { end.carry(entering) } else { end.column_sums() };
        scaled(&leaving, 1.0 / total(&leaving))
    }
}

fn has_rank_one<const N: usize>(matrix: &Matrix<N>) -> bool {
    let shares = scaled(&matrix.column_sums(), 1.0 / matrix.total());
    matrix.0.iter().all(|row| {
        row.iter()
            .zip(scaled(&shares, total(row)))
            .all(|(entry, ideal)| (entry - ideal).abs() <= FORGOTTEN * ideal)
    })
}

/// Steps that are looked up by symbol. Its sums are the adjoints of the symbols.
pub struct Table<'a, const N: usize> {
    symbols: &'a [u32],
    /// Each step, and its transpose.
    entries: Vec<[Matrix<N>; 2]>,
}

impl<'a, const N: usize> Table<'a, N> {
    pub fn new(symbols: &'a [u32], distinct: usize) -> Self {
        Self { symbols, entries: Vec::with_capacity(distinct) }
    }

    #[inline(always)]
    pub fn push(&mut self, step: Matrix<N>) {
        self.entries.push([step, step.transposed()]);
    }
}

impl<const N: usize> Steps<N> for Table<'_, N> {
    type Sums = Vec<Matrix<N>>;

    fn len(&self) -> usize {
        self.symbols.len()
    }

    fn sums(&self) -> Self::Sums {
        vec![Matrix::ZERO; self.entries.len()]
    }

    fn least_group(&self) -> usize {
        16 * self.entries.len()
    }

    fn merge(sums: &mut Self::Sums, more: Self::Sums) {
        sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
    }

    #[inline(always)]
    fn step<const BACK: bool>(&self, index: usize) -> impl Borrow<Matrix<N>> {
        &self.entries[self.symbols[index] as usize][usize::from(BACK)]
    }

    #[inline(always)]
    fn collect<const BACK: bool>(
        &self,
        index: usize,
        future: &[f64; N],
        past: &[f64; N],
        sums: &mut Self::Sums,
    ) -> [f64; N] {
        let symbol = self.symbols[index] as usize;
        sums[symbol].add_outer(future, past);
        self.entries[symbol][usize::from(BACK)].carry(if BACK { future } else { past })
    }
}
