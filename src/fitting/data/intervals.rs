//! Compression of interval-censored rows, whose likelihood depends on two times.

use std::collections::BTreeMap;

use super::compress::{Bins, Grain, compress};
use super::sample::Point;

/// `(lower, upper, weight)`
pub type Interval = (f64, f64, f64);

/// Up to this many distinct intervals are kept as they are.
const FEW: usize = 1024;
/// The size in log time of the cells into which scattered intervals are read once. Wider cells are made from those.
const FINE_CELL: f64 = 0.03;
/// A cell's size is at most a panel's width, or this.
const WIDEST_CELL: f64 = 0.5;
/// A lower end below this share of the upper one goes to the last cell.
const LOWEST_END: f64 = 1e-9;
/// A spread below this share of the times is none.
const LEAST_SPREAD: f64 = 1e-6;

pub enum Intervals {
    Distinct(Vec<Interval>),
    /// All have one width, as rounded values do, so their middles say everything.
    Even {
        width: f64,
        middles: Vec<Point>,
    },
    /// Too many to keep, so a few stand for each fine cell.
    Scattered(Vec<Interval>),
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
        for (lower, upper, weight) in rows.clone() {
            distinct.entry((lower.to_bits(), upper.to_bits())).or_insert((lower, upper, 0.0)).2 += weight;
            if distinct.len() > FEW {
                return Self::Scattered(sigma_points(rows, FINE_CELL));
            }
        }
        Self::Distinct(distinct.into_values().collect())
    }

    /// The `rows` are read again only for a grain that is finer than the fine cells.
    pub fn compressed(&self, rows: impl Iterator<Item = Interval>, grain: Grain) -> Vec<Interval> {
        match self {
            Self::Distinct(intervals) => intervals.clone(),
            Self::Even { width, middles } => {
                let around = |(middle, weight)| {
                    (f64::max(middle - 0.5 * width, f64::EPSILON * middle), middle + 0.5 * width, weight)
                };
                compress(middles, grain).into_iter().map(around).collect()
            }
            // Fewer nodes in a cell than in a panel call for smaller cells.
            Self::Scattered(points) => match grain.width.min(WIDEST_CELL) * 4.0 / grain.nodes as f64 {
                size if size < FINE_CELL => sigma_points(rows, size),
                size => sigma_points(points.iter().copied(), size),
            },
        }
    }
}

/// The weight and the moments up to the second of the two ends, relative to the cell's first interval.
#[derive(Clone, Copy, Default)]
struct Cell {
    origin: (f64, f64),
    moments: [f64; 6],
}

/// Four intervals for each cell of a grid over the two ends, with the mean and the covariance of its rows: the
/// *sigma points* of the unscented transform.
///
/// They stand in for the log of the mean density over an interval, which is smooth, and the same if the ends
/// trade places. So the sum over them differs from the log-likelihood by a constant.
fn sigma_points(rows: impl Iterator<Item = Interval>, size: f64) -> Vec<Interval> {
    // The bits of a float are nearly its logarithm.
    let cells_per_bit = 2f64.ln() / size / 2f64.powi(52);
    let place = |time: f64| (time.to_bits() as i64 as f64 * cells_per_bit) as i64 as usize;
    let mut grid: Vec<Vec<Cell>> = Vec::new();
    for (lower, upper, weight) in rows {
        let (row, column) = (place(upper), place(upper) - place(lower.max(LOWEST_END * upper)));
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
        axes.retain(|(x, y)| x + y.abs() > LEAST_SPREAD * cell.origin.1);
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
