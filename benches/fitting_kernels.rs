//! The HFIB E-step of CF1 and the evaluation of a distribution, beside the machine's peak of multiply-adds.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use pulp::{Arch, Simd, WithSimd};
use sojourn::Control;
use sojourn::fitting::{Form, Model, Objective, Rows, Sample};
use sojourn::optimize::{Expectation, Likelihood};
use sojourn::phase::Function;

const PEAK_ROUNDS: usize = 10_000;
const PEAK_CHAINS: usize = 12;

/// Independent chains of multiply-adds on registers.
struct Peak;

impl WithSimd for Peak {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let (factor, term) = (simd.splat_f64s(black_box(0.5)), simd.splat_f64s(black_box(1.0)));
        let mut chains = black_box([term; PEAK_CHAINS]);
        for _ in 0..PEAK_ROUNDS {
            for chain in &mut chains {
                *chain = simd.mul_add_e_f64s(*chain, factor, term);
            }
        }
        black_box(chains);
        2 * PEAK_ROUNDS * PEAK_CHAINS * S::F64_LANES
    }
}

fn chain(order: usize, fastest: f64, slowest: f64) -> Model {
    let rates = (0..order).map(|k| fastest * (slowest / fastest).powf(k as f64 / order as f64));
    Model {
        form: Form::Chain { sorts: true },
        parameters: vec![1.0 / order as f64; order].into_iter().chain(rates).collect(),
    }
}

fn sample(nodes: usize, earliest: f64, latest: f64) -> Sample {
    let time = |i: usize| earliest * (latest / earliest).powf((i + 1) as f64 / nodes as f64);
    Sample::new(Rows { exact: (0..nodes).map(|i| (time(i), 1.0)).collect(), ..Rows::default() })
}

/// Throughputs are floating-point operations, where they are given.
fn kernels(criterion: &mut Criterion) {
    let (mut group, control) = (criterion.benchmark_group("fitting"), Control::serial());
    let e_step = |group: &mut criterion::BenchmarkGroup<_>, name: String, model: Model, sample: Sample| {
        let problem = Objective::new(&sample, 1e-7, usize::MAX).of(&model.form);
        let zeros = vec![0.0; model.parameters.len()];
        let (mut scratch, mut out) =
            (Default::default(), Expectation { loglik: 0.0, gain: zeros.clone(), exposure: zeros });
        group.bench_function(name, |b| {
            b.iter(|| problem.expect(&model.parameters, &mut scratch, &mut out, &control))
        });
    };
    for order in [5, 20, 50, 200] {
        e_step(&mut group, format!("stiff E-step/{order}"), chain(order, 1e3, 0.1), sample(100, 1e-3, 100.0));
    }
    let (model, times) = (chain(20, 20.0, 1.0), sample(100_000, 1e-3, 20.0).times[0].clone());
    group.bench_function("pdf/100000", |b| {
        b.iter(|| model.distribution(0.0)?.values(Function::Pdf, &times, &control))
    });

    // Rates this close never drain, and a left-censored time needs every term of a block. So a time of 2,048 mean
    // steps takes 8 blocks of 352 steps, in each of which a phase costs 3 multiply-adds forward and 5 backward.
    let far = Rows { exact: vec![(2048.0, 10.0)], left: vec![(2048.0, 1.0)], ..Rows::default() };
    for order in [4, 20, 60, 200] {
        group.throughput(Throughput::Elements(8 * 352 * 16 * order as u64));
        e_step(&mut group, format!("sweep/{order}"), chain(order, 1.0, 0.999), Sample::new(far.clone()));
    }
    group.throughput(Throughput::Elements(Arch::new().dispatch(Peak) as u64));
    group.bench_function("peak", |b| b.iter(|| Arch::new().dispatch(Peak)));
}

criterion_group!(benches, kernels);
criterion_main!(benches);
