"""`sj.fit` with no order, against the laws that the data came from."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sojourn as sj

DATA = Path(__file__).parents[2] / "examples" / "data"
LEVELS = np.linspace(0.01, 0.99, 99)
OLD_AGE = stats.gompertz(3e-4, scale=10)
LAWS = {
    "narrow": stats.lognorm(0.04, scale=120),
    "shifted": stats.expon(3, 2),
    "bounded": stats.beta(4, 2),
    "pole": stats.gamma(0.4),
    "heavy": stats.lomax(1.3),
}


def distance(model, law):
    return abs(model.sf(law.isf(LEVELS)) - LEVELS).max()


@pytest.mark.parametrize("is_censored", [False, True])
@pytest.mark.parametrize("name", LAWS)
def test_the_fit_is_near_the_true_law(name, is_censored):
    rng, law = np.random.default_rng(1), LAWS[name]
    times, limits = law.rvs((2, 3000), random_state=rng)
    limits[: 1500 if is_censored else None] = np.inf
    fit = sj.fit(np.minimum(times, limits), observed=times <= limits)
    assert isinstance(fit.model, sj.CF1) and distance(fit.model, law) < 0.035
    assert "the model describes the data" in fit.summary()
    logs = np.where(times <= limits, fit.model.logpdf(times), fit.model.logsf(np.minimum(times, limits)))
    assert fit.bic == pytest.approx(fit.n_parameters * np.log(3000) - 2 * logs.sum(), rel=1e-8)


def test_a_narrow_peak_costs_two_parameters():
    times = stats.gamma(300).rvs(2000, random_state=2)
    fit, shape = sj.fit(times), stats.gamma.fit(times, floc=0)[0]
    assert fit.n_parameters == 2 and fit.model.order == pytest.approx(shape, abs=2)


def test_exponential_data_keep_one_phase():
    orders = [sj.fit(np.random.default_rng(seed).exponential(1, 200)).model.order for seed in range(20)]
    assert orders.count(1) >= 18


def test_two_peaks_are_shown_as_two_stages():
    times = np.loadtxt(DATA / "faithful_eruptions.csv", skiprows=1)
    fit = sj.fit(times)
    assert stats.kstest(times, fit.model.cdf).statistic < 0.06
    assert "in 2 branches" in repr(fit) and len(fit.summary().splitlines()) < 30


def test_a_delay_is_one_stage_in_a_row():
    fit = sj.fit(1 + np.random.default_rng(3).exponential(2, 1000))
    assert "stages" in repr(fit) and fit.n_parameters <= 5 and fit.model.cdf(0.7) < 1e-3


def test_one_event_gets_one_parameter():
    fit = sj.fit([1, 2, 3, 4, 5, 6], observed=[0, 0, 0, 0, 0, 1])
    assert (fit.model.order, fit.model.mean()) == (1, pytest.approx(21, rel=1e-4))


@pytest.mark.parametrize("kind", ["rounded", "intervals"])
def test_times_that_are_known_roughly(kind):
    rng, law = np.random.default_rng(4), stats.gamma(150, scale=0.1)
    times = law.rvs(5000, random_state=rng)
    width, offset = rng.uniform(1, 6, 5000), rng.random(5000)
    lower = width * (np.floor(times / width + offset) - offset)
    fit = (
        sj.fit(times.round(), resolution=1)
        if kind == "rounded"
        else sj.fit(sj.Intervals(lower, lower + width))
    )
    assert distance(fit.model, law) < 0.02 and fit.n_parameters == 2


def test_ties_get_no_peaks_of_their_own():
    times = np.ceil(np.random.default_rng(5).gamma(3, 2, 20_000))
    model = sj.fit(times).model
    assert model.pdf([4.5, 5.5]).min() > 0.8 * model.pdf(5)


def late_lives(law, first, last, seed):
    rng = np.random.default_rng(seed)
    entry = rng.uniform(first, last, 2000)
    return law.isf(rng.random(2000) * law.sf(entry)), entry


def test_the_hazard_rises_with_age_after_late_entry():
    deaths, entry = late_lives(OLD_AGE, 70, 90, 6)
    ages = np.array([80.0, 85, 90, 95])
    hazards = sj.fit(deaths, entry=entry).model.hazard(ages)
    assert hazards == pytest.approx(OLD_AGE.pdf(ages) / OLD_AGE.sf(ages), rel=0.25)


@pytest.mark.parametrize("first", [20, 150])
def test_very_late_entry_reaches_the_true_model(first):
    # At the first entry, half of the lives that are left are in the slow branch.
    truth = sj.Hyperexponential([1, np.exp(-0.75 * first)] / (1 + np.exp(-0.75 * first)), [1, 0.25])
    deaths, entry = late_lives(truth, first, first + 1, 7)
    assert sj.fit(deaths, 2, entry=entry).loglik >= (truth.logpdf(deaths) - truth.logsf(entry)).sum()


def test_workers_and_unit_do_not_matter():
    times = LAWS["shifted"].rvs(1000, random_state=8)
    one, two, scaled = (sj.fit(times * unit, workers=n) for unit, n in [(1, 1), (1, 2), (2.0**-60, 2)])
    assert one.model == two.model
    np.testing.assert_allclose(scaled.model.rates * 2.0**-60, one.model.rates, rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_more_phases_fit_no_worse(seed):
    times = np.random.default_rng(seed).pareto(1.5, 1500)
    assert np.diff([sj.fit(times, phases).loglik for phases in (1, 2, 3, 5, 8, 12)]).min() > -0.01
