"""MAP/PH/c against a dense chain with labelled servers, closed forms and high precision."""

import mpmath
import numpy as np
import pytest
from queues.brute_force import LabelledQueue, random_models, stiff_service

import sojourn as sj
from sojourn.queues.exact.levels import Phased

BURSTY = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])
ON_OFF = sj.MMPP([3, 0, 0.5], [[-0.01, 0.01, 0], [0, -0.002, 0.002], [1e-3, 1e-4, -1.1e-3]])


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def poisson_in_disguise(rate):
    """Poisson arrivals that no closed form recognizes."""
    return sj.MMPP([rate, rate], [[-rate, rate], [3 * rate, -3 * rate]])


@pytest.mark.parametrize("seed", range(18))
def test_a_capacity_matches_the_labelled_chain(seed):
    arrivals, service, servers = random_models(seed, load=[0.01, 0.8, 1.0, 30.0][seed % 4])
    capacity = servers + seed % 7
    q, dense = (
        sj.Queue(arrivals, service, servers, capacity),
        LabelledQueue(arrivals, service, servers, capacity),
    )
    assert q.length_pmf(np.arange(capacity + 2)) == close([*dense.length_pmf, 0])
    assert (q.loss_probability, q.mean_wait) == close((dense.loss, dense.mean_wait))
    assert q.mean_length == close(np.arange(capacity + 1) @ dense.length_pmf)
    assert q.utilization == close(dense.accepted * service.mean() / servers)
    for time in (0, service.mean()):
        assert q.wait.sf(time) == close(dense.wait_sf(time), 1e-8)
    assert q.response.mean() == close(q.mean_response)


@pytest.mark.parametrize("seed", range(12))
def test_no_capacity_matches_a_capacity_that_is_never_reached(seed):
    models = random_models(seed, load=0.6, atoms=seed >= 6)
    q, capped = sj.Queue(*models), sj.Queue(*models, capacity=400)
    assert capped.loss_probability < 1e-25
    lengths, times = [0, 1, 2, 3, 9, 40, 260], q.mean_response * np.array([0, 0.3, 4, 15])
    assert q.length_pmf(lengths) == close(capped.length_pmf(lengths))
    assert (q.mean_wait, q.mean_length, q.utilization) == close((capped.mean_wait, capped.mean_length, 0.6))
    assert q.wait.sf(times) == close(capped.wait.sf(times), 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_atoms_match_the_limit_of_fast_phases(seed):
    arrivals, service, servers = random_models(seed, load=0.9, atoms=True)
    q, dense = (
        sj.Queue(arrivals, service, servers, servers + 3),
        LabelledQueue(arrivals, service, servers, servers + 3),
    )
    assert q.length_pmf(np.arange(servers + 4)) == close(dense.length_pmf)
    assert (q.loss_probability, q.mean_wait, q.wait.mean()) == close(
        (dense.loss, dense.mean_wait, dense.mean_wait)
    )


@pytest.mark.parametrize(
    ("load", "capacity"), [(0.5, 100), (0.1, 240), (0.999, 60_000), (1, 10_000), (5, 10_000)]
)
def test_m_m_1_k_keeps_its_digits(load, capacity):
    q = sj.Queue(sj.Exponential(load), sj.Exponential(1.0), capacity=capacity)
    ratio = mpmath.mpf(load)
    total = capacity + 1 if load == 1 else (ratio ** (capacity + 1) - 1) / (ratio - 1)
    assert q.loss_probability == close(float(ratio**capacity / total))
    assert q.length_pmf(capacity - 60) == close(float(ratio ** (capacity - 60) / total))


def test_a_tiny_loss_of_a_bursty_queue_matches_the_labelled_chain():
    service = 0.01 * sj.Coxian([3.0, 1.0], continue_probs=[0.5])
    expected = LabelledQueue(BURSTY, service, 1, 40).loss
    assert expected < 1e-30
    assert sj.Queue(BURSTY, service, capacity=40).loss_probability == close(expected)


@pytest.mark.parametrize(("servers", "offered"), [(2, 1.998), (1000, 500), (1000, 980)])
def test_erlang_b_and_c(servers, offered):
    blocked = mpmath.mpf(1)
    for k in range(1, servers + 1):
        blocked = offered * blocked / (k + offered * blocked)
    delayed = float(blocked / (1 - offered / servers * (1 - blocked)))
    for arrivals in (sj.Exponential(offered), poisson_in_disguise(offered)):
        assert sj.Queue(arrivals, sj.Exponential(1), servers, servers).loss_probability == close(
            float(blocked)
        )
        q = sj.Queue(arrivals, sj.Exponential(1), servers)
        assert (q.mean_wait, q.wait.sf(0.1)) == close(
            (delayed / (servers - offered), delayed * np.exp(-0.1 * (servers - offered)))
        )


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999])
@pytest.mark.parametrize("unit", [1e-6, 1, 86_400e6])
def test_the_solver_matches_pollaczek_and_khinchine_on_a_stiff_service(load, unit):
    service = unit * stiff_service()
    q, closed = (sj.Queue(kind(load / unit), service) for kind in (poisson_in_disguise, sj.Exponential))
    expected = load / unit * service.moment(2) / (2 * (1 - load))
    assert (q.mean_wait, closed.mean_wait, q.wait.mean(), closed.wait.mean()) == close([expected] * 4, 1e-9)
    s = 1e-3 / unit
    assert q.wait.laplace(s) == close((1 - load) * s / (s - load / unit * (1 - service.laplace(s))), 1e-8)
    assert q.wait.isf(1e-3 * load) == close(closed.wait.isf(1e-3 * load), 1e-8)
    assert q.length_pmf(0) == close(1 - load, 1e-9)


