from pathlib import Path

import dense
import numpy as np
import pytest
from scipy import optimize, stats

import sojourn as sj
from sojourn.fitting.empirical import Curve
from sojourn.fitting.observations import Observations

DATA = Path(__file__).parents[2] / "examples" / "data"
TRUTH = sj.HyperErlang([0.4, 0.6], [2, 2], [8.0, 0.7])


def mixed_rows(size, seed):
    """Bounds, weights and entries of exact, right-, left- and interval-censored rows."""
    rng = np.random.default_rng(seed)
    x, kind = TRUTH.rvs(size, rng=rng), rng.integers(0, 4, size)
    lower = np.choose(kind, [x, x * rng.random(size), 0 * x, x * rng.uniform(0.5, 1, size)])
    upper = np.choose(kind, [x, np.inf + x, x + rng.random(size), x * rng.uniform(1, 2, size)])
    return lower, upper, rng.integers(1, 4, size), lower * rng.random(size) * (rng.random(size) < 0.3)


@pytest.mark.parametrize("structure", ["cf1", "general", "hypererlang"])
def test_mixed_rows_give_a_maximum_of_the_dense_likelihood(structure):
    lower, upper, weights, entry = mixed_rows(120, 1)
    fit = sj.fit(sj.Intervals(lower, upper), 3, weights=weights, entry=entry, structure=structure, tol=1e-11)
    assert fit.loglik == pytest.approx(dense.loglik(fit.model, lower, upper, weights, entry), rel=1e-10)
    for factor in (0.999, 1.001):
        assert dense.loglik(factor * fit.model, lower, upper, weights, entry) < fit.loglik


@pytest.mark.parametrize("stiffness", [1, 1e5])
def test_the_sweep_of_a_pattern_agrees_with_that_of_cf1(stiffness):
    lower, upper, weights, entry = mixed_rows(60, 2)
    start = sj.CF1([0.3, 0.3, 0.4], [0.5, 2, 6 * stiffness])
    options = {"weights": weights, "entry": entry, "method": "em", "max_iter": 3, "tol": 0}
    with pytest.warns(sj.ConvergenceWarning):
        chain, pattern = (sj.fit(sj.Intervals(lower, upper), start=s, **options) for s in (start, 1 * start))
    np.testing.assert_allclose(pattern.history, chain.history, rtol=1e-9)


def test_compression_of_many_mixed_rows_loses_nothing():
    lower, upper, weights, entry = mixed_rows(12_000, 3)
    data, options = sj.Intervals(lower, upper), {"weights": weights, "entry": entry}
    fit = sj.fit(data, 4, **options)
    uncompressed = sj.fit(data, start=fit.model, method="em", tol=1e-9, **options)
    assert uncompressed.history[0] == pytest.approx(fit.loglik, abs=1e-6)
    assert uncompressed.loglik - fit.loglik < 0.01


@pytest.mark.parametrize(
    "name, phases, matrixdist", [("genfan", 3, -134.228), ("lung", 4, -1153.225), ("veteran", 3, -746.738)]
)
def test_real_lifetimes_reach_matrixdist(name, phases, matrixdist):
    times, seen = np.loadtxt(DATA / f"{name}.csv", skiprows=1, delimiter=",").T
    assert sj.fit(times, phases, observed=seen).loglik >= matrixdist - 1e-3


def test_more_phases_fit_better_after_a_late_entry():
    times = np.r_[np.random.default_rng(0).gamma(5, 1, 300), 1e4]
    logliks = [sj.fit(times, phases, entry=times / 2).loglik for phases in (1, 2, 3, 5)]
    assert np.all(np.diff(logliks) > 1)


def test_one_phase_is_the_events_over_the_exposure():
    rows = np.loadtxt(DATA / "channing.csv", skiprows=1, delimiter=",")
    entry, leave, died = rows[rows[:, 1] >= rows[:, 0]].T
    assert sj.fit(leave, 1, observed=died, entry=entry).model.mean() == pytest.approx(
        (leave - entry).sum() / died.sum(), rel=1e-5
    )


def test_every_way_to_say_the_same_agrees():
    lower, upper = [1, 1, 0, 4, 2], [1, 1, 2, np.inf, 3]
    censored = stats.CensoredData(uncensored=[1, 1], left=[2], right=[4], interval=[[2, 3]])
    weighted = sj.fit(sj.Intervals([*lower[1:], 99], [*upper[1:], 99]), 2, weights=[2, 1, 1, 1, 0])
    assert (
        sj.fit(censored, 2).loglik
        == pytest.approx(sj.fit(sj.Intervals(lower, upper), 2).loglik)
        == weighted.loglik
    )
    binned = sj.fit(sj.Binned([0, 0.5, 1.5, 2.5], [1, 2, 1]), 2)
    assert sj.fit([0, 1, 1, 2], 2, resolution=1).loglik == pytest.approx(binned.loglik, abs=1e-4)
    assert binned.n_observations == 4


