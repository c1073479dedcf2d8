//! The spectral E-step beside `powers`, which subtracts nothing.

use rand::RngExt;

use super::*;
use crate::arrivals::likelihood::gaps::score_by_powers;
use crate::arrivals::likelihood::simd::Plain;
use crate::arrivals::process::Origin;
use crate::arrivals::{Observations, sample};
use crate::random::{Stream, stream};

fn kernels(order: usize) -> Vec<Box<dyn Kernel>> {
    let mut kernels = vec![kernel::kernel(order), kernel::sized(Plain, order)];
    #[cfg(target_arch = "x86_64")]
    kernels.extend(pulp::x86::V3::try_new().map(|simd| kernel::sized(simd, order)));
    kernels
}

fn assert_agrees(process: &Process, ends: &[usize], groups: usize) {
    let (control, mut gaps) = (Control::serial(), vec![0.0; ends[ends.len() - 1]]);
    sample(process, None, 1, &mut gaps, &control).unwrap();
    let data = Observations { times: gaps, counts: None, ends: ends.to_vec() };
    let start = process.start(Origin::AfterArrival).unwrap().law;
    for trace in [data.exact(process.order()), data.rounded(3, 0.0)] {
        let slow = score_by_powers(&trace, process, &start, &control).unwrap().unwrap();
        for kernel in kernels(process.order()) {
            let spectral = Spectral::with(kernel, &trace, 1e-8, groups);
            let fast = spectral.score(&trace, process, &start, &control).unwrap().unwrap();
            assert!((fast.loglik - slow.loglik).abs() < 1e-8, "{} {}", fast.loglik, slow.loglik);
            let numbers = |score: &Score| {
                score.hidden.iter().chain(&score.arriving).chain(&score.future).copied().collect::<Vec<_>>()
            };
            for (fast, slow) in numbers(&fast).into_iter().zip(numbers(&slow)) {
                assert!((fast - slow).abs() < 1e-5 * (1.0 + slow.abs()), "{fast} {slow}");
            }
        }
    }
}

#[test]
fn every_size_and_instruction_set_agrees_with_the_powers() {
    let mut rng = stream(1, 0);
    for order in (1..=13).chain([16, 17]) {
        let rates: Vec<f64> = (0..2 * order * order).map(|_| rng.random::<f64>().powi(4)).collect();
        let (hidden, arriving) = rates.split_at(order * order);
        let process = Process::from_fn(order, |i, j| hidden[i * order + j], |i, j| arriving[i * order + j]);
        assert_agrees(&process, &[1, 2, 40, 41, 131], 1);
    }
}

#[test]
fn stretches_join_whether_or_not_the_filter_forgets() {
    for (switching, groups) in [(0.1, 3), (1e-6, 1)] {
        let process = Process::modulated(&[1.0, 1.05, 0.9], |i, j| switching * (1 + i + 2 * j) as f64);
        for ends in [&[3][..], &[2047], &[2048], &[256, 512, 2049]] {
            assert_agrees(&process, ends, groups);
        }
    }
}

#[test]
fn repeated_eigenvalues_are_declined() {
    let erlang = Process::from_fn(3, |i, j| f64::from(j == i + 1), |i, j| f64::from((i, j) == (2, 0)));
    let data = Observations::of_gaps((1..100).map(f64::from).collect());
    let trace = data.exact(3);
    let score =
        Spectral::new(&trace, 3, 1e-3, 1).score(&trace, &erlang, &[1.0, 0.0, 0.0], &Control::serial());
    assert!(score.unwrap().is_none());
}

