//! The hot loops: a block of steps of the forward and the backward recursion, with a stretch in each SIMD lane.
//!
//! Vectors are in the basis of the modes. Each of their entries holds one number for each lane.

// Iterator adapters are not inlined in every build, and these loops must be.
#![allow(clippy::needless_range_loop, clippy::manual_memcpy)]

use super::lanes::{Arithmetic, Duo, LANES, Lanes, MAX_PANEL};
use crate::arrivals::likelihood::simd::Plain;

/// A process in the basis of its modes, padded with zeros to the size of a kernel.
pub struct Modes {
    /// Modes 1 and 2, 3 and 4, and so on are this many complex pairs. Their decays are a cosine and a sine.
    pub pairs: usize,
    /// W, row by row, and its transpose.
    pub arriving: Vec<f64>,
    pub transposed: Vec<f64>,
    /// The column of ones, and the law of the first state.
    pub ones: Vec<f64>,
    pub start: Vec<f64>,
}

/// The steps of a block: for each step and lane, the number of its row of decays.
pub struct Steps<'a> {
    pub rows: &'a [Duo],
    pub symbols: &'a [[u32; LANES]],
}

pub trait Kernel: Sync {
    /// The number of modes, with padding.
    fn size(&self) -> usize;

    /// Carries `alpha` over the steps, divides it by its total, and returns that scale. Each step leaves in `kept`
    /// its decays and `alpha` just before its arrival.
    fn forward(&self, modes: &Modes, steps: Steps, alpha: &mut [Lanes], kept: &mut [Lanes]) -> Lanes;

    /// Divides `beta` by the `scale` and carries it back over the steps that are `kept`, by way of the scratch space
    /// `betas`. It adds to `sums` the rows of the adjoint of W, then the time in each mode, and then the imaginary
    /// part of that time for each pair.
    fn backward(
        &self,
        modes: &Modes,
        kept: &[Lanes],
        scale: &Lanes,
        beta: &mut [Lanes],
        betas: &mut [Lanes],
        sums: &mut [Lanes],
    );
}

/// The kernel for this order, in the widest instructions that the machine has.
pub fn kernel(order: usize) -> Box<dyn Kernel> {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V4::try_new() {
        return sized(simd, order);
    } else if let Some(simd) = pulp::x86::V3::try_new() {
        return sized(simd, order);
    }
    sized(Plain, order)
}

pub fn sized<A: Arithmetic>(simd: A, order: usize) -> Box<dyn Kernel> {
    macro_rules! least_of {
        ($($size:literal)*) => {
            $(if order <= $size { return Box::new(OfSize::<A, $size, { usize::div_ceil($size, 2) }>(simd)); })*
        };
    }
    least_of!(2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 20 24);
    Box::new(OfSize::<A, 32, 16>(simd))
}

/// The kernel for `N` modes, whose decays fill `D` duos.
struct OfSize<A, const N: usize, const D: usize>(A);

impl<A: Arithmetic, const N: usize, const D: usize> Kernel for OfSize<A, N, D> {
    fn size(&self) -> usize {
        N
    }

    fn forward(&self, modes: &Modes, steps: Steps, alpha: &mut [Lanes], kept: &mut [Lanes]) -> Lanes {
        let (alpha, kept) = (&mut alpha.as_chunks_mut().0[0], kept.as_chunks_mut().0.as_chunks_mut().0);
        self.0.run(
            #[inline(always)]
            || forward::<N, D>(self.0, modes, steps, alpha, kept),
        )
    }

    fn backward(
        &self,
        modes: &Modes,
        kept: &[Lanes],
        scale: &Lanes,
        beta: &mut [Lanes],
        betas: &mut [Lanes],
        sums: &mut [Lanes],
    ) {
        let (kept, betas) = (kept.as_chunks().0.as_chunks().0, betas.as_chunks_mut().0);
        let beta = &mut beta.as_chunks_mut::<N>().0[0];
        self.0.run(
            #[inline(always)]
            || {
                divide(self.0, beta, scale);
                betas[kept.len()] = *beta;
                backward::<A, N>(self.0, modes, kept, betas, sums.as_chunks_mut().0);
                *beta = betas[0];
            },
        );
    }
}

type Vector<const N: usize> = [Lanes; N];

/// Runs `body` for each panel of `N` columns, with its `first` column and with `sums` of zero for its columns.
macro_rules! by_panels {
    (|$first:ident, $sums:ident| $body:block) => {
        let width = const { N.div_ceil(N.div_ceil(A::PANEL)) };
        for panel in 0..N / width {
            let ($first, $sums) = (panel * width, &mut [Lanes::ZERO; MAX_PANEL][..width]);
            $body
        }
        if N % width > 0 {
            let ($first, $sums) = (N - N % width, &mut [Lanes::ZERO; MAX_PANEL][..N % width]);
            $body
        }
    };
}

