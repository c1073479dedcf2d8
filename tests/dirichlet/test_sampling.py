"""The draws of both samplers, against enumeration and against each other."""

import itertools
import signal
import threading

import numpy as np
import pytest
from scipy import special, stats

import sojourn as sj

both_methods = pytest.mark.parametrize("method", ["cftp", "direct"])


def p_value(counts, probabilities):
    """Pearson's chi-square test, with the rare cells pooled into the likeliest."""
    expected = probabilities * counts.sum()
    cells = np.where(expected < 10, expected.argmax(), np.arange(len(expected)))
    kept = np.unique(cells)
    return stats.chisquare(np.bincount(cells, counts)[kept], np.bincount(cells, expected)[kept]).pvalue


def p_value_by_enumeration(draws, alpha, total):
    cuts = np.array(list(itertools.combinations(range(1, total), len(alpha) - 1)))
    states = np.diff(cuts, prepend=0, append=total)
    code = total ** np.arange(len(alpha))
    counts = np.bincount(draws @ code, minlength=total ** len(alpha))[states @ code]
    assert counts.sum() == len(draws)
    return p_value(counts, special.softmax(np.log(states) @ (np.array(alpha) - 1.0)))


@both_methods
@pytest.mark.parametrize(
    "alpha, total",
    [([0.3, 4], 40), ([1, 0, 2.5], 12), ([1e-5] * 4, 9), ([0, 1, 0, 3, 0.5], 10), ([2000, 0.5, 3000], 150)],
)
def test_draws_follow_the_enumerated_law(alpha, total, method):
    draws = sj.DiscretizedDirichlet(alpha, total).rvs(200_000, rng=1, method=method)
    assert p_value_by_enumeration(draws, alpha, total) > 1e-3


def algorithm_a(alpha, total, size, *, reuse):
    """The paper's sampler for many draws at once. Without `reuse`, it follows the misprint in step 2."""
    rng, parts = np.random.default_rng(1), len(alpha)
    g = np.ones((parts - 1, total + 1, total))
    for i, b in itertools.product(range(parts - 1), range(2, total)):
        k = np.arange(1.0, b)
        weights = k ** (alpha[i] - 1) * (b - k) ** (alpha[i + 1] - 1)
        g[i, b, : b - 1] = weights.cumsum() / weights.sum()
    draws, lambdas = [], rng.uniform(0, parts - 1, (1, size))
    while waiting := lambdas.shape[1]:
        chains, rows = np.ones((2, waiting, parts), int), np.arange(waiting)
        chains[0, :, 0] = chains[1, :, -1] = total - parts + 1
        for x, step in itertools.product(chains, lambdas):
            i = step.astype(int)
            b = x[rows, i] + x[rows, i + 1]
            x[rows, i] = 1 + (g[i, b] <= (step - i)[:, None]).sum(axis=1)
            x[rows, i + 1] = b - x[rows, i]
        met = (chains[0] == chains[1]).all(axis=1)
        draws.append(chains[0, met])
        old = lambdas[:, ~met]
        earlier, fresh = rng.uniform(0, parts - 1, (2, *old.shape))
        lambdas = np.vstack([earlier, old if reuse else fresh])
    return np.vstack(draws)


def test_the_chi_square_test_catches_fresh_numbers_at_each_doubling():
    law = [2.5, 1, 0], 12
    assert p_value_by_enumeration(algorithm_a(*law, 200_000, reuse=True), *law) > 1e-3
    assert p_value_by_enumeration(algorithm_a(*law, 200_000, reuse=False), *law) < 1e-9


@pytest.mark.parametrize(
    "alpha, total, size",
    [
        (np.linspace(0, 3, 10), 100, 10_000),
        (np.resize([0.5, 5000, 1e-5, 40, 2], 20), 1000, 1000),
        ([0.1, 2, 0.7], 100_000, 1000),
        ([900, 4000, 1, 2500], 100_000, 1000),
    ],
)
def test_the_methods_agree_on_large_cases(alpha, total, size):
    d = sj.DiscretizedDirichlet(alpha, total)
    cftp, direct = d.rvs(size, rng=2), d.rvs(5 * size, rng=3, method="direct")
    for draws in cftp, direct:
        assert (draws.sum(axis=1) == total).all() and draws.min() >= 1
        assert (abs(draws.mean(axis=0) - d.mean()) <= 4.5 * np.sqrt(d.cov().diagonal() / size)).all()
    # Sums of several parts show the dependence that single parts do not.
    contrasts = np.vstack([np.eye(len(alpha)), np.random.default_rng(4).normal(size=(5, len(alpha)))])
    assert stats.ks_2samp(cftp @ contrasts.T, direct @ contrasts.T, method="asymp").pvalue.min() > 1e-4


@both_methods
def test_successive_draws_are_independent(method):
    d = sj.DiscretizedDirichlet([2, 0.5, 1], 8)
    first, second = d.rvs((2, 50_000), rng=5, method=method)[..., 0].reshape(-1, 2).T
    marginal = d.marginal_pmf(0)
    assert p_value(np.bincount(9 * first + second, minlength=81), np.outer(marginal, marginal).ravel()) > 1e-3


@both_methods
def test_a_seed_fixes_the_draws_whatever_the_workers_size_or_earlier_calls(method):
    used, new = (sj.DiscretizedDirichlet([3, 0.2, 1, 0, 7, 2], 300) for _ in range(2))
    draws = used.rvs(5000, rng=6, method=method, workers=2)
    assert np.array_equal(draws, new.rvs(5000, random_state=6, method=method, workers=1))
    assert np.array_equal(draws[:10], used.rvs(10, rng=6, method=method))
    assert not np.array_equal(draws[:10], used.rvs(10, rng=7, method=method))


@both_methods
def test_shapes_and_a_law_with_one_state(method):
    d = sj.DiscretizedDirichlet([5, 0, 1], 3)
    assert d.rvs(method=method).tolist() == [1, 1, 1]
    assert d.rvs(0, method=method).shape == (0, 3)
    assert np.array_equal(d.rvs((2, 4), method=method), np.ones((2, 4, 3)))


@pytest.mark.parametrize("method, parts, size", [("cftp", 5000, 2), ("direct", 2, 2_000_000)])
def test_ctrl_c_stops_a_run_that_would_take_minutes(method, parts, size):
    d = sj.DiscretizedDirichlet(np.ones(parts), 2_000_000 // parts + parts)
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        d.rvs(size, method=method)
    timer.join()
