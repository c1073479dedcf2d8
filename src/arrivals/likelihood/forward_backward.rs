//! The scaled forward-backward pass: the logarithm of a product of steps, and the adjoint of each step.
//!
//! A long trace is cut into pieces, which run in parallel. The cuts depend on the trace alone, so the result does
//! not depend on the number of workers.

use std::borrow::Borrow;
use std::cell::Cell;
use std::f64::consts::LN_2;
use std::ops::Range;

use crate::arrivals::likelihood::matrix::{Matrix, dot, total};
use crate::arrivals::likelihood::simd::{Plain, Simd, vectorized};
use crate::arrivals::trace::traces;
use crate::numeric::scaling::normalizer;
use crate::{Control, Result};

/// Steps between two rescalings. A step's total is near one, so only an absurd model underflows in so few.
const BLOCK: usize = 16;
/// The most pieces of work, each of which has sums of its own.
const MAX_GROUPS: usize = 32;
/// A product whose entries are this close to those of a matrix of rank one has forgotten its start.
const FORGOTTEN: f64 = 1e-13;

/// A sequence of step matrices. With `BACK`, they are given transposed.
///
/// It is a handle of slices, so that the loops keep their addresses in registers.
pub trait Steps<const N: usize>: Copy + Sync {
    /// What the trace holds for one step.
    type Key: Copy + Sync;
    type Sums: ?Sized + Send;

    fn keys(&self) -> &[Self::Key];

    fn sums(&self) -> Box<Self::Sums>;

    /// The fewest steps that repay sums of their own.
    fn least_group(&self) -> usize {
        0
    }

    fn merge(sums: &mut Self::Sums, more: &Self::Sums);

    fn step<const BACK: bool>(self, simd: impl Simd, key: Self::Key) -> impl Borrow<Matrix<N>>;

    /// Adds the adjoint `future · past` of a step to the sums, and returns `past`, or with `BACK` `future`, carried
    /// over the step.
    fn collect<const BACK: bool>(
        self,
        simd: impl Simd,
        key: Self::Key,
        future: &[f64; N],
        past: &[f64; N],
        sums: &mut Self::Sums,
    ) -> [f64; N];
}

pub struct Pass<const N: usize, Sums: ?Sized> {
    pub loglik: f64,
    /// The likelihood of a trace from each first state, over its likelihood, summed over the traces.
    pub future: [f64; N],
    pub sums: Box<Sums>,
}

thread_local! {
    /// The vectors of one piece. Fresh pages for every pass would cost as much as the pass.
    static VECTORS: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
}

/// Some steps of one trace, with the vectors at their two ends.
struct Piece<const N: usize> {
    rows: Range<usize>,
    is_first: bool,
    past: [f64; N],
    future: [f64; N],
    /// The product of `future` with the next piece's `past`, which both pieces count.
    overlap: f64,
}