#[inline(always)]
fn forward<const N: usize, const D: usize>(
    simd: impl Arithmetic,
    modes: &Modes,
    steps: Steps,
    alpha: &mut Vector<N>,
    kept: &mut [[Vector<N>; 2]],
) -> Lanes {
    let (arriving, rows) = (&modes.arriving.as_chunks().0[..N], steps.rows.as_chunks::<D>().0);
    // A local copy can stay in registers.
    let mut vector = *alpha;
    for step in 0..kept.len() {
        let (symbols, [decays, before]) = (&steps.symbols[step], &mut kept[step]);
        let mut own = [&rows[0]; LANES];
        for lane in 0..LANES {
            own[lane] = &rows[symbols[lane] as usize];
        }
        for duo in 0..D {
            let mut duos = [[0.0; 2]; LANES];
            for lane in 0..LANES {
                duos[lane] = own[lane][duo];
            }
            let [first, second] = simd.unzip(duos);
            decays[(2 * duo + 1).min(N - 1)] = second;
            decays[2 * duo] = first;
        }
        decay(simd, &vector, decays, modes.pairs, 1.0, before);
        multiply(simd, before, arriving, &mut vector);
    }
    *alpha = vector;
    let mut total = Lanes::ZERO;
    for i in 0..N {
        total = simd.mul_add(simd.splat(modes.ones[i]), alpha[i], total);
    }
    divide(simd, alpha, &total);
    total
}

#[inline(always)]
fn backward<A: Arithmetic, const N: usize>(
    simd: A,
    modes: &Modes,
    kept: &[[Vector<N>; 2]],
    betas: &mut [Vector<N>],
    sums: &mut [Vector<N>],
) {
    let (transposed, betas) = (&modes.transposed.as_chunks().0[..N], &mut betas[..=kept.len()]);
    let [adjoint @ .., times, turns] = &mut sums[..N + 2] else { unreachable!() };
    let mut ahead = [Lanes::ZERO; N];
    for step in (0..kept.len()).rev() {
        let [decays, before] = &kept[step];
        multiply(simd, &betas[step + 1], transposed, &mut ahead);
        decay(simd, &ahead, decays, modes.pairs, -1.0, &mut betas[step]);
        let gap = decays[0];
        for i in 0..N {
            times[i] = simd.mul_add(simd.mul(gap, before[i]), ahead[i], times[i]);
        }
        for pair in 0..(N - 1) / 2 {
            if pair < modes.pairs {
                let (i, j) = (2 * pair + 1, 2 * pair + 2);
                let (ji, ij) = (simd.mul(before[j], ahead[i]), simd.mul(before[i], ahead[j]));
                turns[pair] = simd.mul_add(gap, simd.mul_add(simd.splat(-1.0), ij, ji), turns[pair]);
            }
        }
    }
    for i in 0..N {
        by_panels!(|first, sums| {
            for j in 0..sums.len() {
                sums[j] = adjoint[i][first + j];
            }
            for step in 0..kept.len() {
                let (after, before) = (&betas[step + 1], &kept[step][1]);
                for j in 0..sums.len() {
                    sums[j] = simd.mul_add(after[i], before[first + j], sums[j]);
                }
            }
            for j in 0..sums.len() {
                adjoint[i][first + j] = sums[j];
            }
        });
    }
}

/// The row `vector · E`, or with a `sign` of minus one the column `E · vector`.
#[inline(always)]
fn decay<const N: usize>(
    simd: impl Arithmetic,
    vector: &Vector<N>,
    decays: &Vector<N>,
    pairs: usize,
    sign: f64,
    result: &mut Vector<N>,
) {
    result[0] = vector[0];
    for i in 1..N {
        result[i] = simd.mul(vector[i], decays[i]);
    }
    // With a fixed count the loop is unrolled, and `vector` needs no place in memory.
    for pair in 0..(N - 1) / 2 {
        if pair < pairs {
            let (i, j) = (2 * pair + 1, 2 * pair + 2);
            let (cos, sin) = (decays[i], decays[j]);
            result[i] = simd.mul_add(simd.splat(-sign), result[j], result[i]);
            result[j] = simd.mul_add(simd.splat(sign), simd.mul(vector[i], sin), simd.mul(vector[j], cos));
        }
    }
}

/// `row · matrix`, where all lanes share the matrix.
#[inline(always)]
fn multiply<A: Arithmetic, const N: usize>(
    simd: A,
    row: &Vector<N>,
    matrix: &[[f64; N]],
    product: &mut Vector<N>,
) {
    by_panels!(|first, sums| {
        for j in 0..sums.len() {
            sums[j] = simd.mul(simd.splat(matrix[0][first + j]), row[0]);
        }
        for i in 1..N {
            for j in 0..sums.len() {
                sums[j] = simd.mul_add(simd.splat(matrix[i][first + j]), row[i], sums[j]);
            }
        }
        for j in 0..sums.len() {
            product[first + j] = sums[j];
        }
    });
}

#[inline(always)]
fn divide<const N: usize>(simd: impl Arithmetic, vector: &mut Vector<N>, by: &Lanes) {
    let mut factor = *by;
    for lane in 0..LANES {
        factor.0[lane] = 1.0 / by.0[lane];
    }
    for entry in vector {
        *entry = simd.mul(*entry, factor);
    }
}
