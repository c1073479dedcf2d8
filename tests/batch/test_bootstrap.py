"""The bootstrap, against intervals that have a closed form."""

import numpy as np
import pytest
from scipy import stats

import sojourn as sj

TIMES = np.random.default_rng(0).exponential(2.0, 400)


@pytest.fixture(scope="module")
def fit():
    return sj.fit(TIMES, 1)


def test_the_mean_of_an_exponential_has_the_chi_square_interval(fit):
    estimate = sj.bootstrap(lambda model: model.mean(), fit, n=1000)
    exact = 2 * TIMES.sum() / stats.chi2.ppf([0.975, 0.025], 2 * len(TIMES))
    assert estimate.value == pytest.approx(TIMES.mean())
    assert [estimate.low, estimate.high] == pytest.approx(exact, rel=0.02)


def test_two_fits_are_resampled_independently(fit):
    estimate = sj.bootstrap(lambda a, b: [a.mean() / b.mean(), a.mean()], fit, fit, n=500)
    assert estimate.value.shape == estimate.low.shape == (2,)
    exact = stats.f.ppf([0.025, 0.975], 2 * len(TIMES), 2 * len(TIMES))
    assert [estimate.low[0], estimate.high[0]] == pytest.approx(exact, rel=0.04)


def test_the_result_depends_on_the_seed_and_not_on_the_workers(fit):
    one, two, other = (
        sj.bootstrap(lambda model: model.mean(), fit, n=50, rng=rng, workers=workers)
        for rng, workers in [(1, 1), (1, 2), (2, 2)]
    )
    assert (one.low, one.high) == (two.low, two.high) != (other.low, other.high)


@pytest.mark.parametrize("sign", [1, -1])
def test_overloaded_replicates_open_the_end_that_they_lie_beyond(fit, sign):
    arrivals = sj.Exponential(0.97 / TIMES.mean())
    with pytest.warns(sj.AccuracyWarning, match=r"\d+ of 200 replicates failed.*load"):
        estimate = sj.bootstrap(lambda service: sign * sj.Queue(arrivals, service).mean_wait, fit)
    near, far = (estimate.low, estimate.high)[::sign]
    load = 0.97 * (1 - 1.96 / 20)
    assert sign * far == np.inf
    assert sign * near == pytest.approx(load**2 / (1 - load) / arrivals.rate, rel=0.25)


def test_failures_on_no_clear_side_open_both_ends(fit):
    def statistic(model):
        return model.mean() if model is fit.model or int(1e9 * model.mean()) % 4 else np.nan

    with pytest.warns(sj.AccuracyWarning, match="nan"):
        estimate = sj.bootstrap(statistic, fit)
    assert (estimate.low, estimate.high) == (-np.inf, np.inf)


def test_too_few_replicates_are_reported(fit):
    with pytest.warns(sj.AccuracyWarning, match="at least n=39"):
        sj.bootstrap(lambda model: model.mean(), fit, n=20)


def test_bad_arguments_are_named(fit):
    def mean(model):
        return model.mean()

    for arguments, options, message in [
        ((fit, mean), {}, "statistic is"),
        ((mean,), {}, "no fit"),
        ((mean, fit.model), {}, r"fits\[0\] is a CF1"),
        ((mean, fit), {"n": 1}, "n is 1"),
        ((mean, fit), {"confidence": 95}, "confidence is 95"),
        ((lambda model: np.nan, fit), {}, "statistic is nan"),
        ((mean, sj.approximate(stats.expon(), 1)), {}, "not fitted to data"),
    ]:
        with pytest.raises(ValueError, match=message):
            sj.bootstrap(*arguments, **options)
