"""The three changes of time of Albrecher and Bladt, "Inhomogeneous phase-type distributions and heavy tails".

Throughout, ``y`` is a phase-type time and ``x`` the transformed one. Both are zero or more.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sojourn._checks import Floats

# Past this, one is lost beside exp(y), which soon overflows.
_HUGE_LOG = 700.0


@dataclass(frozen=True)
class Transform(ABC):
    """A rising map from y to x that keeps zero."""

    parameter: float
    name: ClassVar[str]

    @abstractmethod
    def outer(self, y: Floats) -> Floats:
        """x."""

    @abstractmethod
    def inner(self, x: Floats) -> Floats:
        """y."""

    @abstractmethod
    def log_pace(self, x: Floats) -> Floats:
        """The log of dy/dx, which multiplies the density and the hazard."""

    @abstractmethod
    def log_slope(self, y: Floats) -> Floats:
        """The log of dx/dy, finite where x overflows."""

    @abstractmethod
    def scaling(self, factor: float) -> tuple[float, float]:
        """The factor of y and the parameter with which x becomes `factor` times as large."""

    def log_outer(self, y: Floats) -> Floats:
        """The log of x, finite where x overflows."""
        return np.log(self.outer(y))

    def near_zero(self) -> tuple[float, float]:
        """The log of a, and the power, for which y is ``a * x ** power`` near zero."""
        return float(self.log_pace(np.zeros(1))[0]), 1.0


class Pareto(Transform):
    """``x = s (exp(y) - 1)``"""

    name = "pareto"

    def outer(self, y: Floats) -> Floats:
        return np.where(y < _HUGE_LOG, self.parameter * np.expm1(y), np.exp(y + math.log(self.parameter)))

    def inner(self, x: Floats) -> Floats:
        ratio = x / self.parameter
        return np.where(ratio < np.inf, np.log1p(ratio), np.log(x) - math.log(self.parameter))

    def log_pace(self, x: Floats) -> Floats:
        return -self.log_slope(self.inner(x))

    def log_slope(self, y: Floats) -> Floats:
        return y + math.log(self.parameter)

    def scaling(self, factor: float) -> tuple[float, float]:
        return 1.0, self.parameter * factor

    def log_outer(self, y: Floats) -> Floats:
        return np.asarray(y + math.log(self.parameter) + np.log(-np.expm1(-y)))


@dataclass(frozen=True)
class Bent(Pareto):
    """Pareto's map, but beyond the `knee` y runs `steepness` times as fast."""

    knee: float
    steepness: float

    def _straight(self, y: Floats) -> Floats:
        return np.minimum(y, self.knee) + np.maximum(y - self.knee, 0) / self.steepness

    def outer(self, y: Floats) -> Floats:
        return super().outer(self._straight(y))

    def inner(self, x: Floats) -> Floats:
        y = super().inner(x)
        return np.minimum(y, self.knee) + np.maximum(y - self.knee, 0) * self.steepness

    def log_slope(self, y: Floats) -> Floats:
        return super().log_slope(self._straight(y)) - (y > self.knee) * math.log(self.steepness)

    def log_outer(self, y: Floats) -> Floats:
        return super().log_outer(self._straight(y))


class Weibull(Transform):
    """``x = y ** (1 / k)``"""

    name = "weibull"

    def outer(self, y: Floats) -> Floats:
        return y ** (1 / self.parameter)

    def inner(self, x: Floats) -> Floats:
        return x**self.parameter

    def log_pace(self, x: Floats) -> Floats:
        k = self.parameter
        return math.log(k) + (k - 1) * np.log(x) if k != 1 else np.zeros_like(x)

    def log_slope(self, y: Floats) -> Floats:
        return (1 / self.parameter - 1) * np.log(y) - math.log(self.parameter)

    def scaling(self, factor: float) -> tuple[float, float]:
        return float(np.float64(factor) ** self.parameter), self.parameter

    def log_outer(self, y: Floats) -> Floats:
        return np.log(y) / self.parameter

    def near_zero(self) -> tuple[float, float]:
        return 0.0, self.parameter


class Gompertz(Transform):
    """``x = log(1 + b y) / b``"""

    name = "gompertz"

    def outer(self, y: Floats) -> Floats:
        return -self.log_slope(y) / self.parameter

    def inner(self, x: Floats) -> Floats:
        b = self.parameter
        return np.where(b * x < _HUGE_LOG, np.expm1(b * x) / b, np.exp(b * x - math.log(b)))

    def log_pace(self, x: Floats) -> Floats:
        return self.parameter * x

    def log_slope(self, y: Floats) -> Floats:
        product = self.parameter * y
        return -np.where(product < np.inf, np.log1p(product), np.log(y) + math.log(self.parameter))

    def scaling(self, factor: float) -> tuple[float, float]:
        return factor, self.parameter / factor


TRANSFORMS: dict[str, type[Transform]] = {"pareto": Pareto, "weibull": Weibull, "gompertz": Gompertz}
