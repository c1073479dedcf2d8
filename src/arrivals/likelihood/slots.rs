//! The two models in discrete time of Yamada and Nakagawa, "Parameter Estimation for MMPP by EM Algorithm".
//!
//! Their parameters are the transition probabilities, row by row, and then each state's chance `b` of an arrival
//! in a slot. A run of empty slots is one matrix power, so neither time nor memory grows with its length.

use crate::arrivals::likelihood::gaps::powers::{Powers, Tick};
use crate::arrivals::likelihood::matrix::{Matrix, padded, total, with_size};
use crate::arrivals::process::Process;
use crate::arrivals::trace::{Observations, Trace};
use crate::optimize::{Coordinate, Expectation, Likelihood};
use crate::{Control, Result};

/// The relative change of the parameters at which the paper stops (equations 13 and 14).
const SETTLED: f64 = 1e-5;
/// What stands in for a rate of zero in a start, in events per mean gap.
const LEAST_START_RATE: f64 = 0.01;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Slotting {
    /// The paper's Markov-modulated geometric process, whose state changes at arrivals only.
    Geometric,
    /// Deng and Mark's Markov-modulated Bernoulli process, whose state may change in any slot.
    Bernoulli,
}

pub struct Slotted<'a> {
    pub slotting: Slotting,
    pub slot: f64,
    /// The number of empty slots before each arrival.
    pub trace: Trace<'a>,
}

/// A tenth of the first decile of the gaps: the busiest state then has an arrival in about one slot of a hundred.
pub fn default_slot(gaps: &[f64]) -> f64 {
    *gaps.to_vec().select_nth_unstable_by(gaps.len() / 10, f64::total_cmp).1 / 10.0
}

/// Cuts the time axis into slots (section 4.2). An arrival that finds its slot taken moves to the next.
pub fn empty_slots(gaps: &Observations, slot: f64) -> Observations {
    let mut place = 0.5;
    let before = |gap: &f64| {
        place += gap / slot;
        let slots = f64::floor(place).max(1.0);
        place -= slots;
        slots - 1.0
    };
    Observations { times: gaps.times.iter().map(before).collect(), counts: None, ends: gaps.ends.clone() }
}

/// Equations 13 and 14.
pub fn has_settled(before: &[f64], after: &[f64]) -> bool {
    before.iter().zip(after).all(|(before, after)| (before - after).abs() <= SETTLED * before)
}

impl Slotted<'_> {
    /// The chances of a transition in a unit of time, in a state with this arrival rate.
    fn chances(&self, rate: f64) -> f64 {
        if self.slotting == Slotting::Geometric { rate } else { 1.0 / self.slot }
    }

    /// Equations 4 and 5, with the repairs of section 4.3: no rate is zero, and a negative diagonal changes sign.
    pub fn parameters(&self, start: &Process) -> Vec<f64> {
        let rate = |i| Some(start.arrival_rate(i)).filter(|rate| *rate > 0.0).unwrap_or(LEAST_START_RATE);
        let states = 0..start.order();
        let mut parameters = Vec::new();
        for i in states.clone() {
            let mut row: Vec<f64> =
                states.clone().map(|j| start.hidden(i, j) / self.chances(rate(i))).collect();
            row[i] = (1.0 - row.iter().sum::<f64>()).abs().max(SETTLED);
            parameters.extend(row.iter().map(|chance| chance / row.iter().sum::<f64>()));
        }
        parameters.extend(states.map(|i| (rate(i) * self.slot).min(0.9)));
        parameters
    }

    /// Equations 4 and 5, backwards.
    pub fn process(&self, parameters: &[f64]) -> Process {
        let order = parameters.len().isqrt();
        let rates: Vec<f64> = parameters[order * order..].iter().map(|chance| chance / self.slot).collect();
        Process::modulated(&rates, |i, j| {
            (parameters[i * order + j] * self.chances(rates[i])).max(f64::MIN_POSITIVE)
        })
    }
}

impl Likelihood for Slotted<'_> {
    type Scratch = ();

    fn coordinate(&self, _index: usize, _count: usize) -> Coordinate {
        Coordinate::Root
    }

    fn expect(
        &self,
        parameters: &[f64],
        (): &mut (),
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        out.loglik = f64::NEG_INFINITY;
        with_size!(parameters.len().isqrt(), expect(self, parameters, out, control))
    }
}

/// Equations 6 to 12, from equally likely first states. EM's ratio of gain to exposure gives 11 and 12.
fn expect<const N: usize>(
    model: &Slotted,
    parameters: &[f64],
    out: &mut Expectation,
    control: &Control,
) -> Result<()> {
    let order = parameters.len().isqrt();
    let (moves, leak) =
        (|i, j| parameters[i * order + j], padded(order, |i| parameters[order * order + i].min(1.0)));
    let is_geometric = model.slotting == Slotting::Geometric;
    let empty = |i, j| (1.0 - leak[i]) * if is_geometric { f64::from(i == j) } else { moves(i, j) };
    let (base, arrival) =
        (Matrix::<N>::from_fn(order, empty), Matrix::from_fn(order, |i, j| leak[i] * moves(i, j)));
    let tick = Tick { order, per_unit: 1.0, base, leak, terms: vec![arrival], log_factor: 0.0, decay: 0.0 };
    let (longest, uses) = model.trace.extent();
    let Some(powers) = Powers::new(tick, longest, uses) else { return Ok(()) };
    let gradient = powers.differentiate(&model.trace, padded(order, |_| 1.0 / order as f64), control)?;
    out.loglik = gradient.loglik;

    let mut estimate = |index: usize, events: f64, chances: f64| {
        if parameters[index] > 0.0 {
            (out.gain[index], out.exposure[index]) = (events / parameters[index], chances);
        }
    };
    for i in 0..order {
        let full: [f64; N] = padded(order, |j| arrival.0[i][j] * gradient.terms[0].0[j][i]);
        let empty: [f64; N] = padded(order, |j| base.0[i][j] * gradient.base.0[j][i]);
        estimate(order * order + i, total(&full), total(&full) + total(&empty));
        let moved: [f64; N] = padded(order, |j| if is_geometric { full[j] } else { full[j] + empty[j] });
        (0..order).for_each(|j| estimate(i * order + j, moved[j], total(&moved)));
    }
    Ok(())
}
