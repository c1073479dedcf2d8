"""Coarse clocks: the tick is found, and ties add neither bursts nor regularity."""

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn.arrivals.traces import read


def stamps(rate, tick=1.0, size=3000):
    return np.floor(np.cumsum(np.random.default_rng(0).exponential(1 / rate, size))) * tick


@pytest.mark.parametrize("rate", [0.01, 0.8, 20])
@pytest.mark.parametrize(("tick", "origin"), [(1, 0), (1e-3, 1.7e9), (1 / 365.25, 1851)])
def test_the_tick_is_found_in_spite_of_a_few_finer_stamps(rate, tick, origin):
    times = origin + stamps(rate, tick)
    times[[100, 900, 2000]] += tick * np.array([1e-3, 0.37, 0.5])
    assert read(sj.Events(np.sort(times))).resolution == pytest.approx(tick, rel=1e-3)


def test_true_batches_and_a_repeated_heartbeat_are_no_clock():
    batches = np.random.default_rng(1).uniform(0.9, 1.1, 1000) * (np.arange(1000) % 3 == 0)
    heartbeats = np.insert(np.full(1000, 60.0), [10, 500], 0)
    assert 0 < read(batches).resolution < 0.01
    assert 0 < read(heartbeats).resolution < 1


@pytest.mark.parametrize("rate", [0.3, 5])
def test_a_rounded_poisson_stream_becomes_poisson_again(rate):
    gaps = read(sj.Events(stamps(rate, size=20_000))).dithered().times
    assert stats.kstest(gaps, stats.expon(scale=1 / rate).cdf).pvalue > 0.01
    assert abs(np.corrcoef(gaps[1:], gaps[:-1])[0, 1]) < 0.025


def test_a_given_resolution_is_obeyed():
    events = sj.Events(stamps(5))
    assert sj.fit_map(events, 2, resolution=1).model.idc(1.0) == pytest.approx(1, abs=0.15)
    assert sj.fit_mmpp(events, 2, resolution=0).model.idc(1.0) > 3


@pytest.mark.parametrize(
    ("data", "resolution", "message"),
    [([1, 2], -1, "resolution is -1"), ([1, 2], 1000, "longer than"), (sj.Binned([0, 1], [2]), 1, "counts")],
)
def test_a_bad_resolution_is_named(data, resolution, message):
    with pytest.raises(ValueError, match=message):
        sj.fit_mmpp(data, resolution=resolution)
