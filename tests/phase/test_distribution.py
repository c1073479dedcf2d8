import pickle

import exact
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, sparse, stats

import sojourn as sj

MODELS = [
    sj.Exponential(2.0),
    sj.Erlang(5, 3.0),
    sj.Erlang(400, 3.0),
    sj.Hypoexponential([3, 1, 2]),
    sj.Hyperexponential([0.9, 0.1], [1e3, 0.1]),
    sj.HyperErlang([0.3, 0.7], [2, 6], [5.0, 1.0]),
    sj.Coxian([3, 4, 5], exit_probs=[0.2, 0.3]),
    sj.CF1([0.2, 0, 0.8], [1, 2, 2]),
    sj.PhaseType(*exact.random_model(3, 5, cyclic=True)),
    sj.PhaseType([1, 0], sparse.csr_array([[-1e6, 1e6], [1e6 - 1, -1e6]])),
]
every_model = pytest.mark.parametrize("d", MODELS, ids=repr)


@every_model
def test_draws_follow_the_cdf_and_the_seed(d):
    draws = d.rvs(30_000, rng=7)
    assert stats.kstest(draws, d.cdf).pvalue > 1e-3
    assert np.array_equal(draws, d.rvs(30_000, random_state=np.random.default_rng(7)))
    assert not np.array_equal(draws[:9], d.rvs(9, rng=8))


@every_model
def test_moments_and_transform_match_quadrature(d):
    assert d.expect() == pytest.approx(d.mean(), rel=1e-9)
    assert d.expect(lambda x: x**3) == pytest.approx(d.moment(3), rel=1e-9)
    assert d.expect(lambda x: -d.logpdf(x)) == pytest.approx(d.entropy(), rel=1e-8)
    s = (0.5 + 2j) / d.mean()
    assert d.expect(lambda x: np.exp(-s * x).real) == pytest.approx(d.laplace(s).real, rel=1e-8)


@every_model
def test_models_are_immutable_and_pickle(d):
    copy = pickle.loads(pickle.dumps(d))
    assert copy == d and hash(copy) == hash(d) and copy.sf(1.5) == d.sf(1.5) and len(repr(d)) < 120
    with pytest.raises(AttributeError):
        d.alpha = [1]
    with pytest.raises(ValueError, match="read-only"):
        d.alpha[0] = 0


def test_statistics_of_a_gamma():
    d, gamma = sj.Erlang(6, 2.0), stats.gamma(6, scale=0.5)
    np.testing.assert_allclose(d.stats("mvsk"), gamma.stats("mvsk"), rtol=1e-12)
    np.testing.assert_allclose(d.interval([0, 0.9, 1]), gamma.interval([0, 0.9, 1]), rtol=1e-12)
    assert (d.entropy(), d.moment(0), d.moment(5000)) == (
        pytest.approx(gamma.entropy(), rel=1e-12),
        1,
        np.inf,
    )
    assert d.expect(np.sqrt, lb=1, ub=2, conditional=True) == pytest.approx(gamma.expect(np.sqrt, 1, 2, True))
    assert d.expect(lambda x: np.exp(1.5 * x) if x < 450 else 0) == pytest.approx(4**6)
    np.testing.assert_allclose(d.laplace([-3, -2, -1, np.inf, np.nan]), [np.inf, np.inf, 64, 0, np.nan])


@given(st.integers(0, 10**6), st.integers(1, 7), st.sampled_from([0, 2, 12]), st.sampled_from([1, 0.5]))
def test_canonical_forms_keep_the_laplace_transform(seed, order, decades, mass):
    alpha, T = exact.random_model(seed, order, cyclic=False, decades=decades)
    d, s = sj.PhaseType(mass * alpha, T), np.geomspace(1e-3, 1e14, 9)
    cf1 = d.to_cf1()
    by_hand = [1 - mass + cf1.alpha @ np.cumprod((cf1.rates / (cf1.rates + x))[::-1])[::-1] for x in s]
    np.testing.assert_allclose(by_hand, d.laplace(s), rtol=1e-9)
    np.testing.assert_allclose(d.to_coxian().laplace(s), by_hand, rtol=1e-9)


def test_a_cyclic_model_has_no_canonical_form():
    with pytest.raises(ValueError, match="cycle"):
        MODELS[-1].to_cf1()


