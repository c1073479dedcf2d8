import exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats

import sojourn as sj

LOGS = ("logpdf", "logcdf", "logsf")
FUNCTIONS = ("pdf", "cdf", "sf", "hazard", *LOGS)


def assert_matches_mpmath(alpha, T, times):
    d = sj.PhaseType(alpha, T)
    for time in times:
        found = [getattr(d, name)(time) for name in LOGS]
        assert found == pytest.approx(exact.law(alpha, T, time), rel=1e-11, abs=1e-11), time


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("decades", [0, 3, 12])
@pytest.mark.parametrize("seed", range(3))
def test_random_models_match_mpmath_in_both_tails(seed, decades, cyclic):
    alpha, T = exact.random_model(seed, 3 + seed, cyclic=cyclic, decades=decades)
    mean = sj.PhaseType(alpha, T).mean()
    assert_matches_mpmath(alpha, T, mean * np.array([1e-14, 1e-5, 0.7, 40, 3000, 1e9]))


@pytest.mark.parametrize("gap", [0, 2.0**-52, 2.0**-30, 2.0**-8])
def test_nearly_equal_rates(gap):
    d = sj.Hypoexponential([1, 1 + gap, 1 + 2 * gap, 2.0**20])
    assert_matches_mpmath(d.alpha, d.T, [1e-9, 3, 1e4, 1e11, 1e19])


def test_a_fast_cycle_with_a_rare_exit():
    T = [[-(2.0**20), 2.0**20], [2.0**20 - 2.0**-22, -(2.0**20)]]
    assert_matches_mpmath([1, 0], T, [1e-9, 1, 1e7, 1e10, 1e22, 1e40])


@pytest.mark.parametrize("k", [1, 7, 200, 20_000])
def test_erlang_is_gamma_where_floats_underflow(k):
    d, x = sj.Erlang(k, 3.0), np.array([1e-200, 1e-3, k / 3, 1e5, 1e300])
    np.testing.assert_allclose(d.logpdf(x), stats.gamma(k, scale=1 / 3).logpdf(x), rtol=1e-11, atol=1e-10)
    assert d.logcdf(1e-200) == pytest.approx(k * np.log(3e-200) - special.gammaln(k + 1), rel=1e-12)
    assert d.hazard(1e200) == pytest.approx(3.0, rel=1e-12)


def test_a_large_stiff_sparse_model():
    rates, x = np.geomspace(1, 1e12, 3000), np.array([1e-12, 1e-6, 1.0, 100.0])
    d = sj.PhaseType(np.full(3000, 1 / 3000), sparse.diags_array(-rates))
    np.testing.assert_allclose(d.sf(x), np.exp(-np.outer(x, rates)).mean(axis=1), rtol=1e-10)


def test_a_large_cyclic_sparse_model_stays_sparse():
    # Each lap of the ring is an Erlang, and half of the laps end in absorption.
    n = 2500
    T = sparse.diags_array([-np.ones(n), np.ones(n - 1), [0.5]], offsets=[0, 1, 1 - n])
    d, laps = sj.PhaseType(np.eye(1, n)[0], T), np.arange(1, 60)
    assert sparse.issparse(d.T)
    assert d.sf(2 * n) == pytest.approx(0.5**laps @ stats.gamma(n * laps).sf(2 * n), rel=1e-10)
    assert d.mean() == pytest.approx(2 * n, rel=1e-12)


@given(st.integers(0, 10**6), st.integers(1, 12), st.booleans(), st.sampled_from([0, 2, 9]))
def test_many_points_agree_with_single_points(seed, order, cyclic, decades):
    d = sj.PhaseType(*exact.random_model(seed, order, cyclic=cyclic, decades=decades))
    x = d.mean() * np.exp(np.random.default_rng(seed).normal(0, 2, 5000))
    for name in FUNCTIONS:
        np.testing.assert_allclose(
            getattr(d, name)(x)[:40], getattr(d, name)(x[:40]), rtol=3e-11, err_msg=name
        )


@pytest.mark.parametrize("name", [*FUNCTIONS[:3], *LOGS, "ppf", "isf"])
@pytest.mark.parametrize("copies", [1, 300])
def test_edges_and_shapes_are_those_of_scipy(name, copies):
    x = np.tile([[-np.inf, -1, -0.0, 0, 0.5], [np.nan, 1, 3, 1e3, 1e-3]], copies).T
    ours, theirs = getattr(sj.Exponential(1.0), name), getattr(stats.expon(), name)
    np.testing.assert_allclose(ours(x), theirs(x), rtol=1e-11)
    np.testing.assert_equal(ours(np.inf), theirs(np.inf))
    assert isinstance(ours(0.5), float) and ours([]).shape == (0,)


@given(st.integers(0, 10**6), st.integers(1, 8), st.booleans(), st.sampled_from([0, 3, 12]))
def test_quantiles_invert_each_tail(seed, order, cyclic, decades):
    d = sj.PhaseType(*exact.random_model(seed, order, cyclic=cyclic, decades=decades))
    p = np.array([1e-50, 1e-9, 0.125, 0.3, 0.5])
    np.testing.assert_allclose(d.cdf(d.ppf(p)), p, rtol=1e-10)
    np.testing.assert_allclose(d.sf(d.isf(p)), p, rtol=1e-10)


