//! Small matrices whose every entry holds one number for each of four loads, so that four queues are solved at once.
//!
//! A single matrix of 2 to 16 states would leave most of a vector register empty, above all in an elimination.

// Iterator adapters are not inlined in every build, and these loops must be.
#![allow(clippy::needless_range_loop)]

use std::array::from_fn;

pub const WIDTH: usize = 4;
/// Smaller entries become zero, since their products would be subnormal, and slow.
const NEGLIGIBLE: f64 = 1e-100;

/// One number for each load.
pub type Lanes = [f64; WIDTH];

/// Evaluates a kernel with `$fused` bound to the machine's fastest lane-wise `a * b + c`.
macro_rules! vectorized {
    (|$fused:ident| $body:expr) => {
        'chosen: {
            #[cfg(target_arch = "x86_64")]
            if let Some(simd) = pulp::x86::V3::try_new() {
                use pulp::cast;
                break 'chosen simd.vectorize(
                    #[inline(always)]
                    || {
                        let $fused = |a: Lanes, b: Lanes, c: Lanes| -> Lanes {
                            cast(simd.mul_add_f64x4(cast(a), cast(b), cast(c)))
                        };
                        $body
                    },
                );
            }
            let $fused = |a: Lanes, b: Lanes, c: Lanes| -> Lanes { from_fn(|l| a[l] * b[l] + c[l]) };
            $body
        }
    };
}

/// A matrix for each load, in the order of rows. A vector is a matrix of one row or one column.
#[derive(Debug, Clone)]
pub struct Batch {
    rows: usize,
    columns: usize,
    pub entries: Vec<Lanes>,
}

impl Batch {
    pub fn filled(rows: usize, columns: usize, value: Lanes) -> Self {
        Self { rows, columns, entries: vec![value; rows * columns] }
    }

    /// The same square matrix at every load.
    pub fn repeated(order: usize, matrix: &[f64]) -> Self {
        Self { rows: order, columns: order, entries: matrix.iter().map(|&entry| [entry; WIDTH]).collect() }
    }

    pub fn diagonal(order: usize, value: Lanes) -> Self {
        let mut result = Self::filled(order, order, [0.0; WIDTH]);
        result.entries.iter_mut().step_by(order + 1).for_each(|entry| *entry = value);
        result
    }

    /// The sum of the products of each column vector with its row vector.
    pub fn outer_sum(pairs: &[(&Self, &Self)]) -> Self {
        let (count, order) = (pairs.len(), pairs[0].0.rows);
        let mut left = Vec::with_capacity(order * count);
        (0..order).for_each(|i| left.extend(pairs.iter().map(|pair| pair.0.entries[i])));
        let mut right = Vec::with_capacity(order * count);
        pairs.iter().for_each(|pair| right.extend_from_slice(&pair.1.entries));
        Self { rows: order, columns: count, entries: left }.times(&Self {
            rows: count,
            columns: order,
            entries: right,
        })
    }

    pub fn order(&self) -> usize {
        self.rows
    }

    pub fn row(&self, index: usize) -> Self {
        let entries = self.entries[index * self.columns..][..self.columns].to_vec();
        Self { rows: 1, columns: self.columns, entries }
    }

    pub fn row_sums(&self) -> Self {
        Self { rows: self.rows, columns: 1, entries: self.entries.chunks(self.columns).map(sum).collect() }
    }

    pub fn total(&self) -> Lanes {
        sum(&self.entries)
    }

    pub fn scaled(mut self, factor: Lanes) -> Self {
        self.entries.iter_mut().for_each(|entry| *entry = from_fn(|l| entry[l] * factor[l]));
        self
    }

    /// Adds a number to every entry.
    pub fn shifted(mut self, term: Lanes) -> Self {
        self.entries.iter_mut().for_each(|entry| *entry = from_fn(|l| entry[l] + term[l]));
        self
    }

    pub fn plus(mut self, other: &Self) -> Self {
        for (entry, term) in self.entries.iter_mut().zip(&other.entries) {
            *entry = from_fn(|l| entry[l] + term[l]);
        }
        self
    }

    pub fn times(&self, right: &Self) -> Self {
        let mut result = Self::filled(self.rows, right.columns, [0.0; WIDTH]);
        vectorized!(|fused| multiply(self, right, &mut result, fused));
        result
    }

