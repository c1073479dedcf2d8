"""The wait of a long buffer, from its transform, against stepping through time and closed forms."""

import numpy as np
import pytest
from queues.brute_force import stiff_service
from scipy import special

import sojourn as sj
from sojourn._runtime import Call
from sojourn.phase.base import evaluator_of

BURSTY = sj.MMPP([4, 0.4], [[-1, 1], [0.1, -0.1]])
QUEUES = {
    "stiff": (BURSTY, stiff_service(12), 1, 50),
    "rippled by a steady service": (sj.Exponential(1.5), sj.Erlang(70, 70), 1, 9),
    "overloaded": (sj.Exponential(3.0), sj.Exponential(1.0), 1, 520),
    "rare long jobs": (sj.Exponential(0.3), sj.HyperErlang([0.9999, 1e-4], [3, 1], [3, 0.01]), 1, 130),
    "three servers, phases out of order": (BURSTY, sj.PhaseType([0.1, 0.6], [[-1, 0], [0.2, -0.3]]), 3, 135),
}


@pytest.mark.parametrize("name", QUEUES)
@pytest.mark.parametrize("measure", ["wait", "response"])
def test_it_matches_stepping_through_time(name, measure):
    law = getattr(sj.Queue(*QUEUES[name]), measure)
    stepped = sj.PhaseType(law.alpha, law.T, exit_rates=law.exit_rates)
    times = np.r_[-1, 0, np.inf, np.nan, stepped.isf(1e-12) * np.geomspace(1e-6, 1.5, 25)]
    for function in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "hazard"):
        answered = ~np.isnan(evaluator_of(law).inversion.evaluate(function, times, Call()))
        assert answered.sum() >= 18
        slack = 1e-8 if function == "logpdf" else 1e-300
        np.testing.assert_allclose(
            getattr(law, function)(times), getattr(stepped, function)(times), 1e-8, slack
        )
    levels = [-1, 0, 1e-20, 1e-3, 0.5, 0.99, 1, np.nan]
    np.testing.assert_allclose(
        [law.isf(levels), law.ppf(levels)], [stepped.isf(levels), stepped.ppf(levels)], 1e-8
    )


def test_m_m_1_k_is_a_mixture_of_erlangs_in_both_far_tails():
    load, capacity = 1.01, 20_000
    ahead = np.arange(capacity)
    weights = special.softmax(ahead * np.log(load))
    response = sj.Queue(sj.Exponential(load), sj.Exponential(1.0), capacity=capacity).response
    for time in (5.0, 12_000.0, 19_900.0, 23_000.0):
        assert response.sf(time) == pytest.approx(
            weights @ special.gammaincc(ahead + 1, time), rel=1e-8, abs=0
        )
        assert response.cdf(time) == pytest.approx(
            weights @ special.gammainc(ahead + 1, time), rel=1e-8, abs=0
        )


def test_a_stiff_service_with_a_far_capacity_waits_as_without_one():
    service = sj.CF1(np.full(10, 0.1), np.geomspace(0.2, 1e9, 10))
    wait, capped = (sj.Queue(BURSTY, service, capacity=capacity).wait for capacity in (None, 3_000))
    assert capped.order > 20_000
    assert capped.isf([0.1, 1e-9]) == pytest.approx(wait.isf([0.1, 1e-9]), rel=1e-9)


def test_draws_have_the_right_mean():
    wait = sj.Queue(*QUEUES["three servers, phases out of order"]).wait
    assert wait.rvs(5_000, rng=1).mean() == pytest.approx(wait.mean(), abs=4 * wait.std() / 5_000**0.5)
