//! The likelihood of CF1, swept as the draining chain of [`crate::phase::draining`].
//!
//! The parameters are `n` weights and then `n` rates, both from the fastest phase to the slowest.

use pulp::Arch;

use super::chain_kernel::{Backward, Forward, Segment};
use super::hfib::{Advance, Cut, LONGEST_BLOCK, Leap, Phases, Sweep, Terms};
use super::likelihood::{Objective, set_rate, set_start};
use crate::markov::real::dot;
use crate::optimize::Expectation;
use crate::phase::canonical;
use crate::phase::draining::drained;
use crate::{Control, Result};

/// Beyond this many floats, the steps of a block are swept again instead of kept.
const KEPT_FLOATS: usize = 1 << 20;
/// A phase this much faster than one before it is sorted into place, since it cannot drain there.
const DISORDER: f64 = 2.0;

struct Block {
    first: usize,
    rate: f64,
    offset: usize,
    /// What it takes to sweep the block again, if its steps were not kept.
    again: Option<(Cut, Vec<f64>)>,
}

#[derive(Default)]
pub struct Chain {
    rates: Vec<f64>,
    readout: Vec<f64>,
    mass_readout: Vec<f64>,
    /// The forward vector, and then the adjoint.
    vector: Vec<f64>,
    first: usize,
    rate: f64,
    /// The greatest chance of staying in a step, among the phases that are left and the absorbed mass if it counts.
    stay: f64,
    blocks: Vec<Block>,
    steps: Vec<f64>,
    kept: usize,
    spare: Vec<f64>,
    is_retreating: bool,
    times: Vec<f64>,
    by_readout: Vec<f64>,
    by_mass_readout: Vec<f64>,
}

impl Chain {
    fn reset(&mut self, weights: &[f64], rates: &[f64]) {
        let (order, total) =
            (weights.iter().rposition(|&w| w > 0.0).map_or(1, |last| last + 1), weights.iter().sum::<f64>());
        rates[..order].clone_into(&mut self.rates);
        for buffer in [&mut self.vector, &mut self.times, &mut self.by_readout, &mut self.by_mass_readout] {
            buffer.clear();
            buffer.resize(order, 0.0);
        }
        self.readout.resize(order, 0.0);
        self.mass_readout.resize(order, 0.0);
        let mut longer = 0.0;
        for k in (0..order).rev() {
            longer += weights[k] / total;
            (self.readout[k], self.mass_readout[k]) = (weights[k] / total * rates[k], longer);
        }
        self.blocks.clear();
        (self.vector[0], self.first, self.kept, self.is_retreating) = (1.0, 0, 0, false);
    }

    fn sweep(&mut self, block: &Block, cut: Cut, vector: &mut [f64], terms: &mut Terms) -> (f64, usize) {
        let Self { rates, readout, mass_readout, steps, spare, .. } = self;
        let segment = segment(block, [rates, readout, mass_readout], steps, spare);
        Arch::new().dispatch(Forward { segment, cut, vector, terms })
    }
}

fn segment<'a>(
    block: &Block,
    model: [&'a Vec<f64>; 3],
    steps: &'a mut Vec<f64>,
    spare: &'a mut Vec<f64>,
) -> Segment<'a> {
    let [rates, readout, mass_readout] = model.map(|values| &values[block.first..]);
    Segment { rate: block.rate, rates, readout, mass_readout, steps, offset: block.offset, spare }
}

impl Phases for Chain {
    fn order(&self) -> usize {
        self.rates.len()
    }

    fn plan(&mut self, time: f64, tolerance: f64, absorbing: bool) -> (f64, f64) {
        let last = self.rates.len() - 1;
        if time > 0.0 {
            let floor = tolerance * dot(&self.vector[self.first..], &self.readout[self.first..]);
            let shortest =
                (self.first..last).find(|&k| self.readout[k] * self.vector[k] >= floor).unwrap_or(last);
            let slow = self.rates[shortest..].iter().fold(0.0, |most: f64, &rate| most.max(rate));
            self.first = self.first.max(drained(&self.rates[..shortest], slow, time, -tolerance.ln()));
        }
        let (left, widen) = (&self.rates[self.first..], |(low, high): (f64, f64), &rate: &f64| {
            (if rate < low { rate } else { low }, if rate > high { rate } else { high })
        });
        let (slowest, rate) = left.iter().fold((f64::INFINITY, 0.0), widen);
        (self.rate, self.stay) = (rate, if absorbing { 1.0 } else { 1.0 - slowest / rate });
        let alike = left.iter().filter(|&&own| own > 0.25 * rate).count();
        if alike < left.len() {
            return (rate, (36.0 + 3.0 * alike as f64).max(0.7 * rate * time).min(LONGEST_BLOCK));
        }
        // A chain that cannot drop its fastest phases soon is best served by long blocks.
        let mut steps = LONGEST_BLOCK;
        while self.cut(4.0 * steps, tolerance).is_in_range() {
            steps *= 4.0;
        }
        (rate, steps)
    }

