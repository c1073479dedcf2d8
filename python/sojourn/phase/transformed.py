"""A phase-type time under a change of time, for tails that are not exponential."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._model import brief
from sojourn.phase import integrals
from sojourn.phase.base import Distribution, evaluator_of
from sojourn.phase.distribution import PhaseType, representation_of
from sojourn.phase.evaluator import Evaluator, Function
from sojourn.phase.quadrature import at, extended, over_panels, panel_edges, partial_means
from sojourn.phase.transforms import TRANSFORMS, Bent, Transform

_LARGEST = float(np.finfo(float).max)
# Below this phase-type time, floats are about to underflow, and the base's density is a pure power.
_TINY = 1e-300
# The decay rate of a cyclic base is known to about this share, so a moment that near it is infinite.
_EDGE = 1e-11


class Transformed(Distribution):
    """A phase-type time ``Y`` under a change of time, which gives it another kind of tail.

    It has the methods of a frozen `scipy.stats` distribution, and ``3.0 * d`` is a time three times as long.
    With one phase, the three transforms give the Lomax, Weibull and Gompertz distributions.

    Parameters
    ----------
    base : PhaseType
        The law of ``Y``.
    transform : {"pareto", "weibull", "gompertz"}
        ``s * (exp(Y) - 1)`` has a power tail, whose index is the rate at which the tail of ``Y`` falls.
        ``Y ** (1 / k)`` has the tail of a Weibull law of shape k. ``log(1 + b * Y) / b`` has a hazard that
        grows as ``exp(b * x)``.
    parameter : float
        The positive number s, k or b.

    Examples
    --------
    >>> claims = sj.Transformed(sj.Exponential(1.5), "pareto", 10.0)
    >>> round(claims.mean(), 6), claims.var(), round(claims.isf(1e-6))
    (20.0, inf, 99990)
    """

    def __init__(self, base: PhaseType, transform: str, parameter: float):
        if not isinstance(base, PhaseType):
            raise TypeError(
                f"base is a {type(base).__name__}; it must be a PhaseType, such as sj.Erlang(2, 1.0)"
            )
        self._base = base
        self._map = TRANSFORMS[_checks.choice("transform", transform, TRANSFORMS)](
            _checks.number("parameter", parameter)
        )
        self._inner = evaluator_of(base)
        self._evaluator = _TimeChanged(self._inner, self._map)

    @property
    def base(self) -> PhaseType:
        """The law of the time before the transform."""
        return self._base

    @property
    def transform(self) -> str:
        """The name of the transform."""
        return self._map.name

    @property
    def parameter(self) -> float:
        """The scale s of ``"pareto"``, the shape k of ``"weibull"``, or the rate b of ``"gompertz"``."""
        return self._map.parameter

    def _arguments(self) -> dict[str, Any]:
        return {"base": self.base, "transform": self.transform, "parameter": self.parameter}

    def __repr__(self) -> str:
        return f"Transformed({self.base!r}, {self.transform!r}, {brief(self.parameter)})"

    def entropy(self) -> float:
        """The differential entropy, the integral of ``-pdf * logpdf``. An atom at zero adds nothing.

        Examples
        --------
        >>> round(sj.Transformed(sj.Exponential(1.0), "pareto", 1.0).entropy(), 8)
        2.0
        """
        with np.errstate(all="ignore"):
            return integrals.entropy(self._inner, self._map.log_slope)

    def _expect(
        self, func: Callable[[float], float] | None, lower: float, upper: float, given: bool
    ) -> float:
        if func is None and upper == math.inf and (math.isinf(self.mean()) or lower <= 0):
            return self.mean()

        def of_inner(y: float) -> float:
            return (func or float)(min(float(self._map.outer(np.array(y))), _LARGEST))

        with np.errstate(all="ignore"):
            bounds = [float(self._map.inner(np.array(x))) if x > 0 else x for x in (lower, upper)]
            return integrals.expect(self._inner, of_inner, bounds[0], bounds[1], given)

    def __mul__(self, factor: float) -> Transformed:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        with np.errstate(over="ignore"):
            inner, parameter = self._map.scaling(_checks.number("the factor", factor))
        if not (0 < inner < math.inf and 0 < parameter < math.inf):
            raise ValueError(
                f"the factor is {factor}, which takes this law out of the range of floats; use a milder one"
            )
        return Transformed(self.base if inner == 1 else self.base * inner, self.transform, parameter)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Transformed:
        return self * (1 / _checks.number("the divisor", divisor))

    def _exists(self, order: int) -> bool:
        return order < tail_index(self) * (1 - _EDGE)

    def _edges(self, order: int) -> Floats:
        """Panels of the base's time that hold all of a moment."""
        return extended(self._inner, panel_edges(self._inner), lambda y: order * self._map.log_outer(y))

    def _moment(self, order: int) -> float:
        if order == 0 or not self.base.alpha.any():
            return float(order == 0)
        if not self._exists(order):
            return math.inf

        def integrand(y: Floats) -> Floats:
            return np.exp(order * self._map.log_outer(y) + self._inner.evaluate("logpdf", y))

        with np.errstate(all="ignore"):
            return float(over_panels(integrand, self._edges(order)).sum())

    def _central_moments(self, highest: int) -> tuple[float, list[float]]:
        mean = self.mean()
        if not 0 < mean < math.inf:
            return 1.0, [1.0, 0.0] + [mean] * (highest - 1)

        def central(order: int) -> float:
            def integrand(y: Floats) -> Floats:
                # The log of |x / mean - 1|, which must not overflow where the density has underflowed.
                ratio = self._map.log_outer(y) - math.log(mean)
                distance = np.maximum(ratio, 0) + np.log(-np.expm1(-abs(ratio)))
                size = np.exp(order * distance + self._inner.evaluate("logpdf", y))
                return np.asarray(np.sign(ratio) ** order * size)

            with np.errstate(all="ignore"):
                return (
                    float(over_panels(integrand, self._edges(order)).sum())
                    + self._inner.atom * (-1.0) ** order
                )

        return mean, [1.0, 0.0] + [central(k) if self._exists(k) else math.inf for k in range(2, highest + 1)]

    def _limited_means(self, limits: Floats) -> Floats:
        with np.errstate(all="ignore"):
            inner = np.minimum(self._map.inner(limits), _LARGEST)
            below = partial_means(self._inner, self._map.log_outer, inner, upper=False)
            return np.asarray(below + np.exp(np.log(limits) + self.logsf(limits)))

    def _upper_parts(self, levels: Floats) -> Floats:
        if not self._exists(1):
            return np.full(len(levels), np.inf)
        with np.errstate(all="ignore"):
            return partial_means(self._inner, self._map.log_outer, self.base.ppf(levels), upper=True)


