"""`fit_traffic` against sources with known queues, and against replays by Lindley's recursion."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import sojourn as sj

BURSTY = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])
AZURE = Path(__file__).parents[2] / "examples" / "data" / "azure_llm_code.csv"


def replayed(gaps, service):
    times = service.rvs((-(-200_000 // len(gaps)), len(gaps) - 1), rng=0)
    walk = np.cumsum(times - gaps[1:], axis=1)
    return (walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0)).mean()


def ratios(model, gaps, loads=(0.35, 0.55, 0.75)):
    """The model's mean wait over the replay's, with a law of service that the fit never sees."""
    services = [sj.Erlang(3, 3 / (load * gaps.mean())) for load in loads]
    return [sj.Queue(model, service).mean_wait / replayed(gaps, service) for service in services]


def exact_ratios(model, source, rate, loads=(0.3, 0.6)):
    services = [sj.Erlang(2, 2 * rate / load) for load in loads]
    return [sj.Queue(model, service).mean_wait / sj.Queue(source, service).mean_wait for service in services]


def words(fit):
    return " ".join(fit.summary().split())


@pytest.fixture(scope="module")
def azure():
    gaps = np.diff(np.loadtxt(AZURE, delimiter=",", skiprows=1, usecols=0))
    return gaps, sj.fit_traffic(gaps)


def test_a_real_trace_queues_as_its_model(azure):
    gaps, fit = azure
    assert isinstance(fit.model, sj.MMPP)
    assert fit.model.rate == pytest.approx(1 / gaps.mean())
    assert ratios(fit.model, gaps) == pytest.approx([1, 1, 1], abs=0.15)


def test_a_real_trace_loses_about_what_its_buffer_was_sized_for(azure):
    gaps, fit = azure
    service = sj.Exponential(0.25 / gaps.mean())
    capacity = sj.required_capacity(fit.model, service, loss=0.01, servers=8)
    with warnings.catch_warnings(action="ignore", category=sj.ConvergenceWarning):
        small, large = (
            sj.Queue(fit.model, service, 8, int(factor * capacity))
            .simulate(gaps=gaps, rng=0)
            .loss_probability
            for factor in (0.7, 1.4)
        )
    assert small.value > 0.01 > large.value


def test_the_summary_says_where_the_model_agrees_and_where_the_trace_is_too_short(azure):
    text = words(azure[1])
    assert "mean wait within" in text and "with 8 servers within" in text and "99% quantile" in text
    assert "0.95: chance alone" in text or "to 0.95: a few busy periods" in text
    assert words(pickle.loads(pickle.dumps(azure[1]))) == text


@pytest.mark.parametrize("events", [300, 3000, 30_000])
def test_poisson_arrivals_get_one_state(events):
    gaps = np.random.default_rng(events).exponential(2.0, events)
    assert sj.fit_traffic(gaps).model.rates == pytest.approx([1 / gaps.mean()])


def test_a_markov_source_is_recovered_with_few_states():
    model = sj.fit_traffic(BURSTY.rvs(100_000, rng=1)).model
    assert model.order <= 4
    assert exact_ratios(model, BURSTY, BURSTY.rate) == pytest.approx([1, 1], abs=0.12)


def test_regular_gaps_get_a_map():
    source = sj.Erlang(3, 3.0)
    model = sj.fit_traffic(source.rvs(50_000, rng=1)).model
    assert not isinstance(model, sj.MMPP)
    assert exact_ratios(model, source, 1.0) == pytest.approx([1, 1], abs=0.12)


def test_true_batches_stay_batches():
    rng = np.random.default_rng(0)
    gaps = np.diff(np.repeat(np.cumsum(rng.exponential(1, 8000)), rng.geometric(0.2, 8000)))
    fit = sj.fit_traffic(gaps)
    assert ratios(fit.model, gaps) == pytest.approx([1, 1, 1], abs=0.1)
    assert "as a batch" in words(fit)


def test_a_few_enormous_bursts():
    rng = np.random.default_rng(0)
    bursts = [start + np.cumsum(rng.exponential(0.01, size)) for start, size in [(1e3, 900), (8e3, 5000)]]
    gaps = np.diff(np.sort(np.concatenate([rng.uniform(0, 2e4, 10_000), *bursts])))
    fit = sj.fit_traffic(gaps)
    assert ratios(fit.model, gaps) == pytest.approx([1, 1, 1], abs=0.2)
    assert "a few busy periods hold most of the waiting" in words(fit)


def test_ties_of_a_coarse_clock_are_no_bursts_unless_told_so():
    events = sj.Events(np.floor(np.cumsum(np.random.default_rng(0).exponential(0.2, 5000))))
    fit = sj.fit_traffic(events)
    assert fit.model.order == 1 and "tick of 1" in words(fit)
    service = sj.Exponential(10.0)
    batched = sj.fit_traffic(events, 3, resolution=0).model
    assert sj.Queue(batched, service).mean_wait > 2 * sj.Queue(fit.model, service).mean_wait


def test_counts_give_the_waits_of_their_events():
    gaps = sj.MMPP([3, 1], [[-0.02, 0.02], [0.01, -0.01]]).rvs(30_000, rng=1)
    edges = np.arange(0, gaps.sum(), 2.0)
    fit = sj.fit_traffic(sj.Binned(edges, np.histogram(np.cumsum(gaps), edges)[0]), 3)
    assert ratios(fit.model, gaps) == pytest.approx([1, 1, 1], abs=0.15)
    assert "within their bin" in words(fit)


def test_many_short_traces_give_the_steady_waits():
    model = sj.fit_traffic([BURSTY.rvs(150, rng=day) for day in range(400)], 2).model
    assert exact_ratios(model, BURSTY, BURSTY.rate, (0.5, 0.7)) == pytest.approx([1, 1], abs=0.15)


@pytest.mark.parametrize("states", [1, 2, 7])
def test_the_order_can_be_given(states):
    assert sj.fit_traffic(np.random.default_rng(0).exponential(1, 1000), states).model.order == states


def test_neither_workers_nor_the_unit_of_time_change_the_fit():
    gaps = BURSTY.rvs(3000, rng=1)
    model = sj.fit_traffic(gaps, 3, workers=1).model
    assert sj.fit_many([gaps], 3, fitter=sj.fit_traffic)[0].model == model
    assert pytest.approx(model.D1 * 2.0**40) == sj.fit_traffic(gaps * 2.0**-40, 3, workers=2).model.D1


def test_the_bootstrap_interval_of_the_rate_is_as_wide_as_bursts_make_it():
    fit = sj.fit_traffic(BURSTY.rvs(10_000, rng=1), 2)
    rate = sj.bootstrap(lambda model: model.rate, fit, n=60)
    error = BURSTY.rate * np.sqrt(BURSTY.idc(np.inf) / 10_000)
    assert rate.high - rate.low == pytest.approx(2 * 1.96 * error, rel=0.4)


def test_a_model_that_misses_says_so(azure):
    with pytest.warns(sj.AccuracyWarning, match="times too short at loads"):
        sj.fit_traffic(azure[0], 1)
    with pytest.warns(sj.AccuracyWarning, match="too short to judge"):
        sj.fit_traffic(np.random.default_rng(0).exponential(1, 60))


@pytest.mark.parametrize(
    ("data", "states", "cause"),
    [
        (np.ones(20), "auto", "too few events"),
        (np.zeros(100), "auto", "one timestamp"),
        ([np.ones(100), []], "auto", r"data\[1\]"),
        (np.append(np.ones(100), np.nan), "auto", "nan"),
        (sj.Binned([0, 1, 2], [0, 0]), "auto", "too few events"),
        (np.full(100, 1e200), "auto", "another unit"),
        (np.ones(100), 17, "states is 17"),
        (np.ones(100), "many", "states is 'many'"),
    ],
)
def test_bad_input_names_its_cause(data, states, cause):
    with pytest.raises(ValueError, match=cause):
        sj.fit_traffic(data, states)
