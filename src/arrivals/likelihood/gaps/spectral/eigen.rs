//! The eigenvalues and eigenvectors of a small real matrix, after Golub and Van Loan, "Matrix Computations".

use ndarray::LinalgScalar;
use pulp::c64;

use crate::numeric::dense::Matrix;

/// A subdiagonal entry counts as zero below this share of its neighbours. The eigenvalues are refined afterwards.
const DEFLATED: f64 = 1e-14;
const MAX_SWEEPS: usize = 60;
/// After so many sweeps without an eigenvalue, one odd shift breaks a cycle.
const STALLED: usize = 12;

/// `matrix = vectors · blocks · inverse`, in real numbers.
///
/// The eigenvalue with the largest real part comes first, then the complex pairs, then the rest. A pair `σ ± iω` is
/// the block `[[σ, ω], [-ω, σ]]`, and its two columns are the real and imaginary parts of an eigenvector.
pub struct Eigen {
    pub values: Vec<c64>,
    pub pairs: usize,
    pub vectors: Matrix,
    pub inverse: Matrix,
}

impl Eigen {
    /// None if the iteration fails, or the first eigenvalue is complex. Repeated eigenvalues give useless vectors.
    pub fn of(matrix: &Matrix) -> Option<Self> {
        let (order, entries) = (matrix.nrows(), matrix.as_slice()?);
        let found = eigenvalues(hessenberg(entries.to_vec(), order), order)?;
        let has_partner =
            |value: &c64| found.iter().any(|other| (other - value.conj()).l1_norm() < value.im.abs());
        let (complex, mut real): (Vec<c64>, Vec<c64>) = found.iter().partition(|value| has_partner(value));
        real.sort_by(|a, b| b.re.total_cmp(&a.re));
        let mut columns: Vec<Vec<f64>> =
            real.iter().map(|value| eigenvector(entries, order, value.re, |x| x, f64::abs)).collect();
        for value in complex.iter().filter(|value| value.im > 0.0) {
            let vector = eigenvector(entries, order, *value, c64::from, |x| x.l1_norm());
            let parts = [vector.iter().map(|x| x.re).collect(), vector.iter().map(|x| x.im).collect()];
            columns.splice(real.len().min(1)..real.len().min(1), parts);
        }
        if real.is_empty() || columns.len() != order {
            return None;
        }
        let vectors = Matrix::from_shape_fn((order, order), |(i, j)| columns[j][i]);
        let (factors, mut inverse) = (Lu::new(columns.concat(), order, f64::abs), Matrix::eye(order));
        inverse.as_slice_mut()?.chunks_mut(order).for_each(|row| factors.solve(row));

        // With both eigenvectors, the error of an eigenvalue is of second order, so slow modes keep their digits.
        let (blocks, pairs) = (product(&inverse, &product(matrix, &vectors)), complex.len() / 2);
        let mut values: Vec<c64> = blocks.diag().iter().map(c64::from).collect();
        for (i, j) in pair_places(pairs) {
            values[i] = c64::new(blocks[[i, i]] + blocks[[j, j]], blocks[[i, j]] - blocks[[j, i]]) / 2.0;
            values[j] = values[i].conj();
        }
        Some(Self { values, pairs, vectors, inverse })
    }

    pub fn blocks(&self) -> Matrix {
        let mut blocks =
            Matrix::from_diag(&self.values.iter().map(|value| value.re).collect::<ndarray::Array1<_>>());
        for (i, j) in pair_places(self.pairs) {
            (blocks[[i, j]], blocks[[j, i]]) = (self.values[i].im, self.values[j].im);
        }
        blocks
    }

    /// The matrix that is `modal` in the basis of the eigenvectors.
    pub fn in_states(&self, modal: &Matrix) -> Matrix {
        product(&product(&self.vectors, modal), &self.inverse)
    }

    pub fn in_modes(&self, matrix: &Matrix) -> Matrix {
        product(&self.inverse, &product(matrix, &self.vectors))
    }
}

