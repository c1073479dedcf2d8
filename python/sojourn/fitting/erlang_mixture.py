"""Mixtures of Erlangs, optimized for their KL divergence to a density by sequential quadratic programming."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sojourn._checks import Floats
from sojourn.fitting.target import Target

# The preconditioner treats rarer components as this common, or its first steps would throw them far away.
RARE = 1e-4
# The status with which SLSQP reports that it ran out of iterations.
_ITERATION_LIMIT = 9


@dataclass(frozen=True)
class Mixture:
    """Components with these weights, shapes and means. A shape is fractional only during a search."""

    weights: Floats
    shapes: Floats
    means: Floats
    kl: float = np.inf
    converged: bool = True

    def __len__(self) -> int:
        return len(self.weights)

    def without(self, index: int) -> Mixture:
        """The other components, which share out its weight."""
        weights, shapes, means = (np.delete(a, index) for a in (self.weights, self.shapes, self.means))
        return Mixture(weights / weights.sum(), shapes, means)

    def plus(self, weight: float, shape: float, mean: float) -> Mixture:
        """One more component, whose weight the others give up in proportion."""
        weights = np.append(self.weights * (1 - weight), weight)
        return Mixture(weights, np.append(self.shapes, shape), np.append(self.means, mean))

    def log_density(self, x: Floats) -> Floats:
        """The logarithm of the mixture's density."""
        return _blend(np.log(self.weights)[:, None] + log_gammas(self.shapes, self.means, x))[0]

    def divergence(self, target: Target) -> float:
        """The KL divergence from a target to the mixture."""
        return float(target.weights @ (target.logs - self.log_density(target.nodes)))


def log_gammas(shapes: Floats, means: Floats, x: Floats) -> Floats:
    """The log densities of gamma distributions, one row each."""
    from scipy.special import gammaln

    rates = shapes / means
    constants = shapes * np.log(rates) - gammaln(shapes)
    return np.asarray(constants[:, None] + (shapes - 1)[:, None] * np.log(x) - rates[:, None] * x)


def _blend(logs: Floats) -> tuple[Floats, Floats]:
    """The logarithm of the sum of the rows' exponentials, and each row's share of that sum."""
    largest = logs.max(axis=0)
    terms = np.exp(logs - largest)
    sums = terms.sum(axis=0)
    return largest + np.log(sums), terms / sums


def optimize(
    start: Mixture, target: Target, tol: float, *, phases: int | None = None, max_iter: int = 60
) -> Mixture:
    """Step 3 of Ebe, Imai and Tsunoyama: minimizes KL over the weights and the means, by SLSQP.

    Given `phases`, the shapes vary too, as real numbers of at least one whose sum is at most that. It stops
    once a step gains less than `tol`.
    """
    from scipy.optimize import minimize
    from scipy.special import digamma, log_softmax

    count, log_x = len(start), np.log(target.nodes)
    free = 2 * count if phases is None else 3 * count
    origin = np.array([np.log(start.weights), np.log(start.means), start.shapes])
    # Steps are in units of the Fisher information, so SLSQP's first Hessian, the identity, is near right.
    per_weight = np.array([np.ones(count), start.shapes**-0.5, start.shapes])
    units = (per_weight / np.sqrt(np.maximum(start.weights, RARE))).ravel()[:free]
    # Boxes that no optimum reaches keep a wild trial step from overflowing.
    lows = np.repeat([-80, log_x[0] - 1, 1], count)[:free]
    highs = np.repeat([40, log_x[-1] + 1, phases or 1], count)[:free]
    best = start

    def kl_and_gradient(step: Floats) -> tuple[float, Floats]:
        nonlocal best
        point = origin.copy()
        point.ravel()[:free] = np.clip(origin.ravel()[:free] + units * step, lows, highs)
        log_weights, means, shapes = log_softmax(point[0]), np.exp(point[1]), point[2]
        log_model, shares = _blend(log_weights[:, None] + log_gammas(shapes, means, target.nodes))
        kl = float(target.weights @ (target.logs - log_model))
        if kl < best.kl:
            best = Mixture(np.exp(log_weights), shapes, means, kl)
        shares *= target.weights
        masses, scaled_sums = shares.sum(axis=1), shares @ target.nodes / means
        by_shape = masses * (digamma(shapes) - np.log(shapes / means) - 1) + scaled_sums - shares @ log_x
        gradient = [np.exp(log_weights) * masses.sum() - masses, shapes * (masses - scaled_sums), by_shape]
        return kl, units * np.concatenate(gradient)[:free]

    best = replace(start, kl=np.inf)
    constraints = []
    if phases is not None:
        shape_steps = np.diag(units)[2 * count :]
        slopes = np.vstack([shape_steps, -shape_steps.sum(axis=0)])
        room = np.append(start.shapes - 1, phases - start.shapes.sum())
        constraints = [{"type": "ineq", "fun": lambda step: room + slopes @ step, "jac": lambda _: slopes}]
    outcome = minimize(
        kl_and_gradient,
        np.zeros(free),
        jac=True,
        method="SLSQP",
        constraints=constraints,
        options={"ftol": tol, "maxiter": max_iter},
    )
    return replace(best, converged=outcome.status != _ITERATION_LIMIT)
