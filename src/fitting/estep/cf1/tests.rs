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
    let sample =
        Sample::new(Rows { exact: points.clone(), right: points.clone(), left: points, ..Rows::default() });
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
