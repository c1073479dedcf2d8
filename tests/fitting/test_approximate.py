import math

import numpy as np
import pytest
from scipy import special, stats

import sojourn as sj

TARGETS = {
    "unbounded at zero": stats.gamma(0.3),
    "heavy tail": stats.lomax(1.5),
    "bounded": stats.uniform(0, 3),
    "unbounded at both ends": stats.beta(0.5, 0.7),
    "shifted": stats.expon(loc=2),
    "kinked": stats.triang(0.3, loc=1, scale=4),
    "tiny unit": stats.lognorm(0.7, scale=1e-30),
    "huge unit": stats.weibull_min(2, scale=1e40),
}


def kl_by_quantiles(target, model):
    """The midpoint rule over the log odds of the target's own quantiles."""
    odds = np.arange(-33, 33, 0.02)
    x = np.where(odds < 0, target.ppf(special.expit(odds)), target.isf(special.expit(-odds)))
    terms = 0.02 * special.expit(odds) * special.expit(-odds) * (target.logpdf(x) - model.logpdf(x))
    return terms[np.isfinite(terms)].sum()


@pytest.mark.parametrize("name", TARGETS)
def test_awkward_targets_as_distributions_and_as_functions(name):
    target = TARGETS[name]
    fit, from_function = sj.approximate(target, 8), sj.approximate(lambda x: target.pdf(x), 8)
    assert fit.kl == pytest.approx(kl_by_quantiles(target, fit.model), rel=1e-3) == fit.history[-1]
    assert from_function.kl == pytest.approx(fit.kl, rel=0.05, abs=1e-5)
    assert fit.model.mean() == pytest.approx(target.mean(), rel=1e-4)
    assert fit.kl < sj.approximate(target, 3).kl and "KL divergence" in fit.summary()


def test_one_phase_has_the_closed_form():
    target = stats.gamma(3)
    assert sj.approximate(target, 1).kl == pytest.approx(np.log(3) + 1 - target.entropy(), rel=1e-10)


@pytest.mark.parametrize("structure", ["cf1", "coxian", "general", "hypererlang"])
def test_a_phase_type_target_is_recovered(structure):
    assert sj.approximate(sj.HyperErlang([0.3, 0.7], [2, 3], [20.0, 1.0]), 5, structure=structure).kl < 1e-8


def test_more_phases_pass_mapfit_on_table_2():
    lognormal = stats.lognorm(np.sqrt(np.log(3)), scale=3**-0.5)
    fit = sj.approximate(lognormal, 50)
    assert fit.kl < 2.887e-6 and fit.model.moment(3) == pytest.approx(27, abs=27 - 24.4015)


def test_new_style_distributions_and_scalar_functions():
    expected = sj.approximate(stats.truncnorm(-2, np.inf, loc=2), 5).kl
    assert sj.approximate(stats.truncate(stats.Normal(mu=2, sigma=1), lb=0), 5).kl == pytest.approx(
        expected, rel=1e-3
    )
    mass = math.sqrt(2 * math.pi) * stats.norm.cdf(2)
    scalar = sj.approximate(lambda x: math.exp(-((x - 2) ** 2) / 2) / mass if x > 0 else 0, 5)
    assert scalar.kl == pytest.approx(expected, rel=1e-3)


def test_a_narrow_function_is_found():
    assert sj.approximate(lambda x: (x > 1000) & (x < 1001), 3).model.mean() == pytest.approx(1000.5)


@pytest.mark.parametrize("quadrature, excess", [("simpson", 1e-6), ("monte-carlo", 5e-4)])
def test_the_other_rules_come_close(quadrature, excess):
    target = stats.weibull_min(0.7)
    assert abs(sj.approximate(target, 4, quadrature=quadrature).kl - sj.approximate(target, 4).kl) < excess


def test_monte_carlo_follows_its_seed():
    one, same, other = (
        sj.approximate(stats.chi2(11), 3, quadrature="monte-carlo", points=500, rng=s).model
        for s in (1, 1, 2)
    )
    assert one == same != other


@pytest.mark.parametrize(
    "target, options, message",
    [
        (stats.norm(1, 1), {}, "mass of 0.159 below zero"),
        (stats.norm(1, 1).pdf, {}, "integrates to 0.841"),
        (lambda x: 2 * np.exp(-x), {}, "integrates to 2"),
        (lambda x: np.exp(-x) * (2 - x), {}, "cannot be negative"),
        (stats.gamma(0.01), {}, "pole too sharp"),
        (stats.poisson(3), {}, "discrete"),
        (stats.lognorm, {}, "with its parameters"),
        (stats.lognorm(-1), {}, "not valid"),
        ([1, 2, 3], {}, "give a density function"),
        (stats.expon(), {"phases": "auto"}, "give a number"),
        (stats.expon(), {"quadrature": "gauss"}, "quadrature is 'gauss'"),
        (stats.expon(), {"points": 100}, "chooses its own"),
    ],
)
def test_bad_input_names_its_cause(target, options, message):
    with pytest.raises(ValueError, match=message):
        sj.approximate(target, **{"phases": 2, **options})
