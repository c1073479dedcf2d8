"""Every kind of data, checked and put into one form: bounds, weights and entry times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._warnings import warn
from sojourn.fitting.grouped import Binned, Intervals, row_labels

# Counts and survey weights have a mean of one or more. Shares of two or more rows have one of a half or less.
_LEAST_MEAN_WEIGHT = 0.51
# Values that come this often on average lie on a grid, where the usual gap is not many times the least.
_REPEATS, _OFF_GRID = 2, 10


@dataclass(frozen=True)
class Observations:
    """Each time lies in ``(lower, upper]``, or in ``[0, upper]``, or equals both.

    `lower` and `upper` are one array when all times are exact. No `weights` means ones, and no `entry` zeros.
    """

    lower: Floats
    upper: Floats
    weights: Floats | None = None
    entry: Floats | None = None

    @classmethod
    def read(
        cls,
        data: Any,
        observed: ArrayLike | None,
        entry: ArrayLike | None,
        weights: ArrayLike | None,
        resolution: float | None,
    ) -> Observations:
        """From the arguments of `fit`."""
        counts = None
        rows = row_labels(data)
        _checks.same_order(data=rows, observed=observed, entry=entry, weights=weights)
        if isinstance(data, Intervals | Binned) or _is_censored_data(data):
            if observed is not None:
                raise ValueError(
                    f"observed is given, but {type(data).__name__} has its own censoring; leave it out"
                )
            if _is_censored_data(data) and (entry is not None or weights is not None):
                raise ValueError(
                    "data is a CensoredData, which reorders its rows; give entry or weights with sj.Intervals"
                )
            lower, upper, counts = _bounds(data)
        else:
            lower = upper = _checks.frozen(_checks.non_negative("data", _checks.vector("data", data)))
            if observed is not None:
                mend = "use 1 or True where the event was seen, and 0 or False where the time is censored"
                upper = np.where(_checks.flags("observed", observed, len(lower), mend), lower, np.inf)
        if weights is not None:
            given = _checks.non_negative("weights", _checks.vector("weights", weights, length=len(lower)))
            counts = given.copy() if counts is None else counts * given
        entries = None if entry is None else _entries(entry, lower, upper)
        if resolution is not None:
            half, exact = _checks.number("resolution", resolution) / 2, lower == upper
            mend = "it is lost in the rounding of the data, so leave it out"
            _checks.require("resolution", np.array(2 * half), (upper + half > upper)[exact].all(), mend)
            lower, upper = (
                np.where(exact, np.maximum(lower - half, 0), lower),
                np.where(exact, upper + half, upper),
            )
        if entries is not None and lower is not upper:
            lower = np.maximum(lower, entries)
        observations = cls(lower, upper, counts, entries)
        observations._check_events()
        return observations

    @property
    def total_weight(self) -> float:
        if self.weights is None:
            return len(self.lower)
        total = float(self.weights.sum())
        return int(total) if total.is_integer() else total

    def warn_if_weights_are_shares(self) -> None:
        """Warn before the order is chosen, if the weights make the sample look far smaller than its rows."""
        if (
            self.weights is not None
            and self.weights.sum() < (rows := np.count_nonzero(self.weights)) * _LEAST_MEAN_WEIGHT
        ):
            warn(
                f"the weights of {rows:,} rows sum to {self.weights.sum():.4g}, and count as that many "
                "observations, so few phases will be chosen; scale the weights to sum to the size of the "
                "sample, or give phases"
            )

    def has_weights_unlike_counts(self) -> bool:
        """Whether exact times have large weights, though they are not rounded and so would hardly repeat."""
        if self.weights is None or self.weights.mean() < _REPEATS:
            return False
        gaps = np.diff(np.unique(self.lower[self.lower == self.upper]))
        return len(gaps) > 0 and bool(np.median(gaps) > _OFF_GRID * gaps.min())

    def has_positive_time(self) -> bool:
        """Whether any row that counts is more than an exact zero."""
        return self._any(self.upper > 0) if self.weights is not None else bool(self.upper.max() > 0)

    def _any(self, rows: Any) -> bool:
        return bool((rows if self.weights is None else rows & (self.weights > 0)).any())

    def _check_events(self) -> None:
        if self.weights is not None and not 1e-100 < self.weights.sum() < 1e100:
            raise ValueError(
                f"the weights or counts sum to {self.weights.sum()}; the sum must be from 1e-100 to 1e100"
            )
        if (
            self.lower is not self.upper
            and self.has_positive_time()
            and not self._any((self.upper > 0) & (self.upper < np.inf))
        ):
            raise ValueError(
                "data has no event: every time above zero is right-censored, so no distribution is the "
                "likeliest; check that observed is true where the event was seen"
            )
        if self.has_positive_time() and not self._any(self.lower > (0 if self.entry is None else self.entry)):
            raise ValueError(
                "data has no time that is known to lie above zero, or after its entry: every time is "
                "left-censored, so ever shorter times are ever likelier; add rows with an exact time or a "
                "lower bound, or use finer bins"
            )


def _is_censored_data(data: object) -> bool:
    # By name, since importing scipy.stats is slow.
    return any(kind.__name__ == "CensoredData" for kind in type(data).__mro__)


def _bounds(data: Any) -> tuple[Floats, Floats, Floats | None]:
    if isinstance(data, Intervals):
        return data.lower, data.upper, None
    if isinstance(data, Binned):
        _checks.require("edges", data.edges, data.edges >= 0, "a duration cannot be negative")
        return data.edges[:-1], data.edges[1:], data.counts
    # CensoredData has no public accessors.
    exact, left, right, between = data._uncensored, data._left, data._right, data._interval
    for name, values in [("uncensored", exact), ("left", left), ("right", right), ("interval", between)]:
        _checks.non_negative(f"data.{name}", values)
    lower = _checks.vector("data", np.concatenate([exact, np.zeros(len(left)), right, between[:, 0]]))
    return lower, np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]]), None


def _entries(entry: ArrayLike, lower: Floats, upper: Floats) -> Floats:
    values = _checks.floats("entry", entry)
    values = (
        np.full(len(lower), values)
        if values.ndim == 0
        else _checks.vector("entry", values, length=len(lower)).copy()
    )
    _checks.non_negative("entry", values)
    exits = np.where(upper < np.inf, upper, lower)
    late = (values > exits) | ((values == upper) & (lower < upper))
    if late.any():
        row = np.argmax(late)
        raise ValueError(
            f"entry[{row}] is {values[row]}, but that row's exit is at {exits[row]}; an exit cannot come "
            f"before its entry, so correct or remove such rows ({late.sum()} in all)"
        )
    return values
