//! The HFIB E-step of CF1 and the evaluation of a distribution.

use criterion::{Criterion, criterion_group, criterion_main};
use sojourn::Control;
use sojourn::fitting::{Form, Model, Objective, Rows, Sample};
use sojourn::optimize::{Expectation, Likelihood};
use sojourn::phase::Function;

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

    // Rates this close never drain, so every phase takes part in every block.
    let far = Rows { exact: vec![(2048.0, 10.0)], left: vec![(2048.0, 1.0)], ..Rows::default() };
    for order in [4, 20, 60, 200] {
        e_step(&mut group, format!("sweep/{order}"), chain(order, 1.0, 0.999), Sample::new(far.clone()));
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
