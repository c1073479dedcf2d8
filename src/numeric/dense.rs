//! Products of dense matrices of any size, on ndarray. Results too small to be normal numbers become zero.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis};

use crate::{Control, Result};

pub type Matrix = Array2<f64>;
pub type Vector = Array1<f64>;

/// Up to this many multiplications, packing for the blocked kernel costs more than it saves.
const SMALL_PRODUCT: usize = 64;
/// From this many multiplications on, a product is cut into bands of rows for the workers.
const LARGE_PRODUCT: usize = 1 << 23;
const BAND: usize = 128;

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

/// A non-negative row vector times a matrix.
pub fn row_times(row: ArrayView1<f64>, matrix: ArrayView2<f64>) -> Vector {
    let mut result = Vector::zeros(matrix.ncols());
    for (&factor, next) in row.iter().zip(matrix.rows()) {
        if factor > 0.0 {
            result.scaled_add(factor, &next);
        }
    }
    result.mapv_into(flush)
}

/// Subnormal numbers are slow, and have lost their digits already.
#[inline]
pub fn flush(value: f64) -> f64 {
    if value.abs() < f64::MIN_POSITIVE { 0.0 } else { value }
}

/// Makes each row add up to one. Without this, repeated squaring doubles the rounding error at each step.
pub fn normalize_rows(mut matrix: ArrayViewMut2<f64>) {
    for mut row in matrix.rows_mut() {
        let total = row.sum();
        row.mapv_inplace(|entry| flush(entry / total));
    }
}
