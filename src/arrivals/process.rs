//! The rates of an arrival process, and the stationary law from which its likelihood starts.

use crate::markov::elimination::{potential, stationary};
use crate::{Control, Result, ensure};

/// The rates of D0 and then those of D1, row by row. The diagonal of D0 is implied, and is held as zero.
///
/// An MMPP is a process whose D1 is zero off the diagonal; the optimizer keeps zeros zero.
#[derive(Debug, Clone, PartialEq)]
pub struct Process {
    order: usize,
    pub rates: Vec<f64>,
}

/// Where the chain is when observation begins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    AfterArrival,
    AnyTime,
}

/// The law of the first state, with what its derivative needs.
pub struct Start {
    pub law: Vec<f64>,
    pub stationary: Vec<f64>,
    /// The arrival rate, if the law is the one just after an arrival.
    rate: Option<f64>,
}

impl Process {
    pub fn from_rates(rates: Vec<f64>) -> Self {
        Self { order: (rates.len() / 2).isqrt(), rates }
    }

    /// From the entries of D0, whose diagonal is not asked for, and of D1.
    pub fn from_fn(
        order: usize,
        hidden: impl Fn(usize, usize) -> f64,
        arriving: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let pairs = || (0..order * order).map(|index| (index / order, index % order));
        let hidden = pairs().map(|(i, j)| if i == j { 0.0 } else { hidden(i, j) });
        Self { order, rates: hidden.chain(pairs().map(|(i, j)| arriving(i, j))).collect() }
    }

    pub fn modulated(rates: &[f64], switching: impl Fn(usize, usize) -> f64) -> Self {
        Self::from_fn(rates.len(), switching, |i, j| if i == j { rates[i] } else { 0.0 })
    }

    pub fn order(&self) -> usize {
        self.order
    }

    pub fn hidden(&self, from: usize, to: usize) -> f64 {
        self.rates[from * self.order + to]
    }

    pub fn arriving(&self, from: usize, to: usize) -> f64 {
        self.hidden(self.order + from, to)
    }

    pub fn arrival_rate(&self, state: usize) -> f64 {
        (0..self.order).map(|to| self.arriving(state, to)).sum()
    }

    /// Minus the diagonal of D0.
    pub fn outflow(&self, state: usize) -> f64 {
        (0..self.order).map(|to| self.hidden(state, to)).sum::<f64>() + self.arrival_rate(state)
    }

    pub fn largest_outflow(&self) -> f64 {
        (0..self.order).map(|state| self.outflow(state)).fold(0.0, f64::max)
    }

    /// `D0 + shift I`, which has no negative entry once `shift` is the largest outflow.
    pub fn shifted(&self, shift: f64, from: usize, to: usize) -> f64 {
        if from == to { shift - self.outflow(from) } else { self.hidden(from, to) }
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self { order: self.order, rates: self.rates.iter().map(|rate| rate * factor).collect() }
    }

    /// `values`, one for each rate, with the states put in the order of this process's falling arrival rates.
    pub fn reordered(&self, values: &Self) -> Self {
        let mut old: Vec<usize> = (0..self.order).collect();
        old.sort_by(|a, b| self.arrival_rate(*b).total_cmp(&self.arrival_rate(*a)));
        Self::from_fn(
            self.order,
            |i, j| values.hidden(old[i], old[j]),
            |i, j| values.arriving(old[i], old[j]),
        )
    }

    /// D0 + D1, right off the diagonal only.
    fn switching(&self) -> Vec<f64> {
        let (hidden, arriving) = self.rates.split_at(self.order * self.order);
        hidden.iter().zip(arriving).map(|(a, b)| a + b).collect()
    }

    pub fn start(&self, origin: Origin) -> Result<Start> {
        let stationary = stationary(&self.switching(), self.order, &Control::serial())?;
        if origin == Origin::AnyTime {
            return Ok(Start { law: stationary.clone(), stationary, rate: None });
        }
        let inflow = |to| stationary.iter().enumerate().map(|(from, p)| p * self.arriving(from, to)).sum();
        let flow: Vec<f64> = (0..self.order).map(inflow).collect();
        let rate: f64 = flow.iter().sum();
        ensure!(rate > 0.0, "the process has no arrivals in the long run; give a state a positive rate");
        Ok(Start { law: flow.iter().map(|f| f / rate).collect(), stationary, rate: Some(rate) })
    }

    /// The gradient of `start.law · future` in the rates, where that product is the number of `traces`.
    pub fn start_gradient(&self, start: &Start, future: &[f64], traces: usize) -> Result<Self> {
        let excess: Vec<f64> = future[..self.order].iter().map(|value| value - traces as f64).collect();
        let arrivals = self.rates[self.order * self.order..].chunks(self.order);
        let reward: Vec<f64> = match start.rate {
            Some(rate) => {
                arrivals.map(|row| row.iter().zip(&excess).map(|(r, e)| r * e).sum::<f64>() / rate).collect()
            }
            None => excess.clone(),
        };
        let likeliest = (0..self.order).max_by(|a, b| start.stationary[*a].total_cmp(&start.stationary[*b]));
        let potential = potential(&self.switching(), &reward, likeliest.unwrap_or(0), &Control::serial())?;
        let switch = |i: usize, j: usize| start.stationary[i] * (potential[j] - potential[i]);
        let direct =
            |i: usize, j: usize| start.rate.map_or(0.0, |rate| start.stationary[i] * excess[j] / rate);
        Ok(Self::from_fn(self.order, switch, |i, j| switch(i, j) + direct(i, j)))
    }
}
