"""A step function that repeats: arrival rates or numbers of servers through a day or a week."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._model import Model


class Schedule(Model):
    """A step function that repeats, such as the rate of calls or the staff in each hour of a week.

    Parameters
    ----------
    edges : array_like
        The rising times at which the intervals start, and the end of the last. They span one period.
    values : array_like
        The value in each interval, at least zero.

    Examples
    --------
    >>> staff = sj.Schedule([0, 8, 18, 24], [2, 10, 4])
    >>> staff([9.0, 30.0])
    array([10,  2])
    """

    def __init__(self, edges: ArrayLike, values: ArrayLike):
        times = _checks.vector("edges", edges)
        _checks.require("edges", times, np.isfinite(times), "it must be finite")
        if len(times) < 2:
            raise ValueError("edges has one value; give the start of each interval and the end of the last")
        rising = np.append(True, np.diff(times) > 0)
        _checks.require("edges", times, rising, "it must be above the edge before it")
        levels = _checks.non_negative("values", _checks.vector("values", values, length=len(times) - 1))
        is_whole = np.asarray(values).dtype.kind in "iu"
        self._edges: Floats = _checks.frozen(times)
        self._values = _checks.frozen(levels.astype(np.int64) if is_whole else levels)

    @property
    def edges(self) -> Floats:
        """The start of each interval, and the end of the last."""
        return self._edges

    @property
    def values(self) -> NDArray[Any]:
        """The value in each interval."""
        return self._values

    def __call__(self, t: ArrayLike) -> Any:
        """The value at the times `t`, in any period."""
        times = _checks.floats("t", t)
        _checks.require("t", times, np.isfinite(times), "it must be finite")
        offsets = self._edges - self._edges[0]
        within = (times - self._edges[0]) % offsets[-1]
        return self._values[np.searchsorted(offsets[1:-1], within, side="right")]

    def _arguments(self) -> dict[str, Any]:
        return {"edges": self._edges, "values": self._values}
