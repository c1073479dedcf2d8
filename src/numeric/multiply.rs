//! The kernel of a matrix product. With AVX-512 it keeps a tile of the result in registers; elsewhere it is ndarray's.
//!
//! Most products here are thin or of a few hundred rows, where a general library spends much of its time on packing.

use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2};

/// Adds `left * right` to `sum`, on this thread.
pub fn multiply_add(mut sum: ArrayViewMut2<f64>, left: ArrayView2<f64>, right: ArrayView2<f64>) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V4::try_new()
        && sum.strides()[1] == 1
        && left.strides()[1] == 1
        && right.strides()[1] == 1
    {
        return avx512::multiply_add(simd, sum, left, right);
    }
    general_mat_mul(1.0, &left, &right, 1.0, &mut sum);
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use ndarray::{ArrayView2, ArrayViewMut2};
    use pulp::x86::V4;
    use pulp::{bytemuck, f64x8};

    const LANES: usize = 8;
    /// A tile of so many rows and vectors takes 24 of the 32 registers.
    const ROWS: usize = 6;
    const VECTORS: usize = 4;
    /// So many rows of a strip of `right` fit in the fastest cache.
    const DEPTH: usize = 128;

    /// Every row must be contiguous.
    pub fn multiply_add(
        simd: V4,
        mut sum: ArrayViewMut2<f64>,
        left: ArrayView2<f64>,
        right: ArrayView2<f64>,
    ) {
        let (columns, (left, right)) = (sum.ncols(), (rows(&left), rows(&right)));
        let mut sum: Vec<&mut [f64]> =
            sum.rows_mut().into_iter().filter_map(|row| row.into_slice()).collect();
        let mut strip = vec![simd.splat_f64x8(0.0); VECTORS * DEPTH.min(right.len())];
        for (block, right) in right.chunks(DEPTH).enumerate() {
            let left: Vec<&[f64]> = left.iter().map(|row| &row[block * DEPTH..][..right.len()]).collect();
            for first in (0..columns).step_by(VECTORS * LANES) {
                let add = match (columns - first).div_ceil(LANES) {
                    1 => add_strip::<1>,
                    2 => add_strip::<2>,
                    3 => add_strip::<3>,
                    _ => add_strip::<VECTORS>,
                };
                add(simd, &mut sum, &left, right, first, &mut strip);
            }
        }
    }

    fn rows<'a>(matrix: &'a ArrayView2<f64>) -> Vec<&'a [f64]> {
        matrix.rows().into_iter().filter_map(|row| row.to_slice()).collect()
    }

    /// The part of the product in `N` vectors of columns from `first` on. The last of them may pass the edge.
    fn add_strip<const N: usize>(
        simd: V4,
        sum: &mut [&mut [f64]],
        left: &[&[f64]],
        right: &[&[f64]],
        first: usize,
        scratch: &mut [f64x8],
    ) {
        let kernel = {
            #[inline(always)]
            || {
                let strip = &mut scratch.as_chunks_mut::<N>().0[..right.len()];
                for (packed, row) in strip.iter_mut().zip(right) {
                    let (packed, row) = (bytemuck::cast_slice_mut::<_, f64>(packed), &row[first..]);
                    match row.get(..N * LANES) {
                        Some(whole) => packed.copy_from_slice(whole),
                        None => packed[..row.len()].copy_from_slice(row),
                    }
                }
                for (sum, left) in sum.chunks_mut(ROWS).zip(left.chunks(ROWS)) {
                    let tile = tile(simd, left, strip);
                    for (sum, tile) in sum.iter_mut().zip(&tile) {
                        let (sum, tile) = (&mut sum[first..], bytemuck::cast_slice::<_, f64>(tile));
                        match sum.get_mut(..N * LANES) {
                            Some(whole) => (0..N * LANES).for_each(|column| whole[column] += tile[column]),
                            None => sum.iter_mut().zip(tile).for_each(|(sum, term)| *sum += term),
                        }
                    }
                }
            }
        };
        run(simd, kernel);
    }

    /// The bound makes pulp inline the kernel, as in `simd::vectorized`.
    #[inline(always)]
    fn run(simd: V4, kernel: impl FnOnce()) {
        simd.vectorize(kernel);
    }

    /// Rows that `left` lacks repeat its last.
    #[inline(always)]
    fn tile<const N: usize>(simd: V4, left: &[&[f64]], strip: &[[f64x8; N]]) -> [[f64x8; N]; ROWS] {
        let mut rows = [&left[0][..strip.len()]; ROWS];
        for (index, row) in rows.iter_mut().enumerate() {
            *row = &left[index.min(left.len() - 1)][..strip.len()];
        }
        let mut tile = [[simd.splat_f64x8(0.0); N]; ROWS];
        for (inner, terms) in strip.iter().enumerate() {
            for row in 0..ROWS {
                let factor = simd.splat_f64x8(rows[row][inner]);
                for vector in 0..N {
                    tile[row][vector] = simd.mul_add_f64x8(factor, terms[vector], tile[row][vector]);
                }
            }
        }
        tile
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, s};

    use super::*;

    #[test]
    fn products_are_exact_on_whole_numbers_at_every_edge_of_a_tile() {
        let matrix = |rows, columns| {
            Array2::from_shape_fn((rows, columns), |(i, j)| ((7 * i + 3 * j * j + rows) % 11) as f64)
        };
        for (rows, inner) in [(0, 3), (2, 0), (1, 1), (5, 127), (6, 128), (7, 129), (13, 300)] {
            for columns in [0, 1, 7, 8, 9, 17, 24, 31, 32, 33, 70] {
                let (left, right) = (matrix(rows, inner), matrix(inner, columns));
                let (mut found, mut expected) = (matrix(rows, columns + 2), matrix(rows, columns + 2));
                multiply_add(found.slice_mut(s![.., 1..columns + 1]), left.view(), right.view());
                for ((i, j), sum) in expected.slice_mut(s![.., 1..columns + 1]).indexed_iter_mut() {
                    *sum += (0..inner).map(|k| left[[i, k]] * right[[k, j]]).sum::<f64>();
                }
                assert_eq!(found, expected);
            }
        }
    }
}
