//! Products of dense matrices of any size, on ndarray. Results too small to be normal numbers become zero.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis};

use super::multiply::multiply_add;
use super::simd::vectorized;
use super::sum;
use crate::{Control, Result};

pub type Matrix = Array2<f64>;
pub type Vector = Array1<f64>;

/// Up to this many multiplications, packing for the blocked kernel costs more than it saves.
const SMALL_PRODUCT: usize = 64;
/// From this many multiplications on, a product is cut into bands of rows for the workers.
const LARGE_PRODUCT: usize = 1 << 23;
const BAND: usize = 144;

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
        control.map(bands, |(sum, left)| {
            multiply_add(sum, left, right);
            Ok(())
        })?;
    } else if work <= SMALL_PRODUCT || left.len() <= 4 || left.nrows() == 1 {
        for ((row, inner), &factor) in left.indexed_iter() {
            sum.row_mut(row).scaled_add(factor, &right.row(inner));
        }
    } else {
        multiply_add(sum, left, right);
    }
    Ok(())
}

pub fn product(left: ArrayView2<f64>, right: ArrayView2<f64>, control: &Control) -> Result<Matrix> {
    let mut result = Matrix::zeros((left.nrows(), right.ncols()));
    add_product(result.view_mut(), left, right, control)?;
    flush_all(result.as_slice_mut().unwrap_or_default());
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

fn flush_all(values: &mut [f64]) {
    vectorized(
        #[inline(always)]
        || values.iter_mut().for_each(|value| *value = flush(*value)),
    );
}

/// Makes each row add up to one. Without this, repeated squaring doubles the rounding error at each step.
pub fn normalize_rows(mut matrix: ArrayViewMut2<f64>) {
    for mut row in matrix.rows_mut() {
        if let Some(row) = row.as_slice_mut() {
            vectorized(
                #[inline(always)]
                || {
                    let total = sum(row);
                    row.iter_mut().for_each(|entry| *entry = flush(*entry / total));
                },
            );
        } else {
            let total = row.sum();
            row.mapv_inplace(|entry| flush(entry / total));
        }
    }
}
