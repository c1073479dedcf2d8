//! Expected times in each phase, `start * inverse(-T)`, without a subtraction.

use super::elimination::Factors;
use super::exponential::MAX_DENSE_ORDER;
use super::generator::SubGenerator;
use super::sparse::{self, SparseFactors};
use crate::numeric::dense::Matrix;
use crate::{Control, Result};

/// What a multiplication costs in a matrix product, and at scattered places, beside one in a plain loop.
pub const BLOCKED: f64 = 0.25;
const SCATTERED: f64 = 3.0;
/// Sparse factors may take about a second, and 256 MB.
const MAX_SPARSE: (f64, f64) = (5e8, 1.6e7);

pub enum Occupation {
    /// Substitution in this order of the phases, with this discount.
    Acyclic(Vec<usize>, f64),
    Sparse(SparseFactors),
    Dense(Factors),
}

/// About how many plain multiplications a solver takes to build, and to use once. Infinite if it is too large.
#[derive(Clone, Copy)]
pub struct Cost {
    pub building: f64,
    pub solving: f64,
    is_sparse: bool,
}

impl Cost {
    pub fn of(generator: &SubGenerator, is_acyclic: bool) -> Self {
        let order = generator.order() as f64;
        let entries = order + generator.rates.len() as f64;
        let (work, entries) = if is_acyclic { (entries, entries) } else { sparse::size(generator) };
        let is_small = generator.order() <= MAX_DENSE_ORDER;
        let dense = if is_small { BLOCKED * order.powi(3) / 3.0 } else { f64::INFINITY };
        if is_acyclic || (SCATTERED * work < dense && work <= MAX_SPARSE.0 && entries <= MAX_SPARSE.1) {
            return Self { building: SCATTERED * work, solving: SCATTERED * entries, is_sparse: true };
        }
        Self { building: dense, solving: order * order, is_sparse: false }
    }
}

impl Occupation {
    pub fn new(generator: &SubGenerator, control: &Control) -> Result<Self> {
        Self::discounted(generator, 0.0, control)
    }

    /// With time `t` counted at `exp(-discount t)`, which gives `inverse(discount - T)`.
    pub fn discounted(generator: &SubGenerator, discount: f64, control: &Control) -> Result<Self> {
        if let Some(order) = generator.topological_order() {
            return Ok(Self::Acyclic(order, discount));
        }
        if Cost::of(generator, false).is_sparse {
            return SparseFactors::new(generator, discount, control).map(Self::Sparse);
        }
        let order = generator.order();
        let mut chain = Matrix::zeros((order, order + 1));
        generator.jumps().for_each(|(from, to, rate)| chain[[from, to]] += rate);
        generator.exits.iter().enumerate().for_each(|(from, exit)| chain[[from, order]] = exit + discount);
        Factors::new(chain, control).map(Self::Dense)
    }

    /// Replaces a column of rewards for each unit of time in a phase by their expected total from each phase.
    pub fn accrue(&self, generator: &SubGenerator, vector: &mut [f64]) {
        match self {
            Self::Acyclic(order, discount) => {
                for &phase in order.iter().rev() {
                    let total = generator.totals[phase] + discount;
                    let later: f64 = generator.row(phase).map(|(to, rate)| rate / total * vector[to]).sum();
                    vector[phase] = vector[phase] / total + later;
                }
            }
            Self::Sparse(factors) => factors.accrue(vector),
            Self::Dense(factors) => factors.accrue(vector),
        }
    }

    /// Replaces a row vector of starts by its expected times.
    pub fn solve(&self, generator: &SubGenerator, vector: &mut [f64]) {
        match self {
            Self::Acyclic(order, discount) => {
                for &phase in order {
                    let time = vector[phase] / (generator.totals[phase] + discount);
                    vector[phase] = time;
                    generator.row(phase).for_each(|(to, rate)| vector[to] += time * rate);
                }
            }
            Self::Sparse(factors) => factors.occupation(vector),
            Self::Dense(factors) => factors.occupation(vector),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_solver_satisfies_the_equations_on_both_sides() {
        let bands: [(usize, &[isize]); 3] = [(40, &[1, 7]), (300, &[-3, -1, 2, 299]), (9, &[-4, 1, 3])];
        for (kind, (order, offsets)) in bands.into_iter().enumerate() {
            let row = |from: usize| {
                offsets.iter().filter_map(move |by| Some((from, from.checked_add_signed(*by)?)))
            };
            let inside = (0..order).flat_map(row).filter(|jump| jump.1 < order);
            let jumps: Vec<_> = inside.map(|(i, j)| (i, j, 1.0 + (i * j % 5) as f64)).collect();
            let exits: Vec<f64> = (0..order).map(|phase| f64::from(phase + 1 == order)).collect();
            let mut totals = exits.clone();
            jumps.iter().for_each(|jump| totals[jump.0] += jump.2);
            let generator = SubGenerator::new(jumps, exits, totals).unwrap();
            let solver = Occupation::discounted(&generator, 0.25, &Control::serial()).unwrap();
            assert!(matches!(
                (kind, &solver),
                (0, Occupation::Acyclic(..)) | (1, Occupation::Sparse(_)) | (2, Occupation::Dense(_))
            ));
            let given: Vec<f64> = (0..order).map(|phase| (phase % 3) as f64).collect();
            let [mut row, mut column, mut stepped] = [(); 3].map(|()| given.clone());
            solver.solve(&generator, &mut row);
            solver.accrue(&generator, &mut column);
            // A step at the rate 32 multiplies by I + T / 32.
            let holds = |found: &[f64], stepped: &[f64]| {
                (0..order)
                    .all(|i| (0.25 * found[i] - 32.0 * (stepped[i] - found[i]) - given[i]).abs() < 1e-11)
            };
            generator.step(32.0, &row, &mut stepped);
            assert!(holds(&row, &stepped));
            generator.step_back(32.0, &column, &mut stepped);
            assert!(holds(&column, &stepped));
        }
    }
}
