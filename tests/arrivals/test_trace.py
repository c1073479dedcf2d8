"""Timestamps and bins of time."""

import datetime

import numpy as np
import pandas as pd
import pytest
from arrivals.references import BURSTY

import sojourn as sj

# Clocks in Berlin went forward an hour between the first two.
ZONED = pd.to_datetime(["2024-03-31 01:59", "2024-03-31 03:00", "2024-03-31 03:02"]).tz_localize(
    "Europe/Berlin"
)


@pytest.mark.parametrize(
    "timestamps",
    [
        [5.0, 65.0, 185.0],
        np.array([0, 60, 180]) + 1_700_000_000_000_000_001,
        np.array([-90, -30, 90], dtype=np.int8),
        np.array([0, 1, 3], dtype="M8[m]"),
        np.array([0, 1, 3], dtype="m8[m]"),
        [datetime.datetime(2024, 1, 1, 0, minute) for minute in (0, 1, 3)],
        ZONED,
        pd.Series(ZONED),
        pd.DataFrame({"time": ZONED}),
        list(ZONED.to_pydatetime()),
    ],
)
def test_every_kind_of_timestamp_gives_the_same_gaps(timestamps):
    assert list(sj.Events(timestamps).gaps) == [60, 120]
    assert list(np.diff(sj.Binned(np.array([0, 1, 3], dtype="M8[m]"), [1, 2]).edges)) == [60, 120]


def test_months_have_their_true_lengths():
    assert list(sj.Events(np.array(["2024-01", "2024-02", "2024-03"], dtype="M8")).gaps / 86400) == [31, 29]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sj.Events([1, 2, 5, 4, 3]), r"timestamps\[3\] is 4, before the 5"),
        (lambda: sj.Events(np.array([3, 2], dtype=np.uint8)), "out of order"),
        (lambda: sj.Events([1.0, np.nan, 3.0]), r"timestamps\[1\] is nan"),
        (lambda: sj.Events(np.array(["2024-01-01", "NaT"], dtype="M8[D]")), r"timestamps\[1\] is NaT"),
        (lambda: sj.Events([datetime.date(2024, 1, 1), None]), r"timestamps\[1\] is None"),
        (lambda: sj.Events([1]), "too few events"),
        (lambda: sj.Events([]), "empty"),
        (lambda: BURSTY.loglik([1, -2]), r"data\[1\] is -2.0"),
        (lambda: BURSTY.loglik(ZONED), r"sj\.Events"),
        (lambda: BURSTY.loglik(sj.Binned([0, 1], [-1])), r"counts\[0\] is -1.0"),
        (lambda: BURSTY.loglik(sj.Binned([0, 1], [1.5])), "whole number"),
        (lambda: BURSTY.loglik(sj.Binned([0, 1], [1e12])), "the limit is"),
        (lambda: BURSTY.loglik(sj.Binned([0, np.inf], [1])), "finite"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