    fn cut(&self, mean: f64, tolerance: f64) -> Cut {
        Cut::in_a_row(mean, tolerance, self.rates.len() - self.first, self.stay)
    }

    fn advance(&mut self, cut: Cut, terms: &mut Terms) -> Advance {
        let mut vector = std::mem::take(&mut self.vector);
        let again = (self.kept > KEPT_FLOATS).then(|| (cut, vector[self.first..].to_vec()));
        let block = Block { first: self.first, rate: self.rate, offset: self.kept, again };
        let (remaining, floats) = self.sweep(&block, cut, &mut vector[block.first..], terms);
        self.kept += if block.again.is_none() { floats } else { 0 };
        let norm: f64 = vector[block.first..].iter().sum();
        let inverse = 1.0 / norm;
        vector[block.first..].iter_mut().for_each(|mass| *mass *= inverse);
        self.vector = vector;
        self.blocks.push(block);
        Advance { remaining, norm }
    }

    fn retreat(&mut self, weights: &[f64], by_density: &[f64], by_remaining: f64, norm: f64) {
        if !std::mem::replace(&mut self.is_retreating, true) {
            self.vector.fill(0.0);
        }
        let Some(mut block) = self.blocks.pop() else { return };
        if let Some((cut, mut vector)) = block.again.take() {
            self.sweep(&block, cut, &mut vector, &mut Terms::default());
        }
        let Self { rates, readout, mass_readout, steps, spare, .. } = self;
        Arch::new().dispatch(Backward {
            segment: segment(&block, [rates, readout, mass_readout], steps, spare),
            weights,
            by_density,
            by_remaining,
            norm,
            adjoint: &mut self.vector[block.first..],
            times: &mut self.times[block.first..],
            by_readout: &mut self.by_readout[block.first..],
            by_mass_readout: &mut self.by_mass_readout[block.first..],
        });
    }

    /// The last phase alone decays in closed form, so a far outlier costs nothing.
    fn leap(&mut self, distance: f64, absorbing: bool, _: &Control) -> Result<Option<Leap>> {
        let decay = self.rate * distance;
        if self.first + 1 < self.rates.len() || absorbing || decay <= LONGEST_BLOCK {
            return Ok(None);
        }
        let norm = std::mem::replace(&mut self.vector[self.first], 1.0);
        Ok(Some(Leap { length: distance, norm, decay, absorbed: 0.0 }))
    }

    fn leap_back(&mut self, length: f64, _: f64, norm: f64) {
        let last = self.rates.len() - 1;
        self.times[last] += length * self.vector[last];
        self.vector[last] /= norm;
    }
}

impl Chain {
    /// The number of floats that the buffers hold, roughly.
    pub fn size(&self) -> usize {
        self.steps.capacity()
    }

