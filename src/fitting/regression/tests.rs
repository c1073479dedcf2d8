//! The joint likelihood against the code of distributions, which shares nothing with its grid or its E-step.

use super::cases::Cases;
use super::joint::Joint;
use super::transform::{TimeChange, Transform};
use crate::Control;
use crate::fitting::data::compress::Grain;
use crate::fitting::{Form, Model, Observations, Sample};
use crate::optimize::{Expectation, Likelihood};

#[test]
fn the_gradient_is_right_for_every_kind_of_row_and_transform() {
    let (infinity, control) = (f64::INFINITY, Control::serial());
    let observations = Observations {
        lower: &[0.3, 1.1, 2.5, 0.9, 0.0, 0.0, 0.1, 1.5, 1.0],
        upper: &[0.3, 1.1, 2.5, infinity, 0.2, 2.0, 0.3, 2.2, 1.000001],
        weights: Some(&[1.0, 2.0, 0.5, 3.0, 1.0, 1.0, 1.5, 1.0, 1.0]),
        entry: Some(&[0.0, 0.4, 0.0, 0.5, 0.0, 0.0, 0.0, 1.0, 0.0]),
    };
    let design: Vec<f64> = (0..18).map(|i| (1.7 * f64::from(i)).sin()).collect();
    let cases = Cases { observations, design: &design, columns: 2 };
    let line = cases.line().unwrap();
    let nodes = cases.nodes(&line, Grain::fine(1), &control).unwrap();
    let stages = vec![0.3, 0.7, 2.0, 0.8, 3.0, 2.0];
    for (transform, form, baseline, free) in [
        (Transform::Identity, Form::Chain { sorts: false }, vec![0.2, 0.3, 0.5, 4.0, 2.0, 1.0], 6),
        (Transform::Pareto, Form::Stages, stages.clone(), 4),
        (Transform::Weibull, Form::Branches, stages.clone(), 4),
        (Transform::Gompertz, Form::Stages, stages, 4),
    ] {
        let joint = Joint {
            cases,
            nodes: &nodes,
            log_unit: line.log_unit,
            transform,
            shapes: (0.0, infinity),
            form: &form,
            width: 0.1,
            range: Sample::default(),
            information: (1.0, 1.0),
        };
        let parameters = [&baseline[..], &[1.3, 0.8, 0.7][..joint.extra()]].concat();
        let loglik = |parameters: &[f64]| {
            let (baseline, coefficients, shape) = joint.split(parameters);
            let model = Model { form: form.clone(), parameters: baseline.to_vec() };
            let law = model.finished(1.0, 0.0, 0.0).distribution(0.0).unwrap();
            let residuals = cases.residuals(line.log_unit, &coefficients, TimeChange::new(transform, shape));
            residuals.loglik(&law, &control).unwrap()
        };
        let zeros = vec![0.0; parameters.len()];
        let mut out = Expectation { loglik: 0.0, gain: zeros.clone(), exposure: zeros };
        joint.expect(&parameters, &mut Default::default(), &mut out, &control).unwrap();
        assert!((out.loglik - loglik(&parameters)).abs() < 1e-8, "{transform:?}");
        for index in (0..free).chain(baseline.len()..parameters.len()) {
            let moved = |step: f64| {
                let mut moved = parameters.clone();
                moved[index] *= step.exp();
                loglik(&moved)
            };
            let slope = parameters[index] * (out.gain[index] - out.exposure[index]);
            assert!((slope - (moved(1e-4) - moved(-1e-4)) / 2e-4).abs() < 2e-5, "{index} of {transform:?}");
        }
    }
}