def test_closed_forms_match_the_solver_with_a_zero_service_time():
    q = sj.Queue(sj.Exponential(1.0), sj.PhaseType([0.2, 0.5], [[-1, 0.5], [1, -3]]))
    assert q.wait.sf([0, 3]) == close(Phased(q._system).wait.sf([0, 3]))


@pytest.mark.parametrize("load", [0.3, 0.999])
def test_stiff_gaps_match_the_root_of_gi_m_1(load):
    gaps = stiff_service(seed=3) * (1 / load)
    with mpmath.workdps(40):
        weights, rates = (list(map(mpmath.mpf, values)) for values in (gaps.alpha, -np.diag(gaps.T)))

        def transform(s):
            value = 0
            for weight, rate in zip(weights, rates, strict=True):
                value = (value + weight / sum(weights)) * rate / (rate + s)
            return value

        low, high = mpmath.mpf(1e-15), mpmath.mpf(1)
        for _ in range(100):
            decay = (low + high) / 2
            low, high = (decay, high) if transform(decay) < 1 - decay else (low, decay)
    wait = sj.Queue(gaps, sj.Exponential(1.0)).wait
    assert wait.sf([0, float(5 / decay)]) == close(float(1 - decay) * np.exp([0, -5]), 1e-8)


@pytest.mark.parametrize(("servers", "capacity"), [(1, None), (1, 30), (2, None), (2, 12)])
def test_the_unit_of_time_does_not_matter(servers, capacity):
    service = stiff_service(order=8) * (0.9 * servers / ON_OFF.rate)
    queues = {
        unit: sj.Queue(sj.MMPP(ON_OFF.rates / unit, ON_OFF.Q / unit), service * unit, servers, capacity)
        for unit in (1 / 86_400, 1e6)
    }
    days, microseconds = (
        [q.mean_wait / u, q.response.ppf(0.99) / u, q.length_pmf(5)] for u, q in queues.items()
    )
    assert days == close(microseconds, 1e-8)


def test_two_hundred_phases_on_each_side_match_kingmans_limit_and_little():
    q = sj.Queue(sj.Erlang(200, 200 * 0.9999), sj.Erlang(200, 200))
    assert q.mean_wait == close(0.01 / 2 / 1e-4, 2e-3)
    assert q.wait.order == 200


@pytest.mark.parametrize("load", [1e-5, 1e5])
def test_steady_models_at_extreme_loads_underflow_gracefully(load):
    q = sj.Queue(sj.Erlang(100, 100 * load), sj.Erlang(100, 100), capacity=5)
    assert (q.utilization, q.length_pmf(range(6)).sum()) == close((min(load, 1), 1))
    assert q.loss_probability == pytest.approx(max(1 - 1 / load, 0), abs=1e-250, rel=1e-12)


def test_transient_arrival_states_are_ignored():
    arrivals = sj.MMPP([99, 10, 1], [[-5, 5, 0], [0, -1, 1], [0, 0.1, -0.1]])
    assert sj.Queue(arrivals, sj.Erlang(2, 9)).mean_wait == close(sj.Queue(BURSTY, sj.Erlang(2, 9)).mean_wait)


def test_far_lengths_follow_the_geometric_law():
    q, lengths = (
        sj.Queue(sj.Exponential(0.999), sj.Exponential(1)),
        np.array([[255, 256, 257], [258, 70_000, 300_000]]),
    )
    assert q.length_pmf(lengths) == close(0.001 * 0.999**lengths, 1e-9)
    assert q.length_pmf(1e15) == 0