/// For square matrices so small that the general product would spend its time on packing them.
pub fn product(left: &Matrix, right: &Matrix) -> Matrix {
    let (order, mut result) = (left.nrows(), Matrix::zeros(left.raw_dim()));
    let (Some(left), Some(right), Some(sums)) = (left.as_slice(), right.as_slice(), result.as_slice_mut())
    else {
        return left.dot(right);
    };
    for (sums, factors) in sums.chunks_exact_mut(order).zip(left.chunks_exact(order)) {
        for (factor, row) in factors.iter().zip(right.chunks_exact(order)) {
            sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += factor * entry);
        }
    }
    result
}

/// The two places of each complex pair.
pub fn pair_places(pairs: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..pairs).map(|pair| (2 * pair + 1, 2 * pair + 2))
}

/// A similar matrix with zeros below its subdiagonal, by elimination with pivoting.
fn hessenberg(mut a: Vec<f64>, n: usize) -> Vec<c64> {
    for k in 1..n.saturating_sub(1) {
        let size = |i: &usize| a[i * n + k - 1].abs();
        let pivot = (k..n).max_by(|i, j| size(i).total_cmp(&size(j))).unwrap_or(k);
        (0..n).for_each(|j| a.swap(k * n + j, pivot * n + j));
        (0..n).for_each(|i| a.swap(i * n + k, i * n + pivot));
        for i in k + 1..n {
            if a[i * n + k - 1] != 0.0 {
                let factor = a[i * n + k - 1] / a[k * n + k - 1];
                (k..n).for_each(|j| a[i * n + j] -= factor * a[k * n + j]);
                (0..n).for_each(|j| a[j * n + k] += factor * a[j * n + i]);
                a[i * n + k - 1] = 0.0;
            }
        }
    }
    a.into_iter().map(c64::from).collect()
}

/// The QR algorithm on a Hessenberg matrix, with Wilkinson's shift.
fn eigenvalues(mut h: Vec<c64>, n: usize) -> Option<Vec<c64>> {
    let (mut values, mut rotations, mut sweeps) = (Vec::with_capacity(n), Vec::with_capacity(n), 0);
    while let Some(last) = (n - values.len()).checked_sub(1) {
        let at = |i: usize, j: usize| h[i * n + j];
        let splits =
            |&k: &usize| at(k, k - 1).l1_norm() <= DEFLATED * (at(k, k) + at(k - 1, k - 1)).l1_norm();
        let first = (1..=last).rev().find(splits).unwrap_or(0);
        if first == last {
            values.push(at(last, last));
            sweeps = 0;
            continue;
        }
        sweeps += 1;
        if sweeps > MAX_SWEEPS {
            return None;
        }
        let half = (at(last - 1, last - 1) - at(last, last)) / 2.0;
        let coupling = at(last - 1, last) * at(last, last - 1);
        let root = square_root(half * half + coupling);
        let far = if (half * root.conj()).re < 0.0 { half - root } else { half + root };
        let is_stuck = sweeps % STALLED == 0 || far.norm_sqr() == 0.0;
        let shift =
            at(last, last) - if is_stuck { at(last, last - 1) * c64::new(0.7, 0.4) } else { coupling / far };

        (first..=last).for_each(|k| h[k * n + k] -= shift);
        rotations.clear();
        for k in first..last {
            let (upper, lower) = h[k * n..].split_at_mut(n);
            let scale = 1.0 / (upper[k].norm_sqr() + lower[k].norm_sqr()).sqrt();
            let (cos, sin) = (upper[k] * scale, lower[k] * scale);
            for (x, y) in upper[k..=last].iter_mut().zip(&mut lower[k..=last]) {
                (*x, *y) = (cos.conj() * *x + sin.conj() * *y, cos * *y - sin * *x);
            }
            rotations.push((cos, sin));
        }
        for (k, (cos, sin)) in (first..).zip(&rotations) {
            for i in first..k + 2 {
                let (x, y) = (h[i * n + k], h[i * n + k + 1]);
                (h[i * n + k], h[i * n + k + 1]) = (x * cos + y * sin, y * cos.conj() - x * sin.conj());
            }
        }
        (first..=last).for_each(|k| h[k * n + k] += shift);
    }
    Some(values)
}

