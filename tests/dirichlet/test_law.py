"""The pmf, the marginals and the moments, against enumeration and closed forms."""

import itertools
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import sojourn as sj

ALPHAS = st.sampled_from([0, 1e-5, 1, 3000]) | st.floats(0, 5) | st.floats(0, 5000)


@given(st.lists(ALPHAS, min_size=2, max_size=6), st.integers(0, 9))
def test_everything_agrees_with_enumeration(alpha, spare):
    total = len(alpha) + spare
    cuts = np.array(list(itertools.combinations(range(1, total), len(alpha) - 1)))
    states = np.diff(cuts, prepend=0, append=total)
    logs = special.log_softmax(np.log(states) @ (np.array(alpha) - 1.0))
    exact = np.exp(logs)
    d = sj.DiscretizedDirichlet(alpha, total)
    assert_allclose(d.logpmf(states), logs, rtol=1e-12, atol=1e-10)
    assert_allclose(d.mean(), exact @ states, rtol=1e-10)
    centred = states - exact @ states
    assert_allclose(d.cov(), centred.T * exact @ centred, atol=1e-10)
    for i in range(len(alpha)):
        marginal = np.bincount(states[:, i], exact, minlength=total + 1)
        assert_allclose(d.marginal_pmf(i), marginal, rtol=1e-9, atol=1e-250)


@pytest.mark.parametrize("parts, total", [(2, 1_000_000), (7, 100_000), (300, 2000)])
def test_the_uniform_law_is_beta_binomial(parts, total):
    d = sj.DiscretizedDirichlet(np.ones(parts), total)
    marginal = stats.betabinom(total - parts, 1, parts - 1, loc=1)
    assert_allclose(d.marginal_pmf(-1), marginal.pmf(np.arange(total + 1)), rtol=1e-8, atol=1e-250)
    assert_allclose(d.mean(), total / parts, rtol=1e-11)
    assert_allclose(d.cov(), marginal.var() * (parts * np.eye(parts) - 1) / (parts - 1), rtol=1e-8)
    state = [total - parts + 1] + [1] * (parts - 1)
    assert d.logpmf(state) == pytest.approx(
        -float(mpmath.log(mpmath.binomial(total - 1, parts - 1))), abs=1e-10
    )


@pytest.mark.parametrize("alpha", [[0, 1e-5, 0.5, 0], [4000, 0.2, 900, 3], [2, 30, 0.7, 8]])
def test_interpolated_convolutions_agree_with_plain_ones_in_the_tails(alpha):
    total = 2500
    with np.errstate(divide="ignore"):
        logs = [np.append(-np.inf, (a - 1) * np.log(np.arange(1, total + 1) / total)) for a in alpha]
    rest = logs[1]
    for other in logs[2:]:
        rest = np.array([np.logaddexp.reduce(rest[: b + 1] + other[b::-1]) for b in range(total + 1)])
    exact = special.softmax(logs[0] + rest[::-1])
    assert_allclose(sj.DiscretizedDirichlet(alpha, total).marginal_pmf(0), exact, rtol=1e-9, atol=1e-250)


@pytest.mark.parametrize("alpha", [[6, 9, 20, 7, 11], [3e4, 1e3, 5e5], [1e9, 4e8, 7e8]])
def test_a_fine_grid_has_the_moments_of_the_continuous_law(alpha):
    total = 400_000
    d, continuous = sj.DiscretizedDirichlet(alpha, total), stats.dirichlet(alpha)
    assert_allclose(d.mean(), total * continuous.mean(), rtol=1e-11)
    assert_allclose(d.cov(), total**2 * continuous.cov(), rtol=1e-7)


def test_a_tie_between_huge_parameters_is_kept():
    d = sj.DiscretizedDirichlet([1e9] * 3, 7)
    assert_allclose(d.pmf([[3, 2, 2], [2, 2, 3], [3, 3, 1]]), [1 / 3, 1 / 3, 0], rtol=1e-6)


def test_states_outside_the_support_have_no_mass():
    d = sj.DiscretizedDirichlet([1, 1], 5)
    states = [[1, 4], [0, 5], [-1, 6], [2.5, 2.5], [1, 3], [np.inf, -np.inf], [np.nan, 1]]
    assert_allclose(d.pmf(states), [0.25, 0, 0, 0, 0, 0, np.nan])
    assert isinstance(d.pmf([1, 4]), float)
    assert d.logpmf(np.ones((3, 0, 2))).shape == (3, 0)


def test_a_model_is_immutable_and_picklable():
    alpha = np.array([0.5, 2.0])
    d = sj.DiscretizedDirichlet(alpha, 10.0)
    alpha[0] = 9
    d.rvs(3)
    assert pickle.loads(pickle.dumps(d)) == d == sj.DiscretizedDirichlet([0.5, 2], 10)
    assert repr(d) == "DiscretizedDirichlet(alpha=[0.5, 2], total=10)"
    with pytest.raises(AttributeError):
        d.total = 3
    with pytest.raises(ValueError, match="read-only"):
        d.alpha[0] = 1


@pytest.mark.parametrize(
    "alpha, total, message",
    [
        ([1], 5, r"alpha is \[1.0\].*2 parts"),
        ([], 5, "alpha is empty"),
        ([1, -2], 5, r"alpha\[1\] is -2"),
        ([np.nan, 1], 5, r"alpha\[0\] is nan"),
        ([1, np.inf], 5, r"alpha\[1\] is inf"),
        ([1, 1e300], 5, r"alpha\[1\] is 1e300.*1e9"),
        ([1, 1], 5.5, "total is 5.5"),
        ([1, 1], "5", "total is '5'"),
        ([1, 1, 1], 2, "total is 2.*at least 3"),
        ([1, 1], 10**30, "total is .*limit is 10,000,000"),
        ([1] * 100, 10**6, "total is 1000000; the limit for 100 parts is 500000"),
        ([1] * 5001, 6000, "5001 parts"),
    ],
)
def test_bad_parameters_are_named(alpha, total, message):
    with pytest.raises(ValueError, match=message):
        sj.DiscretizedDirichlet(alpha, total)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda d: d.pmf([1, 2, 2]), r"x has shape \(3,\)"),
        (lambda d: d.pmf(5), r"x has shape \(\)"),
        (lambda d: d.marginal_pmf(2), "i is 2"),
        (lambda d: d.rvs(-1), "size is -1"),
        (lambda d: d.rvs(1_500_000_000), "size is 1500000000"),
        (lambda d: d.rvs(1, method="gibbs"), "method is 'gibbs'"),
        (lambda d: d.rvs(1, workers=0), "workers is 0"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(sj.DiscretizedDirichlet([1, 1], 5))
