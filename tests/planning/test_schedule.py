"""Schedules, and their fit against counts made by hand and against known rates."""

import datetime
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from queues.by_events import poisson_times

import sojourn as sj

HOUR, DAY = datetime.timedelta(hours=1), datetime.timedelta(days=1)
RATES = sj.Schedule([0, 6, 12, 18, 24], [0, 30, 10, 2])


def test_a_schedule_repeats_and_survives_a_file(tmp_path):
    staff = sj.Schedule([1, 3, 4], [5, 7])
    np.testing.assert_equal(staff([1, 2.9, 3, 4, 0.5, -2]), [5, 5, 7, 5, 7, 5])
    staff.save(tmp_path / "staff.json")
    assert sj.load(tmp_path / "staff.json") == staff == pickle.loads(pickle.dumps(staff))


@pytest.mark.parametrize(
    ("edges", "values", "message"),
    [
        ([0, 2, 1], [1, 1], r"edges\[2\] is 1"),
        ([0, 1, 2], [1, -3], r"values\[1\] is -3"),
        ([0, 1, 2], [1], "values has 1"),
        ([0], [], "edges has one value"),
    ],
)
def test_a_bad_schedule_is_refused_with_its_interval(edges, values, message):
    with pytest.raises(ValueError, match=message):
        sj.Schedule(edges, values)


def test_an_interval_counts_only_for_the_time_that_the_log_covers():
    fit = sj.fit_schedule(np.arange(7, 41, 0.125), period=24, step=6)
    np.testing.assert_allclose(fit.model.values, 8)


def test_known_rates_are_found_with_their_closed_hours():
    fit = sj.fit_schedule(sj.Events(poisson_times(RATES, 100, np.random.default_rng(0))), period=24, step=6)
    np.testing.assert_allclose(fit.model.values, RATES.values, rtol=0.08)
    assert 0.75 < fit.dispersion < 1.3
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    plt.close(fit.plot())


def test_a_week_starts_on_monday_at_midnight():
    times = pd.date_range("2024-05-01 10:00", "2024-05-22", freq="10min")
    times = times[(times.day_of_week == 4) & (times.hour == 9) | (times == times[0])]
    fit = sj.fit_schedule(times, period=7 * DAY)
    assert (len(fit.model.values), fit.model.values.argmax()) == (168, 4 * 24 + 9)
    assert "Fri 09:00" in fit.summary()


@pytest.mark.parametrize("start", ["2024-03-29", "2024-10-25"])
def test_the_change_of_the_clock_neither_adds_nor_loses_an_hour(start):
    times = pd.date_range(start, periods=5 * 1440, freq="min", tz="Europe/Berlin")
    for data in (sj.Events(times), sj.Binned(times[::60], np.full(119, 60))):
        np.testing.assert_allclose(
            sj.fit_schedule(data, period=DAY, step=HOUR).model.values, 1 / 60, rtol=0.005
        )


def test_separate_logs_cover_only_their_own_time():
    days = [np.arange(start, start + 24, 0.25) for start in (0, 240, 2400)]
    np.testing.assert_allclose(sj.fit_schedule(days, period=24, step=12).model.values, 4)
    assert sj.fit_many(days, fitter=sj.fit_schedule, period=24, step=12)[2].model.values.tolist() == [4, 4]


def test_a_night_that_the_log_does_not_reach_is_closed():
    times = np.concatenate([np.arange(9, 17, 0.125) + 24 * day for day in range(7)])
    with pytest.warns(sj.AccuracyWarning, match="never covers 16 of the 168"):
        rates = sj.fit_schedule(times, period=168, step=1).model
    np.testing.assert_allclose(rates([0, 9, 160.5, 165]), [0, 8, 8, 0])


def test_days_that_differ_are_reported_and_widen_the_bootstrap():
    rng = np.random.default_rng(1)
    levels = rng.gamma(9, 100 / 9, 40)
    bins = sj.Binned(np.arange(81.0), rng.poisson(np.repeat(levels, 2)))
    with pytest.warns(sj.AccuracyWarning, match="differ by much more than Poisson noise"):
        fit = sj.fit_schedule(bins, period=2, step=1)
    interval = sj.bootstrap(lambda model: model.values.mean(), fit, n=400)
    assert interval.high - interval.low == pytest.approx(3.92 * levels.std() / np.sqrt(40), rel=0.25)


def test_one_period_is_resampled_as_poisson_counts():
    fit = sj.fit_schedule(sj.Binned([0, 1, 2], [400, 100]), period=2, step=1)
    with warnings.catch_warnings(action="ignore", category=sj.AccuracyWarning):
        interval = sj.bootstrap(lambda model: model.values, fit, n=400)
    assert interval.high - interval.low == pytest.approx([3.92 * 20, 3.92 * 10], rel=0.2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 5, 3], {"period": 2}, r"timestamps\[2\] is 3.*out of order"),
        (np.arange(50.0), {"period": 10, "step": 3}, "whole number of times"),
        (np.arange(50.0), {"period": 10, "step": 1e-9}, "limit of 100,000 intervals"),
        (np.arange(50.0), {"period": 500, "step": 100}, "covers only 50 of the period of 500"),
        (np.arange(50.0), {"period": -1}, "period is -1"),
        ([0, 1, 1e15], {"period": 24}, "none is far off"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        sj.fit_schedule(data, **options)
