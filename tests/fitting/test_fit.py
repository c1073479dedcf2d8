import pickle
from pathlib import Path

import dense
import exact
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sojourn as sj

DATA = Path(__file__).parents[2] / "examples" / "data"
STRUCTURES = ["cf1", "coxian", "acyclic", "general", "hyperexponential", "hypererlang"]
BUMPS = sj.HyperErlang([0.3, 0.6, 0.1], [3, 4, 1], [9.0, 2.0, 0.1])


@pytest.mark.parametrize(
    "name, phases, mapfit", [("faithful_eruptions", 50, -309.978), ("faithful_waiting", 100, -1045.355)]
)
def test_real_data_reach_mapfit(name, phases, mapfit):
    x = np.loadtxt(DATA / f"{name}.csv", skiprows=1)
    fit = sj.fit(x, phases)
    assert fit.loglik > mapfit and fit.converged and fit.stop_reason == "converged"
    assert fit.loglik == pytest.approx(dense.loglik(fit.model, x), rel=1e-10)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from([0, 2, 5]), st.sampled_from([50, 20_000]))
def test_a_fit_reaches_the_true_model(seed, order, decades, size):
    truth = sj.PhaseType(*exact.random_model(seed, order, cyclic=False, decades=decades))
    x = truth.rvs(size, rng=seed)
    fit = sj.fit(x, order)
    assert fit.loglik >= truth.logpdf(x).sum()
    assert fit.loglik == pytest.approx(fit.model.logpdf(x).sum(), rel=1e-10) == fit.history[-1]
    assert fit.model.mean() == pytest.approx(x.mean(), rel=1e-7)


