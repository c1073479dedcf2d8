//! The step of a gap as `base^whole · Σ part^k terms[k]`, where the gap is `whole + part` ticks long.
//!
//! The power is a product of tabulated matrices, one for each digit of `whole`, so a step costs the logarithm of
//! its gap. Nothing is subtracted, so small entries are as accurate as large ones.

use std::borrow::Borrow;
use std::f64::consts::LN_2;

use crate::arrivals::likelihood::forward_backward::{Pass, Steps, Table, forward_backward};
use crate::arrivals::likelihood::matrix::{Matrix, dot, total};
use crate::arrivals::likelihood::simd::{Plain, Simd, inlined_up_to, vectorized};
use crate::arrivals::trace::Trace;
use crate::numeric::scaling::normalizer;
use crate::{Control, Result};

/// What defines the steps of a model.
pub struct Tick<const N: usize> {
    pub order: usize,
    pub per_unit: f64,
    /// The step of a tick without an arrival.
    pub base: Matrix<N>,
    /// One minus the row sums of `base`, computed without subtraction.
    pub leak: [f64; N],
    pub terms: Vec<Matrix<N>>,
    /// The step lacks the factor `exp(log_factor - decay * part)`.
    pub log_factor: f64,
    pub decay: f64,
}

#[derive(Clone, Copy)]
struct Power<const N: usize> {
    matrix: Matrix<N>,
    /// The power is `matrix · 2^exponent`.
    exponent: f64,
    /// What the product of its two factors was multiplied by.
    factor: f64,
}

pub struct Powers<const N: usize> {
    tick: Tick<N>,
    digit_bits: u32,
    /// `base^(digit · radix^level)` is at `level · radix + digit`.
    table: Vec<Power<N>>,
}

/// The adjoints of the tabulated powers and of the terms.
pub struct Adjoints<const N: usize> {
    table: Vec<Matrix<N>>,
    terms: Vec<Matrix<N>>,
    log_scale: f64,
    factors: Factors<N>,
}

/// The powers of one step, each with the product to its right.
type Factors<const N: usize> = Vec<(usize, Matrix<N>)>;

/// The log-likelihood of a trace, and its derivatives in a [`Tick`].
pub struct Gradient<const N: usize> {
    pub loglik: f64,
    pub future: [f64; N],
    pub base: Matrix<N>,
    pub terms: Vec<Matrix<N>>,
}

impl<const N: usize> Powers<N> {
    /// Prepares for about `uses` gaps up to `longest`. None if that many ticks overflow.
    pub fn new(tick: Tick<N>, longest: f64, uses: usize) -> Option<Self> {
        let ticks = longest * tick.per_unit;
        if !ticks.is_finite() {
            return None;
        }
        let digit_bits = uses.max(1).ilog2().saturating_sub(4).clamp(2, if N <= 8 { 9 } else { 5 });
        let top_level = normalizer(ticks.max(1.0)).1 as u32 / digit_bits;
        let top_digit = (ticks / f64::from(top_level * digit_bits).exp2()) as usize;
        let length = ((top_level as usize) << digit_bits) + top_digit.max(1) + 1;
        let mut powers = Self { tick, digit_bits, table: Vec::with_capacity(length) };
        vectorized!(|simd| powers.tabulate(simd, length));
        Some(powers)
    }

    /// The two earlier entries whose product is entry `index`. The identities and the base have none.
    #[inline(always)]
    fn recipe(&self, index: usize) -> Option<(usize, usize)> {
        let radix = 1 << self.digit_bits;
        let digit = index & (radix - 1);
        let half = match digit {
            0 => return None,
            1 => index.checked_sub(1 + radix / 2)?,
            _ if digit.is_power_of_two() => index - digit / 2,
            _ => return Some((index - digit + (1 << digit.ilog2()), index - (1 << digit.ilog2()))),
        };
        Some((half, half))
    }

