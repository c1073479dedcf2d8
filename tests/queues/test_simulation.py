"""The simulation against the exact solvers, and against a plain replay of a trace."""

import heapq
import tracemalloc
import warnings

import numpy as np
import pytest
from queues.brute_force import random_models

import sojourn as sj
from queues import by_events

MEASURES = "utilization", "mean_wait", "mean_response", "mean_length", "loss_probability"
M_M_1 = sj.Queue(sj.Exponential(0.8), sj.Exponential(1.0))


@pytest.mark.parametrize("seed", range(24))
def test_the_intervals_hold_the_exact_measures_of_random_queues(seed):
    capacity = None if seed % 4 < 2 else 4 + seed % 5
    arrivals, service, servers = random_models(seed, load=1.3 if seed % 4 == 3 else 0.7, atoms=seed % 5 == 0)
    is_fixed = servers == 1 and seed >= 12
    q = sj.Queue(arrivals, service.mean() if is_fixed else service, servers, capacity)
    run = q.simulate(300_000, confidence=0.9999, rng=seed)
    for name in MEASURES:
        estimate = getattr(run, name)
        assert getattr(q, name) in estimate
        assert estimate.high - estimate.low <= 0.6 * estimate.value
    assert q.length_pmf([-1, 0, 1, 4]) in run.length_pmf([-1, 0, 1, 4])
    if not is_fixed:
        for exact, simulated in ((q.wait, run.wait), (q.response, run.response)):
            assert exact.sf([0, q.mean_wait]) in simulated.sf([0, q.mean_wait])
            assert exact.ppf([0.5, 0.99]) in simulated.ppf([0.5, 0.99])


def test_the_intervals_cover_as_often_as_they_claim_despite_correlation():
    runs = [M_M_1.simulate(50_000, confidence=0.9, rng=seed) for seed in range(200)]
    assert 0.82 < np.mean([M_M_1.mean_wait in run.mean_wait for run in runs]) < 0.96
    assert 0.82 < np.mean([M_M_1.response.ppf(0.9) in run.response.ppf(0.9) for run in runs]) < 0.96


def test_a_burst_goes_on_across_the_pieces_of_a_run():
    arrivals = sj.MMPP([5, 1e-3], [[-1e-9, 1e-9], [1e-12, -1e-12]])
    for seed in range(4):
        with pytest.warns(sj.ConvergenceWarning, match="switch so slowly"):
            loss = sj.Queue(arrivals, 1.0, capacity=3).simulate(200_000, rng=seed).loss_probability
        assert loss.high < 1e-4 or 0.79 < loss.low < loss.high < 0.81


def test_a_run_that_is_too_short_says_so():
    with pytest.warns(sj.ConvergenceWarning, match="raise n"):
        run = sj.Queue(sj.Exponential(0.999), sj.Exponential(1.0)).simulate(50_000, rng=0)
    assert not run.converged
    assert "too narrow" in run.summary()


@pytest.mark.parametrize(("servers", "capacity"), [(1, 10**9), (1, 1), (3, 3), (3, 7)])
def test_a_trace_is_replayed_exactly(servers, capacity):
    rng = np.random.default_rng(servers)
    gaps, services = rng.integers(0, 5, 70_000), rng.integers(0, 3 * servers + 1, 70_000)
    free, present, waits, responses = [0] * servers, [], [], []
    for now, service in zip(np.cumsum(gaps).tolist(), services.tolist(), strict=True):
        present = [departure for departure in present if departure > now]
        if len(present) < capacity:
            start = max(now, free[0])
            heapq.heapreplace(free, start + service)
            present.append(start + service)
            waits.append(start - now)
            responses.append(start + service - now)
    run = sj.Queue(sj.Exponential(1.0), 0.1, servers, capacity).simulate(gaps=gaps, service_times=services)
    assert run.loss_probability.value == pytest.approx(1 - len(waits) / len(gaps), abs=1e-14)
    assert (run.mean_wait.value, run.mean_response.value) == pytest.approx(
        (np.mean(waits), np.mean(responses))
    )
    assert run.wait.sf(0).value == pytest.approx(np.mean(np.array(waits) > 0))
    assert run.response.ppf(0.9).value == pytest.approx(np.quantile(responses, 0.9), rel=0.016)


def test_ties_between_decimal_times_are_not_broken_by_rounding():
    rng = np.random.default_rng(0)
    gaps, q = rng.integers(0, 9, 50_000), sj.Queue(sj.Exponential(1.0), 3, capacity=4)
    whole = q.simulate(gaps=gaps).loss_probability.value
    tenths = sj.Queue(q.arrivals, 0.3, capacity=4).simulate(gaps=gaps / 10).loss_probability.value
    assert whole == tenths > 0


def test_several_servers_with_a_fixed_time_match_erlangs_loss_formula():
    run = sj.Queue(sj.Exponential(2.0), 1.0, servers=3, capacity=3).simulate(200_000, confidence=0.999, rng=0)
    assert 4 / 19 in run.loss_probability
    assert (run.wait.sf(0).value, run.response.ppf(0.5).value, run.response.cdf(0.999).value) == (0, 1, 0)


