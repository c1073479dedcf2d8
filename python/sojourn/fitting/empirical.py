"""The survival curve of the data themselves, to set a model against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.fitting import turnbull
from sojourn.fitting.observations import Observations
from sojourn.phase.base import Distribution

# The 95% point of Kolmogorov's law.
_KOLMOGOROV = 1.36
# Overlapping intervals are set against a model at these levels of survival, within so many standard errors.
_LEVELS, _STANDARD_ERRORS = np.linspace(0.975, 0.025, 39), 3.0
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
    # The bounds, weights and entries of the rows, where the curve is Turnbull's and they are no plain bins.
    _intervals: tuple[Floats, Floats, Floats, Floats] | None = None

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
        starts, ends, survival = turnbull.estimate(lower, upper, weights, entry)
        rows = weights.sum()
        noise = np.full(len(ends), _KOLMOGOROV / np.sqrt(rows))
        if are_bins(lower, upper) and not origin:
            return cls(starts, ends, survival, origin, noise, rows * survival)
        return cls(starts, ends, survival, origin, noise, 0 * survival, (lower, upper, weights, entry))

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

    def compare(self, model: Distribution) -> tuple[Floats, Floats]:
        """The misses, and how large chance may make each.

        Under wide intervals Turnbull's estimate is very noisy, most of all at its ends. So each row is spread
        over its interval as the model would spread it. If the model is true, the rows together then survive
        as it does. Their excess gives a miss by one step of Newton's method.
        """
        misses = self.misses(model)
        if self._intervals is None or not len(misses):
            return misses, self.noise
        lower, upper, weights, entry = self._intervals
        early, entered = (np.where(times > 0, self.of_model(model, times), 1.0) for times in (lower, entry))
        late = self.of_model(model, upper)
        width, entered = np.maximum(early - late, 1e-300), np.maximum(entered, 1e-300)
        found, noise = np.zeros(len(misses)), np.full(len(misses), np.inf)
        steps = np.unique(np.minimum(np.searchsorted(-self.survival, -_LEVELS), len(misses) - 1))
        for step, level in zip(steps, self.of_model(model, self.ends[steps]), strict=True):
            excess = np.clip((level - late) / width, 0, 1) - np.minimum(level / entered, 1)
            # One more row keeps a few like rows from passing for a certainty.
            variance, seen = weights @ excess**2 + 1, self.survival[step]
            scale = (level * (1 - seen) + seen * (1 - level)) / 2 / variance
            found[step], noise[step] = scale * abs(weights @ excess), scale * _STANDARD_ERRORS * variance**0.5
        return np.minimum(found, misses), noise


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