@pytest.mark.parametrize("resolution", [1.0, 1e-3, 1e-9])
def test_rounded_exponentials_match_a_direct_maximum(resolution):
    x = np.append(np.round(np.random.default_rng(1).exponential(2, 5000) / resolution) * resolution, 0)
    lower = np.maximum(x - resolution / 2, 0)

    def loss(rate):
        return np.sum(rate * lower - np.log(-np.expm1(-rate * (x + resolution / 2 - lower))))

    best = optimize.minimize_scalar(loss, bounds=(0.1, 2), options={"xatol": 1e-9})
    fit = sj.fit(x, 1, resolution=resolution)
    assert (fit.model.rates[0], fit.loglik, fit.model.cdf(0)) == pytest.approx(
        (best.x, -best.fun, 0), rel=1e-5
    )


def test_zeros_become_an_atom():
    fit = sj.fit([0, 0, 1, 2, 3, 0.5, 4, 1.5], 1, structure="coxian")
    assert (fit.model.cdf(0), fit.n_parameters) == (pytest.approx(0.25), 2)
    assert fit.loglik == pytest.approx(2 * np.log(0.25) + 6 * (np.log(0.75 / 2) - 1))
    assert sj.fit([0, 0]).model.cdf(0) == 1 and "atom at zero" in sj.fit([0, 0]).summary()


def test_a_left_censored_time_may_be_a_zero():
    lower, upper = np.array([0, 0, 0, 2, 3.0]), np.array([0, 0.1, 0.1, 2, 3])
    best = optimize.minimize(
        lambda p: -dense.loglik(sj.PhaseType([p[0]], [[-p[1]]]), lower, upper),
        [0.5, 0.5],
        bounds=[(0.1, 0.9)] * 2,
    )
    assert sj.fit(sj.Intervals(lower, upper), 1).loglik == pytest.approx(-best.fun, abs=1e-5)


def test_the_empirical_curve_is_kaplan_meier():
    times, seen = np.loadtxt(DATA / "lung.csv", skiprows=1, delimiter=",").T
    curve = Curve.of(Observations.read(times, seen, None, None, None))
    expected = stats.ecdf(stats.CensoredData.right_censored(times, seen == 0)).sf.evaluate(curve.ends)
    np.testing.assert_allclose(curve.survival, expected)
    # Narrow intervals take Turnbull's way to the same curve, late entries or not.
    for entry in (None, times // 3):
        narrow = sj.Intervals(np.where(seen, times - 0.1, times), np.where(seen, times, np.inf))
        curves = [
            Curve.of(Observations.read(*data, entry, None, None)) for data in [(times, seen), (narrow, None)]
        ]
        np.testing.assert_allclose(
            np.interp(curves[0].ends, curves[1].ends, curves[1].survival), curves[0].survival, atol=1e-9
        )


def test_the_curve_of_single_visits_is_the_isotonic_regression():
    rng = np.random.default_rng(0)
    visits = np.sort(rng.uniform(0, 3, 500))
    ended = rng.exponential(1, 500) < visits
    curve = Curve.of(Observations(np.where(ended, 0, visits), np.where(ended, visits, np.inf)))
    survival = np.append(1, curve.survival)[np.searchsorted(curve.ends, visits, "right")]
    np.testing.assert_allclose(survival, 1 - optimize.isotonic_regression(ended).x, atol=1e-4)


def test_the_distance_is_that_of_kolmogorov_and_smirnov():
    x = TRUTH.rvs(200, rng=1)
    assert Curve.of(Observations(x, x)).misses(TRUTH).max() == pytest.approx(
        stats.kstest(x, TRUTH.cdf).statistic
    )


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: sj.fit([5, 3], entry=[1, 4]), r"entry\[1\] is 4.0, but that row's exit is at 3"),
        (lambda: sj.fit([1, 2], weights=[1, -1]), r"weights\[1\] is -1"),
        (lambda: sj.fit([1, 2], weights=[0, 0]), "sum to 0"),
        (lambda: sj.fit([1, 2], observed=[1]), "observed has 1 values"),
        (lambda: sj.fit([1, 2], observed=[1, 2]), r"observed\[1\] is 2"),
        (lambda: sj.fit([1, 2], observed=[0, 0]), "no event"),
        (lambda: sj.fit([1, 2], resolution=0), "resolution is 0"),
        (lambda: sj.fit([1, 2], resolution=1e-30), "resolution is 1e-30"),
        (lambda: sj.Intervals([1, 3], [2, 2]), r"upper\[1\] is 2"),
        (lambda: sj.fit(sj.Intervals([1], [2]), observed=[1]), "its own censoring"),
        (lambda: sj.fit(sj.Binned([-1, 2], [3])), r"edges\[0\] is -1"),
        (lambda: sj.fit(stats.CensoredData(uncensored=[1], right=[-2])), r"data.right\[0\] is -2"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
