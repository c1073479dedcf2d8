"""Observations of any kind and number, reduced to the few hundred points that a figure can show."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn._checks import Floats
from sojourn.fitting.empirical import Curve, are_bins
from sojourn.fitting.observations import Observations

_MOST_BARS = 80
_MOST_CENSORING_MARKS = 300


class Sample:
    """The empirical survival curve, which every panel of a fit draws in its own way."""

    def __init__(self, observations: Observations):
        curve = Curve.of(observations)
        if not np.array_equal(curve.starts, curve.ends) and not are_bins(
            observations.lower, observations.upper
        ):
            # Turnbull's estimate leaves most of its intervals with next to no mass.
            real = -np.diff(curve.survival, prepend=1.0) > 1e-4 * curve.survival
            curve = curve.at(real)
        self.curve = curve
        self.origin, self._observations = curve.origin, observations
        self.is_exact = bool(np.array_equal(curve.starts, curve.ends))
        self.estimator = "Kaplan-Meier" if self.is_exact else "Turnbull"
        self._before = np.append(1.0, curve.survival[:-1])
        # The corners of the curve. It falls straight across an interval, and vertically at an exact time.
        self._times = np.column_stack([curve.starts, curve.ends]).ravel()
        self._levels = np.column_stack([self._before, curve.survival]).ravel()
        self.last = float(max(observations.lower.max(), curve.ends.max(initial=0)))
        self.first = float(curve.ends[curve.ends > 0].min(initial=self.last))
        self.least_survival = float(self._levels[self._levels > 1e-12].min())
        self.has_histogram = self._has_histogram()

    def _has_histogram(self) -> bool:
        """Whether the rows are exact times or bins, all watched from zero."""
        upper, entry = self._observations.upper, self._observations.entry
        if entry is not None and entry.any():
            return False
        return bool(np.isfinite(upper).all()) if self.is_exact else are_bins(self._observations.lower, upper)

    def sf(self, times: ArrayLike) -> Floats:
        """The share above each time."""
        return np.asarray(np.interp(np.asarray(times), self._times, self._levels, left=1.0))

    def positive_quantiles(self, levels: ArrayLike) -> Floats:
        """Quantiles of the part of the curve that is known and lies above zero."""
        top, bottom = float(self.sf(0.0)), self._levels[-1]
        times = np.interp((top - bottom) * np.asarray(levels) - top, -self._levels, self._times)
        return np.asarray(np.maximum(times, self.first))

    def _steps(self, count: int) -> NDArray[np.intp]:
        """Some steps of the curve: evenly spaced in probability, and all of those in the two tails."""
        size = len(self._before)
        if size <= count:
            return np.arange(size)
        ranks = np.geomspace(1, size, count // 3).astype(int)
        even = np.searchsorted(-self._before, -np.linspace(self._before[-1], 1, count // 3))
        return np.unique(np.concatenate([ranks - 1, size - ranks, np.minimum(even, size - 1)]))

    def outline(self) -> tuple[Floats, Floats]:
        """The curve as a line, from its origin to the last time seen."""
        corners = np.add.outer(2 * self._steps(3000), [0, 1]).ravel()
        times, levels = self._times[corners], self._levels[corners]
        return np.concatenate([[self.origin], times, [self.last]]), np.concatenate([[1], levels, levels[-1:]])

    def known_points(self) -> tuple[Floats, Floats]:
        """The curve at the ends of intervals, between which it is not known."""
        steps = self._steps(300)
        return self.curve.ends[steps], np.ma.masked_less(self.curve.survival[steps], 1e-12)

    def quantile_points(self) -> tuple[Floats, Floats]:
        """Times, and the share of the data above each."""
        steps = self._steps(300)
        tails = self.curve.survival[steps]
        # An exact time stands for the middle of its step.
        tails = np.where(
            self.curve.starts[steps] == self.curve.ends[steps], (tails + self._before[steps]) / 2, tails
        )
        return self.curve.ends[steps][tails > 1e-12], tails[tails > 1e-12]

    def censoring_times(self) -> Floats:
        """The times of right censoring, if there are few enough to mark."""
        times = np.unique(self._observations.lower[self._observations.upper == np.inf])
        return times if len(times) <= _MOST_CENSORING_MARKS else times[:0]

    def histogram(self, logarithmic: bool) -> tuple[Floats, Floats]:
        """The edges of the bars and their heights, per unit of time or per decade."""
        edges = self._edges(logarithmic)
        if logarithmic and edges[0] <= 0:
            edges = np.append(edges[1] / 4, edges[1:])
        shares = -np.diff(self.sf(edges))
        return edges, shares / np.diff(np.log10(edges) if logarithmic else edges)

    def _edges(self, logarithmic: bool) -> Floats:
        bounds: Floats = np.unique(self._times)
        if not self.is_exact and len(bounds) <= _MOST_BARS:
            return bounds
        rows = max(len(self._observations.lower), self._observations.total_weight)
        count = int(np.clip(3 * rows ** (1 / 3), 5, _MOST_BARS))
        low, high = self.positive_quantiles([0.001, 0.999 if logarithmic else 0.997])
        if high <= low * (1 + 1e-6):
            return np.array([0.95 * high, 1.05 * high])
        if logarithmic:
            edges = np.geomspace(low / 1.001, high * 1.001, count + 1)
        else:
            margin = (high - low) / 1000
            edges = np.linspace(0 if low < high / count else low - margin, high + margin, count + 1)
        # Bars over rounded values must hold a whole number of steps each, or they would show a false comb.
        step = np.diff(bounds).min()
        if (
            self.is_exact
            and high < 2000 * step
            and np.allclose(np.diff(bounds) / step, np.rint(np.diff(bounds) / step), atol=0.01)
        ):
            if logarithmic:
                places = np.unique(np.ceil((edges - low) / step))
            else:
                width = np.ceil((edges[1] - edges[0]) / step)
                places = np.arange(0, (high - low) / step + width + 0.5, width)
            edges = np.maximum(low + step * (places - 0.5), 0)
        return np.asarray(edges)