    /// The expected time in each state of a chain that jumps at these rates and leaves at the rates `exits`.
    ///
    /// The diagonal is ignored. This is Gauss-Jordan elimination with the pivots of Grassmann, Taksar and Heyman,
    /// "Regenerative analysis and steady state distributions for Markov chains", so it never subtracts.
    pub fn occupation(mut self, mut exits: Self) -> Self {
        vectorized!(|fused| eliminate(&mut self.entries, &mut exits.entries, fused));
        self
    }

    /// The inverse of `level * I - self`, for a non-negative matrix whose spectral radius is below `level`.
    pub fn resolvent(&self, level: Lanes) -> Self {
        self.clone().occupation(self.row_sums().scaled([-1.0; WIDTH]).shifted(level))
    }
}

#[inline(always)]
fn sum(entries: &[Lanes]) -> Lanes {
    let mut total = [0.0; WIDTH];
    for entry in entries {
        total = from_fn(|l| total[l] + entry[l]);
    }
    total
}

#[inline(always)]
fn flushed(mut entry: Lanes) -> Lanes {
    for l in 0..WIDTH {
        entry[l] = if entry[l].abs() < NEGLIGIBLE { 0.0 } else { entry[l] };
    }
    entry
}

#[inline(always)]
fn multiply(
    left: &Batch,
    right: &Batch,
    out: &mut Batch,
    fused: impl Fn(Lanes, Lanes, Lanes) -> Lanes + Copy,
) {
    let mut i = 0;
    while i < left.rows {
        let height = (left.rows - i).min(if right.columns == 1 { 4 } else { 2 });
        let height = if height == 3 { 2 } else { height };
        let mut j = 0;
        while j < right.columns {
            j += match (height, right.columns - j) {
                (4, _) => tile::<4, 1>(left, right, out, (i, j), fused),
                (2, 4..) => tile::<2, 4>(left, right, out, (i, j), fused),
                (2, 2..) => tile::<2, 2>(left, right, out, (i, j), fused),
                (2, _) => tile::<2, 1>(left, right, out, (i, j), fused),
                (_, 4..) => tile::<1, 4>(left, right, out, (i, j), fused),
                _ => tile::<1, 1>(left, right, out, (i, j), fused),
            };
        }
        i += height;
    }
}

/// Computes `H` rows and `W` columns of a product in registers, and returns `W`.
#[inline(always)]
fn tile<const H: usize, const W: usize>(
    left: &Batch,
    right: &Batch,
    out: &mut Batch,
    (top, first): (usize, usize),
    fused: impl Fn(Lanes, Lanes, Lanes) -> Lanes,
) -> usize {
    let (inner, columns) = (left.columns, right.columns);
    let mut rows: [&[Lanes]; H] = [&[]; H];
    for i in 0..H {
        rows[i] = &left.entries[(top + i) * inner..][..inner];
    }
    let mut sums = [[[0.0; WIDTH]; W]; H];
    for k in 0..inner {
        let terms = &right.entries[k * columns + first..][..W];
        for i in 0..H {
            for j in 0..W {
                sums[i][j] = fused(rows[i][k], terms[j], sums[i][j]);
            }
        }
    }
    for i in 0..H {
        let target = &mut out.entries[(top + i) * columns + first..][..W];
        for j in 0..W {
            target[j] = flushed(sums[i][j]);
        }
    }
    W
}

#[inline(always)]
fn eliminate(entries: &mut [Lanes], exits: &mut [Lanes], fused: impl Fn(Lanes, Lanes, Lanes) -> Lanes) {
    const ZERO: Lanes = [0.0; WIDTH];
    let order = exits.len();
    let mut pivot_row = vec![ZERO; order];
    for k in 0..order {
        let row = &mut entries[k * order..][..order];
        let mut stay = sum(&row[k + 1..]);
        for l in 0..WIDTH {
            stay[l] = 1.0 / (stay[l] + exits[k][l]);
        }
        row[k] = [1.0; WIDTH];
        for j in 0..order {
            row[j] = flushed(fused(row[j], stay, ZERO));
            pivot_row[j] = row[j];
        }
        let leaving = fused(exits[k], stay, ZERO);
        for i in 0..order {
            if i != k {
                let row = &mut entries[i * order..][..order];
                let rate = std::mem::replace(&mut row[k], ZERO);
                for j in 0..order {
                    row[j] = fused(rate, pivot_row[j], row[j]);
                }
                exits[i] = fused(rate, leaving, exits[i]);
            }
        }
    }
}
