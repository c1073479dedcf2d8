"""`required_servers` against formulas, and against queues played by a calendar of events."""

import itertools

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from queues import by_events
from sojourn.planning.search import erlang_c_servers, least

ONE = sj.Exponential(1.0)
RATES = sj.Schedule(np.arange(7) * 2.0, [0, 4, 14, 6, 10, 1])


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def late_by_erlang_c(servers, load, wait):
    blocked = erlang_b(servers, load)
    return blocked / (1 - load / servers * (1 - blocked)) * np.exp(-(servers - load) * wait)


def waits(times, services, staff, patience=np.inf):
    edges, staff = (staff.edges, staff.values) if isinstance(staff, sj.Schedule) else ([0, 1e9], [staff])
    return by_events.starts(times, services, np.broadcast_to(patience, len(times)), edges, staff) - times


def test_the_search_finds_the_least_from_any_guess():
    for answer, guess in itertools.product(range(1, 23), range(-1, 24)):
        assert least(lambda n, answer=answer: n >= answer, guess, 3, 20) == (
            max(answer, 3) if answer < 21 else None
        )


@pytest.mark.parametrize("load", [0.01, 3.0, 47.5, 5000.0])
def test_erlang_c_and_erlang_b(load):
    servers = sj.required_servers(sj.Exponential(load), ONE, wait=0.1, share=0.9)
    assert late_by_erlang_c(servers, load, 0.1) <= 0.1
    assert servers - 1 <= load or late_by_erlang_c(servers - 1, load, 0.1) > 0.1
    assert erlang_c_servers([load, 0], 0.1, 0.1).tolist() == [servers, 0]
    lines = sj.required_servers(sj.Exponential(load), 1.0, loss=1e-6)
    assert erlang_b(lines, load) <= 1e-6 < erlang_b(lines - 1, load)


def test_every_target_is_met_and_one_server_fewer_misses_one():
    def meets(servers):
        q = sj.Queue(sj.Exponential(40.0), ONE, servers, patience=0.5)
        return q.service_level(0.3) >= 0.5 and q.abandon_probability <= 0.001

    servers = sj.required_servers(sj.Exponential(40.0), ONE, wait=0.3, share=0.5, abandon=0.001, patience=0.5)
    assert meets(servers) and not meets(servers - 1)


def test_a_response_is_met_by_the_exact_law():
    servers = sj.required_servers(sj.Exponential(9.0), ONE, response=3.1)
    assert [
        sj.Queue(sj.Exponential(9.0), ONE, c).response.cdf(3.1) >= 0.95 for c in (servers - 1, servers)
    ] == [False, True]


def test_a_simulated_answer_holds_on_other_customers_and_any_number_of_threads():
    arrivals, service = (
        sj.MMPP([12, 2], [[-1, 1], [0.5, -0.5]]),
        sj.Transformed(sj.Exponential(5.0), "pareto", 4.0),
    )
    with pytest.warns(sj.AccuracyWarning, match="simulated"):
        servers, again = (
            sj.required_servers(arrivals, service, wait=0.2, share=0.8, workers=n) for n in (1, 2)
        )
    times, services = arrivals.rvs(60_000, rng=1).cumsum(), service.rvs(60_000, rng=2)
    assert servers == again
    assert np.mean(waits(times, services, servers - 1) <= 0.2) < 0.81
    assert np.mean(waits(times, services, servers) <= 0.2) > 0.79


@pytest.mark.parametrize(
    "options", [{"wait": 0, "share": 1}, {"wait": 2}, {"response": 12}, {"wait": 1, "patience": 1.5}]
)
def test_a_log_gets_the_least_number_with_which_its_replay_meets_the_target(options):
    rng = np.random.default_rng(0)
    times, services = rng.integers(0, 2, 2000).cumsum(), rng.integers(0, 12, 2000)
    servers = sj.required_servers(sj.Events(times), services, **options)

    def on_time(count):
        spent = waits(times, services, count, options.get("patience", np.inf)) + services * (
            "response" in options
        )
        return np.mean(spent <= options.get("wait", options.get("response")))

    assert on_time(servers - 1) < options.get("share", 0.95) <= on_time(servers)