/// A process that is hard for eigenvectors in one of several ways.
fn awkward(kind: usize, order: usize, rng: &mut Stream) -> Process {
    let (near, decades) = (10f64.powf(-9.0 * rng.random::<f64>()), 12.0 * rng.random::<f64>());
    let rates: Vec<f64> =
        (0..2 * order * order).map(|_| 10f64.powf(decades * (rng.random::<f64>() - 0.7))).collect();
    let (rate, alike) = (|i: usize, j: usize| rates[i * order + j], |i: usize| 1.0 + near * i as f64);
    match kind {
        // Nearly an Erlang law, which is defective.
        0 => Process::from_fn(
            order,
            |i, j| alike(i) * f64::from(j == i + 1),
            |i, j| alike(i) * f64::from((i, j) == (order - 1, 0)),
        ),
        // A cycle, whose modes turn far faster than the slowest decays.
        1 => Process::from_fn(
            order,
            |i, j| f64::from(j == (i + 1) % order),
            |i, j| near.sqrt() * f64::from((i, j) == (0, 0)),
        ),
        // Twins that seldom swap.
        2 => {
            Process::modulated(&(0..order).map(alike).collect::<Vec<_>>(), |i, j| near * rate(i, j).min(1.0))
        }
        // Stiff rates.
        3 => Process::from_fn(order, rate, |i, j| rate(order + i, j) * f64::from(i == j)),
        4 => Process::from_fn(order, rate, |i, j| rate(order + i, j)),
        // A state for one long silence.
        _ => {
            let speed = |i| if i == 0 { near.powi(3) } else { 1.0 };
            let rates: Vec<f64> = (0..order).map(|i| speed(i) * (1 + i * i) as f64).collect();
            Process::modulated(&rates, |i, j| speed(i) * rate(i, j).min(1.0))
        }
    }
}

#[test]
fn whatever_would_lose_digits_is_declined() {
    const ACCURACY: f64 = 1e-7;
    let (control, mut rng, mut taken) = (Control::serial(), stream(2, 0), [0; 6]);
    for case in 0..1200 {
        let (kind, order) = (case % 6, rng.random_range(2..7));
        let process = awkward(kind, order, &mut rng);
        let start = process.start(Origin::AfterArrival).unwrap();
        let rate = (0..order).map(|i| process.arrival_rate(i)).fold(0.0, f64::max);
        let mut gaps: Vec<f64> = (0..200).map(|_| -rng.random::<f64>().ln() / rate).collect();
        gaps[7] /= process.outflow(0) / process.largest_outflow();
        match case / 6 % 5 {
            0 => gaps[77] *= 1e9,
            1 => gaps[77] *= 1e-9,
            2 if kind > 0 => gaps[60..120].fill(0.0),
            3 => gaps[60..120].iter_mut().for_each(|gap| *gap *= 30.0),
            _ => {}
        }
        let data = Observations::of_gaps(gaps);
        let trace = data.exact(order);
        let Some(fast) =
            Spectral::new(&trace, order, ACCURACY, 1).score(&trace, &process, &start.law, &control).unwrap()
        else {
            continue;
        };
        let slow = score_by_powers(&trace, &process, &start.law, &control).unwrap().unwrap();
        taken[kind] += 1;
        let error = (fast.loglik - slow.loglik).abs();
        assert!(error < 3.0 * ACCURACY + 1e-13 * slow.loglik.abs(), "case {case}: {error:e}");
        // The expected number of each transition, and of those out of each state.
        let counts = |score: &Score, i, j| {
            [
                process.shifted(0.0, i, j) * score.hidden[[j, i]],
                process.arriving(i, j) * score.arriving[[j, i]],
            ]
        };
        let mut worst = 0.0f64;
        for (i, j) in (0..order * order).map(|k| (k / order, k % order)) {
            for (fast, slow) in counts(&fast, i, j).into_iter().zip(counts(&slow, i, j)) {
                worst = worst.max((fast - slow).abs() / (1.0 + slow.abs()));
            }
        }
        assert!(worst < 3.0 * ACCURACY.sqrt(), "case {case}: {worst:e}");
    }
    assert!(taken.iter().all(|taken| (1..200).contains(taken)), "{taken:?}");
}
