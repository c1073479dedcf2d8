"""Functions of time that are kept as one Chebyshev series on each panel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from sojourn._checks import Floats

DEGREE = 16
# The Chebyshev points of [-1, 1], both ends included, so that no fall of a monotone function is missed.
_POINTS = chebyshev.chebpts2(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, DEGREE))
_TO_INTEGRALS = chebyshev.chebval(_POINTS, chebyshev.chebint(_TO_SERIES, lbnd=-1))
_TO_INTEGRALS[:, 0] = 0.0
_TO_SLOPES = chebyshev.chebval(_POINTS, chebyshev.chebder(_TO_SERIES))


def nodes(edges: Floats) -> Floats:
    """The times at which a function is kept: a row for each panel."""
    return edges[:-1, None] + np.diff(edges)[:, None] * ((1 + _POINTS) / 2)


def integrals(edges: Floats, values: Floats) -> Floats:
    """The integral from the start of each panel to each of its nodes."""
    return np.asarray(values @ _TO_INTEGRALS * (np.diff(edges)[:, None] / 2))


def running(within: Floats) -> Floats:
    """From `integrals`, the integral from the first edge to each node."""
    return np.asarray(within + np.append(0.0, np.cumsum(within[:-1, -1]))[:, None])


def remaining(within: Floats) -> Floats:
    """From `integrals`, the integral from each node to the last edge. A tiny one keeps its digits."""
    later = np.append(np.cumsum(within[:0:-1, -1])[::-1], 0.0)
    return np.asarray(np.maximum(within[:, -1:] - within, 0.0) + later[:, None])


def roughness(values: Floats) -> Floats:
    """For each panel, about how far the series misses the function between the nodes."""
    return np.asarray(abs(values @ _TO_SERIES[-2:].T).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """The function with these `values` at the `nodes` of the `edges`. At a jump it takes the later value."""

    edges: Floats
    values: Floats

    def __call__(self, times: Floats) -> Floats:
        """Times outside the edges count as the nearer one."""
        times = np.clip(times, self.edges[0], self.edges[-1])
        return self.within(np.searchsorted(self.edges[1:-1], times, side="right"), times)

    def within(self, panels: NDArray[np.intp], times: Floats) -> Floats:
        """At times whose panels are known, by Clenshaw's recurrence."""
        first, start = self.values[:, 0], self.edges[panels]
        series = self._series
        twice = 4 * (times - start) / (self.edges[panels + 1] - start) - 2
        near, far = np.zeros_like(times), np.zeros_like(times)
        for row in series[:0:-1]:
            near, far = row[panels] + twice * near - far, near
        return np.asarray(first[panels] + (series[0, panels] + twice / 2 * near - far) * (times != start))

    @cached_property
    def _series(self) -> Floats:
        return np.asarray(_TO_SERIES @ (self.values - self.values[:, :1]).T)

    def slope(self) -> Piecewise:
        rises = (self.values - self.values[:, :1]) @ _TO_SLOPES
        return Piecewise(self.edges, rises * (2 / np.diff(self.edges)[:, None]))
