"""A density to approximate, checked and turned into quadrature nodes."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._checks import Floats
from sojourn.phase import PhaseType

# The mass of each tail that is left out.
TAIL = 1e-15
_MASS_ERROR = 1e-3
_MAX_MASS_BELOW_ZERO = 1e-9
_LOG_RANGE = 690.0
_MAX_NODES = 2_000_000

# The tanh-sinh rule of Takahasi and Mori on [0, 1]. Every other node makes a coarser rule, to check it by.
_STEPS = np.arange(-26, 27) / 8
_PLACES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 32 * np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2


@dataclass(frozen=True)
class Target:
    """A density as rising `nodes`, whose `weights` hold its mass and sum to one, and its log at each."""

    nodes: Floats
    weights: Floats
    logs: Floats
    name: str

    @classmethod
    def read(cls, target: Any, phases: int) -> Target:
        """From a scipy distribution or a function, finely enough for a model of this order."""
        density, width = density_of(target), min(1.0, 4 / math.sqrt(phases))
        mass = 0.0
        for edges in _candidate_edges(target, density):
            nodes, weights, values = _integrate(density, edges, width)
            if abs((mass := weights.sum()) - 1) <= _MASS_ERROR:
                break
        else:
            if hasattr(target, "cdf"):
                raise ValueError(
                    f"the density of target integrates to {mass:.6g}, not to 1: it has an atom, or a pole "
                    "too sharp for double precision; fit a sample instead, as in sj.fit(target.rvs(10**6))"
                )
            raise ValueError(
                f"target integrates to {mass:.6g} over the positive times, not to 1; divide it by that. "
                "If it has mass below zero, truncate it there, and if it is very narrow, give it as a scipy "
                "distribution"
            )
        inside = (np.cumsum(weights) > TAIL) & (np.cumsum(weights[::-1])[::-1] > TAIL) & (weights > 1e-30)
        weights = weights[inside]
        return cls(nodes[inside], weights / weights.sum(), np.log(values[inside] / mass), _name(target))

    def kl(self, model: PhaseType) -> float:
        """The Kullback-Leibler divergence from the target to `model`."""
        return max(float(self.weights @ (self.logs - model.logpdf(self.nodes))), 0.0)

    def pdf(self, x: Floats) -> Floats:
        """The density, interpolated between the nodes."""
        with np.errstate(divide="ignore"):
            logs = np.interp(np.log(x), np.log(self.nodes), self.logs, left=-np.inf, right=-np.inf)
        return np.asarray(np.exp(logs))

    def sf(self, x: Floats) -> Floats:
        """The survival function, interpolated between the nodes."""
        beyond = np.cumsum(self.weights[::-1])[::-1] - self.weights / 2
        return np.asarray(np.exp(np.interp(x, self.nodes, np.log(beyond), left=0.0, right=-np.inf)))

    def ppf(self, q: Floats) -> Floats:
        """Quantiles, interpolated between the nodes."""
        return np.asarray(np.interp(q, np.cumsum(self.weights) - self.weights / 2, self.nodes))

    def moment(self, order: int) -> float:
        with np.errstate(over="ignore"):
            return float(self.weights @ self.nodes**order)


def density_of(target: Any) -> Callable[[Floats], Floats]:
    """The target's density on arrays. What cannot be computed, as far out in a tail, counts as zero."""
    if _is_discrete(target):
        raise ValueError(
            "target is a discrete distribution; give one with a density, or fit its values with weights"
        )
    function = getattr(target, "pdf", target)
    if not callable(function) or bool(getattr(target, "numargs", 0)):
        raise ValueError(
            f"target is {target!r}; give a density function, or a scipy distribution with its parameters, "
            "such as scipy.stats.lognorm(s=1)"
        )

    def at(x: float) -> float:
        try:
            return float(function(x))
        except (ArithmeticError, ValueError):
            return 0.0

    def density(x: Floats) -> Floats:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            try:
                values = np.asarray(function(x), dtype=float)
            except (TypeError, ValueError, ArithmeticError):
                values = np.empty(0)
            if values.shape != x.shape:
                values = np.array([at(point) for point in x.tolist()])
        values = np.where(np.isfinite(values), values, 0.0)
        if (values * x < -1e-12).any():
            worst = np.argmin(values * x)
            raise ValueError(f"target is {values[worst]:.6g} at {x[worst]:.6g}; a density cannot be negative")
        return np.asarray(np.maximum(values, 0))

    return density


