//! Expected times in each phase, `start * inverse(-T)`, without a subtraction.

use super::elimination::Factors;
use super::generator::SubGenerator;
use crate::numeric::dense::Matrix;
use crate::{Control, Result};

pub enum Occupation {
    /// Substitution in this order of the phases.
    Acyclic(Vec<usize>),
    Factored(Factors),
}

impl Occupation {
    pub fn new(generator: &SubGenerator, control: &Control) -> Result<Self> {
        if let Some(order) = generator.topological_order() {
            return Ok(Self::Acyclic(order));
        }
        let order = generator.order();
        let mut chain = Matrix::zeros((order, order + 1));
        generator.jumps().for_each(|(from, to, rate)| chain[[from, to]] += rate);
        chain.column_mut(order).iter_mut().zip(&generator.exits).for_each(|(entry, exit)| *entry = *exit);
        Factors::new(chain, control).map(Self::Factored)
    }

    /// Replaces a column of rewards for each unit of time in a phase by their expected total from each phase.
    pub fn accrue(&self, generator: &SubGenerator, vector: &mut [f64]) {
        match self {
            Self::Acyclic(order) => {
                for &phase in order.iter().rev() {
                    let total = generator.totals[phase];
                    let later: f64 = generator.row(phase).map(|(to, rate)| rate / total * vector[to]).sum();
                    vector[phase] = vector[phase] / total + later;
                }
            }
            Self::Factored(factors) => factors.accrue(vector),
        }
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
            Self::Factored(factors) => factors.occupation(vector),
        }
    }
}
