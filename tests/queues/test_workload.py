"""One server with a fixed or a very long service, against the solver by levels and closed forms."""

import math

import numpy as np
import pytest
from queues.brute_force import random_map, random_phase_type, stiff_service

import sojourn as sj
from sojourn.queues.exact import limits
from sojourn.queues.exact.levels import Departures, Phased
from sojourn.queues.exact.workload import Workload
from sojourn.queues.system import System

BURSTY = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])
STIFF = sj.MMPP([900, 1.4, 0.3], [[-50, 40, 10], [1e-3, -1.001e-3, 1e-6], [0, 1e-6, -1e-6]])
SERVICES = [
    sj.HyperErlang([0.3, 0.7], [20, 2], [9.0, 1.5]),
    stiff_service(12, decades=6),
    sj.PhaseType([0.1, 0.6], [[-1, 0], [0.2, -0.3]]),
]


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def system_of(case, load, capacity=None):
    rng = np.random.default_rng(case)
    arrivals = [BURSTY, STIFF, random_map(rng, 4), random_phase_type(rng, 3, atom=0.3)][case % 4]
    service = SERVICES[case % 3]
    return System(arrivals, service * (load / System(arrivals, service, 1, None).load), 1, capacity)


@pytest.mark.parametrize("case", range(12))
def test_the_workload_matches_the_levels(case, monkeypatch):
    monkeypatch.setattr(limits, "SHORT_WAIT", 0)
    monkeypatch.setattr(limits, "MAX_CROSSINGS", 0)
    system = system_of(case, load=[0.001, 0.6, 0.99][case // 4])
    workload = Workload(system)
    means, wait, response = workload.means, workload.wait, workload.response
    monkeypatch.undo()
    levels = Phased(system)
    assert (means.wait, means.delayed) == close((levels.means.wait, levels.means.delayed))
    tails = levels.wait.sf(0) * np.array([0.9, 0.5, 0.01, 1e-4])
    assert wait.sf(levels.wait.isf(tails)) == close(tails, 1e-5)
    assert response.isf(tails) == close(levels.response.isf(tails), 1e-5)


@pytest.mark.parametrize("case", [0, 1, 2, 4, 5, 6])
@pytest.mark.parametrize(("load", "capacity"), [(0.2, 30), (3.0, 4), (1.0, 1)])
def test_the_chain_at_departures_matches_the_levels(case, load, capacity):
    system = system_of(case, load, capacity)
    found, expected = Departures(system).means, Phased(system).means
    assert (found.lost, found.waiting, *found.length) == close(
        (expected.lost, expected.waiting, *expected.length)
    )


def m_d_1_tail(load, t):
    """Erlang's formula."""
    terms = (math.exp(load * (t - k)) * (load * (k - t)) ** k / math.factorial(k) for k in range(int(t) + 1))
    return 1 - (1 - load) * math.fsum(terms)


@pytest.mark.parametrize("load", [0.05, 0.8])
def test_the_wait_of_m_d_1_matches_erlang(load):
    q, times = sj.Queue(sj.Exponential(load / 3), 3.0), np.array([0, 0.01, 0.7, 0.999, 1, 1.01, 2, 2.5])
    assert q.wait.sf(3 * times) == close([m_d_1_tail(load, t) for t in times], 1e-5)
    assert (q.response.sf(3 - 1e-9), q.response.sf(3), q.response.ppf(0.1)) == close((1, load, 3))


def test_ten_thousand_phases_with_poisson_arrivals_keep_their_moments_and_their_far_tail():
    service = sj.Erlang(10_000, 10_000.0)
    q = sj.Queue(sj.Exponential(0.8), service)
    assert q.wait.moment(2) == close(2 * q.mean_wait**2 + 0.8 * service.moment(3) / 0.6)
    assert q.wait.sf([0.5, 2.5]) == close([m_d_1_tail(0.8, t) for t in (0.5, 2.5)], 1e-3)
    # The tail falls at the root of Lundberg's equation.
    decay = q.wait.hazard(q.wait.isf(1e-100))
    assert 0.8 * ((1 - decay / 10_000) ** -10_000 - 1) == close(decay, 1e-7)


def test_thousands_of_phases_with_bursts_lie_between_a_fixed_time_and_fewer_phases():
    def measures(service):
        q = sj.Queue(BURSTY, service)
        capped = sj.Queue(BURSTY, service, capacity=20)
        return np.array([q.mean_wait, q.wait.isf(0.001), q.length_pmf(5), capped.loss_probability])

    fixed, long, short = (measures(s) for s in (0.2, sj.Erlang(1500, 7500.0), sj.Erlang(100, 500.0)))
    assert (long - fixed) / (short - fixed) == close([100 / 1500] * 4, 0.03)