def test_an_atom_at_zero():
    d = sj.PhaseType([0.25], [[-2.0]])
    assert (d.cdf(0), d.cdf(-1e-9), d.sf(0), d.ppf(0.75), d.isf(0.3), d.pdf(0)) == (0.75, 0, 0.25, 0, 0, 0.5)
    assert d.isf(0.01) == pytest.approx(np.log(25) / 2)
    assert np.mean(d.rvs(20_000, rng=1) == 0) == pytest.approx(0.75, abs=0.01)


def test_all_mass_at_zero():
    d = sj.PhaseType([0.0], [[-2.0]])
    assert (d.cdf(0), d.sf(1), d.pdf(1), d.ppf(0.99), d.mean(), d.var(), d.rvs(rng=0)) == (
        1,
        0,
        0,
        0,
        0,
        0,
        0,
    )
    assert (d.to_cf1().cdf(0), d.to_coxian().cdf(0), d.laplace(2), d.logsf(1)) == (1, 1, 1, -np.inf)


@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_the_unit_does_not_matter(unit):
    d = sj.PhaseType(*exact.random_model(1, 4, cyclic=True, decades=3))
    x = np.array([1e-3, 1, 1e4])
    np.testing.assert_allclose((unit * d).logpdf(unit * x) + np.log(unit), d.logpdf(x), rtol=1e-10)
    assert ((unit * d).ppf(0.1), (unit * d).std()) == pytest.approx(
        (unit * d.ppf(0.1), unit * d.std()), 1e-12, 0
    )


@pytest.mark.parametrize("shape", [1, 7, 300])
def test_a_table_of_quantiles_matches_the_gamma_distribution(shape):
    rng, d, truth = np.random.default_rng(1), sj.Erlang(shape, 4.0), stats.gamma(shape, scale=0.25)
    p = np.concatenate([rng.random(20_000), 1e-30 * rng.random(2000), [0, 0.5, 1, -1, 2, np.nan]])
    np.testing.assert_allclose(d.ppf(p), truth.ppf(p), rtol=1e-11)
    np.testing.assert_allclose(d.isf(p), truth.isf(p), rtol=1e-11)


def test_many_draws_by_inversion_cross_an_atom_and_a_gap():
    draws = sj.HyperErlang([0.3, 0.6], [12, 9], [1000.0, 1.0]).rvs(600_000, rng=1)

    def cdf(x):
        return (stats.gamma.cdf(x, 12, scale=1e-3) + 2 * stats.gamma.cdf(x, 9)) / 3

    assert np.mean(draws == 0) == pytest.approx(0.1, abs=0.002)
    assert stats.kstest(draws[draws > 0], cdf).pvalue > 1e-3


@pytest.mark.parametrize("n, back", [(3000, 0.9), (400, 0.999)])
def test_a_long_ring_keeps_its_ripple_after_many_laps(n, back):
    T = sparse.diags_array([-np.ones(n), np.ones(n - 1), [back]], offsets=[0, 1, 1 - n])
    d, laps, p = sj.PhaseType(np.eye(1, n)[0], T), np.arange(1, 9000), np.array([0.1, 0.5, 0.99])
    x, weights, sums = d.ppf(p), (1 - back) * back ** (laps - 1), stats.gamma(n * laps[:, None])
    np.testing.assert_allclose(weights @ sums.cdf(x), p, rtol=1e-9)
    np.testing.assert_allclose(weights @ sums.pdf(x), d.pdf(x), rtol=1e-7)


def test_a_chain_too_stiff_to_step_through():
    # Exits at one rate from every phase make an exponential, whatever happens among the phases.
    n = 3000
    rates = np.geomspace(1, 1e9, n)
    jumps = sparse.diags_array([rates[:-1], 3 * rates[1:]], offsets=[1, -1])
    T = jumps - sparse.diags_array(jumps.sum(axis=1) + 0.01)
    d = sj.PhaseType(np.full(n, 1 / n), T, exit_rates=np.full(n, 0.01))
    assert d.stats("mvk") == pytest.approx((100, 1e4, 6), rel=1e-11)
    np.testing.assert_allclose(d.isf([0.5, 1e-5]), -100 * np.log([0.5, 1e-5]), rtol=1e-10)
    np.testing.assert_allclose(d.hazard([30, 300]), 0.01, rtol=1e-10)


def test_a_random_graph_with_rare_exits_has_an_exponential_tail():
    n, rng = 3000, np.random.default_rng(1)
    sources = np.repeat(np.arange(n), 8)
    jumps = sparse.csr_array((rng.uniform(1, 2, 8 * n), (sources, (sources + rng.integers(1, n, 8 * n)) % n)))
    d = sj.PhaseType(np.eye(1, n)[0], jumps - sparse.diags_array(jumps.sum(axis=1) + 2**-14))
    np.testing.assert_allclose(d.ppf([0.01, 0.999]), -(2**14) * np.log([0.99, 0.001]), rtol=1e-9)
