//! One E-step of an MMPP: the forward-backward pass as the search runs it, on exact gaps, and on counts.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use pulp::Simd;
use sojourn::Control;
use sojourn::arrivals::{Exact, Observations, Process, sample};
use sojourn::optimize::{Expectation, Likelihood};

/// The longest sample on which fresh starts race, the bits to which a race rounds the gaps, and its accuracy.
const EVENTS: usize = 24_576;
const SEARCH: (u32, f64) = (3, 1e-3);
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

/// The rate is that of operations, so an element stands for a flop.
fn forward_backward(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("forward_backward");
    for order in 2..=16 {
        let process = process(order);
        let data = Observations::of_gaps(gaps(&process, EVENTS));
        // The two recursions and the adjoint each multiply and add every entry of a matrix once.
        group.throughput(Throughput::Elements((6 * order * order * EVENTS) as u64));
        let mut traces = vec![("search", data.rounded(SEARCH.0, 0.0))];
        traces.extend(order.is_power_of_two().then(|| ("exact gaps", data.exact(order))));
        for (name, trace) in traces {
            let likelihood = Exact::new(trace, order, SEARCH.1, false);
            group.bench_function(BenchmarkId::new(name, order), |b| b.iter(|| expect(&likelihood, &process)));
        }
    }
}

/// Chains of multiply-adds on registers, in flops, for each width that the processor has.
fn peak(criterion: &mut Criterion) {
    const STEPS: usize = 10_000;
    const CHAINS: usize = 12;

    #[inline(always)]
    fn chains<S: Simd>(simd: S) {
        let factor = simd.splat_f64s(black_box(0.5));
        let mut sums: [S::f64s; CHAINS] = black_box([factor; CHAINS]);
        for _ in 0..STEPS {
            for sum in &mut sums {
                *sum = simd.mul_add_f64s(*sum, factor, factor);
            }
        }
        black_box(sums);
    }

    fn measure<S: Simd>(criterion: &mut Criterion, simd: Option<S>) {
        let (Some(simd), width) = (simd, size_of::<S::f64s>() / size_of::<f64>()) else { return };
        let mut group = criterion.benchmark_group("peak");
        group.throughput(Throughput::Elements((2 * width * CHAINS * STEPS) as u64));
        group.bench_function(format!("{} bits", 64 * width), |b| {
            b.iter(|| {
                simd.vectorize(
                    #[inline(always)]
                    || chains(simd),
                );
            });
        });
    }

    #[cfg(target_arch = "x86_64")]
    {
        measure(criterion, pulp::x86::V3::try_new());
        measure(criterion, pulp::x86::V4::try_new());
    }
    #[cfg(target_arch = "aarch64")]
    measure(criterion, pulp::aarch64::Neon::try_new());
}

fn counts(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("counts");
    group.throughput(Throughput::Elements(BINS as u64));
    for largest in [1e1, 1e3, 1e6] {
        let process = Process::modulated(&[largest, largest / 5.0], |_, _| 0.1);
        let counts =
            (0..BINS).map(|bin| (largest * (0.2 + 0.8 * bin as f64 / BINS as f64)).round()).collect();
        let data = Observations { times: vec![1.0; BINS], counts: Some(counts), ends: vec![BINS] };
        let likelihood = Exact::new(data.exact(2), 2, SEARCH.1, false);
        group.bench_function(BenchmarkId::from_parameter(largest), |b| {
            b.iter(|| expect(&likelihood, &process))
        });
    }
}

criterion_group! {
    name = kernels;
    config = Criterion::default().sample_size(10).warm_up_time(std::time::Duration::from_millis(300)).measurement_time(std::time::Duration::from_secs(1));
    targets = peak, forward_backward, counts
}
criterion_main!(kernels);
