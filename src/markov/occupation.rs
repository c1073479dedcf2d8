//! Expected times in each phase, `start * inverse(-T)`, without a subtraction.

use ndarray::{Array2, s};

use super::generator::SubGenerator;
use crate::{Control, Result};

pub enum Occupation {
    /// Substitution in this order of the phases.
    Acyclic(Vec<usize>),
    /// The elimination of Grassmann, Taksar and Heyman: multipliers below the diagonal, pivots on it, and the
    /// rates of the censored chain above.
    Factored(Array2<f64>),
}

impl Occupation {
    pub fn new(generator: &SubGenerator, control: &Control) -> Result<Self> {
        if let Some(order) = generator.topological_order() {
            return Ok(Self::Acyclic(order));
        }
        let order = generator.order();
        let mut factors = Array2::zeros((order, order + 1));
        generator.jumps().for_each(|(from, to, rate)| factors[[from, to]] += rate);
        factors.column_mut(order).iter_mut().zip(&generator.exits).for_each(|(entry, exit)| *entry = *exit);
        for k in 0..order {
            control.check()?;
            let (mut pivot_row, mut below) = factors.multi_slice_mut((s![k, k..], s![k + 1.., k..]));
            pivot_row[0] = pivot_row.slice(s![1..]).sum();
            for mut row in below.rows_mut().into_iter().filter(|row| row[0] > 0.0) {
                let multiplier = row[0] / pivot_row[0];
                row.scaled_add(multiplier, &pivot_row);
                row[0] = multiplier;
            }
        }
        Ok(Self::Factored(factors))
    }

    /// Replaces a row vector of starts by its expected times.
    pub fn solve(&self, generator: &SubGenerator, vector: &mut [f64]) {
        match self {
            Self::Acyclic(order) => {
                for &phase in order {
                    let time = vector[phase] / generator.totals[phase];
                    vector[phase] = time;
                    generator.row(phase).for_each(|(to, rate)| vector[to] += time * rate);
                }
            }
            Self::Factored(factors) => {
                let order = vector.len();
                for k in 0..order {
                    vector[k] /= factors[[k, k]];
                    (k + 1..order).for_each(|to| vector[to] += vector[k] * factors[[k, to]]);
                }
                for k in (0..order).rev() {
                    (0..k).for_each(|to| vector[to] += vector[k] * factors[[k, to]]);
                }
            }
        }
    }
}
