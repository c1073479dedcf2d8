"""The three forms of a trace: gaps, timestamps, and counts per interval."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _clock
from sojourn._checks import Floats
from sojourn.fitting.grouped import Binned, _index_of

MAX_COUNT = 1e9


class Events:
    """The times at which events happened.

    Parameters
    ----------
    timestamps : array_like
        Numbers in any unit, or datetimes, in the order of time. Equal ones are allowed. With datetimes or
        timedeltas the unit is the second, so fitted rates are per second.

    Attributes
    ----------
    gaps : ndarray
        The time from each event to the next.
    timestamps : ndarray
        The times of the events. Those with a time zone are given as their own clock showed them.

    Examples
    --------
    >>> sj.Events(np.array(["2024-01-01T09:00", "2024-01-01T09:02"], dtype="datetime64")).gaps
    array([120.])
    """

    # Events that were pickled by the first release have only their gaps.
    timestamps: Any = None
    _index: object = None

    def __init__(self, timestamps: ArrayLike):
        times = _clock.instants("timestamps", timestamps)
        if len(times) < 2:
            raise ValueError("timestamps has too few events, only 1; it takes 2 to make a gap")
        if times.dtype.kind == "f":
            _checks.require("timestamps", times, np.isfinite(times), "it must be finite")
        earlier = times[1:] < times[:-1]
        if earlier.any():
            row = int(np.argmax(earlier)) + 1
            raise ValueError(
                f"timestamps[{row}] is {times[row]}, before the {times[row - 1]} that precedes it; the "
                "timestamps are out of order, so sort them"
            )
        if times.dtype.kind == "i":
            # The difference of two signed integers may overflow, but is right when read as unsigned.
            times = times.astype(np.uint64)
        self.gaps: Floats = _checks.frozen(_clock.as_floats(np.diff(times)))
        self.timestamps = _checks.frozen(_clock.wall_clock("timestamps", timestamps))
        self._index = _index_of(timestamps)

    def __getstate__(self) -> dict[str, Any]:
        # Without the index, a pickle opens where pandas is absent.
        return {"gaps": self.gaps, "timestamps": self.timestamps}

    def __len__(self) -> int:
        return len(self.gaps) + 1

    def __repr__(self) -> str:
        return f"Events(<{len(self):,} timestamps over {self.gaps.sum():.6g}>)"


TraceLike: TypeAlias = ArrayLike | Events | Binned


def checked(data: Any, name: str = "data") -> Floats | Binned:
    """Valid gaps, or bins that hold a valid trace."""
    if isinstance(data, Binned):
        edges, counts = (part if name == "data" else f"{name}.{part}" for part in ("edges", "counts"))
        _checks.require(edges, data.edges, np.isfinite(data.edges), "the bins of a trace must be finite")
        is_whole = data.counts == np.floor(data.counts)
        _checks.require(counts, data.counts, is_whole, "a count of events must be a whole number")
        mend = f"the limit is {MAX_COUNT:.0e}, so use shorter bins"
        _checks.require(counts, data.counts, data.counts <= MAX_COUNT, mend)
        return data
    if isinstance(data, Events):
        data = data.gaps
    elif getattr(getattr(data, "dtype", None), "kind", None) == "M":
        raise ValueError(f"{name} holds datetimes, not gaps; give timestamps as sj.Events(timestamps)")
    gaps = _checks.vector(name, data)
    if not 0 <= gaps.min() <= gaps.max() < np.inf:
        _checks.require(name, gaps, (gaps >= 0) & (gaps < np.inf), "a gap must be finite and not negative")
    return gaps if gaps.flags.owndata and not gaps.flags.writeable else _checks.frozen(gaps)


def widths(bins: Binned) -> Floats:
    """The width of each bin. Equal bins share their work, so this undoes the rounding of even edges."""
    widths = np.diff(bins.edges)
    if np.ptp(widths) <= min(4 * np.spacing(np.abs(bins.edges).max()), 1e-4 * widths[0]):
        widths.fill(widths.mean())
    return widths
