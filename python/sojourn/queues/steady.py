"""What can be asked of a queue in its steady state, by whatever method it is answered."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._table import Table
from sojourn.phase import PhaseType
from sojourn.queues.system import System

_LONGEST = 2.0**62


@dataclass(frozen=True, kw_only=True)
class Means:
    """The mean number waiting, and rates of arrivals per mean service time.

    An arrival starts at once (it is `prompt`), is `delayed` or is `lost`. Some of the delayed are
    `abandoned`.
    """

    waiting: float
    prompt: float
    delayed: float
    lost: float = 0.0
    abandoned: float = 0.0

    @property
    def accepted(self) -> float:
        return self.prompt + self.delayed

    @property
    def served(self) -> float:
        """The rate of services, which is also the mean number of busy servers."""
        return self.accepted - self.abandoned

    @property
    def wait(self) -> float:
        """The mean wait in mean service times, by Little's law."""
        return self.waiting / self.accepted

    @property
    def response(self) -> float:
        return self.wait + self.served / self.accepted

    @property
    def delay_probability(self) -> float:
        return self.delayed / self.accepted

    @property
    def loss_probability(self) -> float:
        return self.lost / (self.accepted + self.lost)

    @property
    def abandon_probability(self) -> float:
        return self.abandoned / (self.accepted + self.lost)


class Lacking(ValueError):
    """A method does not give a measure at any size."""


class Method:
    """A way to answer for a queue. What it cannot give raises a ValueError that says why."""

    def __init__(self, system: System, effort: float = 1.0):
        """`effort` is the share of the usual limits on work that may be spent."""
        self.system, self.effort = system, effort

    @cached_property
    def means(self) -> Means:
        raise self._lacks("the means")

    @cached_property
    def wait(self) -> PhaseType:
        raise self._lacks("the law of the wait")

    @cached_property
    def response(self) -> PhaseType:
        raise self._lacks("the law of the response")

    def length_pmf(self, lengths: NDArray[np.int64]) -> Floats:
        """The share of time with each of these numbers present, none of which is negative."""
        raise self._lacks("the law of the length")

    def service_level(self, times: Floats) -> Floats:
        """For a flat array of times, which are finite and not negative."""
        return np.asarray((1 - self.means.loss_probability) * self.wait.cdf(times))

    def timetable(self, wait: float) -> Table:
        raise self._lacks("a timetable")

    def _lacks(self, what: str) -> Lacking:
        return Lacking(f"no exact method gives {what} of this {self.system.name()} queue")


def length_indices(k: ArrayLike) -> tuple[NDArray[np.int64], Floats]:
    """The lengths as integers, -1 for what is none, and an array for the result: zeros, but NaN for NaN."""
    values = _checks.floats("k", k)
    valid = (values >= 0) & (values < _LONGEST) & (values == np.floor(values))
    return np.where(valid, values, -1).astype(np.int64), np.where(np.isnan(values), np.nan, 0.0)


def listed(chances: Floats, lengths: NDArray[np.int64]) -> Floats:
    """The chances at these lengths, and zero past their end."""
    return np.append(chances, 0.0)[np.minimum(lengths, len(chances))]
