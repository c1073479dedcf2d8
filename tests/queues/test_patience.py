"""Impatient customers, against a dense chain, quadrature, closed forms and the simulation."""

import numpy as np
import pytest
from queues.brute_force import LabelledQueue, random_models
from scipy import integrate, stats

import sojourn as sj

UNIT = sj.Exponential(1.0)


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def disguised(rate):
    """Poisson arrivals that only the solver by levels takes."""
    return sj.MMPP([rate, rate], [[-1, 1], [3, -3]])


@pytest.mark.parametrize("seed", range(9))
def test_exponential_patience_matches_the_labelled_chain(seed):
    arrivals, service, servers = random_models(seed, load=[0.4, 1.0, 6.0][seed // 3], atoms=seed % 4 == 3)
    rate, capacity = 0.7 / service.mean(), servers + 1 + seed % 4
    q = sj.Queue(arrivals, service, servers, capacity, sj.Exponential(rate))
    dense = LabelledQueue(arrivals, service, servers, capacity, rate)
    assert q.exact
    assert q.length_pmf(np.arange(capacity + 1)) == close(dense.length_pmf)
    assert (q.loss_probability, q.mean_wait, q.wait.mean()) == close((dense.loss, *[dense.mean_wait] * 2))
    assert q.mean_length == close(np.arange(capacity + 1) @ dense.length_pmf)
    assert q.response.mean() == close(q.mean_response)
    if seed % 4 != 3:
        assert q.wait.sf(1 / rate) == close(dense.wait_sf(1 / rate) / np.e, 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_no_capacity_matches_a_capacity_that_is_never_reached(seed):
    models = random_models(seed, load=1.5, atoms=seed == 3)
    q, capped = (sj.Queue(*models, size, sj.Exponential(0.3 / models[1].mean())) for size in (None, 300))
    time = q.mean_wait
    assert (time, q.service_level(time), q.response.sf(time)) == close(
        (capped.mean_wait, capped.service_level(time), capped.response.sf(time))
    )


@pytest.mark.parametrize(
    ("rate", "servers", "impatience"),
    [(0.3, 1, 5.0), (0.5, 20, 0.01), (48, 50, 0.5), (30, 10, 0.1), (3, 3, 1e-3)],
)
def test_the_integral_matches_the_levels(rate, servers, impatience):
    q, levels = (
        sj.Queue(kind(rate / 60), 60 * UNIT, servers, patience=sj.Exponential(impatience / 60))
        for kind in (sj.Exponential, disguised)
    )
    times = levels.wait.isf(levels.wait.sf(0) * np.array([0.9, 0.3, 1e-9]))

    def measures(q):
        curves = q.service_level(times), q.wait.sf(times), q.wait.pdf(times), q.response.sf(3 * times)
        means = q.mean_wait, q.abandon_probability, q.utilization, q.mean_response, q.response.ppf(0.99)
        return np.concatenate([*curves, means, q.length_pmf([0, servers, servers + 7])])

    assert measures(q) == pytest.approx(measures(levels), rel=1e-7, abs=1e-18)
    assert q.wait.std() == close(levels.wait.std(), 1e-4)


@pytest.mark.parametrize(("rate", "servers"), [(9_900, 10_000), (13_000, 10_000), (1e6, 100)])
def test_the_length_is_poisson_where_patience_and_service_have_one_rate(rate, servers):
    q, law = sj.Queue(sj.Exponential(rate), UNIT, servers, patience=UNIT), stats.poisson(rate)
    waiting = rate * law.sf(servers - 1) - servers * law.sf(servers)
    assert q.exact
    assert (q.abandon_probability, q.mean_length) == close((waiting / rate, rate), 1e-8)
    assert q.length_pmf(rate) == close(law.pmf(rate), 1e-7)
    assert q.response.sf([0.5, 3]) == close(np.exp([-0.5, -3]), 1e-8)


@pytest.mark.parametrize("load", [0.5, 1.0, 3.0])
def test_a_fixed_patience_matches_barrer(load):
    q = sj.Queue(sj.Exponential(load), UNIT, patience=2.0)
    served = 2.0 if load == 1 else np.expm1(2 * (load - 1)) / (load - 1)
    gone = np.exp(2 * (load - 1))
    abandoned = load * gone / (1 + load * (served + gone))
    assert (q.abandon_probability, q.wait.sf(2 - 1e-12), q.service_level(2)) == close(
        (abandoned, abandoned, 1 - abandoned)
    )
    assert (q.wait.sf(2), q.wait.isf(abandoned / 2), q.wait.ppf(1)) == (0, 2, 2)
    assert q.response.sf(2 - 1e-12) - q.response.sf(2) == close(abandoned)


@pytest.mark.parametrize(
    "patience",
    [
        sj.Erlang(400, 1000.0),
        sj.Hyperexponential([0.3, 0.7], [1e7, 0.01]),
        sj.Coxian([2.0, 9.0], continue_probs=[0.5], atom=0.2),
        sj.Transformed(UNIT, "weibull", 0.4),
    ],
    ids=repr,
)
def test_any_patience_matches_quadrature(patience):
    rate, servers = 11.0, 10
    q = sj.Queue(sj.Exponential(rate), UNIT, servers, patience=patience)
    x = np.append(0, np.geomspace(1e-12, 40, 6_001))
    staying = patience.sf(x)
    density = rate * np.exp(rate * integrate.cumulative_simpson(staying, x=x, initial=0) - servers * x)
    free = stats.poisson.cdf(servers - 1, rate) / stats.poisson.pmf(servers - 1, rate)
    gone, delayed = (integrate.simpson(density * share, x=x) for share in (1 - staying, 1))
    assert q.exact
    assert (q.abandon_probability, q.service_level(0)) == close(
        np.array([gone, free]) / (free + delayed), 1e-6
    )
    assert q.utilization == close(rate * (1 - q.abandon_probability) / servers)
    assert q.length_pmf(np.arange(80)) @ np.arange(80) == close(q.mean_length, 1e-7)


@pytest.mark.parametrize(
    "arguments",
    [
        (sj.Exponential(5.0), UNIT, 4, None, sj.Erlang(3, 4.0)),
        (sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]]), sj.Erlang(2, 2.0), 3, 9, UNIT),
    ],
)
def test_the_simulation_agrees(arguments):
    q = sj.Queue(*arguments)
    run = q.simulate(400_000, confidence=0.9999, rng=1)
    for name in ("utilization", "mean_wait", "mean_response", "mean_length", "abandon_probability"):
        assert getattr(q, name) in getattr(run, name)
    assert q.service_level(0.5) in run.service_level(0.5)
    assert q.response.sf(1.5) in run.response.sf(1.5)


@pytest.mark.parametrize("service", [2.0, sj.Erlang(3000, 1500.0), sj.Transformed(2 * UNIT, "weibull", 2.0)])
def test_erlang_b_holds_for_any_service_and_for_no_patience(service):
    offered = 12 * (service if isinstance(service, float) else service.mean())
    blocked = stats.poisson.pmf(20, offered) / stats.poisson.cdf(20, offered)
    lost, gone = (
        sj.Queue(sj.Exponential(12.0), service, 20, **way) for way in ({"capacity": 20}, {"patience": 0})
    )
    assert (lost.loss_probability, gone.abandon_probability, 1 - gone.service_level(5)) == close(
        [blocked] * 3
    )
    assert (lost.mean_wait, lost.wait.sf(0), gone.loss_probability) == (0, 0, 0)
    assert (lost.response.median(), gone.response.cdf(0)) == close(
        (service if isinstance(service, float) else service.median(), blocked)
    )


def test_service_level_treats_its_argument_as_scipy_does():
    q = sj.Queue(UNIT, UNIT, capacity=1)
    np.testing.assert_array_equal(q.service_level([[-1, 0], [np.nan, np.inf]]), [[0, 0.5], [np.nan, 0.5]])
    assert isinstance(q.service_level(1), float)
