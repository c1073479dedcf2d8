"""Integrals against a distribution: entropy, expectations and the Laplace transform."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._warnings import AccuracyWarning, warn
from sojourn.phase.evaluator import Evaluator, jumps_of
from sojourn.phase.quadrature import Curve, at, over_panels, panel_edges
from sojourn.phase.representation import Representation

_LARGEST_DENSE_SOLVE = 300
# A density with a smaller log is zero in floating point.
_UNDERFLOW = -740
# If the last stretch before that point adds this share of an expectation, the rest of the tail matters too.
_UNSETTLED = 1e-4


def entropy(law: Evaluator, log_slope: Curve | None = None) -> float:
    """The entropy of the law, or that of a rising function of it with this log of its slope."""
    if not at(law, "sf", 0):
        return 0.0

    def integrand(times: Floats) -> Floats:
        logs = np.maximum(law.evaluate("logpdf", times), 2 * _UNDERFLOW)
        return np.asarray(np.exp(logs) * ((log_slope(times) if log_slope else 0.0) - logs))

    return float(over_panels(integrand, panel_edges(law)).sum())


def expect(
    law: Evaluator, func: Callable[[float], float], lower: float, upper: float, conditional: bool
) -> float:
    from scipy.integrate import quad

    log_mass = log_probability(law, lower, upper) if conditional else 0.0
    masses = [(time, mass) for time, mass in [(0.0, law.atom), *jumps_of(law)] if lower <= time <= upper]
    total = sum(func(time) * math.exp(math.log(mass) - log_mass) for time, mass in masses if mass)
    if not at(law, "sf", 0) or upper <= 0:
        return float(total)

    def integrand(x: float) -> float:
        density = math.exp(at(law, "logpdf", x) - log_mass)
        return func(x) * density if density else 0.0

    def integral(start: float, end: float) -> float:
        return float(quad(integrand, start, end, epsabs=0, epsrel=1e-10, limit=100, full_output=True)[0])

    lower, edges = max(lower, 0.0), panel_edges(law, 6.0, 4.0)
    width = edges[-1] / 16
    edges = np.concatenate([[lower], edges[(edges > lower) & (edges < upper)]])
    total += sum(integral(start, end) for start, end in pairwise(edges))
    # A growing function can hold most of its expectation far beyond the last quantile.
    start, last = edges[-1], 0.0
    while start < upper and at(law, "logsf", start) - log_mass > _UNDERFLOW:
        last = integral(start, min(start + width, upper))
        total, start, width = total + last, start + width, 2 * width
    if start < upper and abs(last) > _UNSETTLED * abs(total):
        warn(
            "func grows about as fast as the tail falls, so its expectation is infinite or out of reach of "
            "quadrature; give ub=, or use moment() or limited_mean()",
            AccuracyWarning,
        )
    return float(total)


def log_probability(law: Evaluator, lower: float, upper: float) -> float:
    """Of the closed interval, from the tail in which it lies."""
    below = math.nextafter(lower, 0) if lower in dict(jumps_of(law)) else lower or -1.0
    outer, inner = (
        at(law, "logcdf", [upper, below]) if at(law, "cdf", upper) < 0.5 else at(law, "logsf", [below, upper])
    )
    return float(outer + math.log(-math.expm1(inner - outer))) if inner < outer else -math.inf


def laplace(form: Representation, s: ArrayLike) -> Any:
    points: Any = np.asarray(s, dtype=complex) if np.iscomplexobj(s) else _checks.floats("s", s)
    reached = form.reached
    sparse = reached.sum() > _LARGEST_DENSE_SOLVE
    T, alpha, exits = (
        form.reached_matrix(sparse=bool(sparse)),
        form.alpha[reached],
        form.generator.exits[reached],
    )

    def solve(shift: complex, vector: Floats) -> Any:
        if not sparse:
            return np.linalg.solve(shift * np.eye(len(vector)) - T, vector)
        from scipy.sparse import eye_array, linalg

        return linalg.splu((shift * eye_array(len(vector)) - T).tocsc()).solve(vector + 0 * shift)

    def converges(real: float) -> bool:
        # Only a non-singular M-matrix maps some positive vector to a positive one.
        try:
            return real >= 0 or (real > -math.inf and bool((solve(real, np.ones(len(exits))) > 0).all()))
        except (np.linalg.LinAlgError, RuntimeError):
            return False

    def value(point: complex) -> Any:
        if np.isnan(point):
            return math.nan
        if point == 0 or not alpha.any():
            return 1.0
        if not converges(point.real):
            return math.inf
        return form.atom + (0.0 if np.isinf(point) else alpha @ solve(point, exits))

    return np.array([value(point) for point in points.ravel()], dtype=points.dtype).reshape(points.shape)[()]
