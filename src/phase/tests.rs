//! The methods against each other, and against closed forms.

use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::markov::exponential::Squares;
use crate::markov::laguerre::Laguerre;
use crate::markov::poisson::log_probability;
use crate::markov::uniformize::Uniformized;
use crate::random::mix;

/// Phases in a row. The last leaves, or with probability `again` returns to the first.
fn row(rates: &[f64], again: f64) -> SubGenerator {
    let last = rates.len() - 1;
    let jumps =
        (0..last).map(|i| (i, i + 1, rates[i])).chain((again > 0.0).then(|| (last, 0, again * rates[last])));
    let exits = (0..=last).map(|i| if i == last { (1.0 - again) * rates[last] } else { 0.0 }).collect();
    SubGenerator::new(jumps, exits, rates.to_vec()).unwrap()
}

fn from_first_phase(generator: &SubGenerator, atom: f64) -> PhaseType {
    let alpha: Vec<f64> = (0..generator.order()).map(|i| if i == 0 { 1.0 - atom } else { 0.0 }).collect();
    PhaseType::new(&alpha, atom, generator).unwrap()
}

fn is_close(found: f64, expected: f64, tolerance: f64) -> bool {
    (found - expected).abs() <= tolerance * (1.0 + expected.abs())
}

#[test]
fn an_erlang_has_the_gamma_density_with_and_without_a_table() {
    for (shape, count) in [(1, 9), (7, 9), (7, 20_000), (3000, 9), (3000, 20_000)] {
        let model = from_first_phase(&row(&vec![2.0; shape], 0.0), 0.0);
        let times: Vec<f64> = (1..=count).map(|i| 3.0 * (shape * i) as f64 / count as f64).collect();
        let logs = model.values(Function::LogPdf, &times, &Control::serial()).unwrap();
        for (time, log) in times.iter().zip(logs) {
            assert!(
                is_close(log, 2f64.ln() + log_probability(shape - 1, 2.0 * time), 1e-11),
                "{shape} {time}"
            );
        }
    }
}

#[test]
fn a_value_does_not_depend_on_what_was_asked_before() {
    let generator = row(&(0..2100).map(|i| 1.0 + f64::from(i % 3)).collect::<Vec<_>>(), 0.5);
    let [fresh, used] = [(); 2].map(|()| from_first_phase(&generator, 0.0));
    let cdf = |model: &PhaseType, time| model.values(Function::Cdf, &[time], &Control::serial()).unwrap()[0];
    cdf(&used, 1500.0);
    assert!(cdf(&fresh, 1100.0) > 0.0 && cdf(&fresh, 1100.0) == cdf(&used, 1100.0));
}

