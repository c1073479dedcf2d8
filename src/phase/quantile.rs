//! Quantiles by Newton's method on the log odds, which keep the digits of both tails.

use super::shortcut::Approximation;
use super::{Function, PhaseType};
use crate::numeric::piecewise::{Accuracy, Census, Piecewise};
use crate::{Control, Result};

const BATCH: usize = 1 << 16;
/// Fewer probabilities than this never pay for a table of quantiles.
const LEAST_TABULATED: usize = 1 << 12;
const MAX_ITERATIONS: usize = 100;
/// A relative Newton step this small leaves an error of about its square.
const LAST_STEP: f64 = 1e-9;
/// Plain floats place a root whose log odds are within this size, even where they underflow on one side of it.
const PLAIN_ODDS: f64 = 600.0;
/// At other times, a density may underflow only because of the unit of time.
const PLAIN_TIMES: std::ops::Range<f64> = 1e-20..1e20;
/// The ratio of neighbours on the grid that brackets the roots: for a few, and for many or where late times are dear.
const GRID_RATIOS: [f64; 2] = [2.0, 1.125];
const MANY_ROOTS: usize = 100;

struct Root {
    index: usize,
    target: f64,
    below: f64,
    above: f64,
    guess: f64,
}

/// The quantiles as polynomials in the probability of the nearer tail: the lower half first, then the upper.
pub(super) struct Quantiles(pub [Piecewise; 2]);

impl PhaseType {
    /// Replaces each probability by the time where the cdf, or with `upper` the survival function, equals it.
    pub fn invert(&self, values: &mut [f64], upper: bool, control: &Control) -> Result<()> {
        if values.len() < LEAST_TABULATED {
            return self.invert_batch(values, upper, control);
        }
        // Above one half, 1 - p is exact.
        let nearer_tail = |p: f64| (usize::from((p > 0.5) != upper), p.min(1.0 - p));
        let census =
            |half| Census::of(values, |p| if nearer_tail(p).0 == half { nearer_tail(p).1 } else { -1.0 });
        let table = self.quantiles([0, 1].map(census), control)?;
        let job = |values: &mut [f64]| {
            let (mut missed, mut rest) = (Vec::new(), Vec::new());
            for (index, value) in values.iter_mut().enumerate() {
                let (half, tail) = nearer_tail(*value);
                let p = std::mem::replace(value, table.0[half].get(tail));
                if value.is_nan() {
                    missed.push(index);
                    rest.push(p);
                }
            }
            self.invert_batch(&mut rest, upper, control)?;
            missed.into_iter().zip(rest).for_each(|(index, time)| values[index] = time);
            Ok(())
        };
        control.map(values.chunks_mut(BATCH), job).map(drop)
    }

    pub(super) fn quantiles(&self, censuses: [Census; 2], control: &Control) -> Result<Quantiles> {
        let mut halves = control.map([0, 1], |half| {
            Piecewise::new(&censuses[half], Accuracy::Relative, |nodes| {
                let mut times = nodes.to_vec();
                self.invert_batch(&mut times, half == 1, control).map(|()| times)
            })
        })?;
        Ok(Quantiles([halves.remove(0), halves.remove(0)]))
    }

    /// The log odds and the log density. Odds further from even than `furthest` need not be accurate.
    fn odds(&self, times: &[f64], furthest: f64, control: &Control) -> Result<Vec<(f64, f64)>> {
        let (fastest, least_tail) = (self.generator().fastest(), 1.0 / (1.0 + furthest.exp()));
        // Between two narrow peaks the density underflows too. Halving the bracket does without it.
        let is_moderate = furthest <= PLAIN_ODDS && times.iter().all(|time| PLAIN_TIMES.contains(time));
        let is_trusted = |values| match Function::LogOdds.is_trusted(values, fastest) {
            true => is_moderate || Function::LogPdf.is_trusted(values, fastest),
            false => furthest <= PLAIN_ODDS,
        };
        let suffices = |found: &Approximation| found.has_survival(least_tail) && found.has_cdf(least_tail);
        let both = |values| (Function::LogOdds.given(values), Function::LogPdf.given(values));
        Ok(self.law_at(times, true, &suffices, &is_trusted, control)?.into_iter().map(both).collect())
    }

