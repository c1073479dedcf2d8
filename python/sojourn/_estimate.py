"""A number with its confidence interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._model import brief


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """A value and its confidence interval, from a simulation, a regression or `bootstrap`.

    ``float(estimate)`` is its value, and ``x in estimate`` tells whether the interval holds x.

    Attributes
    ----------
    value, low, high : float or ndarray
        The estimate and the ends of its interval.

    Examples
    --------
    >>> estimate = sj.Estimate(2.0, 1.5, 2.75)
    >>> f"{estimate}", 2.5 in estimate
    ('2 (1.5 to 2.75)', True)
    """

    value: Any
    low: Any
    high: Any

    def __float__(self) -> float:
        return float(self.value)

    def __contains__(self, other: ArrayLike) -> bool:
        return bool(np.all((self.low <= other) & (other <= self.high)))

    def __format__(self, spec: str) -> str:
        if np.ndim(self.value):
            return repr(self)
        value, low, high = (format(number, spec or ".4g") for number in (self.value, self.low, self.high))
        return f"{value} ({low} to {high})"

    def __repr__(self) -> str:
        return f"Estimate(value={brief(self.value)}, low={brief(self.low)}, high={brief(self.high)})"
