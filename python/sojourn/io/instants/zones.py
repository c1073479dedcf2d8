"""The offsets of named time zones, from the IANA database that `zoneinfo` reads."""

from __future__ import annotations

import datetime
import zoneinfo
from collections.abc import Collection
from functools import cache
from itertools import islice, product

import numpy as np
from numpy.typing import NDArray

Seconds = NDArray[np.int64]

# Clocks are changed on a quarter of an hour.
_QUARTER = 900
_EPOCH = datetime.datetime(1970, 1, 1)
# More abbreviations than this in one file are words of another kind.
_MOST_ABBREVIATIONS = 32


def is_zone(name: str) -> bool:
    """Whether a word is the name of a zone, or an abbreviation in use."""
    if "/" in name:
        return region(name) is not None
    return (
        name.isupper()
        and name.isalpha()
        and len(name) <= 5
        and any(name in zone for zone in _abbreviations(2025))
    )


def region(name: str) -> zoneinfo.ZoneInfo | None:
    """The zone with a name such as ``Europe/Paris``, if there is one."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def region_offsets(zone: zoneinfo.ZoneInfo, wall: Seconds) -> tuple[Seconds, NDArray[np.bool_]]:
    """The offset at each reading of a wall clock, and whether the clock showed that reading twice.

    In the hour that repeats, the rows after the clock steps back belong to the second pass.
    """
    quarters, index = np.unique(wall // _QUARTER, return_inverse=True)
    times = [_as_datetime(quarter * _QUARTER) for quarter in quarters.tolist()]
    first, second = (
        np.array([_seconds(zone.utcoffset(time.replace(fold=fold))) for time in times])[index]
        for fold in (0, 1)
    )
    repeated = first > second
    for day in np.unique(wall[repeated] // 86400):
        rows = np.flatnonzero(repeated & (wall // 86400 == day))
        steps = np.diff(wall[rows])
        if len(steps) and (steps.min() < 0 or steps.tolist() == [0]):
            later = rows[steps.argmin() + 1 :]
            first[later] = second[later]
    return first, repeated


def abbreviation_offsets(names: Collection[str], wall: int) -> dict[str, int] | None:
    """Offsets for abbreviations such as ``CET`` and ``CEST``, or None if their differences are in doubt.

    Only the differences matter, so a lone abbreviation needs no meaning. `wall` gives the year.
    """
    if len(names) <= 1:
        return dict.fromkeys(names, 0)
    if len(names) > _MOST_ABBREVIATIONS:
        return None
    zones = _abbreviations(_as_datetime(wall).year)
    # CST is also Chinese time, but not beside CDT.
    meanings = {tuple(zone[name] for name in names) for zone in zones if all(name in zone for name in names)}
    if not meanings:
        each = [{zone[name] for zone in zones if name in zone} for name in names]
        meanings = set(islice(product(*each), 2))
    if len({tuple(offset - meaning[0] for offset in meaning) for meaning in meanings}) != 1:
        return None
    return dict(zip(names, min(meanings), strict=True))


@cache
def _abbreviations(year: int) -> list[dict[str, int]]:
    """For each zone, its abbreviations in the winter and the summer of a year, with their offsets."""
    times = [datetime.datetime(year, month, 15) for month in (1, 7)]
    zones = filter(None, map(region, sorted(zoneinfo.available_timezones())))
    return [{str(zone.tzname(time)): _seconds(zone.utcoffset(time)) for time in times} for zone in zones]


def _seconds(offset: datetime.timedelta | None) -> int:
    return int(offset.total_seconds()) if offset else 0


def _as_datetime(wall: int) -> datetime.datetime:
    # Python's dates run from the year 1 to 9999.
    return _EPOCH + datetime.timedelta(seconds=min(max(wall, -62 * 10**9), 253 * 10**9))
