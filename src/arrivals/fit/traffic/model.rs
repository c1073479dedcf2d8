//! An arrival process of rate one, as the search holds it.

use super::batch::{Batch, WIDTH};
use super::queue::Recurrent;

/// The rates of a MAP. Those that are zero stay zero in a descent, and the logarithms of the others are its parameters.
#[derive(Debug, Clone)]
pub struct Model {
    pub order: usize,
    /// D0 with a zero diagonal and then D1, each in the order of rows.
    pub rates: Vec<f64>,
}

impl Model {
    /// Takes the hidden and the arriving rate from each state to each, and rescales time to a mean gap of one.
    pub fn new(order: usize, rates: impl Fn(usize, usize) -> (f64, f64)) -> Self {
        let mut model = Self { order, rates: vec![0.0; 2 * order * order] };
        for (from, to) in (0..order * order).map(|index| (index / order, index % order)) {
            let (hidden, arriving) = rates(from, to);
            model.rates[from * order + to] = if from == to { 0.0 } else { hidden };
            model.rates[(order + from) * order + to] = arriving;
        }
        model.normalized()
    }

    pub fn poisson() -> Self {
        Self::new(1, |_, _| (0.0, 1.0))
    }

    pub fn normalized(mut self) -> Self {
        let rate: f64 = self.shares().iter().enumerate().map(|(state, share)| share * self.rate(state)).sum();
        self.rates.iter_mut().for_each(|entry| *entry /= rate);
        self
    }

    pub fn hidden(&self) -> &[f64] {
        &self.rates[..self.order * self.order]
    }

    pub fn arriving(&self) -> &[f64] {
        &self.rates[self.order * self.order..]
    }

    /// The hidden and the arriving rate from one state to another.
    pub fn between(&self, from: usize, to: usize) -> (f64, f64) {
        (self.hidden()[from * self.order + to], self.arriving()[from * self.order + to])
    }

    /// The rate of arrivals in a state.
    pub fn rate(&self, state: usize) -> f64 {
        self.arriving()[state * self.order..][..self.order].iter().sum()
    }

    /// The rate at which a state is left for another.
    pub fn leaving(&self, state: usize) -> f64 {
        (0..self.order).filter(|&to| to != state).map(|to| self.between(state, to)).map(|(a, b)| a + b).sum()
    }

    pub fn is_mmpp(&self) -> bool {
        self.arriving().iter().enumerate().all(|(index, &rate)| rate == 0.0 || index % (self.order + 1) == 0)
    }

    fn chain(&self) -> Recurrent {
        Recurrent::new(
            Batch::repeated(self.order, self.hidden()).plus(&Batch::repeated(self.order, self.arriving())),
        )
    }

    /// The share of time in each state.
    pub fn shares(&self) -> Vec<f64> {
        self.chain().stationary.entries.iter().map(|lanes| lanes[0]).collect()
    }

    /// What each state adds to the variance of a long count by the randomness of its stays.
    pub fn variances(&self) -> Vec<f64> {
        let variance =
            |(state, share): (usize, &f64)| share * (self.rate(state) - 1.0).powi(2) / self.leaving(state);
        self.shares().iter().enumerate().map(variance).collect()
    }

    /// The places of the parameters in `rates`.
    pub fn free(&self) -> Vec<usize> {
        (0..self.rates.len()).filter(|&index| self.rates[index] > 0.0).collect()
    }

    /// The states that the rate at `index` joins, and whether it is an arrival.
    pub fn transition(&self, index: usize) -> (usize, usize, bool) {
        (index / self.order % self.order, index % self.order, index >= self.order * self.order)
    }

    /// The derivatives of the mean arrival rate by the parameters at `free`.
    pub fn rate_gradient(&self, free: &[usize]) -> Vec<f64> {
        let chain = self.chain();
        let excess = Batch::repeated(self.order, self.arriving()).row_sums().shifted([-1.0; WIDTH]);
        let potential = chain.deviation().times(&excess).entries;
        let slope = |index: usize| {
            let (from, to, arrives) = self.transition(index);
            let flow = chain.stationary.entries[from][0] * self.rates[index];
            flow * (potential[to][0] - potential[from][0] + f64::from(arrives))
        };
        free.iter().map(|&index| slope(index)).collect()
    }
}
