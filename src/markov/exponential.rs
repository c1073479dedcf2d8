//! The matrix exponential by scaling and squaring, which reaches any time in steps logarithmic in the stiffness.
//!
//! Plain squaring doubles the error of a slow mode each time. Here the absorbed mass is kept as a last column,
//! and every row is scaled back to a sum of one, so slow absorption is always known from its own small entry.

use std::sync::Arc;

use ndarray::{Array2, Axis, s};

use super::generator::SubGenerator;
use super::poisson;
use super::uniformize::Values;
use crate::numeric::{Real, Wide, dot};
use crate::{Control, Result};

/// The largest order for which dense matrices are built.
pub const MAX_DENSE_ORDER: usize = 2048;
/// Enough terms for a span of at most one mean step.
const TERMS: usize = 28;
/// A few matrix products are quicker than all the sparse steps once one in so many entries of T is a jump.
const DENSE_GAIN: usize = 32;
const CACHE_BYTES: usize = 1 << 28;
const ROWS_BETWEEN_CHECKS: usize = 32;
/// Below this, a logarithm is linear in time to twelve digits or more.
const LINEAR_LOG: f64 = -1e16;

/// The scheme itself, for any algebra: `first` of a span `2^-j` in which `rate` gives at most `events`, and then `j`
/// times `square`, which is told how many squarings follow. The result spans one unit of time.
pub fn by_squaring<T>(
    rate: f64,
    events: f64,
    first: impl FnOnce(f64, i32) -> Result<T>,
    square: impl FnMut(T, i32) -> Result<T>,
) -> Result<T> {
    let squarings = (rate / events).log2().ceil().clamp(0.0, 1000.0) as i32;
    (0..squarings).rev().try_fold(first(0.5f64.powi(squarings), squarings)?, square)
}

/// Whether a vector is a row to the left of the exponential, or a column to its right.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Row,
    Column,
}

/// The matrices `exp(T span 2^level)`, each with the absorbed mass as a last column.
pub struct Squares<R> {
    generator: Arc<SubGenerator>,
    rate: f64,
    terms: usize,
    /// The time that level zero spans: a power of two, and at most one mean step.
    pub span: f64,
    squares: Vec<Arc<Array2<R>>>,
}

impl<R: Real> Squares<R> {
    pub fn new(generator: Arc<SubGenerator>) -> Self {
        let rate = generator.fastest();
        Self { generator, rate, terms: TERMS, span: (1.0 / rate).log2().floor().exp2(), squares: Vec::new() }
    }

    /// Accurate in every entry even at times so short that a path through all the phases is most unlikely.
    pub fn for_short_times(generator: Arc<SubGenerator>) -> Self {
        Self { terms: TERMS + generator.order(), ..Self::new(generator) }
    }

    /// Multiplies `vector` by `exp(T time)`, where `time / span` is finite.
    pub fn carry(&mut self, time: f64, vector: &mut [R], side: Side, control: &Control) -> Result<()> {
        control.check()?;
        let (mut power, mut next) = (vector.to_vec(), vector.to_vec());
        vector.fill(R::ZERO);
        for weight in poisson::probabilities::<R>(self.rate * (time % self.span), 0.0).take(self.terms) {
            let mut has_changed = false;
            for (sum, &entry) in vector.iter_mut().zip(&power) {
                has_changed |= std::mem::replace(sum, *sum + weight * entry) != *sum;
            }
            if !has_changed {
                break;
            }
            match side {
                Side::Row => self.generator.step(self.rate, &power, &mut next),
                Side::Column => self.generator.step_back(self.rate, &power, &mut next),
            }
            std::mem::swap(&mut power, &mut next);
        }
        let (mut spans, mut level, mut below) = (time / self.span, 0, None);
        while spans >= 1.0 {
            let square = self.square(level, below.as_deref(), control)?;
            if spans % 2.0 >= 1.0 {
                power.copy_from_slice(vector);
                let lines = if side == Side::Row { square.columns() } else { square.rows() };
                for (entry, line) in vector.iter_mut().zip(lines) {
                    *entry = power.iter().zip(line).fold(R::ZERO, |sum, (&a, &b)| sum + a * b);
                }
            }
            (spans, level, below) = (spans / 2.0, level + 1, Some(square));
        }
        Ok(())
    }