    /// Equations 11 to 14 of Okamura and Dohi. In CF1 the expected starts fix the expected jumps.
    pub fn expect(
        &mut self,
        parameters: &[f64],
        sweep: &mut Sweep,
        objective: Objective,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<()> {
        let (weights, rates) = parameters.split_at(parameters.len() / 2);
        self.reset(weights, rates);
        let Some(score) = sweep.run(self, objective, control)? else { return Ok(()) };
        out.loglik = score.loglik;
        let (used, mut by_longer) = (self.rates.len(), 0.0);
        for (k, gain) in out.gain[..used].iter_mut().enumerate() {
            by_longer += self.by_mass_readout[k];
            *gain = self.by_readout[k] * rates[k] + by_longer;
        }
        set_start(weights, score.cohort, out);
        let (mut visits, mut ended_beyond) = (0.0, 0.0);
        for k in (0..used).rev() {
            visits += weights[k] * out.gain[k];
            // Each path that is read beyond this phase has left it exactly once.
            let departures = ended_beyond + self.by_readout[k] * self.readout[k];
            ended_beyond = departures + self.by_mass_readout[k] * self.mass_readout[k];
            let slope = departures - self.times[k] * rates[k];
            set_rate(weights.len() + k, rates[k], visits, slope, out);
        }
        Ok(())
    }
}

/// Sorts the phases if they are far from their order, and says whether it did.
pub fn tidy(parameters: &mut [f64]) -> bool {
    let (weights, rates) = parameters.split_at_mut(parameters.len() / 2);
    let mut slowest = f64::INFINITY;
    let is_disordered = rates.iter().any(|&rate| {
        slowest = slowest.min(rate);
        rate > DISORDER * slowest
    });
    if is_disordered {
        canonical::sort(weights, rates);
    }
    is_disordered
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fitting::{Form, Model, Rows, Sample};
    use crate::optimize::Likelihood;
    use crate::phase::Function;

    /// The gradient against central differences of a log-likelihood that comes from the code of distributions.
    fn check(rates: Vec<f64>) {
        let (order, control, form) = (rates.len(), Control::serial(), Form::Chain { sorts: false });
        let parameters: Vec<f64> = (0..order).map(|k| 1.0 + (k % 3) as f64).chain(rates).collect();
        let distribution = |parameters: &[f64]| {
            let model = Model { form: form.clone(), parameters: parameters.to_vec() };
            model.finished(1.0, 0.0, 0.0).distribution(0.0).unwrap()
        };
        let scale: f64 = parameters[order..].iter().map(|rate| 1.0 / rate).sum();
        let times = [1e-3, 0.3, 1.0, 2.5].map(|share| share * scale);
        let loglik = |parameters: &[f64]| -> f64 {
            let sum = |f| distribution(parameters).values(f, &times, &control).unwrap().iter().sum::<f64>();
            sum(Function::LogPdf) + sum(Function::LogSf) + sum(Function::LogCdf)
        };
        let points = times.map(|time| (time, 1.0)).to_vec();
        let sample = Sample::new(Rows {
            exact: points.clone(),
            right: points.clone(),
            left: points,
            ..Rows::default()
        });
        let mut out = Expectation { loglik: 0.0, gain: vec![0.0; 2 * order], exposure: vec![0.0; 2 * order] };
        let problem = Objective::new(&sample, 1e-13, usize::MAX).of(&form);
        problem.expect(&parameters, &mut Default::default(), &mut out, &control).unwrap();
        assert!((out.loglik - loglik(&parameters)).abs() < 1e-8, "order {order}");
        for index in (0..2 * order).step_by(1 + order / 8) {
            let moved = |step: f64| {
                let mut moved = parameters.clone();
                moved[index] *= step.exp();
                loglik(&moved)
            };
            let slope = parameters[index] * (out.gain[index] - out.exposure[index]);
            assert!((slope - (moved(1e-4) - moved(-1e-4)) / 2e-4).abs() < 1e-6, "{index} of order {order}");
        }
    }

    #[test]
    fn the_gradient_is_right_for_every_shape_of_tile() {
        for order in [1, 2, 4, 5, 12, 13, 17, 24, 25, 41, 49, 97] {
            check((0..order).map(|k| 30f64.powf(-f64::from(k) / f64::from(order))).collect());
        }
    }

    #[test]
    fn a_far_tail_of_equal_rates_takes_few_steps() {
        let (time, form) = (1e9, Form::Chain { sorts: true });
        let sample = Sample::new(Rows { exact: vec![(time, 1.0)], ..Rows::default() });
        let mut out = Expectation { loglik: 0.0, gain: vec![0.0; 6], exposure: vec![0.0; 6] };
        let (problem, erlang) =
            (Objective::new(&sample, 1e-13, 20_000).of(&form), [0.0, 0.0, 1.0, 1.0, 1.0, 1.0]);
        problem.expect(&erlang, &mut Default::default(), &mut out, &Control::serial()).unwrap();
        assert!((out.loglik - ((time * time / 2.0).ln() - time)).abs() < 1e-5);
        assert!(out.exposure[3..].iter().all(|stay| (stay / (time / 3.0) - 1.0).abs() < 1e-9));
    }

    #[test]
    fn the_gradient_is_right_for_rates_too_far_apart_to_scale() {
        check((0..14).map(|k| 1e4f64.powi(-k)).collect());
    }
}
