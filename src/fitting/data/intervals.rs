//! Compression of interval-censored rows, whose likelihood depends on two times.

use std::collections::BTreeMap;

use super::compress::{Bins, Grain, compress};
use super::sample::Point;

/// `(lower, upper, weight)`
pub type Interval = (f64, f64, f64);

/// Up to this many distinct intervals are kept as they are.
const FEW: usize = 1024;

pub enum Intervals {
    Distinct(Vec<Interval>),
    /// All have one width, as rounded values do, so their middles say everything.
    Even {
        width: f64,
        middles: Vec<Point>,
    },
    /// Too many to keep; each compression reads the rows again.
    Scattered,
}

impl Intervals {
    pub fn new(rows: impl Iterator<Item = Interval> + Clone) -> Self {
        let width = rows.clone().next().map_or(0.0, |(lower, upper, _)| upper - lower);
        if rows.clone().all(|(lower, upper, _)| (upper - lower - width).abs() <= 1e-9 * width + 1e-15 * upper)
        {
            let mut middles = Bins::default();
            rows.for_each(|(lower, upper, weight)| middles.add(lower.midpoint(upper), weight));
            return Self::Even { width, middles: middles.points() };
        }
        let mut distinct = BTreeMap::new();
        for (lower, upper, weight) in rows {
            distinct.entry((lower.to_bits(), upper.to_bits())).or_insert((lower, upper, 0.0)).2 += weight;
            if distinct.len() > FEW {
                return Self::Scattered;
            }
        }
        Self::Distinct(distinct.into_values().collect())
    }

    pub fn compressed(&self, rows: impl Iterator<Item = Interval>, grain: Grain) -> Vec<Interval> {
        match self {
            Self::Distinct(intervals) => intervals.clone(),
            Self::Even { width, middles } => {
                let around = |(middle, weight)| {
                    (f64::max(middle - 0.5 * width, f64::EPSILON * middle), middle + 0.5 * width, weight)
                };
                compress(middles, grain).into_iter().map(around).collect()
            }
            Self::Scattered => sigma_points(rows, grain),
        }
    }
}

/// The weight and the moments up to the second of the two ends, relative to the cell's first interval.
#[derive(Clone, Copy, Default)]
struct Cell {
    origin: (f64, f64),
    moments: [f64; 6],
}

/// Four intervals for each cell of a grid over the two ends, with the mean and the covariance of its rows.
///
/// They stand in for the log of the mean density over an interval, which is smooth, and the same if the ends
/// trade places. So the sum over them differs from the log-likelihood by a constant.
fn sigma_points(rows: impl Iterator<Item = Interval>, grain: Grain) -> Vec<Interval> {
    // The bits of a float are nearly its logarithm. Fewer nodes in a cell call for smaller cells.
    let cells_per_bit = grain.nodes as f64 / 4.0 * 2f64.ln() / grain.width.min(0.5) / 2f64.powi(52);
    let place = |time: f64| (time.to_bits() as i64 as f64 * cells_per_bit) as usize;
    let mut grid: Vec<Vec<Cell>> = Vec::new();
    for (lower, upper, weight) in rows {
        let (row, column) = (place(upper), place(upper) - place(lower.max(1e-9 * upper)));
        if grid.len() <= row {
            grid.resize(row + 1, Vec::new());
        }
        if grid[row].len() <= column {
            grid[row].resize(column + 1, Cell::default());
        }
        let cell = &mut grid[row][column];
        if cell.moments[0] == 0.0 {
            cell.origin = (lower, upper);
        }
        let (a, b) = (lower - cell.origin.0, upper - cell.origin.1);
        let terms = [1.0, a, b, a * a, a * b, b * b];
        cell.moments = std::array::from_fn(|i| cell.moments[i] + weight * terms[i]);
    }
    let mut points = Vec::new();
    for cell in grid.iter().flatten().filter(|cell| cell.moments[0] > 0.0) {
        let weight = cell.moments[0];
        let [_, a, b, aa, ab, bb] = cell.moments.map(|moment| moment / weight);
        // The columns of the covariance's Cholesky factor, without those that vanish.
        let along = (aa - a * a).max(0.0).sqrt();
        let slant = if along > 0.0 { (ab - a * b) / along } else { 0.0 };
        let across = (bb - b * b - slant * slant).max(0.0).sqrt();
        let mut axes = vec![(along, slant), (0.0, across)];
        axes.retain(|(x, y)| x + y.abs() > 1e-6 * cell.origin.1);
        let (a, b, reach) = (cell.origin.0 + a, cell.origin.1 + b, (axes.len() as f64).sqrt());
        if axes.is_empty() {
            points.push((a, b, weight));
        }
        for ((x, y), sign) in axes.iter().flat_map(|axis| [(axis, reach), (axis, -reach)]) {
            let (a, b) = ((a + sign * x).max(f64::EPSILON * b), b + sign * y);
            points.push((a.min(b), a.max(b), weight / (2 * axes.len()) as f64));
        }
    }
    points
}