    /// The first steps of the uniformized chain from `start`, whose last entry is the absorbed mass.
    fn steps(&self, start: Vec<R>) -> Array2<R> {
        let order = self.generator.order();
        let exits: Vec<R> = self.generator.exits.iter().map(|exit| R::of(exit / self.rate)).collect();
        let mut steps = start;
        steps.resize(self.terms * (order + 1), R::ZERO);
        for k in 1..self.terms {
            let (last, next) = steps[(k - 1) * (order + 1)..].split_at_mut(order + 1);
            self.generator.step(self.rate, &last[..order], &mut next[..order]);
            next[order] = last[order] + dot(&last[..order], &exits);
        }
        Array2::from_shape_fn((self.terms, order + 1), |(k, phase)| steps[k * (order + 1) + phase])
    }

    /// One row for each time of at most the span: the state then, from `start`.
    fn within_span(&self, start: Vec<R>, times: impl ExactSizeIterator<Item = f64>) -> Array2<R> {
        let mut weights = Array2::from_elem((times.len(), self.terms), R::ZERO);
        for (mut row, time) in weights.rows_mut().into_iter().zip(times) {
            row.iter_mut().zip(poisson::probabilities(self.rate * time, 0.0)).for_each(|(w, p)| *w = p);
        }
        let mut states = Array2::from_elem((weights.nrows(), start.len()), R::ZERO);
        R::add_product(weights.view(), self.steps(start).view(), states.view_mut());
        states
    }

    /// The square of level zero for a dense T: the same polynomial in P, in few matrix products (Paterson and Stockmeyer).
    fn by_products(&self, control: &Control) -> Result<Array2<R>> {
        let (order, width) = (self.generator.order(), self.terms.isqrt());
        let identity = Array2::from_shape_fn((order, order + 1), |(from, to)| R::of(f64::from(from == to)));
        let mut step = Array2::from_elem(identity.raw_dim(), R::ZERO);
        let stays =
            self.generator.totals.iter().enumerate().map(|(phase, total)| (phase, phase, self.rate - total));
        let exits = self.generator.exits.iter().enumerate().map(|(phase, &exit)| (phase, order, exit));
        for (from, to, rate) in stays.chain(exits).chain(self.generator.jumps()) {
            step[[from, to]] = step[[from, to]] + R::of(rate / self.rate);
        }
        let mut powers = vec![identity, step];
        while powers.len() <= width {
            powers.push(advance(&powers[powers.len() - 1], &powers[1], control)?);
        }
        let weights: Vec<R> = poisson::probabilities(self.rate * self.span, 0.0).take(self.terms).collect();
        let mut sum = Array2::from_elem((order, order + 1), R::ZERO);
        for (done, weights) in weights.chunks(width).rev().enumerate() {
            if done > 0 {
                sum = advance(&sum, &powers[width], control)?;
            }
            for (&weight, power) in weights.iter().zip(&powers) {
                sum.zip_mut_with(power, |sum, &entry| *sum = (*sum + weight * entry).flushed());
            }
        }
        Ok(sum)
    }

    /// The square of `level`, given the one below it.
    pub fn square(
        &mut self,
        level: usize,
        below: Option<&Array2<R>>,
        control: &Control,
    ) -> Result<Arc<Array2<R>>> {
        if let Some(square) = self.squares.get(level) {
            return Ok(Arc::clone(square));
        }
        let order = self.generator.order();
        let mut square = match below {
            Some(below) => advance(below, below, control)?,
            None if R::UNDERFLOWS
                && order > DENSE_GAIN
                && self.generator.rates.len() * DENSE_GAIN > order * order =>
            {
                self.by_products(control)?
            }
            None => {
                let mut lowest = Array2::from_elem((order, order + 1), R::ZERO);
                for (phase, mut row) in lowest.rows_mut().into_iter().enumerate() {
                    control.check()?;
                    let start = (0..=order).map(|i| R::of(f64::from(i == phase))).collect();
                    row.assign(&self.within_span(start, [self.span].into_iter()).row(0));
                }
                lowest
            }
        };
        for mut row in square.rows_mut() {
            let scale = R::of(1.0 / row.iter().fold(R::ZERO, |sum, &mass| sum + mass).wide().value());
            row.mapv_inplace(|mass| (mass * scale).flushed());
        }
        let square = Arc::new(square);
        if level == self.squares.len() && (level + 1) * square.len() * size_of::<R>() <= CACHE_BYTES {
            self.squares.push(Arc::clone(&square));
        }
        Ok(square)
    }

