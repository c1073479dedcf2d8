"""Observations that are known only to lie in a range."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _clock
from sojourn._checks import Floats


class Intervals:
    """Times that are each known to lie between two bounds.

    Parameters
    ----------
    lower, upper : array_like
        The bounds of each time. Equal bounds give an exact time, a `lower` of zero is left censoring, and an
        infinite `upper` is right censoring.

    Examples
    --------
    >>> data = sj.Intervals([0, 2, 3, 5], [1, 2, 4, np.inf])
    >>> round(sj.fit(data, 1).model.mean(), 2)
    3.65
    """

    _index: object = None

    def __init__(self, lower: ArrayLike, upper: ArrayLike):
        _checks.same_order(lower=lower, upper=upper)
        self._index = _index_of(lower)
        self.lower: Floats = _checks.frozen(_checks.non_negative("lower", _checks.vector("lower", lower)))
        self.upper: Floats = _checks.frozen(_checks.vector("upper", upper, length=len(self.lower)))
        mend = "it must be at least its lower bound, or inf for a time that is right-censored"
        _checks.require("upper", self.upper, self.upper >= self.lower, mend)

    def __getstate__(self) -> dict[str, Floats]:
        # Without the index, a pickle opens where pandas is absent.
        return {"lower": self.lower, "upper": self.upper}

    def __repr__(self) -> str:
        return f"Intervals(<{len(self.lower):,} rows>)"


def _index_of(column: object) -> object:
    index = getattr(column, "index", None)
    return index if hasattr(index, "equals") else None


def row_labels(data: object) -> object:
    """What stands for some data in `_checks.same_order`: an `Intervals` keeps the index of its bounds."""
    return SimpleNamespace(index=data._index) if isinstance(data, Intervals) else data


class Binned:
    """Counts in adjacent bins: a histogram of durations, or events per interval of time.

    Parameters
    ----------
    edges : array_like
        The rising edges of the bins. For durations, the last may be infinite. Datetimes become seconds since
        the first edge, and timedeltas become seconds.
    counts : array_like
        The count in each bin, one fewer than the edges.

    Examples
    --------
    >>> data = sj.Binned([0, 1, 2, np.inf], [50, 25, 25])
    >>> round(sj.fit(data, 1).model.median(), 3)
    1.0
    """

    _wall_edges: Any = None

    def __init__(self, edges: ArrayLike, counts: ArrayLike):
        self.counts: Floats = _checks.frozen(_checks.non_negative("counts", _checks.vector("counts", counts)))
        times = _clock.instants("edges", edges)
        if times.dtype.kind == "M":
            self._wall_edges = _checks.frozen(_clock.wall_clock("edges", edges))
        edges = _clock.as_floats(times)
        self.edges: Floats = _checks.frozen(_checks.vector("edges", edges, length=len(self.counts) + 1))
        rising = np.append(np.isfinite(self.edges[0]), self.edges[1:] > self.edges[:-1])
        _checks.require("edges", self.edges, rising, "the edges must rise, and only the last may be infinite")

    def __repr__(self) -> str:
        return f"Binned(<{len(self.counts):,} bins, {self.counts.sum():,.12g} in all>)"


def wall_edges(bins: Binned) -> Any:
    """Edges that were given as datetimes, as their own clock showed them; or None."""
    return bins._wall_edges