#[test]
fn walks_and_tables_draw_from_the_law() {
    let rates: Vec<f64> = [[0.5; 3], [2.0; 3], [3.0, 4.0, 5.0]].concat();
    let (model, control) = (Arc::new(from_first_phase(&row(&rates, 0.25), 0.1)), Control::serial());
    // The number that a sampler is told decides its method: a walk for the first, a table for the second.
    let samples = [1, 10_000_000].map(|planned| {
        let mut draws = vec![0.0; 40_000];
        Sampler::new(Arc::clone(&model), None, planned, &control)
            .unwrap()
            .sample(5, &mut draws, &control)
            .unwrap();
        draws
    });
    assert_ne!(samples[0], samples[1]);
    let times = [0.0, 3.0, 8.0, 15.0, 40.0];
    for (time, p) in times.iter().zip(model.values(Function::Cdf, &times, &control).unwrap()) {
        for draws in &samples {
            let share = draws.iter().filter(|draw| *draw <= time).count() as f64 / 40_000.0;
            assert!((share - p).abs() < 4.0 * (p * (1.0 - p) / 40_000.0).sqrt(), "{time}");
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded_proptest())]

    #[test]
    fn the_three_methods_agree(logs in prop::collection::vec(-2.0..2.0f64, 1..12), time in 5.0..80.0f64) {
        let rates: Vec<f64> = logs.iter().map(|log| log.exp()).collect();
        let (generator, control) = (Arc::new(row(&rates, 0.0)), Control::serial());
        let alpha = vec![0.9 / rates.len() as f64; rates.len()];
        let stepped = Uniformized::<f64>::new(Arc::clone(&generator), &alpha, 0.1).at(time, true, &control).unwrap();
        let squared = Squares::<f64>::new(Arc::clone(&generator)).values(&alpha, 0.1, &[time], &control).unwrap()[0];
        let model = PhaseType::new(&alpha, 0.1, &generator).unwrap();
        for function in [Function::LogPdf, Function::LogCdf, Function::LogSf] {
            let drained = model.values(function, &[time], &control).unwrap()[0];
            prop_assert!(is_close(function.given(stepped), drained, 1e-11));
            prop_assert!(is_close(function.given(squared), drained, 1e-11));
        }
    }

    #[test]
    fn quantiles_invert_both_tails(logs in prop::collection::vec(-9.0..9.0f64, 2..6), cyclic: bool, depth in 0.7..690.0f64) {
        let rates: Vec<f64> = logs.iter().map(|log| log.exp()).collect();
        let model = from_first_phase(&row(&rates, if cyclic { 0.5 } else { 0.0 }), 0.0);
        for (upper, function) in [(false, Function::LogCdf), (true, Function::LogSf)] {
            let mut time = [(-depth).exp()];
            model.invert(&mut time, upper, &Control::serial()).unwrap();
            prop_assert!(is_close(model.values(function, &time, &Control::serial()).unwrap()[0], -depth, 1e-11));
        }
    }

    #[test]
    fn the_canonical_form_keeps_the_laplace_transform(logs in prop::collection::vec(-9.0..9.0f64, 1..12), s in 0.0..5.0f64) {
        let rates: Vec<f64> = logs.iter().map(|log| log.exp()).collect();
        let alpha = vec![1.0 / rates.len() as f64; rates.len()];
        let form = PhaseType::new(&alpha, 0.0, &row(&rates, 0.0)).unwrap().canonical(&Control::serial()).unwrap();
        let transform = |weights: &[f64], rates: &[f64]| {
            weights.iter().zip(rates).fold(0.0, |mass, (weight, rate)| (mass + weight) * rate / (rate + s))
        };
        let reversed = |values: &[f64]| values.iter().rev().copied().collect::<Vec<_>>();
        prop_assert!(form.rates.is_sorted_by(|a, b| a >= b));
        let ratio = transform(&reversed(&form.weights), &reversed(&form.rates)) / transform(&alpha, &rates);
        prop_assert!(is_close(ratio, 1.0, 1e-13));
    }
}

/// `order` phases with these jumps from each, at rates that spread over `decades`, and rare exits.
fn cyclic(order: usize, offsets: &[usize], decades: f64, exit: f64) -> SubGenerator {
    let rate = |phase: usize| 10f64.powf(decades * (mix(phase as u64) % 100) as f64 / 100.0);
    let row = |from: usize| offsets.iter().map(move |by| (from, (from + by) % order, rate(from)));
    let exits: Vec<f64> =
        (0..order).map(|phase| if phase % 50 == 49 { exit * rate(phase) } else { 0.0 }).collect();
    let totals = (0..order).map(|phase| exits[phase] + offsets.len() as f64 * rate(phase)).collect();
    SubGenerator::new((0..order).flat_map(row), exits, totals).unwrap()
}

#[test]
fn the_shortcuts_agree_with_squaring() {
    // A ring whose ripple lasts, a stiff walk to and fro, and a dense chain that soon forgets its start.
    let dense: Vec<usize> = (1..40).collect();
    let chains =
        [cyclic(100, &[1], 0.0, 0.01), cyclic(100, &[1, 99], 4.0, 0.01), cyclic(50, &dense, 0.3, 0.1)];
    for (generator, control) in chains.map(|generator| (Arc::new(generator), Control::serial())) {
        let model = from_first_phase(&generator, 0.25);
        let Scales { mean, pace } = model.scales(&control).unwrap().unwrap();
        let (alpha, times) = (&model.route.alpha, [0.5, 1.3, 7.9].map(|share| share * mean));
        let squared =
            Squares::<f64>::new(Arc::clone(&generator)).values(alpha, 0.25, &times, &control).unwrap();
        let series = Laguerre::new(Arc::clone(&generator), alpha, 2.0 * mean, pace, &control).unwrap();
        for (time, exact) in times.into_iter().zip(squared) {
            for (found, exact) in
                series.at(time, &control).unwrap().iter().zip([exact.density, exact.survival])
            {
                assert!(
                    (found.value / exact.value() - 1.0).abs() < 3e-11 && found.error < 3e-11 * found.value
                );
            }
            let settled = model.plain.early(&model.route).once_settled(time, 512, &control).unwrap();
            assert_eq!(settled.is_some(), generator.order() == 50);
            for function in [Function::LogPdf, Function::LogCdf, Function::LogSf] {
                assert!(is_close(function.given(settled.unwrap_or(exact)), function.given(exact), 1e-11));
            }
        }
    }
}