    /// The law at each time, for the start `alpha` with `atom` at zero. The times lie many spans out.
    pub fn values(
        &mut self,
        alpha: &[f64],
        atom: f64,
        times: &[f64],
        control: &Control,
    ) -> Result<Vec<Values>> {
        let order = alpha.len();
        let start = alpha.iter().chain([&atom]).map(|&mass| R::of(mass)).collect();
        let mut states = self.within_span(start, times.iter().map(|time| time % self.span));
        let latest = times.iter().copied().fold(0.0, f64::max);
        let (mut span, mut level, mut below) = (self.span, 0, None);
        // The decay rate of the far tail, once the squares have reached it.
        let mut decay = 0.0;
        while span <= latest && decay == 0.0 {
            let square = self.square(level, below.as_deref(), control)?;
            let rows: Vec<usize> = (0..times.len()).filter(|&i| times[i] % (2.0 * span) >= span).collect();
            let moved = advance(&states.select(Axis(0), &rows), &square, control)?;
            rows.iter().zip(moved.rows()).for_each(|(&i, row)| states.row_mut(i).assign(&row));
            let largest =
                square.slice(s![.., ..order]).fold(R::ZERO, |most, &x| if x > most { x } else { most });
            if largest.wide().ln() < LINEAR_LOG {
                decay = -largest.wide().ln() / span;
            }
            (span, level, below) = (2.0 * span, level + 1, Some(square));
        }
        let values = states.rows().into_iter().zip(times).map(|(state, &time)| {
            if time >= span {
                let (density, scale) = (Wide::of(decay.min(self.rate)), Wide::exp(-decay * time));
                return Values { density, survival: Wide::ONE, scale, cdf: Wide::ONE };
            }
            let add =
                |(density, survival): (R, R), (&mass, &exit)| (density + mass * R::of(exit), survival + mass);
            let (density, survival) = state.iter().zip(&self.generator.exits).fold((R::ZERO, R::ZERO), add);
            Values {
                density: density.wide(),
                survival: survival.wide(),
                scale: Wide::ONE,
                cdf: state[order].wide(),
            }
        });
        Ok(values.collect())
    }
}

/// Each row of `states` after the span of `square`.
fn advance<R: Real>(states: &Array2<R>, square: &Array2<R>, control: &Control) -> Result<Array2<R>> {
    let order = square.nrows();
    let mut moved = Array2::from_elem(states.raw_dim(), R::ZERO);
    moved.column_mut(order).assign(&states.column(order));
    let rows = if R::UNDERFLOWS { 8 * ROWS_BETWEEN_CHECKS } else { ROWS_BETWEEN_CHECKS };
    for (from, to) in states.axis_chunks_iter(Axis(0), rows).zip(moved.axis_chunks_iter_mut(Axis(0), rows)) {
        control.check()?;
        R::add_product(from.slice(s![.., ..order]), square.view(), to);
    }
    Ok(moved)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_sides_give_the_erlang_terms_far_below_the_range_of_a_float() {
        let order = 40;
        let exits = (1..=order).map(|phase| if phase == order { 3.0 } else { 0.0 }).collect();
        let series =
            SubGenerator::new((1..order).map(|to| (to - 1, to, 3.0)), exits, vec![3.0; order]).unwrap();
        let mut squares = Squares::<Wide>::for_short_times(Arc::new(series));
        for time in [1e-30, 0.25, 1.7, 1e4] {
            for (side, from) in [(Side::Row, 0), (Side::Column, order - 1)] {
                let mut vector = vec![Wide::ZERO; order];
                vector[from] = Wide::ONE;
                squares.carry(time, &mut vector, side, &Control::serial()).unwrap();
                for (phase, entry) in vector.iter().enumerate() {
                    let exact = poisson::log_probability(phase.abs_diff(from), 3.0 * time);
                    assert!((entry.ln() - exact).abs() < 1e-12 * (1.0 + exact.abs()), "{time} {phase}");
                }
            }
        }
    }
}