/// Differentiates the sum of `ln(start · steps · 1)` over the traces that end at `ends`. `start` sums to one.
pub fn forward_backward<const N: usize, S: Steps<N>>(
    steps: S,
    ends: &[usize],
    start: [f64; N],
    control: &Control,
) -> Result<Pass<N, S::Sums>> {
    let (keys, longest_piece) = (steps.keys(), (1 << 20) / (N * N).max(64));
    let mut pieces = Vec::new();
    for rows in traces(ends) {
        let count = rows.len().div_ceil(longest_piece);
        let cut = |index: usize| rows.start + index * rows.len() / count;
        let first = pieces.len();
        pieces.extend((0..count).map(|index| Piece {
            rows: cut(index)..cut(index + 1),
            is_first: index == 0,
            past: start,
            future: [1.0; N],
            overlap: 1.0,
        }));
        if count > 1 {
            join(steps, &mut pieces[first..], control)?;
        }
    }
    let most_groups = keys.len().div_ceil(longest_piece).clamp(1, MAX_GROUPS);
    let groups = (keys.len() / steps.least_group().max(1)).clamp(1, most_groups);
    let passes = control.map(pieces.chunks(pieces.len().div_ceil(groups)), |pieces| {
        let mut pass = Pass { loglik: 0.0, future: [0.0; N], sums: steps.sums() };
        let mut vectors = VECTORS.take();
        vectors.resize(vectors.len().max(N * longest_piece.min(keys.len())), 0.0);
        for piece in pieces {
            control.check()?;
            let (keys, kept) = (&keys[piece.rows.clone()], vectors.as_chunks_mut().0);
            let (loglik, future) =
                vectorized!(|simd| sweep(simd, steps, keys, piece.past, piece.future, kept, &mut pass.sums));
            pass.loglik += loglik - piece.overlap.ln();
            if piece.is_first {
                pass.future = Plain.times_plus(1.0, &future, &pass.future);
            }
        }
        VECTORS.set(vectors);
        Ok(pass)
    })?;
    let merged = passes.into_iter().reduce(|mut pass, more| {
        pass.loglik += more.loglik;
        pass.future = Plain.times_plus(1.0, &more.future, &pass.future);
        S::merge(&mut pass.sums, &more.sums);
        pass
    });
    Ok(merged.expect("there is at least one group"))
}

/// Finds the vectors between the pieces of one trace.
fn join<const N: usize, S: Steps<N>>(steps: S, pieces: &mut [Piece<N>], control: &Control) -> Result<()> {
    let ends = control.map(&*pieces, |piece| {
        Ok(vectorized!(|simd| Ends::of(simd, steps, &steps.keys()[piece.rows.clone()])))
    })?;
    for (index, back) in (1..pieces.len()).zip((1..pieces.len()).rev()) {
        pieces[index].past = ends[index - 1].leave(&ends[index - 1].tail, &pieces[index - 1].past);
        pieces[back - 1].future = ends[back].leave(&ends[back].head, &pieces[back].future);
    }
    for index in 1..pieces.len() {
        pieces[index - 1].overlap = dot(&pieces[index].past, &pieces[index - 1].future);
    }
    Ok(())
}

