"""The likelihood and the hidden states of a given process, against expm, mpmath and enumeration."""

import itertools

import mpmath
import numpy as np
import pytest
from arrivals.references import BURSTY, ERLANG, ON_OFF, THREE, random_map
from scipy import integrate, special, stats

import sojourn as sj
from arrivals import references

PROCESSES = [BURSTY, ON_OFF, THREE, ERLANG, *(random_map(order, order) for order in (1, 2, 5, 8, 9))]


@pytest.mark.parametrize("process", [*PROCESSES, random_map(17, 0), random_map(33, 0)], ids=repr)
def test_gaps_match_expm(process):
    gaps = process.rvs(100, rng=1)
    assert process.loglik(gaps) == pytest.approx(references.loglik(process, gaps), rel=1e-12)


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_counts_match_expm(process):
    rng = np.random.default_rng(2)
    edges = np.cumsum(rng.choice([1.0, 2.0, 4.0], 41)) * 2.0 ** np.round(-np.log2(process.rate))
    data = sj.Binned(edges, np.histogram(np.cumsum(process.rvs(2000, rng=rng)), edges)[0])
    assert process.loglik(data) == pytest.approx(references.loglik(process, data), rel=1e-10)


@pytest.mark.parametrize("mean", [1e-6, 3.0, 1e4, 1e8])
def test_counts_match_poisson_far_into_the_tails(mean):
    process = sj.MMPP([mean, mean], [[-1, 1], [2, -2]])
    for count in np.round([0, 1, 50, mean / 2, mean, mean + 5 * mean**0.5, 3 * mean]):
        expected = float(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1))
        assert process.loglik(sj.Binned([0, 1], [count])) == pytest.approx(expected, rel=1e-7, abs=1e-13)


@pytest.mark.parametrize("count", [3, 260, 700, 5000, 400_000, 999_000, 1_002_000])
def test_huge_counts_match_the_law_of_the_time_spent_on(count):
    rate, switch = 1e6, 0.5

    def density(on):
        argument = 2 * switch * np.sqrt(on * (1 - on))
        bessels = special.i0(argument) + special.i1(argument) * switch / argument
        return switch * np.exp(-switch) * bessels * stats.poisson.pmf(count, rate * on)

    low, high = np.clip((count + np.array([-12, 12]) * (count + 10) ** 0.5) / rate, 0, 1)
    expected = (
        integrate.quad(density, low, high, epsabs=0)[0] + np.exp(-switch) * stats.poisson.pmf(count, rate) / 2
    )
    process = sj.MMPP([rate, 0], [[-switch, switch], [switch, -switch]])
    # A small count is a millionth as likely as none, and rounding grows in proportion.
    error = 1e-6 + 3e-3 / count
    assert process.loglik(sj.Binned([0, 1], [count])) == pytest.approx(np.log(expected), abs=error)


def test_counts_between_two_peaks_match_expm():
    process, data = sj.MMPP([330, 20], [[-0.5, 0.5], [2, -2]]), sj.Binned(np.arange(5), [256, 0, 300, 90])
    assert process.loglik(data) == pytest.approx(references.loglik(process, data), rel=1e-10)


def test_counts_lost_in_rounding_are_refused():
    frozen = sj.MMPP([1000, 10], [[-1e-30, 1e-30], [1e-30, -1e-30]])
    with pytest.raises(ValueError, match="too improbable"):
        frozen.loglik(sj.Binned(np.arange(5), [1000, 300, 10, 300]))


def exact_loglik(process, gaps):
    with mpmath.workdps(60):
        D0, D1 = mpmath.matrix(process.D0.tolist()), mpmath.matrix(process.D1.tolist())
        for i in range(process.order):
            D0[i, i] -= sum(D0[i, :]) + sum(D1[i, :])
        row = mpmath.matrix([process.stationary.tolist()]) * D1 / process.rate
        for gap in gaps:
            row = row * mpmath.expm(D0 * gap) * D1
        return float(mpmath.log(sum(row)))


@pytest.mark.parametrize(
    ("process", "gaps"),
    [
        (BURSTY, [0.1, 0.0, 1e30, 1e-200, 2.0]),
        (sj.MMPP([1e9, 1e-6], [[-1e3, 1e3], [1e-7, -1e-7]]), [1e-9, 3e6, 1e5, 2e-9]),
        (sj.MMPP([1e-3, 0], [[-1e12, 1e12], [1e12, -1e12]]), [1e3, 5e3]),
        # Fast and slow gaps alternate, and the data break the rhythm: scaling alone would lose a path.
        (sj.MAP([[-1000, 0], [0, -1]], [[0, 1000], [1, 0]]), [5.0, 6.0, 0.001, 1.0, 7.0]),
        (
            sj.MAP([[-1e9, 0, 0], [0, -2, 1], [0, 0, -1]], [[0, 1e9, 0], [1, 0, 0], [1, 0, 0]]),
            [1e-9, 4.0, 2e-9],
        ),
        (ERLANG, [1e-250, 1e200]),
    ],
)
def test_stiff_models_and_long_silences_match_mpmath(process, gaps):
    assert process.loglik(gaps) == pytest.approx(exact_loglik(process, gaps), rel=1e-12)


def test_an_impossible_gap():
    assert ERLANG.loglik([1, 0, 1]) == -np.inf
    for method in (ERLANG.posterior, ERLANG.decode):
        with pytest.raises(ValueError, match="observation 1 of data is impossible"):
            method([1, 0, 1])


@pytest.mark.parametrize("process", [sj.MMPP(THREE.rates / 20, THREE.Q / 10), random_map(3, 4)], ids=repr)
@pytest.mark.parametrize(
    "data", [[0.1, 0.05, 2.0, 0.0, 3.0, 0.4], sj.Binned(np.arange(7), [0, 9, 6, 1, 0, 3])], ids=repr
)
def test_states_match_enumeration(process, data):
    start, steps = references.start_and_steps(process, data)
    paths = np.array(list(itertools.product(range(3), repeat=6)))
    weights = (start @ steps[0])[paths[:, 0]]
    for k in range(1, 6):
        weights = weights * steps[k][paths[:, k - 1], paths[:, k]]
    expected = [np.bincount(states, weights) / weights.sum() for states in paths.T]
    np.testing.assert_allclose(process.posterior(data), expected, rtol=1e-9)
    np.testing.assert_array_equal(process.decode(data), paths[weights.argmax()])


def test_the_posterior_of_a_long_trace_is_that_of_its_neighbourhood():
    gaps = BURSTY.rvs(140_000, rng=3)
    np.testing.assert_allclose(
        BURSTY.posterior(gaps)[65_000:66_000], BURSTY.posterior(gaps[64_000:67_000])[1000:2000], rtol=1e-10
    )


def test_states_where_scaling_alone_would_lose_a_path():
    alternating = sj.MAP([[-1000, 0], [0, -1]], [[0, 1000], [1, 0]])
    gaps = [5.0, 0.001, 0.001, 6.0]
    assert list(alternating.decode(gaps)) == [1, 0, 1, 0]
    np.testing.assert_allclose(alternating.posterior(gaps)[:, 1], [1, 0, 1, 0])
