"""The exact fits: they reach the maximum of the likelihood that they report."""

import numpy as np
import pytest
from arrivals.references import BURSTY, ERLANG, ON_OFF, THREE, binned, largest_gain_nearby, random_map

import sojourn as sj
from arrivals import references

GAPS = BURSTY.rvs(5000, rng=1)


@pytest.mark.parametrize("method", ["auto", "em"])
@pytest.mark.parametrize("fitter", [sj.fit_mmpp, sj.fit_map])
@pytest.mark.parametrize("data", [GAPS[:61], binned(GAPS[:300], 2.0)], ids=["gaps", "counts"])
def test_a_short_trace_is_fitted_with_the_start_s_share_of_the_gradient(fitter, method, data):
    fit = fitter(data, 2, method=method, tol=1e-8 if method == "em" else 1e-11)
    assert fit.loglik == pytest.approx(references.loglik(fit.model, data), rel=1e-10)
    assert largest_gain_nearby(fit.model, data) < (1e-5 if method == "em" else 1e-7)
    assert fit.history[-1] == fit.loglik
    assert len(fit.history) == fit.n_iter + 1
    assert np.all(np.diff(fit.history) > -1e-10)


@pytest.mark.parametrize("truth", [BURSTY, ON_OFF, THREE, random_map(3, 1), ERLANG], ids=repr)
def test_the_fit_beats_the_truth(truth):
    gaps = truth.rvs(20_000, rng=2)
    fit = (sj.fit_mmpp if isinstance(truth, sj.MMPP) else sj.fit_map)(gaps, truth.order)
    assert fit.loglik == pytest.approx(fit.model.loglik(gaps), rel=1e-11)
    assert fit.loglik > truth.loglik(gaps)
    assert np.all(np.diff(fit.model.D1.sum(axis=1)) <= 0)


@pytest.mark.filterwarnings("ignore::sojourn.ConvergenceWarning")
@pytest.mark.parametrize("order", [1, 5, 7, 9, 17])
def test_every_kernel_size_reports_its_likelihood(order):
    for data in (GAPS[:1100], binned(GAPS[:60], 1.0)):
        fit = sj.fit_map(data, start=random_map(order, 0), method="em", max_iter=1)
        assert fit.loglik == pytest.approx(references.loglik(fit.model, data), rel=1e-10)
        assert fit.history[1] > fit.history[0]


@pytest.mark.parametrize("switching", [1.0, 1e-5], ids=["forgets", "never forgets"])
@pytest.mark.parametrize("decimals", [2, 20], ids=["tabulated", "streamed"])
def test_pieces_join_exactly_and_alike_for_any_workers(switching, decimals):
    start = sj.MMPP([1.01, 1], [[-switching, switching], [switching, -switching]])
    gaps = start.rvs(50_001, rng=3).round(decimals) + 0.01
    one, two = (sj.fit_mmpp(gaps, start=start, method="em", tol=1, workers=workers) for workers in (1, 2))
    assert one.model == two.model
    assert one.history == pytest.approx([start.loglik(gaps), one.model.loglik(gaps)], rel=1e-12)


def test_the_search_is_alike_for_any_workers():
    gaps = THREE.rvs(40_000, rng=4)
    assert sj.fit_mmpp(gaps, 3, workers=1).model == sj.fit_mmpp(gaps, 3, workers=2).model


@pytest.mark.parametrize("method", ["auto", "em", "mmgp", "mmbp"])
@pytest.mark.parametrize("unit", [1e-100, 3600.0])
def test_the_unit_does_not_matter(method, unit):
    rates = sj.fit_mmpp(GAPS * unit, 2, method=method).model.rates
    np.testing.assert_allclose(rates * unit, sj.fit_mmpp(GAPS, 2, method=method).model.rates, rtol=1e-7)


@pytest.mark.parametrize("truth", [sj.MMPP([2], [[0]]), BURSTY, THREE], ids=repr)
def test_bic_finds_the_number_of_states(truth):
    fit = sj.fit_mmpp(truth.rvs(10_000, rng=5))
    assert (fit.model.order, fit.n_parameters) == (truth.order, truth.order**2)
    assert f"* {truth.order}" in fit.summary()


