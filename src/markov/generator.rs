//! The sub-generator of an absorbing chain, kept as its non-zero rates, and the shape of its graph.

use crate::numeric::Real;
use crate::{Result, ensure};

/// Compressed rows of the jumps between phases. Bidiagonal, sparse and dense matrices all take this form.
#[derive(Debug, Clone, PartialEq)]
pub struct SubGenerator {
    row_starts: Vec<usize>,
    targets: Vec<usize>,
    pub rates: Vec<f64>,
    pub exits: Vec<f64>,
    /// Minus the diagonal: the rate of leaving each phase.
    pub totals: Vec<f64>,
}

impl SubGenerator {
    /// Takes the jumps as `(from, to, rate)`, ordered by `from`.
    pub fn new(
        jumps: impl IntoIterator<Item = (usize, usize, f64)>,
        exits: Vec<f64>,
        totals: Vec<f64>,
    ) -> Result<Self> {
        let order = exits.len();
        ensure!(order > 0 && totals.len() == order, "T has no phases, or its parts differ in length");
        ensure!(totals.iter().all(|t| t.is_normal() && *t > 0.0), "T needs a finite, negative diagonal");
        let (mut row_starts, mut targets, mut rates) = (vec![0], Vec::new(), Vec::new());
        for (from, to, rate) in jumps {
            ensure!(
                from < order && to < order && from + 1 >= row_starts.len(),
                "T[{from}, {to}] is misplaced"
            );
            row_starts.resize(from + 1, targets.len());
            targets.push(to);
            rates.push(rate);
        }
        row_starts.resize(order + 1, targets.len());
        Ok(Self { row_starts, targets, rates, exits, totals })
    }

    pub fn order(&self) -> usize {
        self.exits.len()
    }

    pub fn fastest(&self) -> f64 {
        self.totals.iter().copied().fold(0.0, f64::max)
    }

    /// The `(to, rate)` pairs of one phase.
    #[inline]
    pub fn row(&self, from: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let span = self.row_starts[from]..self.row_starts[from + 1];
        self.targets[span.clone()].iter().copied().zip(self.rates[span].iter().copied())
    }

    /// Every `(from, to, rate)`, in the order of `rates`.
    pub fn jumps(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        (0..self.order()).flat_map(|from| self.row(from).map(move |(to, rate)| (from, to, rate)))
    }

    /// Sets `next` to the row vector `vector * (I + T / rate)`.
    #[inline]
    pub fn step<R: Real>(&self, rate: f64, vector: &[R], next: &mut [R]) {
        let inverse = 1.0 / rate;
        for ((next, &mass), total) in next.iter_mut().zip(vector).zip(&self.totals) {
            *next = mass * R::of((rate - total) * inverse);
        }
        for (from, &mass) in vector.iter().enumerate().filter(|(_, mass)| **mass > R::ZERO) {
            for (to, jump) in self.row(from) {
                next[to] = next[to] + mass * R::of(jump * inverse);
            }
        }
        next.iter_mut().for_each(|mass| *mass = mass.flushed());
    }

    /// Sets `next` to the column vector `(I + T / rate) * vector`.
    pub fn step_back<R: Real>(&self, rate: f64, vector: &[R], next: &mut [R]) {
        let inverse = 1.0 / rate;
        for (from, next) in next.iter_mut().enumerate() {
            let stay = vector[from] * R::of((rate - self.totals[from]) * inverse);
            *next = self
                .row(from)
                .fold(stay, |sum, (to, jump)| sum + vector[to] * R::of(jump * inverse))
                .flushed();
        }
    }

    /// The phases in an order in which every jump goes forward, if there is no cycle.
    pub fn topological_order(&self) -> Option<Vec<usize>> {
        let mut waiting = self.in_degrees();
        let mut ready: Vec<usize> = (0..self.order()).rev().filter(|&phase| waiting[phase] == 0).collect();
        let mut sorted = Vec::with_capacity(self.order());
        while let Some(phase) = ready.pop() {
            sorted.push(phase);
            for (to, _) in self.row(phase) {
                waiting[to] -= 1;
                if waiting[to] == 0 {
                    ready.push(to);
                }
            }
        }
        (sorted.len() == self.order()).then_some(sorted)
    }

    pub fn in_degrees(&self) -> Vec<usize> {
        let mut degrees = vec![0; self.order()];
        self.targets.iter().for_each(|&to| degrees[to] += 1);
        degrees
    }

    /// Which phases can be reached from those where `start` is positive.
    pub fn reachable(&self, start: &[f64]) -> Vec<bool> {
        let mut seen: Vec<bool> = start.iter().map(|&mass| mass > 0.0).collect();
        let mut pending: Vec<usize> = (0..self.order()).filter(|&phase| seen[phase]).collect();
        while let Some(phase) = pending.pop() {
            for (to, rate) in self.row(phase) {
                if rate > 0.0 && !std::mem::replace(&mut seen[to], true) {
                    pending.push(to);
                }
            }
        }
        seen
    }

    /// A phase from which the chain never gets absorbed.
    pub fn trap(&self) -> Result<Option<usize>> {
        let mut backward: Vec<_> = self.jumps().map(|(from, to, rate)| (to, from, rate)).collect();
        backward.sort_unstable_by_key(|jump| jump.0);
        let reversed = Self::new(backward, self.exits.clone(), self.totals.clone())?;
        Ok(reversed.reachable(&self.exits).iter().position(|absorbs| !absorbs))
    }

    /// The chain on the `kept` phases, which no jump may leave.
    pub fn restricted(&self, kept: &[bool]) -> Result<Self> {
        let rank: Vec<usize> =
            kept.iter().scan(0, |n, &k| Some(std::mem::replace(n, *n + k as usize))).collect();
        let inner = self.jumps().filter(|&(from, to, _)| kept[from] && kept[to]);
        let jumps = inner.map(|(from, to, rate)| (rank[from], rank[to], rate));
        Self::new(jumps, select(&self.exits, kept), select(&self.totals, kept))
    }
}

/// The values at which `kept` is true.
pub fn select(values: &[f64], kept: &[bool]) -> Vec<f64> {
    values.iter().zip(kept).filter_map(|(&value, &keep)| keep.then_some(value)).collect()
}
