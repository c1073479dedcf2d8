"""Queues that follow a schedule, against steady queues, the infinite-server law and the simulation."""

import pickle

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn.queues import simulate

UNIT = sj.Exponential(1.0)
DAY = np.arange(0.0, 25, 3)
RATES = sj.Schedule(DAY, [0, 2, 9, 14, 8, 11, 4, 1])
STAFF = sj.Schedule([0, 4, 7, 13, 20, 24], [0, 6, 13, 11, 3])
MEASURES = (
    "utilization",
    "mean_wait",
    "mean_response",
    "mean_length",
    "loss_probability",
    "abandon_probability",
)


@pytest.mark.parametrize(
    ("capacity", "patience"), [(None, None), (12, None), (None, 2 * UNIT), (11, UNIT / 3)]
)
def test_a_flat_schedule_is_the_steady_queue(capacity, patience):
    flat = sj.Queue(sj.Schedule([5, 6, 9], [7, 7]), UNIT, sj.Schedule([0, 2], [9]), capacity, patience)
    steady = sj.Queue(sj.Exponential(7.0), UNIT, 9, capacity, patience)

    def measures(q):
        return [*(getattr(q, name) for name in MEASURES), *q.service_level([0, 0.3]), *q.length_pmf([2, 10])]

    assert flat.exact
    assert measures(flat) == pytest.approx(measures(steady), rel=1e-7)


def test_the_length_is_poisson_where_patience_and_service_have_one_rate():
    q = sj.Queue(RATES, UNIT, 10, patience=UNIT)
    points, weights = np.polynomial.legendre.leggauss(40)
    mean, prompt = 0.0, []
    for rate in np.tile(RATES.values, 3):
        prompt.append(stats.poisson.cdf(9, rate + (mean - rate) * np.exp(-1.5 * (1 + points))) @ weights / 2)
        mean = rate + (mean - rate) * np.exp(-3)
    assert q.timetable()["service_level"][1:] == pytest.approx(prompt[-7:], rel=1e-8)
    assert q.mean_length == pytest.approx(RATES.values.mean())


@pytest.mark.parametrize(("capacity", "patience"), [(None, None), (18, 2 * UNIT)])
def test_changes_of_staff_match_the_simulation(capacity, patience):
    q = sj.Queue(RATES, UNIT, STAFF, capacity, patience)
    run = q.simulate(500_000, confidence=0.9999, rng=2)
    assert q.exact
    for name in MEASURES:
        assert getattr(q, name) in getattr(run, name)
    assert q.service_level(0.7) in run.service_level(0.7)
    exact, (simulated, _) = q.timetable(0.7), simulate.timetable(q._system, 0.7)
    assert list(exact) == list(simulated)
    for name, column in exact.items():
        assert column == pytest.approx(simulated[name], rel=0.05, abs=0.012)


def test_another_service_is_simulated_with_one_warning():
    q = sj.Queue(RATES, 1.0, 16)
    with pytest.warns(sj.AccuracyWarning, match="typical service level") as caught:
        tables = q.timetable(0.1), q.timetable(0.1)
    assert len(caught) == 1
    assert not q.exact
    np.testing.assert_array_equal(*(table["mean_wait"] for table in tables))


def test_bad_schedules_are_named():
    with pytest.raises(ValueError, match="roster can never clear its work"):
        sj.Queue(RATES, 2.0, STAFF)
    with pytest.raises(ValueError, match=r"servers.values\[1\] is 2.5"):
        sj.Queue(RATES, UNIT, sj.Schedule([0, 12, 24], [20, 2.5]))
    with pytest.raises(ValueError, match="no timetable"):
        sj.Queue(UNIT, 0.5).timetable()


def test_the_new_queues_save_and_pickle(tmp_path):
    for q in (sj.Queue(RATES, UNIT, STAFF, 30, 2.5), sj.Queue(UNIT, 0.5, patience=sj.Erlang(2, 1.0))):
        q.save(tmp_path / "queue.json")
        assert sj.load(tmp_path / "queue.json") == q == pickle.loads(pickle.dumps(q))
        assert q != sj.Queue(q.arrivals, q.service, q.servers, q.capacity)
