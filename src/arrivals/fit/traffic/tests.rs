use rand::RngExt;
use rand_distr::{Distribution, Exp1};

use super::batch::{Batch, WIDTH};
use super::measures::{LOADS, Measure, THRESHOLD_STAGES};
use super::model::Model;
use super::moves::{log_uniform, regular};
use super::objective::Objective;
use super::queue::Queues;
use super::replay::Waits;
use crate::Control;
use crate::markov::elimination::visits;
use crate::numeric::dense::Matrix;
use crate::random::stream;

const SERVERS: usize = 7;
const FOUR_LOADS: [f64; WIDTH] = [0.1, 0.5, 0.8, 0.95];

fn measured(model: &Model, measure: Measure, threshold: f64) -> [f64; WIDTH] {
    Queues::solve(model, FOUR_LOADS, SERVERS, [(measure, [threshold; WIDTH])].into_iter()).value(0)
}

fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found / expected - 1.0).abs() < tolerance, "{found} is not {expected}");
}

/// The mean wait of an M/M/c queue with arrivals of rate one, by Erlang's C formula.
fn erlang_wait(servers: usize, load: f64) -> f64 {
    let offered = load * servers as f64;
    let blocked = (1..=servers).fold(1.0, |blocked, k| offered * blocked / (k as f64 + offered * blocked));
    blocked / (1.0 - load * (1.0 - blocked)) * load / (1.0 - load)
}

fn poisson_waits(events: usize) -> Waits {
    let gaps: Vec<f64> = Exp1.sample_iter(stream(1, 0)).take(events).collect();
    Waits::of(&gaps, gaps.iter().sum::<f64>() / events as f64, 0, 0, &Control::serial()).unwrap()
}

#[test]
fn a_batch_agrees_with_the_general_routines() {
    let random = &mut stream(0, 0);
    for order in [1, 2, 3, 5, 7, 16] {
        let jumps = Matrix::from_shape_fn((order, order), |_| log_uniform(1e-6, 1e3, random));
        let exits = ndarray::Array1::from_elem(order, 1e-7);
        let expected = visits(jumps.view(), exits.view(), &Control::serial()).unwrap().dot(&jumps);
        let batch = Batch::repeated(order, jumps.as_slice().unwrap());
        let found = batch.clone().occupation(Batch::filled(order, 1, [1e-7; WIDTH])).times(&batch);
        found.entries.iter().zip(&expected).for_each(|(lanes, &entry)| assert_close(lanes[3], entry, 1e-12));
    }
}

#[test]
fn states_of_one_rate_queue_as_a_poisson_stream() {
    let model = Model::new(3, |from, to| (1e-5 * (1 + from + 100 * to) as f64, f64::from(from == to)));
    for (measure, servers) in [(Measure::Mean, 1), (Measure::Pooled, SERVERS)] {
        for (wait, load) in measured(&model, measure, 1.0).into_iter().zip(FOUR_LOADS) {
            assert_close(wait, erlang_wait(servers, load), 1e-9);
        }
    }
}

/// A delayed customer of a GI/M/1 queue waits an exponential time, whose rate comes from the root of a transform.
#[test]
fn erlang_gaps_match_the_closed_form() {
    let model = regular(&Model::poisson(), 3);
    for (lane, load) in FOUR_LOADS.into_iter().enumerate() {
        let root = (0..10_000).fold(0.0, |root: f64, _| (3.0 / (3.0 + (1.0 - root) / load)).powi(3));
        let (scale, stages) = (load / (1.0 - root), THRESHOLD_STAGES as f64);
        assert_close(measured(&model, Measure::Delayed, 1.0)[lane], root, 1e-9);
        assert_close(measured(&model, Measure::Cube, 1.0)[lane], root * scale.powi(3), 1e-9);
        let tail = root * (1.0 + 2.0 / (stages * scale)).powf(-stages);
        assert_close(measured(&model, Measure::Tail { share: 0.1 }, 2.0)[lane], tail, 1e-9);
    }
}

#[test]
fn the_replay_of_poisson_arrivals_matches_erlang_c() {
    let waits = poisson_waits(100_000);
    for (pool, servers, load) in [(0, 1, 2), (0, 1, 8), (1, 6, 9), (1, 32, 12)] {
        assert_close(waits.mean[pool][load], erlang_wait(servers, LOADS[load]), 0.15);
    }
    assert_close(waits.moment(8, 0), LOADS[8], 0.02);
    assert_close(waits.moment(8, 1), waits.mean[0][8], 0.002);
}

#[test]
fn the_jacobian_matches_finite_differences() {
    let objective = Objective::new(poisson_waits(10_000), 10_000);
    let random = &mut stream(2, 0);
    let mut rate = |_| if random.random_bool(0.8) { log_uniform(0.01, 3.0, random) } else { 0.0 };
    let rates: Vec<(f64, f64)> = (0..9).map(|index| (rate(index) + 1e-3, rate(index))).collect();
    let model = Model::new(3, |from, to| rates[3 * from + to]);
    let free = model.free();
    let jacobian = objective.jacobian(&objective.score(model.clone()), &free);
    for (column, &index) in jacobian.columns().into_iter().zip(&free) {
        let moved = |step: f64| {
            let mut model = model.clone();
            model.rates[index] *= step.exp();
            objective.score(model.normalized()).residuals
        };
        for (slope, expected) in column.iter().zip((moved(1e-5) - moved(-1e-5)) / 2e-5) {
            assert!((slope - expected).abs() < 1e-4 * (1.0 + expected.abs()), "{slope} is not {expected}");
        }
    }
}
