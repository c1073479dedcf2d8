//! Small matrices whose every entry holds one number for each of four loads, so that four queues are solved at once.
//!
//! A single matrix of 2 to 16 states would leave most of a vector register empty, above all in an elimination.

// Iterator adapters are not inlined in every build, and these loops must be.
#![allow(clippy::needless_range_loop)]

use std::cmp::Ordering;

pub const WIDTH: usize = 4;
pub const ONE: Lanes = [1.0; WIDTH];
/// Adding this and taking it away makes entries below 1e-100 zero. Their products would be subnormal, and slow.
const ABSORBING: f64 = 1e-84;

/// One number for each load.
pub type Lanes = [f64; WIDTH];

/// As `std::array::from_fn`, which is not inlined in every build.
#[inline(always)]
pub fn lanes(value: impl Fn(usize) -> f64) -> Lanes {
    [value(0), value(1), value(2), value(3)]
}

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
            let $fused = |a: Lanes, b: Lanes, c: Lanes| -> Lanes { lanes(|l| a[l] * b[l] + c[l]) };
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
        for i in 0..order {
            for pair in pairs {
                left.push(pair.0.entries[i]);
            }
        }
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
        let mut sums = Self::filled(self.rows, 1, [0.0; WIDTH]);
        for i in 0..self.rows {
            sums.entries[i] = sum(&self.entries[i * self.columns..][..self.columns]);
        }
        sums
    }

    pub fn total(&self) -> Lanes {
        sum(&self.entries)
    }

    pub fn scaled(mut self, factor: Lanes) -> Self {
        for entry in &mut self.entries {
            *entry = lanes(|l| entry[l] * factor[l]);
        }
        self
    }

    /// Adds a number to every entry.
    pub fn shifted(mut self, term: Lanes) -> Self {
        for entry in &mut self.entries {
            *entry = lanes(|l| entry[l] + term[l]);
        }
        self
    }

    pub fn plus(mut self, other: &Self) -> Self {
        let terms = &other.entries[..self.entries.len()];
        for index in 0..terms.len() {
            self.entries[index] = lanes(|l| self.entries[index][l] + terms[index][l]);
        }
        self
    }

    pub fn times(&self, right: &Self) -> Self {
        let mut result = Self::filled(self.rows, right.columns, [0.0; WIDTH]);
        result.set_product(self, right);
        result
    }

    pub fn set_product(&mut self, left: &Self, right: &Self) {
        self.update(left, right, false);
    }

    pub fn add_product(&mut self, left: &Self, right: &Self) {
        self.update(left, right, true);
    }

    fn update(&mut self, left: &Self, right: &Self, adds: bool) {
        vectorized!(|fused| multiply(left, right, self, adds, fused));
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
        total = lanes(|l| total[l] + entry[l]);
    }
    total
}

#[inline(always)]
fn flushed(entry: Lanes, fused: impl Fn(Lanes, Lanes, Lanes) -> Lanes) -> Lanes {
    fused(fused(entry, ONE, [ABSORBING; WIDTH]), ONE, [-ABSORBING; WIDTH])
}

#[inline(always)]
fn multiply(
    left: &Batch,
    right: &Batch,
    out: &mut Batch,
    adds: bool,
    fused: impl Fn(Lanes, Lanes, Lanes) -> Lanes + Copy,
) {
    let mut i = 0;
    while i < left.rows {
        let height = (left.rows - i).min(if right.columns == 1 { 4 } else { 2 });
        let height = if height == 3 { 2 } else { height };
        let mut j = 0;
        while j < right.columns {
            j += match (height, right.columns - j) {
                (4, _) => tile::<4, 1>(left, right, out, (i, j), adds, fused),
                (2, 4..) => tile::<2, 4>(left, right, out, (i, j), adds, fused),
                (2, 2..) => tile::<2, 2>(left, right, out, (i, j), adds, fused),
                (2, _) => tile::<2, 1>(left, right, out, (i, j), adds, fused),
                (_, 4..) => tile::<1, 4>(left, right, out, (i, j), adds, fused),
                _ => tile::<1, 1>(left, right, out, (i, j), adds, fused),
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
    adds: bool,
    fused: impl Fn(Lanes, Lanes, Lanes) -> Lanes + Copy,
) -> usize {
    let (inner, columns) = (left.columns, right.columns);
    let mut rows: [&[Lanes]; H] = [&[]; H];
    for i in 0..H {
        rows[i] = &left.entries[(top + i) * inner..][..inner];
    }
    let mut sums = [[[0.0; WIDTH]; W]; H];
    if adds {
        for i in 0..H {
            for j in 0..W {
                sums[i][j] = out.entries[(top + i) * columns + first + j];
            }
        }
    }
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
            target[j] = flushed(sums[i][j], fused);
        }
    }
    W
}

#[inline(always)]
fn eliminate(
    entries: &mut [Lanes],
    exits: &mut [Lanes],
    fused: impl Fn(Lanes, Lanes, Lanes) -> Lanes + Copy,
) {
    const ZERO: Lanes = [0.0; WIDTH];
    let order = exits.len();
    for k in 0..order {
        let (above, rest) = entries.split_at_mut(k * order);
        let (pivot_row, below) = rest.split_at_mut(order);
        let moving = sum(&pivot_row[k + 1..]);
        let stay = lanes(|l| 1.0 / (moving[l] + exits[k][l]));
        pivot_row[k] = ONE;
        for j in 0..order {
            pivot_row[j] = flushed(fused(pivot_row[j], stay, ZERO), fused);
        }
        let leaving = fused(exits[k], stay, ZERO);
        for i in 0..order {
            let row = match i.cmp(&k) {
                Ordering::Less => &mut above[i * order..][..order],
                Ordering::Equal => continue,
                Ordering::Greater => &mut below[(i - k - 1) * order..][..order],
            };
            let rate = std::mem::replace(&mut row[k], ZERO);
            for j in 0..order {
                row[j] = fused(rate, pivot_row[j], row[j]);
            }
            exits[i] = fused(rate, leaving, exits[i]);
        }
    }
}
