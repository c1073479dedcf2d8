"""What a queue accepts and refuses, and how it behaves as a model."""

import pickle
import signal
import sys

import numpy as np
import pytest
from scipy import sparse, stats

import sojourn as sj

POISSON = sj.Exponential(1.0)
BURSTY = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sj.Exponential(5.0), POISSON, 2), r"the load is 2\.5 .* at least 6 servers"),
        ((sj.Exponential(49.0), 1 / 49), "the load is 1 "),
        ((POISSON, POISSON, 4, 3), r"capacity is 3, below the 4 servers \(the load is 0\.25\)"),
        ((POISSON, 0.5, 0), "servers is 0"),
        ((POISSON, 0.5, 1.5), "servers is 1.5"),
        ((POISSON, 0.5, 1, "9"), "capacity is '9'"),
        ((POISSON, 0.0), "service is 0"),
        ((POISSON, np.nan), "service is nan"),
        ((POISSON, BURSTY), "service has type MMPP"),
        ((POISSON, stats.lognorm(1)), "sj.approximate"),
        ((0.5, POISSON), r"sj\.Exponential\(0\.5\)"),
        (([1.0, 2.0], POISSON), r"simulate\(gaps=\.\.\.\)"),
        ((sj.PhaseType([0.0], [[-1.0]]), POISSON), "arrivals has a mean of 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sj.Queue(*arguments)


def test_a_queue_is_an_immutable_model():
    q = sj.Queue(BURSTY, sj.Erlang(2, 9.0), servers=2, capacity=8)
    assert pickle.loads(pickle.dumps(q)) == q != sj.Queue(BURSTY, sj.Erlang(2, 9.0), servers=2)
    assert sj.Queue(POISSON, 0.5, capacity=np.inf) == sj.Queue(POISSON, np.float32(0.5))
    with pytest.raises(AttributeError, match="immutable"):
        q.servers = 3


def test_sparse_models_give_the_same_queue():
    dense = sj.Erlang(3, 4.0)
    thin = sj.PhaseType(dense.alpha, sparse.csr_array(dense.T))
    for arrivals in (POISSON, 2 * thin):
        assert sj.Queue(arrivals, thin).wait.sf(1) == pytest.approx(
            sj.Queue(arrivals, dense).wait.sf(1), rel=1e-14
        )


def test_length_pmf_treats_its_argument_as_scipy_does():
    q, lengths = sj.Queue(POISSON, sj.Exponential(2.0)), [[-1, 0.5, 3], [np.inf, np.nan, 0]]
    np.testing.assert_allclose(q.length_pmf(lengths), [[0, 0, 1 / 16], [0, np.nan, 0.5]])
    assert isinstance(q.length_pmf(2), float)
    assert q.length_pmf([]).shape == (0,)


def test_without_room_to_wait_the_response_is_the_service():
    q = sj.Queue(BURSTY, sj.Erlang(2, 3.0), servers=2, capacity=2)
    assert (q.wait.sf(0), q.wait.ppf(0.99), q.mean_wait) == (0, 0, 0)
    assert q.response.sf(0.7) == pytest.approx(q.service.sf(0.7))


def test_the_summary_names_the_queue_and_its_measures():
    text = sj.Queue(BURSTY, sj.Erlang(2, 9.0), servers=2, capacity=8).summary()
    assert text.startswith("MMPP/PH/2/8 queue at a load of 0.20202")
    assert "loss probability" in text
    assert "response 50/90/99/99.9%" in text


@pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")
@pytest.mark.parametrize(
    "endless",
    [
        lambda: sj.Queue(BURSTY, sj.Erlang(44, 41.0), 2).mean_wait,
        lambda: sj.Queue(BURSTY, 0.2).simulate(10**12),
    ],
)
def test_a_signal_stops_a_long_call(endless):
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            endless()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
