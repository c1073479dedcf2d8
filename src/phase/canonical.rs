//! The canonical form CF1 of an acyclic model (Cumani; Okamura and Dohi, equations 4 and 5).
//!
//! With the rates in falling order, let `B[k]` be the sum of the first `k` exponentials. Every acyclic law is a
//! mixture of the `B[k]`. All steps rest on one identity without a subtraction of probabilities: for
//! `slow <= fast`, an exponential at `slow` is one at `fast`, followed with probability `1 - slow / fast` by one
//! at `slow`.

use crate::markov::generator::SubGenerator;
use crate::numeric::Real;
use crate::{Control, Result};

/// CF1 from its last phase to its first.
#[derive(Debug, Clone, PartialEq)]
pub struct Canonical<R> {
    /// In falling order.
    pub rates: Vec<f64>,
    /// `weights[k]` belongs to the sum of the exponentials `0..=k`.
    pub weights: Vec<R>,
}

/// The weights of `B[first]`, `B[first + 1]` and so on.
#[derive(Clone)]
struct Mixture<R> {
    first: usize,
    weights: Vec<R>,
}

impl<R: Real> Mixture<R> {
    fn empty() -> Self {
        Self { first: 0, weights: Vec::new() }
    }

    fn add(&mut self, share: R, other: &Self) {
        if self.weights.is_empty() {
            self.first = other.first;
        }
        let missing = self.first.saturating_sub(other.first);
        self.weights.splice(0..0, std::iter::repeat_n(R::ZERO, missing));
        self.first -= missing;
        let offset = other.first - self.first;
        self.weights.resize(self.weights.len().max(offset + other.weights.len()), R::ZERO);
        for (sum, &weight) in self.weights[offset..].iter_mut().zip(&other.weights) {
            *sum = *sum + share * weight;
        }
    }

    /// The same law, now that `rates` has gained the entry at `place`.
    fn make_room(&mut self, rates: &[f64], place: usize) {
        let end = self.first + self.weights.len();
        if end <= place + 1 {
            return;
        }
        self.weights.push(R::ZERO);
        for k in (self.first.max(place + 1)..end).rev() {
            let (slow, fast, weight) = (rates[k], rates[place], self.weights[k - self.first]);
            let onward = &mut self.weights[k + 1 - self.first];
            *onward = *onward + weight * R::of((fast - slow) / fast);
            self.weights[k - self.first] = weight * R::of(slow / fast);
        }
    }

    /// Adds an exponential at the new entry `place` of `rates`, to a law in terms of the former rates.
    fn delay(&mut self, rates: &[f64], place: usize) {
        let slow = rates[place];
        let mut carried = R::ZERO;
        for (index, &fast) in rates[..=place].iter().skip(self.first).enumerate() {
            if index == self.weights.len() {
                self.weights.push(R::ZERO);
            }
            let mass = carried + self.weights[index];
            self.weights[index] = mass * R::of(slow / fast);
            carried = (mass * R::of((fast - slow) / fast)).flushed();
        }
        self.first += 1;
    }
}

impl<R: Real> Canonical<R> {
    /// Converts the model whose phases are in the topological `order`.
    pub fn new(alpha: &[f64], generator: &SubGenerator, order: &[usize], control: &Control) -> Result<Self> {
        let absorbed = Mixture { first: 0, weights: vec![R::of(1.0)] };
        let mut users = generator.in_degrees();
        // The law from each phase, while an earlier phase still needs it.
        let (mut laws, mut live) = (vec![Mixture::empty(); order.len()], Vec::new());
        let (mut rates, mut total) = (Vec::<f64>::with_capacity(order.len()), Mixture::empty());
        for (done, &phase) in order.iter().rev().enumerate() {
            if done % 16 == 15 {
                control.check()?;
            }
            let rate = generator.totals[phase];
            let mut law = Mixture::empty();
            if generator.exits[phase] > 0.0 {
                law.add(R::of(generator.exits[phase] / rate), &absorbed);
            }
            for (to, jump) in generator.row(phase) {
                law.add(R::of(jump / rate), &laws[to]);
                users[to] -= 1;
                if users[to] == 0 {
                    laws[to] = Mixture::empty();
                }
            }
            let place = rates.partition_point(|&other| other >= rate);
            rates.insert(place, rate);
            live.retain(|&other: &usize| users[other] > 0);
            live.iter().for_each(|&other| laws[other].make_room(&rates, place));
            total.make_room(&rates, place);
            law.delay(&rates, place);
            if alpha[phase] > 0.0 {
                total.add(R::of(alpha[phase]), &law);
            }
            if users[phase] > 0 {
                laws[phase] = law;
                live.push(phase);
            }
        }
        let mut weights = vec![R::ZERO; total.first.saturating_sub(1)];
        weights.extend(total.weights);
        weights.resize(rates.len(), R::ZERO);
        Ok(Self { rates, weights })
    }
}

/// About the most operations that the conversion can take.
pub fn cost(generator: &SubGenerator, order: &[usize]) -> f64 {
    let (mut users, mut live, mut cost) = (generator.in_degrees(), 1, 0.0);
    for (done, &phase) in order.iter().rev().enumerate() {
        for (to, _) in generator.row(phase) {
            users[to] -= 1;
            live -= usize::from(users[to] == 0);
        }
        live += usize::from(users[phase] > 0);
        cost += (done * live) as f64;
    }
    cost
}

/// Sorts the rates of a series of phases, given as in [`Canonical`] but in any order, and keeps its law.
pub fn sort(weights: &mut [f64], rates: &mut [f64]) {
    for unsorted in 1..rates.len() {
        for k in (0..unsorted).rev() {
            let (slow, fast) = (rates[k], rates[k + 1]);
            if slow >= fast {
                break;
            }
            rates.swap(k, k + 1);
            weights[k + 1] += weights[k] * ((fast - slow) / fast);
            weights[k] *= slow / fast;
        }
    }
}
