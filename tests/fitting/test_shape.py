"""Fitting by shape, against known mixtures, adaptive quadrature and an exhaustive search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import sojourn as sj
from sojourn.fitting.segments import first_mixture
from sojourn.fitting.target import Target


def mixed(*parts):
    return lambda x: sum(weight * part.pdf(x) for weight, part in parts)


HEAD_AND_TWO_BUMPS = mixed(
    (0.3, stats.expon(scale=0.1)), (0.4, stats.norm(2, 0.25)), (0.3, stats.lognorm(0.2, scale=8))
)


@pytest.mark.parametrize(
    "weights, shapes, rates",
    [
        ([1], [1], [3]),
        ([1], [7], [0.2]),
        ([0.7, 0.29, 0.01], [1, 1, 1], [100, 1, 0.01]),
        ([0.2, 0.5, 0.3], [2, 3, 7], [20, 3, 1]),
        ([0.6, 0.3, 0.1], [1, 10, 1], [1, 5, 0.05]),
    ],
)
def test_a_mixture_of_erlangs_is_recovered_with_no_spare_phase(weights, shapes, rates):
    truth = sj.HyperErlang(weights, shapes, rates)
    fit = sj.approximate_by_shape(truth.pdf, 14)
    assert isinstance(fit.model, sj.Coxian)
    assert fit.model.order == truth.order
    times = truth.ppf([0.01, 0.3, 0.7, 0.999])
    assert_allclose(fit.model.pdf(times), truth.pdf(times), rtol=1e-4)


@pytest.mark.parametrize(
    "target, most",
    [
        pytest.param(stats.weibull_min(0.5), 2e-3, id="unbounded"),
        pytest.param(stats.halfnorm(), 1e-3, id="monotone"),
        pytest.param(stats.lomax(2.5), 1e-4, id="heavy"),
        pytest.param(stats.lognorm(1), 2e-3, id="skewed"),
        pytest.param(stats.uniform(), 0.12, id="flat"),
        pytest.param(stats.pareto(3), 0.6, id="shifted"),
    ],
)
def test_the_reported_divergence_is_small_and_true(target, most):
    fit = sj.approximate_by_shape(target, 8)

    def integrand(log_x):
        x = np.exp(log_x)
        return target.pdf(x) * x * (target.logpdf(x) - fit.model.logpdf(x))

    ends = np.log([target.ppf(1e-14), target.isf(1e-14)])
    assert fit.kl == pytest.approx(integrate.tanhsinh(integrand, *ends, rtol=1e-6).integral, rel=1e-3)
    assert fit.kl < most and fit.model.order <= 8 and fit.converged
    assert fit.model.mean() == pytest.approx(target.mean(), rel=2e-3)
    assert fit.history[-1] == fit.kl and len(fit.history) == fit.n_iter + 1
    assert (np.diff(fit.history) < 1e-7).all()


def test_the_polish_reaches_what_the_mixture_cannot():
    truth = sj.Hypoexponential([1.0, 3.0, 20.0])
    plain, polished = (sj.approximate_by_shape(truth.pdf, 3, polish=polish) for polish in (False, True))
    assert plain.kl > 1e-3 and polished.kl < 1e-6
    assert isinstance(polished.model, sj.Coxian) and (np.diff(polished.history) < 1e-7).all()
    assert_allclose(polished.model.rates, [20, 3, 1], rtol=0.02)


def partitions(total, largest):
    if total == 0:
        yield []
    for first in range(min(total, largest), 0, -1):
        yield from ([first, *rest] for rest in partitions(total - first, first))


@pytest.mark.parametrize("phases", [1, 2, 3, 5])
def test_few_phases_do_as_well_as_the_best_of_every_structure(phases):
    x = np.geomspace(1e-7, 40, 1200)
    density = HEAD_AND_TWO_BUMPS(x)
    mass, rng = density * x * np.log(x[1] / x[0]), np.random.default_rng(0)

    def kl(point, shapes):
        logits, log_means = point.reshape(2, -1, 1)
        log_rates = np.log(shapes) - log_means
        logs = shapes * log_rates + (shapes - 1) * np.log(x) - np.exp(log_rates) * x - special.gammaln(shapes)
        return mass @ (np.log(density) - np.logaddexp.reduce(logs + special.log_softmax(logits)))

    least = min(
        optimize.minimize(kl, rng.normal(size=2 * len(shapes)), np.c_[shapes], "L-BFGS-B", tol=1e-5).fun
        for shapes in 3 * list(partitions(phases, phases))
    )
    fit = sj.approximate_by_shape(HEAD_AND_TWO_BUMPS, phases)
    assert fit.model.order <= phases
    assert fit.kl <= 1.02 * least


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_unit_does_not_matter(unit):
    plain = sj.approximate_by_shape(HEAD_AND_TWO_BUMPS, 12)
    scaled = sj.approximate_by_shape(lambda x: HEAD_AND_TWO_BUMPS(x / unit) / unit, 12)
    assert scaled.kl == pytest.approx(plain.kl, rel=1e-5)
    assert_allclose(scaled.model.rates * unit, plain.model.rates, rtol=1e-2)


def test_the_segments_found_are_the_head_the_bumps_and_the_tail():
    start = first_mixture(HEAD_AND_TWO_BUMPS, Target.read(HEAD_AND_TWO_BUMPS, 12), None, None)
    assert (start.shapes > 1).tolist() == [False, True, True, False]
    assert_allclose(start.weights, [0.3, 0.4, 0.28, 0.02], atol=0.005)
    assert_allclose(start.means[:3], [0.1, 2, 8], rtol=0.03)


def test_given_splits_and_peaks_set_the_start():
    target = stats.uniform(0, 10)
    start = first_mixture(target.pdf, Target.read(target, 12), np.array([1.0, 6.0]), np.array([3.0]))
    assert_allclose(start.weights, [0.1, 0.5, 0.4], atol=0.03)
    assert start.shapes[[0, 2]].tolist() == [1, 1]
    assert start.means[1] * (1 - 1 / start.shapes[1]) == pytest.approx(3)


@pytest.mark.parametrize(
    "given",
    [
        {"splits": [1, 4, 12], "peaks": [2, 7.7]},
        {"splits": [0, 1, 4, np.inf]},
        {"peaks": [0, 2, 7.7]},
        {"splits": 1, "peaks": [2, 7.7]},
        {"splits": [], "peaks": []},
        {"splits": [1e6], "peaks": np.linspace(1, 9, 30)},
    ],
)
def test_any_sensible_guidance_does_as_well_as_none(given):
    found = sj.approximate_by_shape(HEAD_AND_TWO_BUMPS, 12)
    assert sj.approximate_by_shape(HEAD_AND_TWO_BUMPS, 12, **given).kl <= 1.05 * found.kl


@pytest.mark.parametrize(
    "options, message",
    [
        ({"max_phases": 0}, "max_phases is 0"),
        ({"max_phases": 2.5}, "max_phases is 2.5"),
        ({"max_phases": 10**6}, "the limit is 1,000"),
        ({"splits": [2, 1]}, r"splits\[1\] is 1.0; the splits must rise"),
        ({"splits": [-1]}, r"splits\[0\] is -1"),
        ({"peaks": [np.nan]}, r"peaks\[0\] is nan"),
        ({"peaks": [1, 5000]}, r"peaks\[1\] is 5000.0; the target has its mass between"),
        ({"target": stats.norm()}, "below zero"),
        ({"target": lambda x: 2 * np.exp(-x)}, "integrates to 2"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sj.approximate_by_shape(**{"target": stats.expon(), "max_phases": 4} | options)
