import pickle

import matplotlib.pyplot as plt
import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import sojourn as sj
from sojourn._runtime import Call
from sojourn.phase.sampling import sampler_of

NAMED = {
    "lomax": (sj.Transformed(sj.Exponential(4.5), "pareto", 3.0), stats.lomax(4.5, scale=3)),
    "weibull": (sj.Transformed(sj.Exponential(7**-2.5), "weibull", 2.5), stats.weibull_min(2.5, scale=7)),
    "stretched": (sj.Transformed(sj.Exponential(1.0), "weibull", 0.3), stats.weibull_min(0.3)),
    "gengamma": (sj.Transformed(sj.Erlang(30, 1.0), "weibull", 0.5), stats.gengamma(30, 0.5)),
    "gompertz": (sj.Transformed(sj.Exponential(0.001), "gompertz", 0.1), stats.gompertz(0.01, scale=10)),
}
named = pytest.mark.parametrize(("d", "law"), NAMED.values(), ids=NAMED)
CYCLIC = sj.PhaseType([0.5, 0.3], [[-5.0, 2.0], [1.0, -4.0]])


@named
def test_values_are_those_of_the_named_law(d, law):
    p = np.array([1e-200, 1e-9, 0.2, 0.5])
    x = np.concatenate([law.ppf(p[1:]), law.isf(p), [-1, np.nan]])
    for name in ("pdf", "logpdf", "cdf", "logcdf", "sf"):
        np.testing.assert_allclose(getattr(d, name)(x), getattr(law, name)(x), 1e-10, 1e-199, err_msg=name)
    np.testing.assert_allclose(d.hazard(x), law.pdf(x) / law.sf(x), rtol=1e-10)
    np.testing.assert_allclose(d.isf(p), law.isf(p), rtol=1e-10)
    np.testing.assert_allclose(d.ppf(p), law.ppf(p), rtol=1e-10)
    assert (d.cdf(np.inf), d.pdf(np.inf), d.ppf(0), d.ppf(1)) == (1, 0, 0, np.inf)


@named
def test_summaries_are_those_of_the_named_law(d, law):
    assert d.stats("mvsk") == pytest.approx(law.stats("mvsk"), rel=1e-6)
    assert (d.moment(3), d.entropy()) == pytest.approx((law.moment(3), law.entropy()), rel=1e-7)
    t = law.ppf(0.9)
    beyond = d.expect(lb=t, conditional=True)
    assert beyond == pytest.approx((law.mean() - law.expect(ub=t)) / 0.1, rel=1e-7)
    assert d.tail_mean([0, 0.9]) == pytest.approx([law.mean(), beyond], rel=1e-8)
    assert d.limited_mean([t, 1e300]) == pytest.approx([law.expect(ub=t) + 0.1 * t, law.mean()], rel=1e-7)
    assert d.to_scipy().variance() == pytest.approx(law.var())


@named
def test_draws_in_python_and_in_the_core(d, law):
    draws = np.empty(3000)
    sampler_of(d, len(draws)).sample(1, draws, Call())
    assert min(stats.kstest(x, law.cdf).pvalue for x in (draws, d.rvs(3000, rng=2))) > 1e-3


def test_moments_past_the_tail_index_are_infinite():
    # The tail of CYCLIC falls at the rate 3.
    d = sj.Transformed(CYCLIC, "pareto", 2.0)
    growth = [CYCLIC.laplace(-s) for s in (1, 2)]
    assert (d.mean(), d.moment(2)) == pytest.approx((2 * growth[0] - 2, 4 * (growth[1] - 2 * growth[0] + 1)))
    assert d.var() == pytest.approx(d.moment(2) - d.mean() ** 2, rel=1e-11)
    assert (d.moment(3), *d.stats("sk")) == (np.inf,) * 3
    wild = sj.Transformed(sj.Exponential(1.0), "pareto", 1.0)
    assert (wild.mean(), wild.std(), wild.tail_mean(0.5), wild.expect(lb=3)) == (np.inf,) * 4
    assert wild.limited_mean([1e-30, 1e300]) == pytest.approx(np.log1p([1e-30, 1e300]), rel=1e-10, abs=0)
    with pytest.warns(sj.AccuracyWarning, match="infinite"):
        wild.expect(lambda x: x)
    assert sj.Transformed(sj.Exponential(1 + 2**-16), "pareto", 1.0).mean() == pytest.approx(2**16, rel=1e-9)