fn square_root(z: c64) -> c64 {
    let larger = ((z.norm_sqr().sqrt() + z.re.abs()) / 2.0).sqrt();
    let smaller = if larger > 0.0 { z.im / (2.0 * larger) } else { 0.0 };
    if z.re >= 0.0 { c64::new(larger, smaller) } else { c64::new(smaller, larger) }
}

/// Inverse iteration. The largest entry of the result is one.
fn eigenvector<T: LinalgScalar>(
    matrix: &[f64],
    n: usize,
    value: T,
    lift: impl Fn(f64) -> T,
    size: impl Fn(T) -> f64 + Copy,
) -> Vec<T> {
    let mut shifted: Vec<T> = matrix.iter().map(|entry| lift(*entry)).collect();
    shifted.iter_mut().step_by(n + 1).for_each(|entry| *entry = *entry - value);
    let mut factors = Lu::new(shifted, n, size);
    // An exact eigenvalue leaves a pivot of zero.
    for pivot in factors.entries.iter_mut().step_by(n + 1).filter(|pivot| size(**pivot) == 0.0) {
        *pivot = value * lift(f64::EPSILON * f64::EPSILON);
    }
    let mut vector: Vec<T> = (0..n).map(|i| lift(1.0 / (i as f64 + std::f64::consts::E))).collect();
    for _ in 0..2 {
        factors.solve(&mut vector);
        let largest = vector.iter().fold(T::zero(), |most, x| if size(*x) > size(most) { *x } else { most });
        let scale = T::one() / largest;
        vector.iter_mut().for_each(|x| *x = *x * scale);
    }
    vector
}

/// Gaussian elimination with partial pivoting, for matrices with entries of any sign.
struct Lu<T> {
    entries: Vec<T>,
    pivots: Vec<usize>,
}

impl<T: LinalgScalar> Lu<T> {
    fn new(mut entries: Vec<T>, n: usize, size: impl Fn(T) -> f64) -> Self {
        let mut pivots = Vec::with_capacity(n);
        for k in 0..n {
            let column = |i: usize| size(entries[i * n + k]);
            let pivot = (k + 1..n).fold(k, |best, i| if column(i) > column(best) { i } else { best });
            (0..n).for_each(|j| entries.swap(k * n + j, pivot * n + j));
            pivots.push(pivot);
            let (top, below) = entries[k * n..].split_at_mut(n);
            let inverse = T::one() / top[k];
            for row in below.chunks_exact_mut(n).filter(|row| size(row[k]) > 0.0) {
                let factor = row[k] * inverse;
                row[k] = factor;
                row[k + 1..].iter_mut().zip(&top[k + 1..]).for_each(|(x, above)| *x = *x - factor * *above);
            }
        }
        Self { entries, pivots }
    }

    fn solve(&self, vector: &mut [T]) {
        let rows = self.entries.chunks_exact(vector.len()).enumerate();
        let less =
            |from: T, row: &[T], known: &[T]| row.iter().zip(known).fold(from, |x, (a, b)| x - *a * *b);
        self.pivots.iter().enumerate().for_each(|(k, pivot)| vector.swap(k, *pivot));
        for (i, row) in rows.clone() {
            vector[i] = less(vector[i], &row[..i], vector);
        }
        for (i, row) in rows.rev() {
            vector[i] = less(vector[i], &row[i + 1..], &vector[i + 1..]) / row[i];
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    #[test]
    fn a_cycle_has_the_roots_of_unity() {
        for order in 1..=12 {
            let entry = |(i, j)| f64::from((i + 1) % order == j) - 3.0 * f64::from(i == j);
            let matrix = Matrix::from_shape_fn((order, order), entry);
            let eigen = Eigen::of(&matrix).unwrap();
            assert_eq!(eigen.pairs, (order - 1) / 2);
            assert!((eigen.values[0] + 2.0).l1_norm() < 1e-13);
            for (sin, cos) in (0..order).map(|k| (TAU * k as f64 / order as f64).sin_cos()) {
                assert!(
                    eigen.values.iter().any(|value| (value - c64::new(cos - 3.0, sin)).l1_norm() < 1e-13)
                );
            }
            assert!((eigen.in_states(&eigen.blocks()) - matrix).iter().all(|error| error.abs() < 1e-13));
        }
    }
}