/// One piece, between the vectors `past` and `future`. Returns the logarithm of the product and the first future.
///
/// A recursion waits for its previous step, so both run at once: from the ends to the middle, keeping their
/// vectors, and then on through each other's half, where the kept vectors give the adjoints.
#[inline(always)]
fn sweep<const N: usize, S: Steps<N>>(
    simd: impl Simd,
    steps: S,
    keys: &[S::Key],
    mut past: [f64; N],
    mut future: [f64; N],
    kept: &mut [[f64; N]],
    sums: &mut S::Sums,
) -> (f64, [f64; N]) {
    let (half, last) = (keys.len() / 2, keys.len().wrapping_sub(1));
    let kept = &mut kept.as_chunks_mut::<2>().0[..half];
    let mut factors = vec![[0.0; 2]; half.div_ceil(BLOCK)];
    let mut exponent = 0.0;
    for (block, factors) in factors.iter_mut().enumerate() {
        for offset in block * BLOCK..half.min((block + 1) * BLOCK) {
            kept[offset] = [past, future];
            past = simd.carry(&past, steps.step::<false>(simd, keys[offset]).borrow());
            future = simd.carry(&future, steps.step::<true>(simd, keys[last - offset]).borrow());
        }
        let (ahead, behind) = (normalizer(total(&past)), normalizer(total(&future)));
        (past, future) = (simd.times(ahead.0, &past), simd.times(behind.0, &future));
        exponent += ahead.1 + behind.1;
        *factors = [ahead.0, behind.0];
    }

    let middle = (keys.len() % 2 == 1).then(|| keys[half]);
    let before = match middle {
        Some(key) => simd.carry(&future, steps.step::<true>(simd, key).borrow()),
        None => future,
    };
    let likelihood = dot(&past, &before);
    past = simd.times(1.0 / likelihood, &past);
    if let Some(key) = middle {
        past = steps.collect::<false>(simd, key, &future, &past, sums);
    }
    future = simd.times(1.0 / likelihood, &before);

    // Taking on the other recursion's factors keeps every product of a past, a step and a future at one.
    for (block, [ahead, behind]) in factors.iter().enumerate().rev() {
        (past, future) = (simd.times(*behind, &past), simd.times(*ahead, &future));
        for offset in (block * BLOCK..half.min((block + 1) * BLOCK)).rev() {
            let ([kept_past, kept_future], early, late) = (&kept[offset], keys[offset], keys[last - offset]);
            past = steps.collect::<false>(simd, late, kept_future, &past, sums);
            future = steps.collect::<true>(simd, early, &future, kept_past, sums);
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
    fn of<S: Steps<N>>(simd: impl Simd, steps: S, keys: &[S::Key]) -> Self {
        let (mut head, mut tail) = (Matrix::identity(N), Matrix::identity(N));
        let half = keys.len() / 2;
        for offset in 0..half {
            head = simd.product(steps.step::<true>(simd, keys[offset]).borrow(), &head);
            tail = simd.product(steps.step::<false>(simd, keys[keys.len() - 1 - offset]).borrow(), &tail);
            if offset % BLOCK == BLOCK - 1 {
                simd.normalize(&mut head);
                simd.normalize(&mut tail);
                if has_rank_one(&head) && has_rank_one(&tail) {
                    return Self { head, tail, whole: false };
                }
            }
        }
        if keys.len() % 2 == 1 {
            tail = steps.step::<false>(simd, keys[half]).borrow() * &tail;
        }
        let tail = &head.transposed() * &tail;
        Self { head: tail.transposed(), tail, whole: true }
    }

    /// The vector, with sum one, that leaves through `end` when `entering` comes in at the other.
    fn leave(&self, end: &Matrix<N>, entering: &[f64; N]) -> [f64; N] {
        let leaving = if self.whole { Plain.carry(entering, end) } else { end.column_sums() };
        Plain.times(1.0 / total(&leaving), &leaving)
    }
}

fn has_rank_one<const N: usize>(matrix: &Matrix<N>) -> bool {
    let shares = Plain.times(1.0 / matrix.total(), &matrix.column_sums());
    matrix.0.iter().all(|row| {
        row.iter()
            .zip(Plain.times(total(row), &shares))
            .all(|(entry, ideal)| (entry - ideal).abs() <= FORGOTTEN * ideal)
    })
}

/// Steps that are looked up by symbol. Its sums are the adjoints of the symbols.
#[derive(Clone, Copy)]
pub struct Table<'a, const N: usize> {
    pub symbols: &'a [u32],
    /// Each step, and its transpose.
    pub entries: &'a [[Matrix<N>; 2]],
}

impl<const N: usize> Steps<N> for Table<'_, N> {
    type Key = u32;
    type Sums = [Matrix<N>];

    fn keys(&self) -> &[u32] {
        self.symbols
    }

    fn sums(&self) -> Box<Self::Sums> {
        vec![Matrix::ZERO; self.entries.len()].into()
    }

    fn least_group(&self) -> usize {
        16 * self.entries.len()
    }

    fn merge(sums: &mut Self::Sums, more: &Self::Sums) {
        sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += *more);
    }

    #[inline(always)]
    fn step<const BACK: bool>(self, _: impl Simd, symbol: u32) -> impl Borrow<Matrix<N>> {
        &self.entries[symbol as usize][usize::from(BACK)]
    }

    #[inline(always)]
    fn collect<const BACK: bool>(
        self,
        simd: impl Simd,
        symbol: u32,
        future: &[f64; N],
        past: &[f64; N],
        sums: &mut Self::Sums,
    ) -> [f64; N] {
        let carried = simd.carry(if BACK { future } else { past }, self.step::<BACK>(simd, symbol).borrow());
        simd.add_outer(&mut sums[symbol as usize], future, past);
        carried
    }
}