class BentPareto(Transformed):
    """A replicate of a bootstrap, whose power tail is `steepness` times as steep where ``Y > knee``."""

    def __init__(self, base: PhaseType, parameter: float, knee: float, steepness: float):
        super().__init__(base, "pareto", parameter)
        self._map, self._bend = Bent(parameter, knee, steepness), {"knee": knee, "steepness": steepness}
        self._evaluator = _TimeChanged(self._inner, self._map)

    def _arguments(self) -> dict[str, Any]:
        return {"base": self.base, "parameter": self.parameter, **self._bend}

    def __mul__(self, factor: float) -> Transformed:
        law = super().__mul__(factor)
        return law if law is NotImplemented else BentPareto(law.base, law.parameter, **self._bend)

    __rmul__ = __mul__


def tail_index(law: Transformed) -> float:
    """The power at which the tail falls, from which on no moment exists. Only Pareto's is finite."""
    if law.transform != "pareto":
        return math.inf
    steepness = law._map.steepness if isinstance(law._map, Bent) else 1.0
    return steepness * representation_of(law.base).decay_rate


@dataclass(frozen=True)
class _TimeChanged:
    """The `Evaluator` of a transformed law."""

    inner: Evaluator
    map: Transform

    @property
    def atom(self) -> float:
        return self.inner.atom

    def evaluate(self, function: Function, times: Floats) -> Floats:
        values, inside = np.empty(len(times)), (times >= 0) & (times < np.inf)
        values[~inside] = self.inner.evaluate(function, times[~inside])
        with np.errstate(all="ignore"):
            values[inside] = self._inside(function, abs(times[inside]))
        return values

    def _inside(self, function: Function, x: Floats) -> Floats:
        y = self.map.inner(x)
        tiny = (y < _TINY) & bool(self.atom < 1)
        if function in ("pdf", "logpdf", "hazard"):
            if function == "hazard":
                rates = self.inner.evaluate("hazard", np.minimum(y, _LARGEST))
                logs = np.log(rates)
                if (lost := rates < _TINY).any():
                    logs[lost] = self.inner.evaluate("logpdf", y[lost]) - self.inner.evaluate(
                        "logsf", y[lost]
                    )
            else:
                logs = self.inner.evaluate("logpdf", y)
            logs = np.where(logs == -np.inf, logs, logs + self.map.log_pace(x))
            if tiny.any():
                logs[tiny] = self._near_zero(x[tiny])[0] - (
                    at(self.inner, "logsf", 0) if function == "hazard" else 0
                )
            return logs if function == "logpdf" else np.exp(logs)
        values = self.inner.evaluate(function, y)
        if tiny.any() and not self.atom and function in ("cdf", "logcdf"):
            logs = self._near_zero(x[tiny])[1]
            values[tiny] = logs if function == "logcdf" else np.exp(logs)
        return values

    def _near_zero(self, x: Floats) -> tuple[Floats, Floats]:
        """The logs of the density and of its integral, where the base's density is ``c y ** (jumps - 1)``."""
        at_tiny, further = at(self.inner, "logpdf", [_TINY, _TINY * math.e])
        jumps = round(further - at_tiny) + 1
        log_c, (log_a, power) = at_tiny - (jumps - 1) * math.log(_TINY), self.map.near_zero()
        # The density of x is c a ** jumps power x ** (jumps power - 1).
        factor, exponent = log_c + jumps * log_a + math.log(power), jumps * power
        log_density = factor + (exponent - 1) * np.log(x) if exponent != 1 else np.full(len(x), factor)
        return log_density, factor - math.log(exponent) + exponent * np.log(x)

    def invert(self, levels: Floats, *, upper: bool) -> Floats:
        return self._outer(self.inner.invert(levels, upper=upper))

    def sample(self, seed: int, count: int) -> Floats:
        return self._outer(self.inner.sample(seed, count))

    def _outer(self, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.map.outer(y)