def _is_discrete(target: Any) -> bool:
    # scipy's newer distributions all have both a pmf and a pdf, and only their base class tells them apart.
    family = getattr(target, "dist", target)
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(family).__mro__):
        return True
    return hasattr(family, "pmf") and not hasattr(family, "pdf")


def _name(target: Any) -> str:
    if hasattr(target, "dist"):
        given = [*map(_short, target.args), *(f"{key}={_short(value)}" for key, value in target.kwds.items())]
        return f"{target.dist.name}({', '.join(given)})"
    return str(target)[:60] if hasattr(target, "pdf") else "a density function"


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _candidate_edges(target: Any, density: Callable[[Floats], Floats]) -> Any:
    """Logs of times that enclose the mass and leave no peak unseen, from ever finer scans."""
    known = _landmarks(target)
    for reach, step in [(_LOG_RANGE, 0.25), (_LOG_RANGE, 0.02), (50.0, 2e-4)]:
        logs = np.union1d(np.arange(-reach, reach, step), known)
        heights = density(np.exp(logs)) * np.exp(logs)
        # Away from one, a formula can overflow into nonsense, which no density of unit mass could reach.
        held = np.flatnonzero((heights > 1e-3 * TAIL) & (heights < 1e15))
        if len(held):
            peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
            marks = np.concatenate([held[:1] - 1, held[-1:] + 1, peaks[heights[peaks] > 1e-12][:500]])
            marks = logs[marks.clip(0, len(logs) - 1)]
            yield np.union1d(marks, known[(known > marks.min()) & (known < marks.max())])


def _landmarks(target: Any) -> Floats:
    """The logs of the ends of a distribution's support and of its median, if it tells them."""
    if not all(hasattr(target, name) for name in ("cdf", "support", "median")):
        return np.empty(0)
    ends = np.array(target.support(), dtype=float)
    if ends.shape != (2,) or np.isnan(ends).any():
        raise ValueError(
            f"target is {_name(target)}, whose parameters are not valid single numbers; correct them"
        )
    if ends[0] < 0 and (below := float(target.cdf(0.0))) > _MAX_MASS_BELOW_ZERO:
        raise ValueError(
            f"target has a mass of {below:.3g} below zero; truncate it there, as scipy.stats.truncnorm does"
        )
    marks = np.append(ends, target.median())
    return np.asarray(np.log(marks[(marks > 0) & (marks < np.inf)]))


def _integrate(
    density: Callable[[Floats], Floats], edges: Floats, width: float
) -> tuple[Floats, Floats, Floats]:
    """Nodes, weights and densities of the tanh-sinh rule on panels of log time, halved until it holds."""
    edges = np.union1d(edges, np.arange(edges[0], edges[-1], max(width, (edges[-1] - edges[0]) / 2000)))
    starts, widths = edges[:-1], np.diff(edges)
    kept: list[list[Floats]] = []
    while len(starts):
        nodes = np.exp(starts[:, None] + widths[:, None] * _PLACES)
        values = density(nodes.ravel()).reshape(nodes.shape)
        weights = values * nodes * widths[:, None] * _WEIGHTS
        error = abs(weights.sum(axis=1) - 2 * weights[:, ::2].sum(axis=1))
        # The coarser rule has about half the digits of the finer one, unless the density jumps in the panel.
        done = (error <= 1e-13 + 1e-8 * weights.sum(axis=1)) | (widths < 1e-11)
        done |= 2 * nodes.size + sum(len(part[0]) for part in kept) > _MAX_NODES
        kept.append([part[done].ravel() for part in (nodes, weights, values)])
        starts, widths = np.append(starts[~done], (starts + widths / 2)[~done]), np.tile(widths[~done] / 2, 2)
    nodes, weights, values = (np.concatenate(column) for column in zip(*kept, strict=True))
    rank = np.argsort(nodes, kind="stable")
    return nodes[rank], weights[rank], values[rank]
