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
from sojourn.phase.evaluator import Evaluator, Function
from sojourn.phase.representation import Representation

_LARGEST_DENSE_SOLVE = 300


def _at(law: Evaluator, function: Function, times: ArrayLike) -> Any:
    points = np.asarray(times, dtype=float)
    return law.evaluate(function, points.ravel()).reshape(points.shape)[()]


def _panel_edges(law: Evaluator, odds_apart: float, ratio: float) -> Floats:
    """Edges at even log odds and at even ratios, so that no panel hides a peak or spans many decades."""
    tails = _at(law, "sf", 0) / (1 + np.exp(np.arange(0, 42, odds_apart)))
    quantiles = np.append(law.invert(law.atom + tails, upper=False), law.invert(tails, upper=True))
    quantiles = quantiles[quantiles > 0]
    low, high = np.log(quantiles.min()), np.log(quantiles.max())
    return np.unique(np.concatenate([[0], quantiles, np.exp(np.arange(low, high, np.log(ratio)))[1:]]))


def entropy(law: Evaluator) -> float:
    if not _at(law, "sf", 0):
        return 0.0
    edges = _panel_edges(law, 0.5, 1.2)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    logs = _at(law, "logpdf", edges[:-1, None] + half * (1 + nodes))
    return float(-np.sum(half * weights * np.exp(logs) * logs))


def expect(
    law: Evaluator, func: Callable[[float], float], lb: float | None, ub: float | None, conditional: bool
) -> float:
    from scipy.integrate import quad

    lower, upper = -math.inf if lb is None else float(lb), math.inf if ub is None else float(ub)
    if not lower <= upper:
        raise ValueError(f"lb is {lb} and ub is {ub}; lb must be a number of at most ub")
    log_mass = _log_probability(law, lower, upper) if conditional else 0.0
    if log_mass == -math.inf:
        raise ValueError(
            f"lb is {lb} and ub is {ub}, which leaves no probability to condition on; widen them"
        )
    total = law.atom * func(0.0) * math.exp(-log_mass) if law.atom and lower <= 0 <= upper else 0.0
    if not _at(law, "sf", 0) or upper <= 0:
        return float(total)

    def integrand(x: float) -> float:
        density = math.exp(_at(law, "logpdf", x) - log_mass)
        return func(x) * density if density else 0.0

    def integral(start: float, end: float) -> float:
        return float(quad(integrand, start, end, epsabs=0, epsrel=1e-10, limit=100, full_output=True)[0])

    lower, edges = max(lower, 0.0), _panel_edges(law, 6.0, 4.0)
    width = edges[-1] / 16
    edges = np.concatenate([[lower], edges[(edges > lower) & (edges < upper)]])
    total += sum(integral(start, end) for start, end in pairwise(edges))
    # A growing function can hold most of its expectation far beyond the last quantile.
    start = edges[-1]
    while start < upper and _at(law, "logsf", start) - log_mass > -740:
        total += integral(start, min(start + width, upper))
        start, width = start + width, 2 * width
    return float(total)


def _log_probability(law: Evaluator, lower: float, upper: float) -> float:
    """Of the closed interval, from the tail in which it lies."""
    below = lower if lower > 0 else -1.0
    outer, inner = (
        _at(law, "logcdf", [upper, below])
        if _at(law, "cdf", upper) < 0.5
        else _at(law, "logsf", [below, upper])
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

    def at(point: complex) -> Any:
        if np.isnan(point):
            return math.nan
        if point == 0 or not alpha.any():
            return 1.0
        if not converges(point.real):
            return math.inf
        return form.atom + (0.0 if np.isinf(point) else alpha @ solve(point, exits))

    return np.array([at(point) for point in points.ravel()], dtype=points.dtype).reshape(points.shape)[()]
