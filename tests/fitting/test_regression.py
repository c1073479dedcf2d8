"""Regressions and transformed fits, against likelihoods that scipy evaluates and maximizes."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import sojourn as sj

TRIAL = np.genfromtxt(
    Path(__file__).parents[2] / "examples" / "data" / "veteran_trial.csv",
    delimiter=",",
    names=True,
    dtype=None,
    encoding="utf-8",
)
TRUE = np.array([0.5, -0.3])


def simulated(law, rows, seed):
    rng = np.random.default_rng(seed)
    covariates = np.column_stack([rng.integers(2, size=rows), rng.normal(1, 1, rows)])
    return law.rvs(rows, random_state=rng) * np.exp(covariates @ TRUE), covariates, rng


def rows_of_every_kind(law, rows=300):
    """Exact, right-censored, left-censored and interval rows, with weights and some late entries."""
    times, covariates, rng = simulated(law, rows, 1)
    kind, below, above = np.arange(rows) % 5, *(times * rng.uniform([[0.3], [1.1]], [[0.9], [2]], (2, rows)))
    lower = np.select([kind == 2, (kind == 1) | (kind == 3)], [0, below], times)
    upper = np.select([kind == 1, (kind == 2) | (kind == 3)], [np.inf, above], times)
    entry = np.where(np.arange(rows) % 3 == 0, 0.3 * lower, 0)
    return lower, upper, covariates, {"entry": entry, "weights": rng.integers(1, 4, rows)}


def loglik(pdf, sf, lower, upper, factors, entry, weights):
    exact, ends = lower == upper, upper < np.inf
    beyond = np.where(ends, sf(np.where(ends, upper, 0) / factors), 0)
    terms = np.where(exact, pdf(lower / factors) / factors, sf(lower / factors) - beyond)
    return weights @ np.log(terms / sf(entry / factors))


def curvature(function, point, step=1e-3):
    steps = step * np.eye(len(point))
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    rows = [
        [sum(sign * function(point + a * u + b * v) for a, b, sign in corners) for v in steps] for u in steps
    ]
    return np.array(rows) / (4 * step**2)


@pytest.mark.parametrize(
    "transform, family, shape",
    [("weibull", stats.weibull_min, 1.7), ("pareto", stats.lomax, 1.2), ("gompertz", stats.gompertz, 0.1)],
)
def test_one_phase_gives_the_classical_regression_and_its_standard_errors(transform, family, shape):
    lower, upper, covariates, others = rows_of_every_kind(family(shape))

    def cost(point):
        own, factors = np.exp(point[3]), np.exp(covariates @ point[:2] + point[2])
        return -loglik(
            lambda t: family.pdf(t, own), lambda t: family.sf(t, own), lower, upper, factors, **others
        )

    best = optimize.minimize(cost, [*TRUE, 0, np.log(shape)])
    errors = np.sqrt(np.diag(np.linalg.inv(curvature(cost, best.x))))
    fit = sj.fit_regression(sj.Intervals(lower, upper), covariates, 1, transform=transform, **others)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)
    assert fit.table()["coefficient"] == pytest.approx(best.x[:2], abs=1e-3)
    assert fit.table()["standard_error"] == pytest.approx(errors[:2], rel=0.01)
    assert fit.table()["p_value"] == pytest.approx(2 * stats.norm.sf(abs(best.x / errors)[:2]), abs=1e-4)
    if transform == "pareto":
        low, high = np.exp(best.x[3] + 1.96 * errors[3] * np.array([-1, 1]))
        assert f"95% interval {low:.3g} to {high:.3g}" in fit.summary()


def test_the_log_likelihood_is_that_of_the_matrix_exponential():
    lower, upper, covariates, others = rows_of_every_kind(stats.lognorm(0.7), 100)
    fit = sj.fit_regression(sj.Intervals(lower, upper), covariates, 4, **others)
    base = fit.model.baseline

    def occupancy(times):
        return base.alpha @ linalg.expm(base.T * times[:, None, None])

    pdf, sf = (lambda t: occupancy(t) @ base.exit_rates), (lambda t: occupancy(t).sum(axis=1))
    expected = loglik(pdf, sf, lower, upper, fit.model.factor(covariates), **others)
    assert fit.loglik == pytest.approx(expected, abs=1e-6)


def test_two_peaks_pin_the_coefficients_down_far_better_than_least_squares():
    times, covariates, rng = simulated(stats.gamma(30), 600, 2)
    times[rng.random(600) < 0.4] *= 6
    fit = sj.fit_regression(times, covariates)
    table = fit.table()
    assert (abs(table["coefficient"] - TRUE) < 3 * table["standard_error"]).all()
    # A gamma law of shape k has the information k on the log of its scale.
    assert table["standard_error"] == pytest.approx(1 / np.sqrt(30 * 600) / covariates.std(axis=0), rel=0.2)
    assert "Verdict: the model describes the data." in fit.summary()


def test_weights_count_as_repeated_rows():
    times, covariates, rng = simulated(stats.gamma(2), 80, 3)
    counts = rng.integers(0, 4, 80)
    weighted = sj.fit_regression(times, covariates, 2, weights=counts).table()
    repeated = sj.fit_regression(times.repeat(counts), covariates.repeat(counts, axis=0), 2).table()
    for name in ("coefficient", "standard_error"):
        assert weighted[name] == pytest.approx(repeated[name], rel=0.01)


def test_units_and_workers_do_not_matter():
    def fitted(unit, workers):
        covariates = {"karno": TRIAL["karno"] * unit, "celltype": TRIAL["celltype"]}
        times = TRIAL["time"] * unit
        return sj.fit_regression(times, covariates, 2, observed=TRIAL["status"], workers=workers)

    usual = fitted(1, 1)
    assert fitted(1, 3).model.coefficients == usual.model.coefficients
    assert fitted(1e6, 1).table()["p_value"] == pytest.approx(usual.table()["p_value"], rel=0.02)
    assert list(usual.coefficients)[1:] == ["celltype[large]", "celltype[smallcell]", "celltype[squamous]"]
    assert pickle.loads(pickle.dumps(usual)).summary() == usual.summary()


def test_times_rounded_to_whole_days_do_not_become_spikes():
    times, covariates, _ = simulated(stats.gamma(2, scale=3), 2000, 4)
    fit = sj.fit_regression(np.maximum(times.round(), 1), covariates[:, 0])
    assert fit.model.baseline.order < 10
    assert fit.model.coefficients["x1"] == pytest.approx(TRUE[0], abs=0.1)


def test_the_verdict_names_a_column_that_does_more_than_stretch_time():
    rng, arm = np.random.default_rng(5), np.tile(["narrow", "wide"], 500)
    times = rng.weibull(np.where(arm == "narrow", 4, 0.7))
    assert "where 'arm' is" in " ".join(sj.fit_regression(times, {"arm": arm}, 4).summary().split())


def test_a_power_tail_under_a_lognormal_body_prices_a_layer_beyond_the_data():
    rng, tail = np.random.default_rng(1), stats.lomax(1.5, scale=20)
    claims = np.concatenate([stats.lognorm(0.6, scale=5).rvs(14_000, rng), tail.rvs(6000, rng)])
    model = sj.fit(claims, transform="pareto").model
    truth = 0.3 * 40 * (501**-0.5 - 2501**-0.5)
    assert 1 / 1.5 < (model.limited_mean(50_000) - model.limited_mean(10_000)) / truth < 1.5


AGES = np.arange(40.0)
TIMES, ARMS = 1 + AGES % 7, np.tile(["a", "b"], 20)


@pytest.mark.parametrize(
    "covariates, options, message",
    [
        ({"age": np.where(AGES == 3, np.nan, AGES)}, {}, "'age' is nan in row 3"),
        ({"arm": ["a", None] * 20}, {}, "'arm' is None in row 1"),
        ({"dose": [1, "n/a"] * 20}, {}, "'dose' is 'n/a' in row 1"),
        ({"age": AGES, "site": np.ones(40)}, {}, "'site' is constant"),
        ({"years": AGES, "months": 12 * AGES + 1}, {}, "'months' is collinear with 'years'"),
        ({"age": AGES[1:]}, {}, "'age' has 39 values, but data has 40 rows"),
        ({"arm": ARMS}, {"observed": ARMS == "a"}, "level 'b' of covariate 'arm' has no events"),
        ({"old": AGES > 30}, {"observed": AGES <= 30}, "'old' have only censored rows"),
        ({"name": AGES.astype(str), "age": AGES}, {}, "need 40 coefficients"),
        ({}, {}, "no columns"),
        ({"age": AGES}, {"transform": "lognormal"}, "transform is 'lognormal'"),
    ],
)
def test_bad_covariates_are_named(covariates, options, message):
    with pytest.raises(ValueError, match=message):
        sj.fit_regression(TIMES, covariates, 1, **options)


@pytest.mark.parametrize(
    "row, message",
    [({"arm": "c", "age": 1}, "'arm' has the level 'c'"), ({"arm": "a"}, "lacks the column 'age'")],
)
def test_a_bad_row_for_a_prediction_is_named(row, message):
    model = sj.fit_regression(TIMES, {"arm": ARMS, "age": AGES}, 1).model
    with pytest.raises(ValueError, match=message):
        model.given(row)
