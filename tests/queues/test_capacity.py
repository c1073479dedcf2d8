"""The search for a capacity, against queues solved one capacity at a time."""

import pytest
from queues.brute_force import random_models

import sojourn as sj

BURSTY = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])
CASES = [
    *(random_models(seed, load=0.85, atoms=seed > 2) for seed in range(5)),
    (BURSTY, 0.2, 1),
    (BURSTY, 0.5, 1),
    (sj.Exponential(0.01), 1.0, 1),
    (sj.PhaseType([0.5], [[-0.2]]), 1.0, 1),
]


@pytest.mark.parametrize("loss", [0.3, 1e-3, 1e-30, 1e-100])
@pytest.mark.parametrize(("arrivals", "service", "servers"), CASES)
def test_it_is_the_least_that_meets_the_target(arrivals, service, servers, loss):
    capacity = sj.required_capacity(arrivals, service, loss=loss, servers=servers)
    assert sj.Queue(arrivals, service, servers, capacity).loss_probability <= loss
    assert capacity == servers or sj.Queue(arrivals, service, servers, capacity - 1).loss_probability > loss


@pytest.mark.parametrize(("arrivals", "service", "servers"), CASES)
def test_one_sweep_gives_the_loss_of_every_capacity(arrivals, service, servers):
    losses = sj.Queue(arrivals, service, servers)._exact.losses(150)
    assert len(losses) == 151 - servers or losses[-1] == 0
    for capacity in (servers, servers + 1, 9, 30):
        expected = sj.Queue(arrivals, service, servers, capacity).loss_probability
        assert losses[capacity - servers] == pytest.approx(expected, rel=1e-11, abs=0)


def test_a_load_of_one_loses_one_in_capacity_plus_one():
    assert sj.required_capacity(sj.Exponential(3.0), sj.Exponential(3.0), loss=1e-3) == 999


def test_an_overload_can_meet_only_a_target_above_its_excess():
    overloaded = sj.Exponential(2.0), sj.Exponential(1.0)
    assert sj.required_capacity(*overloaded, loss=0.51) == 5
    with pytest.raises(ValueError, match=r"no capacity can .* load of 2, more than 0\.5"):
        sj.required_capacity(*overloaded, loss=0.5)


def test_the_search_stops_at_the_stated_limit():
    with pytest.raises(ValueError, match="up to the limit of 1,000,000"):
        sj.required_capacity(sj.Exponential(1.0), sj.Exponential(1.0), loss=1e-9)


@pytest.mark.parametrize("loss", [0, 1, -0.1, float("nan"), "1e-3", 1e-290])
def test_the_target_must_be_a_probability(loss):
    with pytest.raises(ValueError, match="loss is"):
        sj.required_capacity(BURSTY, 0.2, loss=loss)