@given(st.integers(0, 10**6), st.sampled_from([1, 0.75]), st.sampled_from([1, 0.5]))
def test_closure_operations(seed, mass_a, mass_b):
    (alpha, A), (beta, B) = (
        exact.random_model(seed, 3, cyclic=True),
        exact.random_model(seed, 4, cyclic=False),
    )
    a, b, x = (
        sj.PhaseType(mass_a * alpha, A),
        sj.PhaseType(mass_b * beta, sparse.csr_array(B)),
        [0, 0.1, 2, 30],
    )
    np.testing.assert_allclose(sj.minimum(a, b).sf(x), a.sf(x) * b.sf(x), rtol=1e-11)
    np.testing.assert_allclose(sj.maximum(a, b).cdf(x), a.cdf(x) * b.cdf(x), rtol=1e-11)
    np.testing.assert_allclose(
        sj.mixture([a, b], [0.3, 0.7]).cdf(x), 0.3 * a.cdf(x) + 0.7 * b.cdf(x), rtol=1e-11
    )
    np.testing.assert_allclose(sum([a, b]).laplace(x), a.laplace(x) * b.laplace(x), rtol=1e-11)
    np.testing.assert_allclose((np.float64(3) * a / 2).sf(x), a.sf(np.divide(x, 1.5)), rtol=1e-11)


def test_scipy_builds_on_it():
    d = sj.Erlang(2, 1.0)
    variable = d.to_scipy()
    assert (variable.mean(), variable.icdf(0.3), variable.entropy()) == pytest.approx(
        (2, d.ppf(0.3), d.entropy())
    )
    assert stats.order_statistic(variable, r=3, n=3).cdf(2.0) == pytest.approx(d.cdf(2.0) ** 3)
    assert stats.Mixture([variable, stats.Uniform(a=0, b=1)]).cdf(2.0) == pytest.approx((1 + d.cdf(2.0)) / 2)
    assert variable.sample((2, 3), rng=1).shape == (2, 3)
    assert integrate.quad(variable.pdf, 0, np.inf)[0] == pytest.approx(1)


def test_any_array_like_builds_a_model():
    T = np.array([[-3, 1], [0, -2]])
    for matrix in (
        np.asfortranarray(T),
        pd.DataFrame(T),
        np.repeat(T, 2, axis=1)[:, ::2],
        sparse.coo_matrix(T),
    ):
        assert sj.PhaseType(pd.Series([1, 0], index=[5, 2]), matrix).mean() == pytest.approx(0.5)


def test_rounding_makes_neither_an_atom_nor_an_exit():
    d = sj.PhaseType(
        [0.1] * 3 + [0.7], [[-0.3, 0.1, 0.2, 0], [0, -0.8, 0.1, 0.7], [0, 0, -1, 1], [0, 0, 0, -1]]
    )
    assert d.cdf(0) == 0 and list(d.exit_rates) == [0, 0, 0, 1]
    assert sj.Hyperexponential(np.full(10, 0.1, np.float32), np.arange(1, 11)).cdf(0) == 0


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: sj.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never absorbs from phase 0"),
        (lambda: sj.PhaseType([0.8, 0.8], -np.eye(2)), "alpha sums to 1.6"),
        (lambda: sj.PhaseType([1.5, -0.5], -np.eye(2)), r"alpha\[1\] is -0.5"),
        (lambda: sj.PhaseType([1], [[np.nan]]), r"T\[0, 0\] is nan"),
        (lambda: sj.PhaseType([1, 0], [[-1, -1], [0, -1]]), r"T\[0, 1\] is -1"),
        (lambda: sj.PhaseType([1, 0], [[-1, 2], [0, -1]]), "row 0 of T sums to 1"),
        (lambda: sj.PhaseType([1], [[-1, 0]]), r"T has shape \(1, 2\)"),
        (lambda: sj.PhaseType([1], -np.eye(2)), "alpha has 1 values"),
        (lambda: sj.PhaseType([1], [[-1]], exit_rates=[2]), r"exit_rates\[0\] is 2"),
        (lambda: sj.Exponential(0), "rate is 0"),
        (lambda: sj.Erlang(2.5, 1), "k is 2.5"),
        (lambda: sj.Erlang(10**12, 1), "the limit is"),
        (lambda: sj.HyperErlang([1], [1e12], [1]), "the limit is"),
        (lambda: sj.minimum(sj.Erlang(10**4, 1), sj.Erlang(10**4, 1)), "the limit is"),
        (lambda: sj.Coxian([1, 2]), "both missing"),
        (lambda: sj.Coxian([1, 2], continue_probs=[0.3], exit_probs=[0.3]), "only one"),
        (lambda: sj.CF1([1, 0], [2, 1]), r"rates\[1\] is 1"),
        (lambda: -1 * sj.Exponential(1), "factor is -1"),
        (lambda: sj.Exponential(1).rvs(10**13), "the limit is"),
        (lambda: sj.Exponential(1).pdf("soon"), "x is 'soon'"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
