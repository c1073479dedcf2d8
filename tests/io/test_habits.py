"""Arguments as the users of numpy, pandas and polars pass them."""

import datetime
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sojourn as sj
from sojourn import _checks, _clock

FRAME = pd.DataFrame({"t": [5.0, 3, 8], "upper": [9.0, 8, 9], "e": [True, False, True], "w": [1, 2, 1]})


@pytest.mark.parametrize(
    "call",
    [
        lambda t: sj.fit(t, 1, observed=FRAME.e),
        lambda t: sj.fit(t, 1, weights=FRAME.w),
        lambda t: sj.fit(t.to_frame(), 1, entry=FRAME.w),
        lambda t: sj.fit(sj.Intervals(t, FRAME.upper), 1),
        lambda t: sj.fit(sj.Intervals(t, t + 1), 1, weights=FRAME.w),
    ],
)
def test_an_index_in_another_order_warns_and_pairs_by_position(call):
    ordered = FRAME.t.sort_values()
    with pytest.warns(UserWarning, match="index labels in another order") as caught:
        warned = call(ordered)
    assert caught[0].filename == __file__
    assert (
        warned.loglik
        == call(ordered.reset_index(drop=True)).loglik
        == call(ordered.set_axis([7, 8, 9])).loglik
    )


def test_intervals_pickle_without_pandas():
    assert b"pandas" not in pickle.dumps(sj.Intervals(FRAME.t, FRAME.upper))


@pytest.mark.parametrize(
    "flags",
    [
        pd.Series([True, pd.NA, False], dtype="boolean"),
        pd.Series([1, pd.NA, 0], dtype="Int64"),
        pd.Series([True, None, False], dtype="bool[pyarrow]"),
        pl.Series([True, None, False]),
        [True, pd.NA, False],
        [True, None, False],
        [1, np.nan, 0],
    ],
)
def test_a_missing_flag_names_its_row(flags):
    with pytest.raises(ValueError, match=r"observed\[1\] is missing"):
        sj.fit([3, 5, 8], 1, observed=flags)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2], [3]], r"ragged: data\[0\] has length 2, but data\[1\] has length 1.*fit_many"),
        ([np.ones(2), np.ones(3)], "ragged"),
        ([1, [2, 3]], "ragged"),
        (pd.Series([[1.0, 2.0], [3.0]]), "ragged"),
        ([1, pd.NA], r"data\[1\] is missing"),
        (pd.Series(["1", "2 ms"]), r"data\[1\] is '2 ms'"),
        ([datetime.timedelta(1)], r"data\[0\] is 1 day.*unit"),
        ({1.0, 2.0}, "data is a set"),
        ((x for x in [1.0]), "data is a generator"),
    ],
)
def test_what_is_no_array_of_numbers_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        sj.fit(data, 1)


def test_an_unaligned_array():
    x = np.linspace(0.1, 3, 20)
    shifted, law = np.frombuffer(b"HEAD" + x.tobytes(), offset=4), sj.Erlang(3, 2.0)
    assert not shifted.flags.aligned
    assert law.cdf(shifted).tolist() == law.cdf(x).tolist()
    assert sj.fit_mmpp(shifted[::-1].copy(), 1).loglik == pytest.approx(sj.fit(shifted, 1).loglik)


@pytest.mark.parametrize("size", [np.array([2, 3]), [2, 3], pd.Series([2, 3]), range(2, 4)])
def test_any_sequence_is_a_size(size):
    assert _checks.sample_shape(size) == (2, 3)


NANOSECONDS = [1700000000000000001, 1700000000000000501, 1700000000000001701]
ZONED = pd.Series(pd.to_datetime(NANOSECONDS, utc=True).tz_convert("Asia/Kolkata"))
ARROW = pa.array(NANOSECONDS, pa.timestamp("ns", "Asia/Kolkata"))


@pytest.mark.parametrize(
    "times",
    [
        ZONED,
        ZONED.tolist(),
        ZONED.to_numpy(),
        pd.DatetimeIndex(ZONED),
        pd.Series(pd.arrays.ArrowExtensionArray(ARROW)),
        ARROW,
        pl.Series(ARROW),
    ],
)
def test_zoned_times_keep_their_nanoseconds_and_their_wall_clock(times):
    assert sj.Events(times).gaps.tolist() == [5e-7, 1.2e-6]
    assert str(_clock.wall_clock("times", times)[0]) == "2023-11-15T03:43:20.000000001"


def test_other_objects_of_pandas_keep_their_nanoseconds():
    for times in (ZONED.dt.tz_localize(None), pd.to_timedelta([-1001, -501, 699])):
        assert sj.Events(times.tolist()).gaps.tolist() == [5e-7, 1.2e-6]


def test_a_change_of_the_clocks_is_no_gap():
    night = [datetime.datetime(2025, 3, 30, hour, tzinfo=ZoneInfo("Europe/Paris")) for hour in (1, 3)]
    assert sj.Events(night).gaps.tolist() == [3600]
    assert np.diff(_clock.wall_clock("times", night)) == np.timedelta64(2, "h")


def test_a_length_of_time():
    lengths = [90, datetime.timedelta(seconds=90), pd.Timedelta("90s"), np.timedelta64(90_000, "ms")]
    assert {_clock.seconds("step", length) for length in lengths} == {90}
    with pytest.raises(ValueError, match="no fixed length"):
        _clock.seconds("period", np.timedelta64(1, "M"))
