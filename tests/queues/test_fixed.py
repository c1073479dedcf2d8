"""MAP/D/1 against a dense chain, high precision and the limit of Erlang service times."""

import mpmath
import numpy as np
import pytest
from queues.brute_force import fixed_service_loss, random_map, random_phase_type, stiff_service

import sojourn as sj


@pytest.mark.parametrize("seed", range(10))
def test_the_loss_matches_the_dense_chain(seed):
    arrivals = random_map(np.random.default_rng(seed), 1 + seed % 4)
    service, capacity = [0.7, 1.0, 25.0][seed % 3] / arrivals.rate, 1 + seed
    expected = fixed_service_loss(arrivals, service, capacity)
    assert sj.Queue(arrivals, service, capacity=capacity).loss_probability == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize(("load", "capacity"), [(0.5, 60), (0.01, 30), (1e-4, 20), (0.3, 100)])
def test_a_tiny_loss_of_m_d_1_k_keeps_its_digits(load, capacity):
    with mpmath.workdps(300):
        rho = mpmath.mpf(load)
        # The number of departures for each one that leaves the queue empty, by Brun and Garcia's formula.
        terms = (
            (-rho * k) ** (capacity - 1 - k) * mpmath.exp(rho * k) / mpmath.factorial(capacity - 1 - k)
            for k in range(capacity)
        )
        departures = sum(terms)
        expected = float(1 - departures / (1 + rho * departures))
    assert expected < 1e-30
    loss = sj.Queue(sj.Exponential(load), 1.0, capacity=capacity).loss_probability
    assert loss == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("capacity", [1, 2, 7, None])
@pytest.mark.parametrize("atom", [None, 0.0, 0.4])
def test_every_measure_is_the_limit_of_erlang_service_times(capacity, atom):
    rng = np.random.default_rng(5)
    arrivals = random_map(rng, 2) if atom is None else random_phase_type(rng, 3, atom=atom)
    time = 0.8 * (1 / arrivals.rate if atom is None else arrivals.mean())

    def measures(service):
        q = sj.Queue(arrivals, service, capacity=capacity)
        return [q.mean_wait, q.mean_length, q.loss_probability, *q.length_pmf([0, 1, 2, 7, 60])]

    orders = np.array([16, 24, 32, 48, 64, 96])
    limit = np.polyfit(16 / orders, [measures(sj.Erlang(k, k / time)) for k in orders], 5)[-1]
    assert measures(time) == pytest.approx(limit, rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.999])
@pytest.mark.parametrize("switching", [1e-6, 1e9])
def test_the_solver_matches_pollaczek_and_khinchine(load, switching):
    q = sj.Queue(sj.MMPP([load, load], [[-switching, switching], [1, -1]]), 1.0)
    assert (q.mean_wait, q.length_pmf(0)) == pytest.approx((load / 2 / (1 - load), 1 - load), rel=1e-9, abs=0)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_stiff_gaps_give_one_answer_with_and_without_a_far_capacity(unit):
    gaps = sj.mixture([stiff_service(order=8), sj.Erlang(2, 2.0)], [0.3, 0.7]) * unit
    q, capped = sj.Queue(gaps, 0.7 * unit), sj.Queue(gaps, 0.7 * unit, capacity=20_000)
    assert capped.loss_probability < 1e-20
    assert q.mean_wait == pytest.approx(capped.mean_wait, rel=1e-9)


def test_long_bursts_in_two_states_give_one_answer_with_and_without_a_far_capacity():
    arrivals = sj.MMPP([3, 1.5, 0], np.array([[-2, 1, 1], [1, -2, 1], [0.2, 0.2, -0.4]]) * 1e-3)
    q, capped = sj.Queue(arrivals, 1.0), sj.Queue(arrivals, 1.0, capacity=500_000)
    assert q.mean_wait == pytest.approx(capped.mean_wait, rel=1e-8)
    assert q.length_pmf(200_000) == pytest.approx(capped.length_pmf(200_000), rel=1e-7, abs=0)


def test_a_huge_overload_keeps_the_queue_full():
    q = sj.Queue(sj.Exponential(1e7), 1.0, capacity=10)
    assert (1 - q.loss_probability, q.mean_length) == pytest.approx((1e-7, 10 - 1e-7), rel=1e-8)


def test_nearly_regular_gaps_never_queue():
    q = sj.Queue(sj.Erlang(100, 0.01), 1.0)
    assert q.mean_wait < 1e-50
    assert q.length_pmf([0, 1]) == pytest.approx([0.9999, 1e-4], rel=1e-12)
