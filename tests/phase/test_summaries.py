import exact
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn.phase.distribution import phase_type, representation_of
from sojourn.phase.evaluator import Scaled

STAGES = sj.CF1(np.eye(900)[[0, 400]].mean(axis=0), np.repeat([40.0, 95.5, 300.0], [400, 300, 200]))


@pytest.mark.parametrize("k", [1, 25, 10_000, 100_000])
def test_the_shape_of_a_long_erlang(k):
    assert sj.Erlang(k, k / 1.3).stats("vsk") == pytest.approx((1.69 / k, 2 / np.sqrt(k), 6 / k), rel=1e-5)


def test_the_cumulants_of_a_narrow_sum_with_a_cycle_add_up():
    loop = sj.PhaseType(*exact.random_model(2, 4, cyclic=True))
    loop, line = loop / loop.mean(), sj.Erlang(1500, 30.0)

    def cumulants(d):
        variance, skewness, kurtosis = d.stats("vsk")
        return np.array([variance, skewness * variance**1.5, kurtosis * variance**2])

    np.testing.assert_allclose(cumulants(line + loop), cumulants(line) + cumulants(loop), rtol=1e-9)
    np.testing.assert_allclose(
        cumulants(line + loop + line), 2 * cumulants(line) + cumulants(loop), rtol=1e-8
    )


@pytest.mark.parametrize("by_quadrature", [False, True])
@pytest.mark.parametrize("k", [1, 400])
def test_limited_and_tail_means_of_a_gamma_law(k, by_quadrature):
    d, law, biased = sj.Erlang(k, 2.0), stats.gamma(k, scale=0.5), stats.gamma(k + 1, scale=0.5)
    if by_quadrature:
        d = phase_type(representation_of(sj.Erlang(k, 6.0)), Scaled(representation_of(d), 1 / 3)) * 3
    p = np.array([[0, 1e-9], [0.5, 1 - 2.0**-50]])
    t = law.isf(1 - p)
    np.testing.assert_allclose(d.limited_mean(t), k / 2 * biased.cdf(t) + t * law.sf(t), rtol=1e-10)
    np.testing.assert_allclose(d.tail_mean(p), k / 2 * biased.sf(t) / (1 - p), rtol=1e-10)


def test_limited_and_tail_means_at_their_edges():
    d = sj.PhaseType([0.25], [[-2.0]])
    np.testing.assert_allclose(d.limited_mean([-1, 0, np.nan, np.inf]), [-1, 0, np.nan, 0.125])
    np.testing.assert_allclose(d.tail_mean([0.5, 0.75, 1, np.nan]), [0.25, 0.5, np.inf, np.nan])
    nothing = sj.PhaseType([0.0], [[-2.0]])
    assert (nothing.limited_mean(1), nothing.tail_mean(0.5)) == (0, 0)
    with pytest.raises(ValueError, match="p"):
        d.tail_mean(99)


def test_a_long_cf1_is_shown_by_its_stages():
    assert repr(STAGES) == "CF1(900 phases: 400 at rate 40, 300 at rate 95.5, 200 at rate 300; mean=8.808)"


def test_a_long_cf1_against_the_convolution_of_its_stages():
    d = sj.CF1(np.eye(1500)[0], np.repeat([100.0, 700.0], [500, 1000]))
    for x in (3.0, 6.4, 12.0):
        # The density of a sum of two gamma laws, by Kummer's function.
        log = 500 * mp.log(100) + 1000 * mp.log(700) + 1499 * mp.log(x) - 700 * mp.mpf(x) - mp.loggamma(1500)
        assert d.logpdf(x) == pytest.approx(
            float(log + mp.log(mp.hyp1f1(500, 1500, 600 * mp.mpf(x), maxterms=10**5))), 1e-10, 1e-10
        )


def test_draws_by_stages_follow_the_law():
    assert stats.kstest(STAGES.rvs(20_000, rng=1), STAGES.cdf).pvalue > 1e-3


def test_draws_follow_the_seed_of_numpy():
    def draws():
        np.random.seed(3)  # noqa: NPY002
        return STAGES.rvs(np.array([2, 3])), sj.DiscretizedDirichlet([1, 2], 50).rvs(np.array([4]))

    np.testing.assert_equal(draws(), draws())
