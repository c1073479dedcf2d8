"""Integrals against a phase-type distribution: entropy, expectations and the Laplace transform."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats

if TYPE_CHECKING:
    from sojourn.phase.distribution import PhaseType

_LARGEST_DENSE_SOLVE = 300


def _panel_edges(model: PhaseType, odds_apart: float, ratio: float) -> Floats:
    """Edges at even log odds and at even ratios, so that no panel hides a peak or spans many decades."""
    tails = model.alpha.sum() / (1 + np.exp(np.arange(0, 42, odds_apart)))
    quantiles = np.append(model.ppf(model._atom + tails), model.isf(tails))
    quantiles = quantiles[quantiles > 0]
    low, high = np.log(quantiles.min()), np.log(quantiles.max())
    return np.unique(np.concatenate([[0], quantiles, np.exp(np.arange(low, high, np.log(ratio)))[1:]]))


def entropy(model: PhaseType) -> float:
    if not model.alpha.any():
        return 0.0
    edges = _panel_edges(model, 0.5, 1.2)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    logs = model.logpdf(edges[:-1, None] + half * (1 + nodes))
    return float(-np.sum(half * weights * np.exp(logs) * logs))


def expect(
    model: PhaseType, func: Callable[[float], float], lb: float | None, ub: float | None, conditional: bool
) -> float:
    from scipy.integrate import quad

    lower, upper = -math.inf if lb is None else float(lb), math.inf if ub is None else float(ub)
    if not lower <= upper:
        raise ValueError(f"lb is {lb} and ub is {ub}; lb must be a number of at most ub")
    log_mass = _log_probability(model, lower, upper) if conditional else 0.0
    if log_mass == -math.inf:
        raise ValueError(
            f"lb is {lb} and ub is {ub}, which leaves no probability to condition on; widen them"
        )
    total = model._atom * func(0.0) * math.exp(-log_mass) if model._atom and lower <= 0 <= upper else 0.0
    if not model.alpha.any() or upper <= 0:
        return float(total)

    def integrand(x: float) -> float:
        density = math.exp(model.logpdf(x) - log_mass)
        return func(x) * density if density else 0.0

    def integral(start: float, end: float) -> float:
        return float(quad(integrand, start, end, epsabs=0, epsrel=1e-10, limit=100, full_output=True)[0])

    lower, edges = max(lower, 0.0), _panel_edges(model, 6.0, 4.0)
    width = edges[-1] / 16
    edges = np.concatenate([[lower], edges[(edges > lower) & (edges < upper)]])
    total += sum(integral(start, end) for start, end in pairwise(edges))
    # A growing function can hold most of its expectation far beyond the last quantile.
    start = edges[-1]
    while start < upper and model.logsf(start) - log_mass > -740:
        total += integral(start, min(start + width, upper))
        start, width = start + width, 2 * width
    return float(total)


def _log_probability(model: PhaseType, lower: float, upper: float) -> float:
    """Of the closed interval, from the tail in which it lies."""
    below = lower if lower > 0 else -1.0
    outer, inner = model.logcdf([upper, below]) if model.cdf(upper) < 0.5 else model.logsf([below, upper])
    return float(outer + math.log(-math.expm1(inner - outer))) if inner < outer else -math.inf


def reached_matrix(model: PhaseType, *, sparse: bool) -> Any:
    """T on the phases that can be reached."""
    reached = np.flatnonzero(model._engine.reached())
    return model._generator.matrix(sparse=sparse)[reached][:, reached]


def laplace(model: PhaseType, s: ArrayLike) -> Any:
    points: Any = np.asarray(s, dtype=complex) if np.iscomplexobj(s) else _checks.floats("s", s)
    reached = model._engine.reached()
    sparse = reached.sum() > _LARGEST_DENSE_SOLVE
    T, alpha, exits = (
        reached_matrix(model, sparse=bool(sparse)),
        model.alpha[reached],
        model.exit_rates[reached],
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
        return model._atom + (0.0 if np.isinf(point) else alpha @ solve(point, exits))

    return np.array([at(point) for point in points.ravel()], dtype=points.dtype).reshape(points.shape)[()]