    #[inline(always)]
    fn tabulate(&mut self, simd: impl Simd, length: usize) {
        let (identity, mut leak) = (Matrix::identity(self.tick.order), self.tick.leak);
        for index in 0..length {
            let Some((left, right)) = self.recipe(index) else {
                let matrix = if index == 1 { self.tick.base } else { identity };
                self.table.push(Power { matrix, exponent: 0.0, factor: 1.0 });
                continue;
            };
            let (is_square, left, right) = (left == right, &self.table[left], &self.table[right]);
            let (mut matrix, exponent) =
                (simd.product(&left.matrix, &right.matrix), left.exponent + right.exponent);
            if is_square && leak[..self.tick.order].iter().any(|leak| *leak < 0.5) {
                leak = restore_row_sums(&mut matrix, left, &leak);
            }
            let (factor, more) = simd.normalize(&mut matrix);
            self.table.push(Power { matrix, exponent: exponent + more, factor });
        }
    }

    /// The step of `gap` with a total near one, the factor that made it so, and the logarithm of its true scale.
    #[inline(always)]
    pub fn step(&self, simd: impl Simd, gap: f64) -> (Matrix<N>, f64, f64) {
        inlined_up_to!(4, simd, self.multiply_out(simd, gap, None))
    }

    #[inline(always)]
    fn multiply_out(
        &self,
        simd: impl Simd,
        gap: f64,
        mut factors: Option<&mut Factors<N>>,
    ) -> (Matrix<N>, f64, f64) {
        let (mut offset, mut whole, part) = self.split(gap);
        let (mut matrix, mut weight) = (Matrix::ZERO, 1.0);
        for term in &self.tick.terms {
            simd.add_scaled(&mut matrix, weight, term);
            weight *= part;
        }
        let (radix, mut exponent) = (1usize << self.digit_bits, 0.0);
        loop {
            let index = offset + (whole as usize & (radix - 1));
            if let Some(factors) = &mut factors {
                factors.push((index, matrix));
            }
            matrix = simd.product(&self.table[index].matrix, &matrix);
            exponent += self.table[index].exponent;
            (whole, offset) = (whole >> self.digit_bits, offset + radix);
            if whole == 0 {
                break;
            }
        }
        let (factor, more) = simd.normalize(&mut matrix);
        (matrix, factor, (exponent + more) * LN_2 + self.tick.log_factor - self.tick.decay * part)
    }

    /// The table offset of the lowest digit that can be other than zero, the digits from there, and the part.
    #[inline(always)]
    fn split(&self, gap: f64) -> (usize, i64, f64) {
        let ticks = gap * self.tick.per_unit;
        if ticks < (1u64 << 62) as f64 {
            return (0, ticks as i64, ticks - ticks as i64 as f64);
        }
        let level = (normalizer(ticks).1 as u32 - 52) / self.digit_bits;
        ((level as usize) << self.digit_bits, (ticks / f64::from(level * self.digit_bits).exp2()) as i64, 0.0)
    }

    /// Adds the adjoint of the step of `gap` to `sums`, where the gap occurs `tally` times, and returns the step.
    #[inline(always)]
    fn collect(
        &self,
        simd: impl Simd,
        gap: f64,
        tally: f64,
        adjoint: &Matrix<N>,
        sums: &mut Adjoints<N>,
    ) -> Matrix<N> {
        inlined_up_to!(4, simd, {
            let (matrix, factor, log_scale) = self.multiply_out(simd, gap, Some(&mut sums.factors));
            sums.log_scale += tally * log_scale;
            let mut adjoint = simd.scaled(factor, adjoint);
            while let Some((index, right)) = sums.factors.pop() {
                simd.add_product(&mut sums.table[index], &right, &adjoint);
                adjoint = simd.product(&adjoint, &self.table[index].matrix);
            }
            let (part, mut weight) = (self.split(gap).2, 1.0);
            for term in &mut sums.terms {
                simd.add_scaled(term, weight, &adjoint);
                weight *= part;
            }
            matrix
        })
    }

    fn adjoints(&self) -> Adjoints<N> {
        let zeros = |length| vec![Matrix::ZERO; length];
        let (table, terms) = (zeros(self.table.len()), zeros(self.tick.terms.len()));
        Adjoints { table, terms, log_scale: 0.0, factors: Vec::new() }
    }

