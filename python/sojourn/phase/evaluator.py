"""The interface between a distribution and the numerical method behind it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np

from sojourn._checks import Floats

Function: TypeAlias = Literal["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "hazard"]


class Evaluator(Protocol):
    """Evaluates, inverts and samples one law.

    Arrays are one-dimensional, contiguous and left unchanged. NaN and values outside the support behave as in
    scipy.
    """

    @property
    def atom(self) -> float:
        """The probability of a time of zero."""

    def evaluate(self, function: Function, times: Floats) -> Floats:
        """The function at each time."""

    def invert(self, levels: Floats, *, upper: bool) -> Floats:
        """The least times at which `cdf` reaches the levels, or with `upper` at which `sf` falls to them."""

    def sample(self, seed: int, count: int) -> Floats:
        """Independent draws, the same for any number of cores."""


def jumps_of(law: Evaluator) -> list[tuple[float, float]]:
    """The positive times that have a mass of their own, with that mass. An evaluator with any has `jumps`."""
    return list(getattr(law, "jumps", ()))


@dataclass(frozen=True)
class Scaled:
    """The `Evaluator` of a time that is `factor` times another."""

    inner: Evaluator
    factor: float

    @property
    def atom(self) -> float:
        return self.inner.atom

    @property
    def jumps(self) -> list[tuple[float, float]]:
        return [(time * self.factor, mass) for time, mass in jumps_of(self.inner)]

    def evaluate(self, function: Function, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            inner = times / self.factor
        # Rounding must not take the time of a jump to its other side.
        for time, _ in jumps_of(self.inner):
            inner[times == time * self.factor] = time
        values = self.inner.evaluate(function, inner)
        if function == "logpdf":
            return values - math.log(self.factor)
        return values / self.factor if function in ("pdf", "hazard") else values

    def invert(self, levels: Floats, *, upper: bool) -> Floats:
        return self.factor * self.inner.invert(levels, upper=upper)

    def sample(self, seed: int, count: int) -> Floats:
        return self.factor * self.inner.sample(seed, count)