@pytest.mark.parametrize(
    "start",
    [
        sj.CF1([0.2, 0.3, 0.5], [0.5, 2.0, 8.0]),
        sj.CF1(np.arange(1, 24) / 276, np.geomspace(0.2, 900, 23)),
        sj.Hyperexponential([0.4, 0.6], [0.3, 2.0]),
        sj.Coxian([3.0, 1.0, 2.0], continue_probs=[0.9, 0.5]),
        sj.PhaseType(*exact.random_model(2, 4, cyclic=True)),
        sj.PhaseType(*exact.random_model(5, 4, cyclic=True, decades=5)),
    ],
    ids=repr,
)
def test_plain_em_is_the_papers_iteration(start):
    x = BUMPS.rvs(40, rng=1)
    with pytest.warns(sj.ConvergenceWarning):
        fit = sj.fit(x, start=start, method="em", max_iter=1, tol=0)
    stepped = sj.PhaseType(*dense.em_step(start.alpha, start.T, x))
    np.testing.assert_allclose(fit.history, [dense.loglik(start, x), dense.loglik(stepped, x)], rtol=1e-8)
    assert (type(fit.model), fit.n_iter, fit.converged, fit.stop_reason) == (
        type(start),
        1,
        False,
        "max_iter",
    )


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("kind", ["exact", "censored"])
def test_plain_em_never_loses_likelihood(structure, kind):
    x = BUMPS.rvs(300, rng=2)
    data, entry = (
        (x, None)
        if kind == "exact"
        else (sj.Intervals(np.floor(x), np.where(x > 9, np.inf, np.ceil(x))), x // 3)
    )
    with pytest.warns(sj.ConvergenceWarning):
        fit = sj.fit(data, 4, structure=structure, entry=entry, method="em", max_iter=25, tol=0)
    assert len(fit.history) == 26 and np.diff(fit.history).min() > -1e-9 and fit.history[-1] > fit.history[0]


@pytest.mark.parametrize("method, size", [("auto", 5000), ("em", 40_000)])
def test_workers_and_unit_do_not_matter(method, size):
    x = BUMPS.rvs(size, rng=3)
    one, two, scaled = (
        sj.fit(x * unit, 6, method=method, tol=1e-4, workers=n) for unit, n in [(1, 1), (1, 2), (3e-77, 2)]
    )
    assert one.model == two.model
    np.testing.assert_allclose(scaled.model.rates * 3e-77, one.model.rates, rtol=1e-6)


def test_structures_nest():
    x = BUMPS.rvs(2000, rng=4)
    fits = {structure: sj.fit(x, 5, structure=structure) for structure in STRUCTURES}
    kinds = [sj.CF1, sj.Coxian, sj.PhaseType, sj.PhaseType, sj.Hyperexponential, sj.HyperErlang]
    assert [type(fit.model) for fit in fits.values()] == kinds
    for fit in fits.values():
        assert fit.loglik == pytest.approx(dense.loglik(fit.model, x[:, None]), rel=1e-9)
        assert "log-likelihood" in fit.summary()
    cf1, coxian, acyclic, general, exponentials, erlangs = (fit.loglik for fit in fits.values())
    assert general >= cf1 == coxian == acyclic >= erlangs - 1e-3 >= exponentials - 2e-3


def test_a_mixture_leaves_out_branches_that_gain_nothing():
    # No mixture of exponentials is less variable than one of them.
    times = np.random.default_rng(0).lognormal(0, 0.5, 1000)
    fit = sj.fit(times, 6, structure="hyperexponential")
    assert fit.n_parameters == 1
    assert fit.loglik == pytest.approx(-len(times) * (1 + np.log(times.mean())))


def test_a_start_without_density_at_the_data_is_refused():
    times = np.random.default_rng(0).lognormal(0, 2, 300)
    with pytest.raises(ValueError, match="start has almost no density"):
        sj.fit(times, start=sj.Erlang(400, 1.0))


def test_a_general_model_beats_cf1_on_an_oscillating_density():
    ring = sj.PhaseType([1, 0, 0, 0], [[-4, 3, 0, 0], [0, -4, 4, 0], [0, 0, -4, 4], [4, 0, 0, -4]])
    x = ring.rvs(300_000, rng=5)
    assert sj.fit(x, 4, structure="general").loglik >= ring.logpdf(x).sum() > sj.fit(x, 4).loglik


def test_hyper_erlang_finds_its_shapes():
    model = sj.fit(BUMPS.rvs(100_000, rng=6), 8, structure="hypererlang").model
    assert list(model.shapes) == [3, 4, 1]
    np.testing.assert_allclose(model.rates, BUMPS.rates, rtol=0.05)


@pytest.mark.parametrize(
    "start", [sj.CF1([0.5, 0, 0.5, 0], [1, 2, 3, 4]), sj.PhaseType(*exact.random_model(1, 5, cyclic=True))]
)
def test_a_start_keeps_its_zeros_in_any_unit(start):
    fit = sj.fit(1e7 * BUMPS.rvs(1000, rng=7), start=start)
    assert not fit.model.alpha[start.alpha == 0].any() and not fit.model.T[start.T == 0].any()
    assert not fit.model.exit_rates[start.exit_rates == 0].any() and fit.loglik > fit.history[0]


@pytest.mark.parametrize("structure", ["cf1", "hypererlang", "general"])
def test_the_order_is_chosen_by_the_criterion(structure):
    x = sj.Erlang(4, 1.0).rvs(3000, rng=8)
    fit = sj.fit(x, structure=structure)
    assert fit.model.order == 4 and fit.n_parameters == 2
    loglik = stats.gamma(4, scale=x.mean() / 4).logpdf(x).sum()
    assert (fit.aic, fit.bic) == pytest.approx((4 - 2 * loglik, 2 * 8.00637 - 2 * loglik), abs=1e-3)


def test_aic_allows_more_parameters_than_bic():
    x = np.random.default_rng(9).lognormal(0, 0.6, 3000)
    assert sj.fit(x, criterion="aic").n_parameters > sj.fit(x).n_parameters


@pytest.mark.parametrize("copies", [1, 10_000])
def test_equal_observations_give_an_erlang(copies):
    model = sj.fit(np.full(copies, 7.0), 5).model
    assert (model.mean(), model.var()) == pytest.approx((7, 49 / 5), rel=1e-4)


@pytest.mark.parametrize("phases", [1, 2, 6])
def test_far_outliers(phases):
    x = np.append(np.random.default_rng(0).exponential(1, 300_000), [1e-40, 1e15])
    fit = sj.fit(x, phases)
    bound = -len(x) * (1 + np.log(x.mean())) if phases == 1 else -x[:-1].sum() - 60
    assert fit.loglik >= bound - 1e-4


def test_any_array_like_will_do():
    x = np.array([3, 1, 4, 1, 5, 9, 2, 6])
    for data in (
        list(x),
        np.repeat(x, 2)[::2],
        pd.Series(x, index=x),
        x[:, None],
        pd.Series(x, dtype="Int64"),
    ):
        assert sj.fit(data, 2).model == sj.fit(x.astype(float), 2).model


def test_a_result_pickles_and_owns_its_data():
    x = BUMPS.rvs(100, rng=1)
    fit = sj.fit(x, 3)
    summary = fit.summary()
    x[:] = 1
    assert pickle.loads(pickle.dumps(fit)).summary() == summary


@pytest.mark.parametrize(
    "data, options, message",
    [
        ([], {}, "data is empty"),
        ([1, -2], {}, r"data\[1\] is -2"),
        ([1, np.nan], {}, r"data\[1\] is nan"),
        ([np.inf], {}, r"data\[0\] is inf"),
        ([[1, 2], [3, 4]], {}, r"shape \(2, 2\)"),
        ([1e-200, 1], {}, "100 decades"),
        ([1e300], {}, "change its unit"),
        ([1], {"phases": 0}, "phases is 0"),
        ([1], {"phases": 10**9}, "the limit is 2,000"),
        ([1], {"phases": "many"}, "phases is 'many'"),
        ([1], {"structure": "cox"}, "structure is 'cox'"),
        ([1], {"tol": -1}, "tol is -1"),
        ([1], {"workers": 0}, "workers is 0"),
        ([1], {"phases": 3, "start": sj.Erlang(2, 1)}, "start has 2"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        sj.fit(data, **options)