@pytest.mark.parametrize("tick", [0.01, 0.1, 0.5])
def test_a_coarse_clock_gives_the_true_rates(tick):
    events = sj.Events(np.floor(np.cumsum(BURSTY.rvs(20_000, rng=6)) / tick) * tick)
    fit = sj.fit_mmpp(events, 2)
    np.testing.assert_allclose(fit.model.rates, BURSTY.rates, rtol=0.02 + 0.3 * tick)
    assert fit.loglik == pytest.approx(references.loglik(fit.model, events.gaps))
    assert "zero gaps" in fit.summary()
    # A spare state may take a chance burst, but not the ties.
    spare = sj.fit_mmpp(events, 4).model
    assert (spare.stationary * spare.rates)[spare.rates > 50].sum() < 0.005 * spare.rate


@pytest.mark.parametrize("silence", [1e4, 1e9, 1e15, 1e20, 1e40])
def test_one_huge_silence_takes_one_state(silence):
    gaps = np.insert(BURSTY.rvs(30_000, rng=7), 17_000, silence)
    fit = sj.fit_mmpp(gaps, 3)
    np.testing.assert_allclose(fit.model.rates, [10.05, 1.003, 0], rtol=1e-3, atol=1e-3)
    assert fit.loglik == pytest.approx(fit.model.loglik(gaps), rel=1e-10)


def test_counts_recover_the_rates():
    fit = sj.fit_mmpp(binned(BURSTY.rvs(20_000, rng=8), 1.0))
    np.testing.assert_allclose(fit.model.rates, BURSTY.rates, rtol=0.05)
    assert "dispersion of counts" in fit.summary()


def test_a_million_events_in_a_bin():
    # The rate changes at random times, and every bin holds its share of the integral.
    rng = np.random.default_rng(9)
    changes = np.append(0, np.cumsum(rng.exponential(10, 40)))
    integral = np.append(0, np.cumsum(np.diff(changes) * np.resize([1e6, 2e5], 40)))
    edges = np.arange(200)
    fit = sj.fit_mmpp(sj.Binned(edges, rng.poisson(np.diff(np.interp(edges, changes, integral)))), 2)
    np.testing.assert_allclose(fit.model.rates, [1e6, 2e5], rtol=1e-3)


def test_one_huge_count_among_small_ones():
    counts = np.insert(np.random.default_rng(10).poisson(3, 200), 100, 100_000)
    data = sj.Binned(np.arange(202), counts)
    fit = sj.fit_mmpp(data, 2)
    assert fit.model.rates[1] == pytest.approx(3, rel=0.1)
    assert fit.loglik == pytest.approx(fit.model.loglik(data))
    with pytest.raises(ValueError, match=r"counts\[100\].*use fit_mmpp"):
        sj.fit_map(data, 2)


def test_zeros_of_a_start_stay_zero():
    fit = sj.fit_map(ERLANG.rvs(500, rng=1), start=sj.MAP([[-1, 1], [0, -5]], [[0, 0], [5, 0]]))
    assert np.count_nonzero(fit.model.D0) + np.count_nonzero(fit.model.D1) == 4


@pytest.mark.parametrize("method", ["auto", "em", "mmgp", "mmbp"])
def test_the_iteration_limit_warns(method):
    with pytest.warns(sj.ConvergenceWarning):
        fit = sj.fit_mmpp(THREE.rvs(20_000, rng=1), 3, method=method, max_iter=2)
    assert (fit.converged, fit.n_iter) == (False, 2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1.0], {"states": 2}, "too few events"),
        ([0, 0, 0], {}, "same time"),
        (sj.Binned([0, 1, 2], [0, 0]), {}, "too few events"),
        ([1e308, 1e308], {}, "unit"),
        ([1, 2, 1e200, 3], {}, r"data\[2\] is 1e\+200"),
        (GAPS, {"states": 0}, "states is 0"),
        (GAPS, {"states": 33}, "the limit is 32"),
        (GAPS, {"states": "many"}, "states is 'many'"),
        (GAPS, {"method": "newton"}, "method is 'newton'"),
        (GAPS, {"slot": 0.1}, "has no slots"),
        (GAPS, {"method": "mmgp", "slot": 5}, "below the mean gap"),
        (sj.Binned([0, 1, 2], [3, 1]), {"method": "mmbp"}, "needs gaps"),
        (GAPS, {"start": ERLANG}, r"must be a sj\.MMPP"),
        (GAPS, {"start": BURSTY, "states": 3}, "start has 2"),
        (GAPS, {"tol": -1}, "tol is -1"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        sj.fit_mmpp(data, **options)
