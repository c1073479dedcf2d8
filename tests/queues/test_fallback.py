"""Queues without an exact answer: the simulation that stands in, its warning, and its laws."""

import pickle

import numpy as np
import pytest

import sojourn as sj
from sojourn.queues.exact import limits
from sojourn.queues.simulate import simulation

UNIT = sj.Exponential(1.0)
BURSTY = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(simulation, "UNASKED_WORK_LIMIT", 500_000)


def test_a_queue_past_the_limits_is_close_to_the_exact_one_and_warns_once(monkeypatch):
    def measures(q):
        means = q.mean_wait, q.mean_response, q.mean_length, q.utilization, q.loss_probability
        tails = q.wait.isf(0.01), q.response.ppf(0.5), q.wait.sf(0), q.wait.std(), q.service_level(0.5)
        return [*means, *tails, q.abandon_probability, q.length_pmf(2)]

    arguments = BURSTY, sj.Erlang(3, 3.0), 3, 12, 4 * UNIT
    expected = measures(sj.Queue(*arguments))
    monkeypatch.setattr(limits, "MAX_CROSSINGS", 5)
    q = sj.Queue(*arguments)
    assert not q.exact
    with pytest.warns(sj.AccuracyWarning, match=r"limit is 5, so it is simulated: .* mean wait to") as caught:
        found = measures(q)
        assert "simulated" in q.summary()
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert found == pytest.approx(expected, rel=0.04)
    with pytest.warns(sj.AccuracyWarning):
        assert measures(sj.Queue(*arguments)) == found


@pytest.mark.parametrize(
    "arguments",
    [
        (UNIT, 1.5, 2),
        (UNIT, 0.9, 1, 5),
        (UNIT, sj.Erlang(2000, 70.0), 32),
        (BURSTY, sj.Transformed(sj.Exponential(4.0), "pareto", 3.0), 3),
        (BURSTY, sj.Erlang(2, 2.0), 2, None, 1.5),
        (sj.Erlang(3000, 3000.0), sj.Erlang(3000, 3100.0)),
    ],
)
def test_every_queue_answers_with_phase_types(arguments):
    q = sj.Queue(*arguments)
    with pytest.warns(sj.AccuracyWarning):
        laws = q.wait, q.response
    for law, mean in zip(laws, (q.mean_wait, q.mean_response), strict=True):
        copy = pickle.loads(pickle.dumps(law))
        assert isinstance(law, sj.PhaseType)
        assert (law.mean(), copy.mean()) == pytest.approx((mean, mean), rel=1e-9)
        assert law.rvs(20_000, rng=0).mean() == pytest.approx(mean, rel=0.1)
        assert copy.ppf(0.99) == pytest.approx(law.ppf(0.99), rel=0.07)


def test_a_fixed_patience_bounds_the_simulated_wait():
    q = sj.Queue(BURSTY, sj.Erlang(2, 2.0), 2, patience=1.5)
    with pytest.warns(sj.AccuracyWarning):
        gone = q.abandon_probability
    assert (q.wait.sf(1.5), q.wait.isf(gone / 2), q.service_level(1.5)) == pytest.approx((0, 1.5, 1 - gone))


def test_what_a_simulation_never_saw_is_an_error():
    q = sj.Queue(UNIT, 1.0, 40, 10**12)
    with pytest.warns(sj.AccuracyWarning, match="had to wait"):
        assert q.wait.ppf(0.999) == q.mean_wait == 0
    with pytest.raises(ValueError, match="simulated arrivals was lost"):
        q.loss_probability  # noqa: B018
    assert "none seen" in q.summary()


def test_a_tail_too_heavy_gives_an_infinite_mean_wait():
    heavy = sj.Transformed(sj.Exponential(1.5), "pareto", 0.25)
    assert sj.Queue(UNIT, heavy).mean_wait == np.inf
    with pytest.warns(sj.AccuracyWarning):
        assert sj.Queue(UNIT, heavy, 2).mean_wait == np.inf > sj.Queue(UNIT, heavy, 3).mean_wait


def test_the_simulated_capacity_is_the_exact_one(monkeypatch):
    arguments = {"arrivals": BURSTY, "service": sj.Erlang(3, 6.0), "loss": 0.03, "servers": 3}
    expected = sj.required_capacity(**arguments)
    monkeypatch.setattr(limits, "MAX_CROSSINGS", 5)
    with pytest.warns(sj.AccuracyWarning, match="put the loss"):
        assert sj.required_capacity(**arguments) == pytest.approx(expected, abs=1)
    with pytest.raises(ValueError, match="cannot tell"):
        sj.required_capacity(**arguments | {"loss": 1e-9})


def test_the_capacity_for_a_schedule_is_the_least():
    rates = sj.Schedule([0, 10, 20], [1.0, 4.0])
    capacity = sj.required_capacity(rates, UNIT, 0.01, servers=4)
    enough, too_small = (sj.Queue(rates, UNIT, 4, capacity - less).loss_probability for less in (0, 1))
    assert enough <= 0.01 < too_small
