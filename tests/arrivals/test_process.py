"""The models: their checks, their statistics and their samples."""

import pickle

import numpy as np
import pytest
from arrivals.references import BURSTY, ERLANG, ON_OFF, THREE, random_map
from scipy import stats

import sojourn as sj


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sj.MMPP([1, 2], [[-1, 1], [1, -1.01]]), r"row 1 of Q sums to -0.01.*Q\[1, 1\] must be -1.0"),
        (lambda: sj.MAP([[-2, 1], [0, -2]], [[0, 0], [2, 0]]), r"row 0 of D0 \+ D1 sums to -1"),
        (lambda: sj.MMPP([1, 2], [[1, -1], [1, -1]]), r"Q\[0, 1\] is -1.0"),
        (lambda: sj.MMPP([1, -2], [[-1, 1], [1, -1]]), r"rates\[1\] is -2.0"),
        (lambda: sj.MMPP([1, 2], np.zeros((2, 2))), "no single stationary law"),
        (lambda: sj.MMPP([1, 0], [[-1, 1], [0, 0]]), "no arrivals in the long run"),
        (lambda: sj.MMPP([1, 2, 3], [[-1, 1], [1, -1]]), r"must have shape \(3, 3\)"),
        (lambda: sj.MAP([[np.nan]], [[1]]), r"D0\[0, 0\] is nan"),
        (lambda: BURSTY.acf(1.5), "lags is 1.5"),
        (lambda: BURSTY.idc([1, -1]), r"t\[1\] is -1.0"),
        (lambda: BURSTY.rvs(-1), "n is -1"),
        (lambda: sj.MMPP([1, 2], [[-1e12, 1e12], [1e12, -1e12]]).rvs(10), "transitions"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_rounded_rows_are_mended_once():
    process = sj.MMPP([1, 2], np.float32([[-1 / 3, 0.3333333], [0.1, -0.1]]))
    assert not process.Q.sum(axis=1).any()
    assert pickle.loads(pickle.dumps(process)) == process


def test_a_transient_state_has_no_share_of_the_time():
    process = sj.MMPP([5, 1], [[-1, 1], [0, 0]])
    assert (list(process.stationary), process.rate) == ([0, 1], 1)


def test_statistics_of_an_erlang_renewal_process():
    assert ERLANG.marginal().cdf(0.7) == pytest.approx(stats.gamma(2, scale=0.5).cdf(0.7))
    np.testing.assert_allclose(ERLANG.acf([0, 1, 5]), [1, 0, 0], atol=1e-14)
    t = np.array([0.01, 1, 100])
    np.testing.assert_allclose(ERLANG.idc(t), 0.5 - np.expm1(-4 * t) / (8 * t), rtol=1e-12)


@pytest.mark.parametrize("t", [1e-3, 1, 1e4, 1e12, 1e300, np.inf])
def test_idc_matches_heffes_and_lucantoni(t):
    limit = 2 * 0.1 * 9**2 / (1.1**2 * 2.0)
    assert BURSTY.idc(t) == pytest.approx(1 + limit * (1 + np.expm1(-1.1 * t) / (1.1 * t)), rel=1e-11)


def test_acf_of_two_states_is_geometric_far_out():
    decay = 10 * 1 / (10 * 1 + 10 * 0.1 + 1 * 1)
    lags = np.array([[200, 1], [7, 7]])
    np.testing.assert_allclose(BURSTY.acf(lags), BURSTY.acf(1) * decay ** (lags - 1), rtol=1e-9)


@pytest.mark.parametrize("process", [ON_OFF, THREE, random_map(4, 1)], ids=repr)
def test_samples_have_the_process_s_statistics(process):
    gaps = process.rvs(400_000, rng=1)
    assert stats.kstest(gaps[::100], process.marginal().cdf).pvalue > 0.001
    assert np.corrcoef(gaps[1:], gaps[:-1])[0, 1] == pytest.approx(process.acf(1), abs=0.01)
    window = 20 / process.rate
    counts = np.bincount((np.cumsum(gaps) / window).astype(int))[:-1]
    assert counts.var() / counts.mean() == pytest.approx(process.idc(window), rel=0.05)


def test_the_first_gap_follows_an_arrival_in_steady_state():
    first = [BURSTY.rvs(1, rng=seed)[0] for seed in range(1000)]
    assert stats.kstest(first, BURSTY.marginal().cdf).pvalue > 0.001