    /// [`Self::invert`] without a table.
    pub(super) fn invert_batch(&self, values: &mut [f64], upper: bool, control: &Control) -> Result<()> {
        let atom = self.route.atom;
        let at_zero = if !upper {
            atom
        } else if atom < 0.5 {
            1.0 - atom
        } else {
            self.route.alpha.iter().sum()
        };
        let mut roots = Vec::new();
        for (index, value) in values.iter_mut().enumerate() {
            let p = *value;
            let target = (p.ln() - (-p).ln_1p()) * if upper { -1.0 } else { 1.0 };
            if target.is_nan() {
                *value = f64::NAN;
            } else if if upper { p >= at_zero } else { p <= at_zero } {
                *value = 0.0;
            } else if target == f64::INFINITY {
                *value = f64::INFINITY;
            } else {
                roots.push(Root { index, target, below: 0.0, above: 0.0, guess: 0.0 });
            }
        }
        if roots.is_empty() {
            return Ok(());
        }
        let furthest = roots.iter().map(|root| root.target.abs()).fold(0.0, f64::max);
        self.bracket(&mut roots, furthest, control)?;
        for _ in 0..MAX_ITERATIONS {
            if roots.is_empty() {
                break;
            }
            let guesses: Vec<f64> = roots.iter().map(|root| root.guess).collect();
            let mut results = self.odds(&guesses, furthest, control)?.into_iter();
            roots.retain_mut(|root| {
                let done = results.next().is_none_or(|(odds, log_density)| root.improve(odds, log_density));
                values[root.index] = root.guess;
                !done
            });
        }
        Ok(())
    }

    /// Puts each root between two neighbours on a geometric grid.
    fn bracket(&self, roots: &mut [Root], furthest: f64, control: &Control) -> Result<()> {
        let lowest = roots.iter().map(|root| root.target).fold(f64::INFINITY, f64::min);
        let highest = roots.iter().map(|root| root.target).fold(f64::NEG_INFINITY, f64::max);
        let ratio = GRID_RATIOS[usize::from(roots.len() > MANY_ROOTS || !self.route.reaches_far())];
        let point = |time: f64| Result::Ok((time, self.odds(&[time], furthest, control)?[0].0));
        // Start at the mean, unless stepping out to the roots is cheaper than finding it.
        let mut start = 1.0 / self.generator().fastest();
        loop {
            if self.route.is_quick() || self.route.preparation(start) > self.route.solver_cost.building {
                start = self.scales(control)?.map_or(start, |scales| scales.mean);
                break;
            } else if start > f64::MAX / ratio || point(start)?.1 >= highest {
                break;
            }
            start *= ratio;
        }
        let mut last = point(start.clamp(f64::MIN_POSITIVE, f64::MAX))?;
        let mut grid = vec![last];
        while last.1 >= lowest && last.0 > 0.0 {
            last = point(if last.0 > f64::MIN_POSITIVE { last.0 / ratio } else { 0.0 })?;
            grid.push(last);
        }
        grid.reverse();
        last = grid[grid.len() - 1];
        while (last.1 < highest && last.0 < f64::MAX) || grid.len() < 2 {
            last = point((last.0 * ratio).min(f64::MAX))?;
            grid.push(last);
        }
        for root in roots {
            let place = grid.partition_point(|(_, odds)| *odds < root.target).clamp(1, grid.len() - 1);
            let ((below, low), (above, high)) = (grid[place - 1], grid[place]);
            let share = (root.target - low) / (high - low);
            let share = if (0.0..=1.0).contains(&share) { share } else { 0.5 };
            (root.below, root.above, root.guess) = (below, above, below + share * (above - below));
        }
        Ok(())
    }
}

impl Root {
    /// Takes a Newton step, or halves the bracket if the step leaves it. True when the root is found.
    fn improve(&mut self, odds: f64, log_density: f64) -> bool {
        let miss = odds - self.target;
        *(if miss < 0.0 { &mut self.below } else { &mut self.above }) = self.guess;
        let log_cdf_times_sf = -odds.abs() - 2.0 * (-odds.abs()).exp().ln_1p();
        let step = -miss * (log_cdf_times_sf - log_density - self.guess.ln()).exp();
        let newton = self.guess * step.exp();
        let is_last = step.abs() < LAST_STEP;
        let is_inside = self.below < newton && newton < self.above;
        self.guess = if is_last || is_inside { newton } else { self.below.midpoint(self.above) };
        is_last || self.above - self.below <= 4.0 * f64::EPSILON * self.above
    }
}