def test_the_shape_of_a_narrow_law():
    with mp.workdps(60):
        m = [mp.gamma(2000 + mp.mpf(r) / 8) / mp.gamma(2000) for r in range(5)]
        second, fourth = (
            sum(mp.binomial(k, j) * m[j] * (-m[1]) ** (k - j) for j in range(k + 1)) for k in (2, 4)
        )
        expected = float(second), float(fourth / second**2 - 3)
    assert sj.Transformed(sj.Erlang(2000, 1.0), "weibull", 8).stats("vk") == pytest.approx(expected, rel=1e-6)


def test_logs_stay_finite_where_the_inner_time_underflows():
    d, x = sj.Transformed(sj.Erlang(3, 2.0), "weibull", 5.0), 1e-200
    assert d.logcdf(x) == pytest.approx(np.log(8 / 6) + 15 * np.log(x), rel=1e-13)
    assert d.logpdf(x) == pytest.approx(np.log(20) + 14 * np.log(x), rel=1e-13)
    at_zero = [sj.Transformed(sj.Erlang(2, 3.0), "weibull", k).pdf(0) for k in (0.4, 0.5, 0.6)]
    assert at_zero == pytest.approx([np.inf, 4.5, 0])
    assert sj.Transformed(sj.Exponential(3.0), "pareto", 2.0).hazard(0) == pytest.approx(1.5)
    assert sj.Transformed(sj.Exponential(3.0), "pareto", 1e-20).logsf(1e300) == pytest.approx(
        -960 * np.log(10)
    )
    assert sj.Transformed(sj.Exponential(1.0), "weibull", 0.02).mean() == pytest.approx(
        special.gamma(51), rel=1e-10
    )


@pytest.mark.parametrize("transform", ["pareto", "weibull", "gompertz"])
def test_a_multiple_with_an_atom(transform):
    d, x = sj.Transformed(CYCLIC, transform, 1.7), np.array([0, 0.1, 2.0])
    np.testing.assert_allclose((np.float64(60) * d).sf(60 * x), d.sf(x), rtol=1e-12)
    assert (d / 4).mean() == pytest.approx(d.expect(np.sqrt, ub=0) + d.expect(lambda x: x / 4), rel=1e-9)
    assert (d.cdf(0), d.ppf(0.1)) == (pytest.approx(0.2), 0)
    assert pickle.loads(pickle.dumps(d)) == d != 2 * d


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="base"):
        sj.Transformed(stats.expon(), "pareto", 1)
    with pytest.raises(ValueError, match="transform"):
        sj.Transformed(CYCLIC, "lognormal", 1)
    with pytest.raises(ValueError, match="parameter"):
        sj.Transformed(CYCLIC, "weibull", 0)
    with pytest.raises(ValueError, match="factor"):
        sj.Transformed(CYCLIC, "weibull", 50) * 1e10


def test_it_saves_and_plots(tmp_path):
    d = sj.Transformed(CYCLIC, "pareto", 2.0)
    d.save(tmp_path / "law.json")
    assert sj.load(tmp_path / "law.json") == d
    figure = d.plot()
    times, tail = figure.axes[1].lines[0].get_data()
    plt.close(figure)
    np.testing.assert_allclose(tail, CYCLIC.sf(np.log1p(times / 2)))
    assert tail[0] > 0.7 and tail[-1] < 1e-6
