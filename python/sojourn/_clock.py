"""Points in time, given as numbers or as dates and times, and the seconds between them."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import _checks
from sojourn._checks import Floats

_SECOND = np.timedelta64(1, "s")


def instants(name: str, values: ArrayLike) -> NDArray[Any]:
    """A one-dimensional array whose differences are exact: integers, floats, datetime64 or timedelta64.

    Times with a zone are given in UTC.
    """
    return _read(name, values, in_utc=True)


def wall_clock(name: str, values: Any) -> NDArray[Any]:
    """Like `instants`, but times with a zone are given as their own clock showed them."""
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "tz", None) is not None:  # pandas
        values = getattr(values, "dt", values).tz_localize(None)
    elif getattr(dtype, "time_zone", None) is not None:  # polars
        values = values.dt.replace_time_zone(None)
    elif _arrow_zone(values) is not None:
        values = values.to_pylist() if hasattr(values, "to_pylist") else values.tolist()
    return _read(name, values, in_utc=False)


def _arrow_zone(values: Any) -> object:
    kind = getattr(getattr(values, "dtype", None), "pyarrow_dtype", getattr(values, "type", None))
    return getattr(kind, "tz", None)


def seconds(name: str, value: Any, *, zero: bool = False) -> float:
    """A length of time, which only with `zero` may be none: a number as it is, or a timedelta in seconds."""
    if isinstance(value, str):
        raise ValueError(f"{name} is {value!r}; give a number or a timedelta, such as timedelta(hours=1)")
    if isinstance(value, datetime.timedelta | np.timedelta64):
        if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
            raise ValueError(
                f"{name} is {value!r}, which has no fixed length; give it in days or a shorter unit"
            )
        value = float(_as_numpy(value) / _SECOND)
    return _checks.number(name, value, zero=zero)


def _read(name: str, values: ArrayLike, *, in_utc: bool) -> NDArray[Any]:
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        # A pandas column with a time zone gives UTC this way, and objects otherwise.
        values = np.asarray(values, dtype=f"datetime64[{values.dtype.unit}]")  # type: ignore[union-attr]
    try:
        array = np.asarray(values)
    except ValueError:
        return _checks.vector(name, values)
    if array.dtype == object and array.size and isinstance(array.flat[0], datetime.date | datetime.timedelta):
        array = _from_objects(name, array, in_utc)
    if array.dtype.kind not in "iumM" or np.ma.is_masked(values):
        return _checks.vector(name, values)
    # The shape is checked on a stand-in, since the values must keep their type.
    _checks.vector(name, np.zeros(array.shape))
    array = array.ravel()
    if array.dtype.kind in "mM":
        _checks.require(name, array, ~np.isnat(array), "remove the missing time, or fill it in")
        if np.datetime_data(array.dtype)[0] in "YM":
            array = array.astype(f"{array.dtype.kind}8[s]")
    return array


def _from_objects(name: str, array: NDArray[Any], in_utc: bool) -> NDArray[Any]:
    is_duration = isinstance(array.flat[0], datetime.timedelta)
    kind = datetime.timedelta if is_duration else datetime.date
    items = array.ravel()
    # A missing time of pandas differs from itself.
    valid = np.array([isinstance(item, kind) and item == item for item in items])
    _checks.require(name, items, valid, f"it must be a {kind.__name__} like the first")
    zoned = np.array([getattr(item, "tzinfo", None) is not None for item in items])
    _checks.require(name, items, zoned == zoned[0], "give a time zone to all the times or to none")
    if zoned[0]:
        items = np.array(
            [(item.astimezone(datetime.UTC) if in_utc else item).replace(tzinfo=None) for item in items]
        )
    # numpy takes the times of pandas for those of Python, which end at microseconds.
    finer = np.array(
        [getattr(item, "nanoseconds" if is_duration else "nanosecond", 0) for item in items], "m8[ns]"
    )
    times = items.astype("m8[us]" if is_duration else "M8[us]")
    return (times + finer if finer.any() else times).reshape(array.shape)


def _as_numpy(length: Any) -> Any:
    return length.to_timedelta64() if hasattr(length, "to_timedelta64") else np.timedelta64(length)


def as_floats(times: NDArray[Any]) -> Floats:
    """Numbers as they are, durations in seconds, and dates in seconds since the first."""
    if times.dtype.kind == "M":
        times = times - times[0]
    return np.asarray(times / _SECOND if times.dtype.kind == "m" else times, dtype=np.float64)