def test_a_loss_that_was_never_seen_is_not_called_impossible():
    loss = sj.Queue(sj.Exponential(0.1), 1.0, capacity=50).simulate(30_000, rng=0).loss_probability
    assert (loss.value, loss.low, loss.high) == pytest.approx((0, 0, 1e-4), rel=0.01)


def test_a_seed_gives_the_same_run_in_any_unit():
    run, again, other = (M_M_1.simulate(50_000, rng=seed).mean_wait.value for seed in (1, 1, 2))
    slow = sj.Queue(1e100 * M_M_1.arrivals, 1e100 * M_M_1.service).simulate(50_000, rng=1)
    assert run == again != other
    assert slow.mean_wait.value == pytest.approx(1e100 * run)


def test_a_longer_run_holds_no_more_arrays():
    def peak(n):
        tracemalloc.start()
        M_M_1.simulate(n, rng=0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(3_000_000) < 2 * peak(300_000)


def test_edge_arguments_of_the_simulated_laws():
    wait = M_M_1.simulate(50_000, rng=0).wait
    np.testing.assert_equal(wait.sf([-1, np.inf, np.nan]).value, [1, 0, np.nan])
    np.testing.assert_equal(wait.ppf([-0.1, 0, 0.1, 2]).value, [np.nan, 0, 0, np.nan])
    assert wait.isf(1e-9).high == np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "n is missing"),
        ({"n": 5}, "n is 5; it must be at least 20"),
        ({"n": 1e30}, "the limit is"),
        ({"n": np.ones(50)}, "pass it as gaps="),
        ({"n": 100, "confidence": 95}, "confidence is 95"),
        ({"gaps": [1.0] * 30 + [-1.0]}, r"gaps\[30\] is -1"),
        ({"gaps": [1.0, np.nan] * 30}, r"gaps\[1\] is nan"),
        ({"gaps": np.zeros(30)}, "not all of them zero"),
        ({"n": 31, "gaps": np.ones(30)}, "only 30 values are recorded"),
        ({"gaps": np.ones(30), "service_times": np.ones(31)}, "gaps has 30 and service_times has 31"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        M_M_1.simulate(**arguments)


@pytest.mark.parametrize("seed", range(4))
def test_a_roster_with_patience_is_replayed_as_a_calendar_of_events_plays_it(seed):
    rng = np.random.default_rng(seed)
    gaps, services = rng.exponential(1, 5000), rng.lognormal(0, 1, 5000)
    edges, staff = np.append(0, rng.uniform(1, 9, 5).cumsum()), [3, 0, 5, 1, 4]
    patience, times = (3.0, None)[seed % 2], gaps.cumsum()
    waits = by_events.starts(times, services, np.full(5000, patience or np.inf), edges, staff) - times
    q = sj.Queue(sj.Exponential(1.0), 1.0, sj.Schedule(edges, staff), patience=patience)
    with warnings.catch_warnings(action="ignore", category=sj.ConvergenceWarning):
        run = q.simulate(gaps=gaps, service_times=services)
    assert run.abandon_probability.value == pytest.approx(np.isnan(waits).mean())
    assert run.mean_wait.value == pytest.approx(np.nan_to_num(waits, nan=3.0).mean())
    assert run.service_level(0).value == pytest.approx(np.mean(waits == 0))


def test_a_cycle_with_patience_as_long_as_the_service_has_the_length_of_unlimited_servers():
    rates = sj.Schedule([0, 3, 4, 10], [12, 0, 2])
    q = sj.Queue(rates, sj.Exponential(1.0), sj.Schedule([0, 5, 10], [6, 2]), patience=sj.Exponential(1.0))
    length = q.simulate(300_000, confidence=0.999, rng=0).mean_length
    assert 4.8 in length
    assert length.high - length.low < 0.15


def test_a_heavy_tailed_service_gives_the_mean_wait_of_pollaczek_and_khinchine():
    service = sj.Transformed(sj.Exponential(6.0), "pareto", 5.0)
    wait = sj.Queue(sj.Exponential(0.5), service).simulate(500_000, confidence=0.999, rng=0).mean_wait
    assert 0.5 * 2.5 / (2 * 0.5) in wait
    assert wait.high - wait.low < 0.25


def test_a_precision_is_reached_with_the_same_bits_on_any_number_of_threads():
    one, two = (M_M_1.simulate(precision=0.025, rng=3, workers=workers) for workers in (1, 2))
    assert (one.n, one.mean_wait.value, one.mean_wait.high) == (
        two.n,
        two.mean_wait.value,
        two.mean_wait.high,
    )
    assert one.n > 1 << 19
    assert one.mean_wait.high - one.mean_wait.value <= 0.025 * one.mean_wait.value
    assert one.mean_wait.value == pytest.approx(4.0, rel=0.04)


def test_a_precision_out_of_reach_stops_at_the_limit_with_an_honest_interval():
    with pytest.warns(sj.AccuracyWarning, match="stopped at its limit of 400,000 arrivals"):
        run = M_M_1.simulate(400_000, precision=1e-5, confidence=0.999, rng=0)
    assert 4.0 in run.mean_wait
