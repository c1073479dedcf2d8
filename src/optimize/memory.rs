//! The curvature pairs of L-BFGS (Nocedal, "Updating quasi-Newton matrices with limited storage").

use std::collections::VecDeque;

use crate::numeric::dot;

const CAPACITY: usize = 16;

#[derive(Debug, Clone, Default)]
struct Pair {
    step: Vec<f64>,
    /// The fall of the gradient over the step.
    fall: Vec<f64>,
    curvature: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Memory {
    pairs: VecDeque<Pair>,
}

impl Memory {
    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    pub fn clear(&mut self) {
        self.pairs.clear();
    }

    /// Remembers a step, unless the function was not concave along it.
    pub fn push(&mut self, step: &[f64], before: &[f64], after: &[f64]) {
        let curvature = dot(step, before) - dot(step, after);
        if !(curvature.is_finite() && curvature > 1e-10 * dot(step, before).abs()) {
            return;
        }
        let recycled = if self.pairs.len() == CAPACITY { self.pairs.pop_front() } else { None };
        let mut pair = recycled.unwrap_or_default();
        step.clone_into(&mut pair.step);
        pair.fall.clear();
        pair.fall.extend(before.iter().zip(after).map(|(b, a)| b - a));
        pair.curvature = curvature;
        self.pairs.push_back(pair);
    }

    /// The two-loop recursion, from the diagonal inverse Hessian `metric`.
    pub fn direction(&self, gradient: &[f64], metric: &[f64], direction: &mut Vec<f64>) {
        gradient.clone_into(direction);
        let mut weights = [0.0; CAPACITY];
        for (pair, weight) in self.pairs.iter().zip(&mut weights).rev() {
            *weight = dot(&pair.step, direction) / pair.curvature;
            add_scaled(direction, -*weight, &pair.fall);
        }
        let scale = self.pairs.back().map_or(1.0, |pair| {
            pair.curvature / pair.fall.iter().zip(metric).map(|(y, m)| y * y * m).sum::<f64>()
        });
        direction.iter_mut().zip(metric).for_each(|(d, m)| *d *= scale * m);
        for (pair, weight) in self.pairs.iter().zip(weights) {
            let correction = weight - dot(&pair.fall, direction) / pair.curvature;
            add_scaled(direction, correction, &pair.step);
        }
    }
}

fn add_scaled(sum: &mut [f64], factor: f64, term: &[f64]) {
    sum.iter_mut().zip(term).for_each(|(s, t)| *s += factor * t);
}
