"""The survival curve of the data themselves, to set a model against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.fitting.observations import Observations
from sojourn.phase.base import Distribution

# Interval data with more distinct bounds than this are rounded to as many.
_MAX_BOUNDS = 600
_MAX_ITERATIONS = 300
# The 95% point of Kolmogorov's law, and about that of the error of Turnbull's estimate times n^(1/3).
_KOLMOGOROV, _CUBE_ROOT_BAND = 1.36, 1.3
# Under late entry the curve starts once so many rows are at risk, or this share of the most that ever are.
# One early event among a few rows would shift all the rest.
_ENOUGH_AT_RISK, _ENOUGH_SHARE = 30, 0.2


@dataclass(frozen=True)
class Curve:
    """The survival function falls to ``survival[i]`` somewhere between ``starts[i]`` and ``ends[i]``.

    The two are equal for an exact time. With late entries the curve is conditional on reaching `origin`.
    """

    starts: Floats
    ends: Floats
    survival: Floats
    origin: float
    # How far the curve may lie from the true law by chance: half the width of a 95% band.
    noise: Floats
    # The number of rows that are known to go on after each step.
    beyond: Floats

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
            beyond = len(lower) - np.cumsum(counts, dtype=float)
            noise = np.full(len(times), _KOLMOGOROV / np.sqrt(len(lower)))
            return cls(times, times, beyond / len(lower), 0.0, noise, beyond)
        weights = np.ones(len(lower)) if weights is None else weights
        entry = np.zeros(len(lower)) if entry is None else entry
        origin = _origin(lower[weights > 0], entry[weights > 0])
        kept = (weights > 0) & ((lower >= origin) | (upper > origin) & (upper < np.inf))
        lower, upper, weights = np.maximum(lower[kept], origin), upper[kept], weights[kept]
        entry = np.maximum(entry[kept], origin)
        # Weights that sum to less than the number of rows are no counts.
        weights = weights * max(1, len(weights) / weights.sum())
        if ((lower == upper) | (upper == np.inf)).all():
            times, survival, noise, beyond = _kaplan_meier(lower, upper, weights, entry)
            return cls(times, times, survival, origin, noise, beyond)
        starts, ends, survival = _turnbull(lower, upper, weights, entry)
        rows, is_direct = weights.sum(), are_bins(lower, upper) and not origin
        if is_direct:
            noise = np.full(len(ends), _KOLMOGOROV / np.sqrt(rows))
        else:
            noise = np.maximum(_CUBE_ROOT_BAND / np.cbrt(rows), _edge_noise(lower, upper, weights, ends))
        return cls(starts, ends, survival, origin, noise, rows * is_direct * survival)

    def at(self, steps: NDArray[np.bool_]) -> Curve:
        """The curve with only some of its steps."""
        starts, ends, survival = self.starts[steps], self.ends[steps], self.survival[steps]
        return Curve(starts, ends, survival, self.origin, self.noise[steps], self.beyond[steps])

    def of_model(self, model: Distribution, times: Floats) -> Floats:
        """The model's survival function, under the same condition as the curve."""
        return np.asarray(np.exp(model.logsf(times) - (model.logsf(self.origin) if self.origin else 0.0)))

    def misses(self, model: Distribution) -> Floats:
        """How far the model lies from each step. The largest is the Kolmogorov-Smirnov distance."""
        after = self.of_model(model, self.ends)
        before = after if self.starts is self.ends else self.of_model(model, self.starts)
        before = np.where(self.starts > 0, before, 1.0) - np.append(1, self.survival[:-1])
        return np.asarray(np.maximum(abs(before), abs(after - self.survival)))


def are_bins(lower: Floats, upper: Floats) -> bool:
    """Whether no row's interval reaches into that of another."""
    starts = np.unique(lower)
    following = np.append(starts, np.inf)[np.searchsorted(starts, lower, "right")]
    return bool(np.all(upper * (1 - 1e-9) <= following))


def _origin(exits: Floats, entry: Floats) -> float:
    """The first entry at which enough rows are at risk."""
    entries = np.sort(entry)
    at_risk = np.searchsorted(entries, entries, "right") - np.searchsorted(np.sort(exits), entries)
    return float(entries[np.argmax(at_risk >= min(_ENOUGH_AT_RISK, _ENOUGH_SHARE * at_risk.max()))])


def _kaplan_meier(
    lower: Floats, upper: Floats, weights: Floats, entry: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The times of events, the survival, the band of Hall and Wellner, and the rows left at risk."""
    seen = lower == upper
    times, index = np.unique(lower[seen], return_inverse=True)
    # A row is at risk from just after its entry up to its exit. One that ends on entry is at risk then.
    on_entry = (entry == 0) | (seen & (entry == lower))
    first = np.where(on_entry, np.searchsorted(times, entry), np.searchsorted(times, entry, "right"))
    change = np.bincount(np.searchsorted(times, lower, "right"), weights, len(times) + 1)
    change -= np.bincount(first, weights, len(times) + 1)
    at_risk, events = np.cumsum(change[::-1])[::-1][1:], np.bincount(index, weights[seen])
    at_risk = np.maximum(at_risk, events)
    survival, left, rows = np.cumprod(1 - events / at_risk, dtype=np.float64), at_risk - events, weights.sum()
    greenwood = np.cumsum(events / at_risk / np.maximum(left, 1))
    spread = np.maximum.accumulate(np.append(1, survival[:-1]) * (1 + rows * greenwood))
    return times, survival, _KOLMOGOROV / np.sqrt(rows) * spread, left.astype(float)


def _edge_noise(lower: Floats, upper: Floats, weights: Floats, times: Floats) -> Floats:
    """Turnbull's first and last steps rest on the few bounds beyond them, however many rows there are."""
    bounds, shares = np.append(lower, upper), np.tile(weights, 2)
    inside = (bounds > 0) & (bounds < np.inf)
    places = np.searchsorted(times, bounds[inside])
    counts = np.bincount(places, shares[inside], len(times) + 1)
    earlier, later = np.cumsum(counts)[:-1], np.cumsum(counts[::-1])[:0:-1]
    return np.asarray(1 / np.sqrt(np.maximum(np.minimum(earlier, later), 1)))


def _coarsened(
    bounds: Floats, lower: Floats, upper: Floats, entry: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fewer bounds, and the rows moved to them. One that many rows share, as a limit of detection, stays."""
    shared = np.sort(np.concatenate([lower, upper, entry]))
    evenly = (each[np.linspace(0, len(each) - 1, _MAX_BOUNDS // 2).astype(int)] for each in (bounds, shared))
    kept = np.unique(np.concatenate([*evenly, bounds[[1, -2]]]))
    middles = (kept[1:] + kept[:-1]) / 2
    # Rounding outwards would make rows overlap that do not, and Turnbull's estimate piles its mass there.
    first, last = (np.searchsorted(middles, column) for column in (lower, upper))
    last[upper == np.inf] = len(kept) - 1
    is_short = (first == last) & (upper > 0)
    last[is_short] = np.searchsorted(kept, (lower + upper)[is_short] / 2)
    first[is_short] = last[is_short] - 1
    return kept, kept[first], kept[last], kept[np.minimum(np.searchsorted(middles, entry), first)]


def _turnbull(lower: Floats, upper: Floats, weights: Floats, entry: Floats) -> tuple[Floats, Floats, Floats]:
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
