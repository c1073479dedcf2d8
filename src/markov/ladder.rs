//! The matrices `exp(T h 2^j)` by squaring, which reach any time in steps logarithmic in the stiffness.
//!
//! Plain squaring doubles the error of a slow mode each time. Here the absorbed mass is kept as a last column,
//! and every row is scaled back to a sum of one, so a slow leak is always known from its own small entry.

use std::sync::Arc;

use ndarray::{Array2, Axis, s};

use super::generator::SubGenerator;
use super::poisson;
use super::real::{Real, Wide, dot};
use super::uniformize::Values;
use crate::{Control, Result};

/// The largest order for which dense matrices are built.
pub const MAX_DENSE_ORDER: usize = 2048;
/// Enough terms for a span of at most one mean step.
const TERMS: usize = 28;
const CACHE_BYTES: usize = 1 << 28;
const ROWS_BETWEEN_CHECKS: usize = 32;
/// Below this, a logarithm is linear in time to twelve digits or more.
const LINEAR_LOG: f64 = -1e16;

pub struct Ladder<R> {
    generator: Arc<SubGenerator>,
    rate: f64,
    /// The span `h` of the lowest rung, a power of two.
    pub span: f64,
    rungs: Vec<Arc<Array2<R>>>,
}

impl<R: Real> Ladder<R> {
    pub fn new(generator: Arc<SubGenerator>) -> Self {
        let rate = generator.fastest();
        Self { generator, rate, span: (1.0 / rate).log2().floor().exp2(), rungs: Vec::new() }
    }

    /// The first steps of the uniformized chain from `start`, whose last entry is the absorbed mass.
    fn steps(&self, start: Vec<R>) -> Array2<R> {
        let order = self.generator.order();
        let exits: Vec<R> = self.generator.exits.iter().map(|exit| R::of(exit / self.rate)).collect();
        let mut steps = start;
        steps.resize(TERMS * (order + 1), R::ZERO);
        for k in 1..TERMS {
            let (last, next) = steps[(k - 1) * (order + 1)..].split_at_mut(order + 1);
            self.generator.step(self.rate, &last[..order], &mut next[..order]);
            next[order] = last[order] + dot(&last[..order], &exits);
        }
        Array2::from_shape_fn((TERMS, order + 1), |(k, phase)| steps[k * (order + 1) + phase])
    }

    /// One row for each time of at most the span: the state then, from `start`.
    fn within_span(&self, start: Vec<R>, times: impl ExactSizeIterator<Item = f64>) -> Array2<R> {
        let mut weights = Array2::from_elem((times.len(), TERMS), R::ZERO);
        for (mut row, time) in weights.rows_mut().into_iter().zip(times) {
            row.iter_mut().zip(poisson::probabilities(self.rate * time, 0.0)).for_each(|(w, p)| *w = p);
        }
        let mut states = Array2::from_elem((weights.nrows(), start.len()), R::ZERO);
        R::add_product(weights.view(), self.steps(start).view(), states.view_mut());
        states
    }

    /// Rung `level`, given the rung below it.
    pub fn rung(
        &mut self,
        level: usize,
        below: Option<&Array2<R>>,
        control: &Control,
    ) -> Result<Arc<Array2<R>>> {
        if let Some(rung) = self.rungs.get(level) {
            return Ok(Arc::clone(rung));
        }
        let order = self.generator.order();
        let mut rung = match below {
            Some(below) => advance(below, below, control)?,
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
        for mut row in rung.rows_mut() {
            let scale = R::of(1.0 / row.iter().fold(R::ZERO, |sum, &mass| sum + mass).wide().value());
            row.mapv_inplace(|mass| (mass * scale).flushed());
        }
        let rung = Arc::new(rung);
        if level == self.rungs.len() && (level + 1) * rung.len() * size_of::<R>() <= CACHE_BYTES {
            self.rungs.push(Arc::clone(&rung));
        }
        Ok(rung)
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
        // The decay rate of the far tail, once the rungs have reached it.
        let mut decay = 0.0;
        while span <= latest && decay == 0.0 {
            let rung = self.rung(level, below.as_deref(), control)?;
            let rows: Vec<usize> = (0..times.len()).filter(|&i| times[i] % (2.0 * span) >= span).collect();
            let moved = advance(&states.select(Axis(0), &rows), &rung, control)?;
            rows.iter().zip(moved.rows()).for_each(|(&i, row)| states.row_mut(i).assign(&row));
            let largest =
                rung.slice(s![.., ..order]).fold(R::ZERO, |most, &x| if x > most { x } else { most });
            if largest.wide().ln() < LINEAR_LOG {
                decay = -largest.wide().ln() / span;
            }
            (span, level, below) = (2.0 * span, level + 1, Some(rung));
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

/// Each row of `states` after the span of `rung`.
fn advance<R: Real>(states: &Array2<R>, rung: &Array2<R>, control: &Control) -> Result<Array2<R>> {
    let order = rung.nrows();
    let mut moved = Array2::from_elem(states.raw_dim(), R::ZERO);
    moved.column_mut(order).assign(&states.column(order));
    let rows = if R::UNDERFLOWS { 8 * ROWS_BETWEEN_CHECKS } else { ROWS_BETWEEN_CHECKS };
    for (from, to) in states.axis_chunks_iter(Axis(0), rows).zip(moved.axis_chunks_iter_mut(Axis(0), rows)) {
        control.check()?;
        R::add_product(from.slice(s![.., ..order]), rung.view(), to);
    }
    Ok(moved)
}
