"""The survival curve of the data themselves, to set a model against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn._checks import Floats
from sojourn.fitting.observations import Observations
from sojourn.phase import PhaseType

# Interval data with more distinct bounds than this are rounded to as many.
_MAX_BOUNDS = 600
_MAX_ITERATIONS = 300


@dataclass(frozen=True)
class Curve:
    """The survival function falls to ``survival[i]`` somewhere between ``starts[i]`` and ``ends[i]``.

    The two are equal for an exact time. With late entries the curve is conditional on reaching `origin`.
    """

    starts: Floats
    ends: Floats
    survival: Floats
    origin: float

    @classmethod
    def of(cls, observations: Observations) -> Curve:
        """The estimate of Kaplan and Meier, or with left or interval censoring that of Turnbull."""
        lower, upper, weights, entry = (
            observations.lower,
            observations.upper,
            observations.weights,
            observations.entry,
        )
        if lower is upper and weights is None and entry is None:
            times, counts = np.unique(lower, return_counts=True)
            return cls(times, times, 1 - np.cumsum(counts) / len(lower), 0.0)
        weights = np.ones(len(lower)) if weights is None else weights
        entry = np.zeros(len(lower)) if entry is None else entry
        lower, upper, weights, entry = (column[weights > 0] for column in (lower, upper, weights, entry))
        estimate = _kaplan_meier if ((lower == upper) | (upper == np.inf)).all() else _turnbull
        return cls(*estimate(lower, upper, weights, entry), float(entry.min()))

    def of_model(self, model: PhaseType, times: Floats) -> Floats:
        """The model's survival function, under the same condition as the curve."""
        return np.asarray(np.exp(model.logsf(times) - (model.logsf(self.origin) if self.origin else 0.0)))

    def distance(self, model: PhaseType) -> float:
        """The Kolmogorov-Smirnov distance, at the times where the curve is known."""
        before = np.where(self.starts > 0, self.of_model(model, self.starts), 1.0) - np.append(
            1, self.survival[:-1]
        )
        return float(max(abs(before).max(), abs(self.of_model(model, self.ends) - self.survival).max()))


def _kaplan_meier(
    lower: Floats, upper: Floats, weights: Floats, entry: Floats
) -> tuple[Floats, Floats, Floats]:
    seen = lower == upper
    times, index = np.unique(lower[seen], return_inverse=True)
    # A row is at risk from just after its entry up to its exit. One that ends on entry is at risk then.
    on_entry = (entry == 0) | (seen & (entry == lower))
    first = np.where(on_entry, np.searchsorted(times, entry), np.searchsorted(times, entry, "right"))
    change = np.bincount(np.searchsorted(times, lower, "right"), weights, len(times) + 1)
    change -= np.bincount(first, weights, len(times) + 1)
    at_risk, events = np.cumsum(change[::-1])[::-1][1:], np.bincount(index, weights[seen])
    return times, times, np.cumprod(1 - events / np.maximum(at_risk, events), dtype=np.float64)


def _turnbull(lower: Floats, upper: Floats, weights: Floats, entry: Floats) -> tuple[Floats, Floats, Floats]:
    bounds = np.unique(np.concatenate([[0, np.inf], lower, upper, entry]))
    if len(bounds) > _MAX_BOUNDS:
        bounds = bounds[np.linspace(0, len(bounds) - 1, _MAX_BOUNDS).astype(int)]
        upper = bounds[np.minimum(np.searchsorted(bounds, upper), len(bounds) - 1)]
        lower, entry = (bounds[np.searchsorted(bounds, column, "right") - 1] for column in (lower, entry))
    # Cell 2 i is the time bounds[i], and cell 2 i + 1 the open interval after it.
    size = 2 * len(bounds)
    first = 2 * np.searchsorted(bounds, lower) + ((lower < upper) & ((lower > 0) | (upper == np.inf)))
    last = 2 * np.searchsorted(bounds, upper)
    cohorts = np.bincount(np.minimum(2 * np.searchsorted(bounds, entry) + (entry > 0), first), weights, size)
    pairs, index = np.unique(first * size + last, return_inverse=True)
    (first, last), weights = np.divmod(pairs, size), np.asarray(np.bincount(index, weights), dtype=float)
    # Mass can lie only where some row's start is followed by some row's end, with no other bound between.
    starts, ends = np.unique(first), np.unique(np.append(last, np.flatnonzero(cohorts[1:])))
    ends = np.unique(ends[np.searchsorted(ends, starts)])
    starts = starts[np.searchsorted(starts, ends, "right") - 1]
    mass = np.bincount(ends, minlength=size) / len(ends)
    for _ in range(_MAX_ITERATIONS):
        beyond = np.append(np.cumsum(mass[::-1])[::-1], 0)
        shares = weights / np.maximum(beyond[first] - beyond[last + 1], 1e-300)
        covering = np.cumsum(np.bincount(first, shares, size + 1) - np.bincount(last + 1, shares, size + 1))
        events = mass * np.maximum(covering[:-1], 0)
        at_risk = np.cumsum((events - cohorts)[::-1])[::-1] + cohorts
        hazards = np.minimum(events / np.maximum(at_risk, np.maximum(events, 1e-300)), 1 - 1e-12)
        mass = hazards * np.cumprod(np.append(1, 1 - hazards[:-1]))
    finite = bounds[ends // 2] < np.inf
    survival = np.maximum(1 - np.cumsum(mass[ends]), 0)
    return bounds[starts // 2][finite], bounds[(ends + 1) // 2][finite], survival[finite]
