//! One E-step of an MMPP: the forward-backward kernel on tabulated gaps, on exact ones, and on counts.

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use sojourn::Control;
use sojourn::arrivals::{Exact, Observations, Process, sample};
use sojourn::optimize::{Expectation, Likelihood};

const EVENTS: usize = 100_000;
const BINS: usize = 1000;

fn process(order: usize) -> Process {
    let rates: Vec<f64> = (0..order).map(|state| 4.0 * 0.05f64.powf(state as f64 / order as f64)).collect();
    Process::modulated(&rates, |from, _| 0.02 * rates[from] / order as f64)
}

fn gaps(process: &Process, events: usize) -> Vec<f64> {
    let mut gaps = vec![0.0; events];
    sample(process, None, 1, &mut gaps, &Control::serial()).unwrap();
    gaps
}

fn expect(likelihood: &Exact, process: &Process) -> f64 {
    let zeros = vec![0.0; process.rates.len()];
    let mut out = Expectation { loglik: 0.0, gain: zeros.clone(), exposure: zeros };
    likelihood.expect(&process.rates, &mut (), &mut out, &Control::serial()).unwrap();
    assert!(out.loglik.is_finite());
    out.loglik
}

fn forward_backward(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("forward_backward");
    group.throughput(Throughput::Elements(EVENTS as u64));
    for order in [2, 4, 8, 16] {
        let process = process(order);
        let data = Observations::of_gaps(gaps(&process, EVENTS));
        for (name, trace) in [("tabulated", data.rounded(4, 0.05)), ("exact", data.exact(order))] {
            let likelihood = Exact(trace);
            group.bench_function(BenchmarkId::new(name, order), |b| b.iter(|| expect(&likelihood, &process)));
        }
    }
}

fn counts(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("counts");
    group.throughput(Throughput::Elements(BINS as u64));
    for largest in [1e1, 1e3, 1e6] {
        let process = Process::modulated(&[largest, largest / 5.0], |_, _| 0.1);
        let counts =
            (0..BINS).map(|bin| (largest * (0.2 + 0.8 * bin as f64 / BINS as f64)).round()).collect();
        let data = Observations { times: vec![1.0; BINS], counts: Some(counts), ends: vec![BINS] };
        let likelihood = Exact(data.exact(2));
        group.bench_function(BenchmarkId::from_parameter(largest), |b| {
            b.iter(|| expect(&likelihood, &process))
        });
    }
}

criterion_group! {
    name = kernels;
    config = Criterion::default().sample_size(10).warm_up_time(std::time::Duration::from_millis(300)).measurement_time(std::time::Duration::from_secs(1));
    targets = forward_backward, counts
}
criterion_main!(kernels);