def test_decimal_times_that_tie_need_no_second_server():
    assert sj.required_servers(sj.Events(np.arange(100) / 10), np.full(100, 0.1), wait=0, share=1) == 1


@pytest.mark.parametrize("patience", [None, sj.Exponential(0.5)])
def test_an_exact_roster_meets_the_target_in_each_interval_and_can_spare_nobody(patience):
    def worst(staff):
        table = sj.Queue(RATES, ONE, sj.Schedule(RATES.edges, staff), patience=patience).timetable(wait=0.2)
        return table["service_level"][1:].min()

    staff = sj.required_servers(RATES, ONE, wait=0.2, share=0.8, patience=patience).values
    assert staff[0] == 0 and worst(staff) >= 0.8
    assert all(worst(staff - (np.arange(6) == spared)) < 0.8 for spared in range(1, 6))


def test_a_simulated_roster_counts_the_work_that_is_left_over():
    service, rng = sj.Erlang(4, 2.0), np.random.default_rng(0)
    with pytest.warns(sj.AccuracyWarning, match="typical interval"):
        roster = sj.required_servers(RATES, service, wait=0.2, share=0.8, patience=1.0)
    times = by_events.poisson_times(RATES, 800, rng)
    on_time, places = (
        waits(times, service.rvs(len(times), rng=1), roster, 1.0) <= 0.2,
        (times % 12 // 2).astype(int),
    )
    levels = np.bincount(places, on_time)[1:] / np.bincount(places)[1:]
    assert np.all((levels > 0.77) & (levels < 0.9))
    assert roster.values[5] > 3 * erlang_c_servers(2.0, 0.1, 0.2) / 1.5


def test_a_roster_for_jobs_that_outlast_the_opening_hours_can_clear_its_work():
    rates = sj.Schedule([0, 1, 6, 24], [10, 0, 0])
    with pytest.warns(sj.AccuracyWarning):
        roster = sj.required_servers(rates, 5.0, wait=0.0, share=0.9)
    assert 11 <= roster.values[0] <= 14
    sj.Queue(rates, 5.0, roster)


@pytest.mark.parametrize(
    ("arrivals", "service", "options", "message"),
    [
        (ONE, ONE, {}, "no target is given"),
        (ONE, ONE, {"response": 1}, "the service itself.*more than 3"),
        (ONE, 2.0, {"response": 1}, "the service itself"),
        (ONE, ONE, {"wait": 1, "share": 95}, "share is 95"),
        (ONE, ONE, {"wait": 1, "share": 1}, "no number of servers can promise"),
        (ONE, ONE, {"wait": -1}, "wait is -1"),
        (ONE, ONE, {"abandon": 0.1}, "give patience too"),
        (ONE, ONE, {"wait": 1, "loss": 0.1}, "without a capacity"),
        (sj.Exponential(50.0), ONE, {"loss": 0.01, "capacity": 20}, "raise the capacity"),
        (RATES, ONE, {"loss": 0.01, "capacity": 12}, "interval from 4 to 6"),
        (sj.Exponential(1e7), ONE, {"wait": 1}, "limit of 1,000,000"),
        (ONE, [1.0, 2.0], {"wait": 1, "share": 1 - 1e-9}, "a simulation can tell no share below"),
        (np.ones(3), ONE, {"wait": 1}, "sj.Events"),
        (sj.Events([0, 1, 2]), [1, 1], {"wait": 1}, "service has 2 times, but arrivals has 3"),
        (sj.Events([0, 1, 2]), [1, -1, 1], {"wait": 1}, r"service\[1\] is -1"),
    ],
)
def test_what_cannot_be_met_is_an_error_that_says_why(arrivals, service, options, message):
    with pytest.raises(ValueError, match=message):
        sj.required_servers(arrivals, service, **options)