    /// The forward-backward pass over a trace of gaps, from the law `start`.
    pub fn differentiate(&self, trace: &Trace, start: [f64; N], control: &Control) -> Result<Gradient<N>> {
        let (loglik, future, mut sums) = match trace {
            Trace::Gaps { gaps, ends, .. } => {
                let Pass { loglik, future, sums } =
                    forward_backward(Stream { powers: self, gaps }, ends, start, control)?;
                (loglik, future, *sums)
            }
            Trace::Coded(coded) => {
                let (mut entries, mut sums) = (Vec::with_capacity(coded.times.len()), self.adjoints());
                for gaps in coded.times.chunks(CHECK_EVERY) {
                    control.check()?;
                    vectorized!(|simd| for gap in gaps {
                        let step = self.step(simd, *gap).0;
                        entries.push([step, step.transposed()]);
                    });
                }
                let pass = forward_backward(
                    Table { symbols: &coded.symbols, entries: &entries },
                    &coded.ends,
                    start,
                    control,
                )?;
                for (chunk, adjoints) in pass.sums.chunks(CHECK_EVERY).enumerate() {
                    control.check()?;
                    vectorized!(|simd| for (place, adjoint) in adjoints.iter().enumerate() {
                        let symbol = chunk * CHECK_EVERY + place;
                        self.collect(simd, coded.times[symbol], coded.tally[symbol], adjoint, &mut sums);
                    });
                }
                (pass.loglik, pass.future, sums)
            }
        };
        vectorized!(|simd| for index in (0..self.table.len()).rev() {
            if let Some((left, right)) = self.recipe(index) {
                let adjoint = simd.scaled(self.table[index].factor, &sums.table[index]);
                simd.add_product(&mut sums.table[left], &self.table[right].matrix, &adjoint);
                simd.add_product(&mut sums.table[right], &adjoint, &self.table[left].matrix);
            }
        });
        Ok(Gradient { loglik: loglik + sums.log_scale, future, base: sums.table[1], terms: sums.terms })
    }
}

const CHECK_EVERY: usize = 1024;

/// Gives the rows of `square` the sums that its leak implies, and returns that leak.
///
/// Squaring doubles the error of a row sum near one, which would swamp the decay of a slow state beside a fast one.
fn restore_row_sums<const N: usize>(square: &mut Matrix<N>, root: &Power<N>, leak: &[f64; N]) -> [f64; N] {
    let scale = root.exponent.exp2();
    let leak = Plain.times_plus(scale, &root.matrix.0.map(|row| dot(&row, leak)), leak);
    for (row, leak) in square.0.iter_mut().zip(leak) {
        if leak < 0.5 && total(row) > 0.0 {
            *row = Plain.times((1.0 - leak) / (total(row) * scale * scale), row);
        }
    }
    leak
}

/// Steps that are computed when needed, for gaps too varied for a table.
#[derive(Clone, Copy)]
struct Stream<'a, const N: usize> {
    powers: &'a Powers<N>,
    gaps: &'a [f64],
}

impl<const N: usize> Steps<N> for Stream<'_, N> {
    type Key = f64;
    type Sums = Adjoints<N>;

    fn keys(&self) -> &[f64] {
        self.gaps
    }

    fn sums(&self) -> Box<Adjoints<N>> {
        Box::new(self.powers.adjoints())
    }

    fn merge(sums: &mut Adjoints<N>, more: &Adjoints<N>) {
        let mine = sums.table.iter_mut().chain(&mut sums.terms);
        mine.zip(more.table.iter().chain(&more.terms)).for_each(|(sum, more)| *sum += *more);
        sums.log_scale += more.log_scale;
    }

    #[inline(always)]
    fn step<const BACK: bool>(self, simd: impl Simd, gap: f64) -> impl Borrow<Matrix<N>> {
        let step = inlined_up_to!(2, simd, self.powers.step(simd, gap).0);
        if BACK { step.transposed() } else { step }
    }

    #[inline(always)]
    fn collect<const BACK: bool>(
        self,
        simd: impl Simd,
        gap: f64,
        future: &[f64; N],
        past: &[f64; N],
        sums: &mut Adjoints<N>,
    ) -> [f64; N] {
        let mut adjoint = Matrix::ZERO;
        simd.add_outer(&mut adjoint, future, past);
        let step = inlined_up_to!(2, simd, self.powers.collect(simd, gap, 1.0, &adjoint, sums));
        if BACK { simd.carry(future, &step.transposed()) } else { simd.carry(past, &step) }
    }
}
