//! The method of Levenberg and Marquardt, on the logarithms of a model's rates.
//!
//! A model may have more rates than there are residuals. A step is then the shortest that serves, so the rates
//! that the queues do not feel stay where they started.

use ndarray::{Array1, Array2};

use super::model::Model;
use super::objective::{Objective, Scored};
use crate::{Control, Result};

/// The first damping, as a multiple of the sum of the squared residuals.
const FIRST_DAMPING: f64 = 0.1;
/// The most that one step changes the logarithm of a rate.
const LONGEST_STEP: f64 = 1.5;
const MAX_REJECTIONS: usize = 6;
/// No rate is faster, in arrivals per mean gap. At the lowest load, a burst at this rate is a batch.
const FASTEST: f64 = 1e6;
/// No rate is slower, in events per length of the trace.
const SLOWEST: f64 = 1e-6;
/// A descent has ended when this many steps together lower the cost by less than `STALLED` of one plus it.
const WINDOW: usize = 4;
const STALLED: f64 = 0.003;

pub struct Descent {
    pub scored: Scored,
    /// The cost at the start and after each step.
    pub history: Vec<f64>,
    damping: f64,
    has_ended: bool,
}

impl Descent {
    pub fn new(objective: &Objective, model: Model) -> Self {
        let scored = objective.score(model);
        let damping = FIRST_DAMPING * scored.cost * scored.residuals.len() as f64;
        Self { history: vec![scored.cost], has_ended: !scored.cost.is_finite(), scored, damping }
    }

    pub fn cost(&self) -> f64 {
        self.scored.cost
    }

    pub fn model(&self) -> &Model {
        &self.scored.model
    }

    pub fn advance(&mut self, objective: &Objective, steps: usize, control: &Control) -> Result<()> {
        for _ in 0..steps {
            if self.has_ended {
                break;
            }
            control.check()?;
            self.has_ended = !self.step(objective)
                || self
                    .history
                    .iter()
                    .rev()
                    .nth(WINDOW)
                    .is_some_and(|old| old - self.cost() < STALLED * (1.0 + old));
        }
        Ok(())
    }

    /// Takes one step, and says whether it found one that lowers the cost.
    fn step(&mut self, objective: &Objective) -> bool {
        let free = self.model().free();
        let jacobian = objective.jacobian(&self.scored, &free);
        let is_wide = free.len() > jacobian.nrows();
        let (gram, right) = match is_wide {
            true => (jacobian.dot(&jacobian.t()), self.scored.residuals.clone()),
            false => (jacobian.t().dot(&jacobian), self.scored.residuals.dot(&jacobian)),
        };
        for _ in 0..MAX_REJECTIONS {
            let solution = solve_damped(&gram, self.damping, &right);
            let step = if is_wide { solution.dot(&jacobian) } else { solution };
            let step = step.mapv(|change| -change.clamp(-LONGEST_STEP, LONGEST_STEP));
            let mut model = self.model().clone();
            for (&index, change) in free.iter().zip(&step) {
                model.rates[index] =
                    (model.rates[index] * change.exp()).clamp(SLOWEST / objective.events, FASTEST);
            }
            let trial = objective.score(model.normalized());
            if trial.cost < self.cost() {
                let linear = &self.scored.residuals + jacobian.dot(&step);
                let promised = self.cost() - linear.dot(&linear) / linear.len() as f64;
                let kept = ((self.cost() - trial.cost) / promised).clamp(0.0, 1.0);
                // The rule of Nielsen, "Damping parameter in Marquardt's method".
                self.damping *= (1.0 - (2.0 * kept - 1.0).powi(3)).max(0.25);
                self.history.push(trial.cost);
                self.scored = trial;
                return true;
            }
            self.damping *= 5.0;
        }
        false
    }
}

/// Solves `(gram + damping I) x = right` by Cholesky's method. A matrix that is not positive gives NaN.
fn solve_damped(gram: &Array2<f64>, damping: f64, right: &Array1<f64>) -> Array1<f64> {
    let dot = |a: &[f64], b: &[f64]| ndarray::aview1(a).dot(&ndarray::aview1(&b[..a.len()]));
    let (mut lower, mut solution): (Vec<Vec<f64>>, Vec<f64>) = (Vec::new(), Vec::new());
    for i in 0..right.len() {
        let mut row = Vec::with_capacity(i + 1);
        for (j, earlier) in lower.iter().enumerate() {
            row.push((gram[[i, j]] - dot(&row, earlier)) / earlier[j]);
        }
        row.push((gram[[i, i]] + damping - dot(&row, &row)).sqrt());
        solution.push((right[i] - dot(&solution, &row)) / row[i]);
        lower.push(row);
    }
    for (i, row) in lower.iter().enumerate().rev() {
        let value = solution[i] / row[i];
        solution[..i].iter_mut().zip(row).for_each(|(entry, factor)| *entry -= factor * value);
        solution[i] = value;
    }
    solution.into()
}
