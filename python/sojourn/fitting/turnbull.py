"""Turnbull's estimate of a survival curve from intervals.

EM alone crawls wherever only a few of many rows tell two steps apart. So it alternates with the iterative
convex minorant algorithm.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats

# Data with more distinct bounds than this are rounded to as many.
_MAX_BOUNDS = 600
_MAX_ITERATIONS, _MOST_HALVINGS = 200, 10
# Rounded times settle within so many steps of EM, which spares them the slow import of scipy.optimize.
_EM_ALONE = 50
# No survival probability moves by this much in the last iteration.
_SETTLED = 1e-10
# The cumulative hazard rises by this where all who are left end.
_LARGEST_JUMP = 27.0
# It holds still a value on which no row depends.
_LEAST_CURVATURE = 1e-6


def estimate(lower: Floats, upper: Floats, weights: Floats, entry: Floats) -> tuple[Floats, Floats, Floats]:
    """Where each step starts and ends, and the survival after it."""
    bounds = np.unique(np.concatenate([[0, np.inf], lower, upper, entry]))
    if len(bounds) > _MAX_BOUNDS:
        bounds, lower, upper, entry = _coarsened(bounds, lower, upper, entry)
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
    rows = _Rows(
        np.searchsorted(ends, first),
        np.searchsorted(ends, last, "right"),
        weights,
        np.bincount(np.searchsorted(ends, np.arange(size)), cohorts, len(ends) + 1).astype(float),
    )
    hazard = np.append(-np.log1p(-np.arange(len(ends)) / len(ends)), _LARGEST_JUMP)
    for iteration in range(_EM_ALONE + _MAX_ITERATIONS):
        before = hazard
        hazard = rows.em_step(hazard if iteration < _EM_ALONE else rows.minorant_step(hazard))
        if abs(np.exp(-hazard) - np.exp(-before)).max() < _SETTLED:
            break
    finite = bounds[ends // 2] < np.inf
    survival = np.where(hazard[1:] < _LARGEST_JUMP, np.exp(-hazard[1:]), 0.0)
    return bounds[starts // 2][finite], bounds[(ends + 1) // 2][finite], survival[finite]


def _coarsened(
    bounds: Floats, lower: Floats, upper: Floats, entry: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fewer bounds, and the rows moved to them. One that many rows share, as a limit of detection, stays."""
    shared = np.sort(np.concatenate([lower, upper, entry]))
    evenly = (each[np.linspace(0, len(each) - 1, _MAX_BOUNDS // 2).astype(int)] for each in (bounds, shared))
    kept = np.unique(np.concatenate([*evenly, bounds[[1, -2]]]))
    middles = (kept[1:] + kept[:-1]) / 2
    # Rounding outwards would make rows overlap that do not, and the estimate piles its mass there.
    first, last = (np.searchsorted(middles, column) for column in (lower, upper))
    last[upper == np.inf] = len(kept) - 1
    is_short = (first == last) & (upper > 0)
    last[is_short] = np.searchsorted(kept, (lower + upper)[is_short] / 2)
    first[is_short] = last[is_short] - 1
    return kept, kept[first], kept[last], kept[np.minimum(np.searchsorted(middles, entry), first)]


@dataclass(frozen=True)
class _Rows:
    """The likelihood of a cumulative hazard, which has a value before each step and after the last.

    Each row ends between two of those places, and `entering` rows join at each.
    """

    first: NDArray[np.intp]
    last: NDArray[np.intp]
    weights: Floats
    entering: Floats

    def loglik(self, hazard: Floats) -> float:
        with np.errstate(divide="ignore"):
            within = np.log(-np.expm1(hazard[self.first] - hazard[self.last]))
        return float(self.weights @ (within - hazard[self.first]) + self.entering @ hazard)

    def em_step(self, hazard: Floats) -> Floats:
        survival = np.exp(-hazard)
        shares = self.weights / np.maximum(survival[self.first] - survival[self.last], 1e-300)
        covering = np.cumsum(self._at(self.first, shares) - self._at(self.last, shares))[:-1]
        events = -np.diff(survival) * np.maximum(covering, 0)
        at_risk = np.cumsum((events - self.entering[:-1])[::-1])[::-1] + self.entering[:-1]
        dying = events / np.maximum(at_risk, np.maximum(events, 1e-300))
        return np.append(0, np.cumsum(-np.log(np.maximum(1 - dying, np.exp(-_LARGEST_JUMP)))))

    def minorant_step(self, hazard: Floats) -> Floats:
        """Newton's step with a diagonal Hessian, made to rise, and halved until it gains."""
        from scipy.optimize import isotonic_regression

        pull = self.weights / np.expm1(np.clip(hazard[self.last] - hazard[self.first], 1e-100, 100))
        slope = self._at(self.last, pull) - self._at(self.first, pull + self.weights) + self.entering
        bend = pull * (1 + pull / self.weights)
        curvature = self._at(self.first, bend) + self._at(self.last, bend) + _LEAST_CURVATURE
        aim = isotonic_regression((hazard + slope / curvature)[1:], weights=curvature[1:]).x
        step, loglik = np.append(0, np.maximum(aim, 0)) - hazard, self.loglik(hazard)
        trials = (np.maximum.accumulate(hazard + step / 2**halvings) for halvings in range(_MOST_HALVINGS))
        return next((trial for trial in trials if self.loglik(trial) > loglik), hazard)

    def _at(self, places: NDArray[np.intp], values: Floats) -> Floats:
        return np.asarray(np.bincount(places, values, len(self.entering)), dtype=float)
