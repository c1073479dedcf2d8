"""Integrals of a smooth function against a distribution, on panels that follow its quantiles."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._checks import Floats
from sojourn.phase.evaluator import Evaluator, Function, jumps_of

Curve: TypeAlias = Callable[[Floats], Floats]

# A panel is halved until that changes it by less than this share. What error is then left is far smaller.
_SETTLED = 1e-10
_MOST_HALVINGS = 12
# More rough panels than this are rough with rounding noise, which halving does not mend.
_MOST_ROUGH_PANELS = 4096
_PANELS_AT_ONCE = 1 << 15
# The panels follow the quantiles out to these log odds: a tail probability of 6e-19.
_LAST_ODDS = 42
# A growing function is followed at least until the log of the survival function is below this.
_FAR_TAIL = -600
# An integrand this many nats below its peak adds nothing.
_NEGLIGIBLE = 50
# The ratio of neighbouring edges past the last quantile.
_FAR_RATIO = 1.25


def at(law: Evaluator, function: Function, times: ArrayLike) -> Any:
    """The function at times of any shape."""
    points = np.asarray(times, dtype=float)
    return law.evaluate(function, points.ravel()).reshape(points.shape)[()]


def panel_edges(law: Evaluator, odds_apart: float = 1.0, ratio: float = 1.5) -> Floats:
    """Edges at even log odds and at even ratios, so that no panel hides a peak or spans many decades."""
    tails = at(law, "sf", 0) / (1 + np.exp(np.arange(0, _LAST_ODDS, odds_apart)))
    quantiles = np.append(law.invert(law.atom + tails, upper=False), law.invert(tails, upper=True))
    quantiles = quantiles[(quantiles > 0) & (quantiles < np.inf)]
    low, high = np.log(quantiles.min()), np.log(quantiles.max())
    even = np.exp(np.arange(low, high, np.log(ratio)))[1:]
    return np.unique(np.concatenate([[0], quantiles, even, [time for time, _ in jumps_of(law)]]))


def extended(law: Evaluator, edges: Floats, log_growth: Curve) -> Floats:
    """The edges, continued until ``exp(log_growth)`` times the survival function has died out."""
    peak = -math.inf
    while edges[-1] < np.finfo(float).max / 2:
        last = edges[-1:]
        log_tail = float(at(law, "logsf", last)[0])
        size = log_tail + float(log_growth(last)[0])
        peak = max(peak, size)
        if log_tail < _FAR_TAIL and not size > peak - _NEGLIGIBLE:
            break
        edges = np.append(edges, _FAR_RATIO * last)
    return edges


def over_panels(integrand: Curve, edges: Floats) -> Floats:
    """The integral between each two neighbouring edges, by Gauss rules on panels halved as needed."""
    starts = range(0, len(edges) - 1, _PANELS_AT_ONCE)
    return np.concatenate([_adaptively(integrand, edges[i : i + _PANELS_AT_ONCE + 1]) for i in starts])


def _adaptively(integrand: Curve, edges: Floats) -> Floats:
    nodes, weights = np.polynomial.legendre.leggauss(10)

    def terms(starts: Floats, widths: Floats) -> Floats:
        points = starts[:, None] + widths[:, None] * ((1 + nodes) / 2)
        return np.asarray(integrand(points.ravel()).reshape(points.shape) * widths[:, None] * (weights / 2))

    starts, widths, owners = edges[:-1], np.diff(edges), np.arange(len(edges) - 1)
    first = terms(starts, widths)
    whole, tolerance, totals = first.sum(axis=1), _SETTLED * abs(first).sum(axis=1), np.zeros(len(owners))
    for _ in range(_MOST_HALVINGS):
        starts, widths = np.append(starts, starts + widths / 2), np.tile(widths / 2, 2)
        halves = terms(starts, widths).sum(axis=1)
        with np.errstate(invalid="ignore"):
            rough = np.tile(abs(halves.reshape(2, -1).sum(axis=0) - whole) > tolerance[owners] + 1e-290, 2)
        owners = np.tile(owners, 2)
        totals += np.bincount(owners[~rough], halves[~rough], len(totals))
        starts, widths, owners, whole = starts[rough], widths[rough], owners[rough], halves[rough]
        if not 0 < len(owners) <= _MOST_ROUGH_PANELS:
            break
    return totals + np.bincount(owners, whole, len(totals))


def partial_means(law: Evaluator, log_value: Curve, times: Floats, *, upper: bool) -> Floats:
    """The mean of ``exp(log_value(Y))`` over the part of the law below each time, or with `upper` above it.

    The function is zero at zero and rises. The times are finite, and zero or more.
    """
    return _partial(law, lambda y: np.exp(log_value(y) + law.evaluate("logpdf", y)), log_value, times, upper)


def survival_areas(law: Evaluator, times: Floats, *, upper: bool) -> Floats:
    """The integral of the survival function up to each time, or with `upper` from it on."""
    return _partial(law, lambda y: law.evaluate("sf", y), np.log, times, upper)


def _partial(law: Evaluator, integrand: Curve, log_growth: Curve, times: Floats, upper: bool) -> Floats:
    if not at(law, "sf", 0):
        return np.zeros(len(times))
    edges = panel_edges(law)
    latest = times.max(initial=0.0)
    if upper or latest > edges[-1]:
        edges = extended(law, edges, log_growth) if upper else _reaching(edges, latest)
    edges = np.union1d(edges, times[times < edges[-1]])
    with np.errstate(over="ignore", divide="ignore"):
        parts = over_panels(integrand, edges)
    sums = np.append(np.cumsum(parts[::-1])[::-1], 0.0) if upper else np.append(0.0, np.cumsum(parts))
    return np.asarray(sums[np.searchsorted(edges[:-1], times)])


def _reaching(edges: Floats, time: float) -> Floats:
    steps = math.ceil((math.log(time) - math.log(edges[-1])) / math.log(_FAR_RATIO))
    return np.append(edges, np.geomspace(edges[-1], time, steps + 1)[1:])
