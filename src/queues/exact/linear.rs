//! Linear algebra on non-negative matrices that never subtracts, so that tiny entries keep their digits.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis, s};

use crate::markov::stationary::of_first_class;
use crate::{Control, Result};

pub type Matrix = Array2<f64>;
pub type Vector = Array1<f64>;

/// A chance of leaving a level that is smaller than this is raised to it, so that its inverse stays finite.
pub const LEAST_CHANCE: f64 = 1e-270;
/// Up to this many multiplications, packing for the blocked kernel costs more than it saves.
const SMALL_PRODUCT: usize = 64;
/// From this many multiplications on, a product is cut into bands of rows for the workers.
const LARGE_PRODUCT: usize = 1 << 23;
const BAND: usize = 128;
/// The relative change below which an iteration has reached its limit, as far as rounding lets it.
const SETTLED: f64 = 1e-14;

/// Adds `left * right` to `sum`.
pub fn add_product(
    mut sum: ArrayViewMut2<f64>,
    left: ArrayView2<f64>,
    right: ArrayView2<f64>,
    control: &Control,
) -> Result<()> {
    let work = left.len() * right.ncols();
    if work >= LARGE_PRODUCT {
        let bands = sum.axis_chunks_iter_mut(Axis(0), BAND).zip(left.axis_chunks_iter(Axis(0), BAND));
        control.map(bands, |(mut sum, left)| {
            general_mat_mul(1.0, &left, &right, 1.0, &mut sum);
            Ok(())
        })?;
    } else if work <= SMALL_PRODUCT || left.len() <= 4 || left.nrows() == 1 {
        for ((row, inner), &factor) in left.indexed_iter() {
            sum.row_mut(row).scaled_add(factor, &right.row(inner));
        }
    } else {
        general_mat_mul(1.0, &left, &right, 1.0, &mut sum);
    }
    Ok(())
}

pub fn product(left: ArrayView2<f64>, right: ArrayView2<f64>, control: &Control) -> Result<Matrix> {
    let mut result = Matrix::zeros((left.nrows(), right.ncols()));
    add_product(result.view_mut(), left, right, control)?;
    result.mapv_inplace(flush);
    Ok(result)
}

/// A row vector times a matrix.
pub fn advance(row: ArrayView1<f64>, matrix: ArrayView2<f64>) -> Vector {
    let mut result = Vector::zeros(matrix.ncols());
    for (&factor, next) in row.iter().zip(matrix.rows()) {
        if factor > 0.0 {
            result.scaled_add(factor, &next);
        }
    }
    result.mapv_into(flush)
}

/// Subnormal numbers are slow, and have lost their digits already.
pub fn flush(value: f64) -> f64 {
    if value < f64::MIN_POSITIVE { 0.0 } else { value }
}

/// Solves an absorbing chain in place, by a blocked form of the elimination of Grassmann, Taksar and Heyman.
///
/// The columns are `[jumps | exits | rewards]`, as rates or as probabilities: a square whose diagonal is
/// ignored, then `exits` ways out, then anything that accrues. Afterwards the exits hold the probability of
/// leaving by each, and the rewards their expected totals.
pub fn absorb(mut chain: ArrayViewMut2<f64>, exits: usize, control: &Control) -> Result<()> {
    let states = chain.nrows();
    if states == 1 {
        let outflow = chain.slice(s![0, 1..=exits]).sum();
        chain.mapv_inplace(|entry| flush(entry / outflow));
    } else if states > 1 {
        let half = states / 2;
        let (mut first, second) = chain.split_at(Axis(0), half);
        absorb(first.view_mut(), exits + states - half, control)?;
        let (back, mut second) = second.split_at(Axis(1), half);
        add_product(second.view_mut(), back.view(), first.slice(s![.., half..]), control)?;
        absorb(second.view_mut(), exits, control)?;
        let (onward, out) = first.split_at(Axis(1), states);
        add_product(out, onward.slice(s![.., half..]), second.slice(s![.., states - half..]), control)?;
    }
    Ok(())
}

/// The expected visits to each state, or times in it, before a chain leaves by `outflow`.
pub fn visits(jumps: ArrayView2<f64>, outflow: ArrayView1<f64>, control: &Control) -> Result<Matrix> {
    let states = jumps.nrows();
    let mut chain = Matrix::zeros((states, 2 * states + 1));
    chain.slice_mut(s![.., ..states]).assign(&jumps);
    chain.column_mut(states).assign(&outflow);
    chain.slice_mut(s![.., states + 1..]).diag_mut().fill(1.0);
    absorb(chain.view_mut(), 1, control)?;
    Ok(chain.slice_move(s![.., states + 1..]))
}

/// The stationary law of a chain with one closed class. Other states get zero.
pub fn stationary(chain: Matrix, control: &Control) -> Result<Vector> {
    Ok(of_first_class(chain.iter().copied().collect(), chain.nrows(), control)?.into())
}

/// Makes each row add up to one. Without this, repeated squaring doubles the rounding error at each step.
pub fn normalize_rows(mut matrix: ArrayViewMut2<f64>) {
    for mut row in matrix.rows_mut() {
        let total = row.sum();
        row.mapv_inplace(|entry| flush(entry / total));
    }
}

/// Whether every entry, however small, has stopped changing.
pub fn has_settled(old: &Matrix, new: &Matrix) -> bool {
    let is_close = |(old, new): (&f64, &f64)| (old - new).abs() <= SETTLED * new + 1e-300;
    old.dim() == new.dim() && old.iter().zip(new).all(is_close)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn gamblers_ruin_keeps_tiny_probabilities() {
        let (states, odds) = (301, 1.9f64);
        let mut chain = Matrix::zeros((states, states + 2));
        for state in 0..states {
            chain[[state, if state == 0 { states + 1 } else { state - 1 }]] = odds;
            chain[[state, state + 1]] = 1.0;
        }
        absorb(chain.view_mut(), 2, &Control::serial()).unwrap();
        for state in 0..states {
            let exact = (odds.powi(state as i32 + 1) - 1.0) / (odds.powi(states as i32 + 1) - 1.0);
            assert!((chain[[state, states]] / exact - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn transient_states_get_no_mass() {
        let chain = array![[0., 1., 0., 1.], [0., 0., 3., 0.], [0., 1., 0., 0.], [1., 0., 1., 0.]];
        assert_eq!(stationary(chain, &Control::serial()).unwrap(), array![0.0, 0.25, 0.75, 0.0]);
    }
}
