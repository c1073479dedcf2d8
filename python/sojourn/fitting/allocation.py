"""A local search that shares a budget of phases among the components of a mixture of Erlangs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from sojourn._checks import Floats
from sojourn.fitting.erlang_mixture import Mixture, log_gammas, optimize
from sojourn.fitting.target import Target

# A phase is kept only if it lowers the KL by this much.
PHASE_COST = 1e-8
# The search ends when no change lowers the KL by this share of it, or of LARGE_KL if that is less.
LEAST_SHARE = 0.01
LARGE_KL = 0.05
# A smaller gain would take a million observations to detect, so it counts only if it is an ample share.
NEGLIGIBLE_GAIN = 1e-6
# A change that lowers the KL by this share, or by one over the number of components, is taken without trying
# the others.
AMPLE_SHARE = 0.3
# How many changes of each kind are optimized in a round, after a cheap ranking.
TRIES = 3
# Each step of SLSQP takes time in the cube of the number of components.
MAX_COMPONENTS = 40


def improvements(start: Mixture, target: Target, phases: int) -> Iterator[Mixture]:
    """Mixtures of at most `phases` phases, each better than the last, or as good and simpler."""
    target = coarsened(target, phases)
    best: Mixture | None = _settle(start, target, phases, tol=1e-5)
    while best is not None:
        yield best
        changed = _better(best, _changes(best, target, phases))
        best = changed or _better(best, _exchanges(best, target, phases))


def _better(mixture: Mixture, candidates: Iterator[Mixture]) -> Mixture | None:
    """The first candidate that is much better than the mixture, or else the best, if it is worth a change."""
    winner, most = None, -_tolerance(mixture)
    worthwhile = max(_least_gain(mixture), min(NEGLIGIBLE_GAIN, AMPLE_SHARE * mixture.kl))
    for candidate in candidates:
        saved = mixture.kl - candidate.kl + PHASE_COST * (mixture.shapes.sum() - candidate.shapes.sum())
        # Dropping a twin of another component gains nothing at once, but makes room for later changes.
        if saved > most and (len(candidate) < len(mixture) or saved > worthwhile):
            winner, most = candidate, saved
        if most > min(AMPLE_SHARE, 1 / len(mixture)) * max(mixture.kl, PHASE_COST):
            break
    return winner


def _least_gain(mixture: Mixture) -> float:
    return LEAST_SHARE * min(max(mixture.kl, PHASE_COST), LARGE_KL)


def coarsened(target: Target, phases: int, fineness: float = 1.0) -> Target:
    """A few hundred nodes that score mixtures nearly as the target's do: a two-point Gauss rule in each bin.

    Its error grows with the mass and the fourth power of the width, which sets the widths. Its `logs` are the
    means in the bins, so the entropy stays exact.
    """
    log_x = np.log(target.nodes)
    bins_per_log = fineness * np.maximum(
        np.exp((target.logs + log_x) / 5) * max(20, 4 * np.sqrt(phases)), 0.5
    )
    places = np.cumsum(np.diff(log_x, prepend=log_x[0]) * bins_per_log)
    bins = np.unique(np.floor(places), return_inverse=True)[1]
    mass = np.bincount(bins, target.weights)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(bins, values * (target.weights / mass[bins])), dtype=float)

    centres = mean(target.nodes)
    offsets = target.nodes / centres[bins] - 1
    deviations = np.sqrt(mean(offsets**2)) + 1e-12
    half_skews = mean(offsets**3) / deviations**3 / 2
    roots = half_skews + np.array([[-1], [1]]) * np.hypot(1, half_skews)
    weights = mass / (1 + roots**2)
    nodes = centres * (1 + deviations * roots)
    return Target(nodes.T.ravel(), weights.T.ravel(), np.repeat(mean(target.logs), 2), target.name)


def _tolerance(mixture: Mixture) -> float:
    """Close enough to tell whether a candidate is worth a change."""
    return 0.1 * _least_gain(mixture)


def _changes(mixture: Mixture, target: Target, phases: int) -> Iterator[Mixture]:
    """Optimized mixtures with a component more or fewer, or with one phase moved."""
    may_grow = mixture.kl > PHASE_COST and len(mixture) < min(phases, MAX_COMPONENTS)
    larger = chain(_additions(mixture, target, phases), _divisions(mixture)) if may_grow else []
    for changed in chain(larger, _removals(mixture, target)):
        yield _settle(changed, target, phases, _tolerance(mixture))
    for changed in _transfers(mixture, target, phases):
        yield optimize(changed, target, _tolerance(mixture))


def _exchanges(mixture: Mixture, target: Target, phases: int) -> Iterator[Mixture]:
    """Optimized mixtures with one component replaced, for when no single change helps."""
    for smaller in _removals(mixture, target) if mixture.kl > PHASE_COST else []:
        for changed in _additions(optimize(smaller, target, _tolerance(mixture)), target, phases):
            yield _settle(changed, target, phases, _tolerance(mixture))


def _settle(mixture: Mixture, target: Target, phases: int, tol: float) -> Mixture:
    """Optimizes with real shapes within the budget, rounds them, and optimizes the rest again."""
    while len(mixture) > min(phases, MAX_COMPONENTS) or mixture.weights.min() < PHASE_COST**2:
        mixture = mixture.without(int(mixture.weights.argmin()))
    extra = mixture.shapes - 1
    if extra.sum() > phases - len(mixture):
        mixture = replace(mixture, shapes=1 + extra * (phases - len(mixture)) / extra.sum())
    if len(mixture) < phases:
        mixture = optimize(mixture, target, tol, phases=phases)
    shapes = np.floor(mixture.shapes)
    by_remainder = np.argsort(shapes - mixture.shapes, kind="stable")
    shapes[by_remainder[: round(min(mixture.shapes.sum(), phases) - shapes.sum())]] += 1
    return optimize(replace(mixture, shapes=shapes), target, tol)


def _additions(mixture: Mixture, target: Target, phases: int) -> Iterator[Mixture]:
    """For an exponential and for ever narrower Erlangs, the new component that lowers the KL most."""
    room = phases - len(mixture)
    rare = np.geomspace(1e-7, 0.02, 12)
    means = target.ppf(np.concatenate([rare, np.linspace(0.04, 0.96, 24), 1 - rare]))
    log_model = mixture.log_density(target.nodes)
    weights = np.geomspace(1e-5, 0.3, 6)
    for shape in [1, *np.unique(np.geomspace(3, room, TRIES).round())] if room > 2 else range(1, room + 1):
        ratios = np.exp(
            np.clip(log_gammas(np.full(len(means), shape), means, target.nodes) - log_model, -50, 600)
        )
        gains = np.array([np.log(1 - weight + weight * ratios) @ target.weights for weight in weights])
        row, column = np.unravel_index(gains.argmax(), gains.shape)
        yield mixture.plus(weights[row], shape, means[column])


def _divisions(mixture: Mixture) -> Iterator[Mixture]:
    """Each of the heaviest components as two narrower ones, half a deviation to either side."""
    for i in np.argsort(-mixture.weights, kind="stable")[:TRIES]:
        copies = np.append(np.arange(len(mixture)), i)
        weights, shapes, means = mixture.weights[copies], mixture.shapes[copies], mixture.means[copies]
        weights[[i, -1]] /= 2
        means[[i, -1]] *= np.exp(np.array([-0.5, 0.5]) / np.sqrt(shapes[i]))
        yield Mixture(weights, shapes, means)


def _removals(mixture: Mixture, target: Target) -> Iterator[Mixture]:
    """The mixture without each of the components that it misses least, which frees their phases."""
    smaller = [mixture.without(i) for i in range(len(mixture))] if len(mixture) > 1 else []
    yield from sorted(smaller, key=lambda other: other.divergence(target))[:TRIES]


def _transfers(mixture: Mixture, target: Target, phases: int) -> list[Mixture]:
    """The most promising ways to move one phase among the components and the spare phases."""
    # The last row stands for the spare phases.
    steps = np.eye(len(mixture) + 1, len(mixture))

    def cost(step: Floats) -> float:
        shapes = mixture.shapes + step
        return replace(mixture, shapes=shapes).divergence(target) if shapes.min() >= 1 else np.inf

    costs = np.add.outer([cost(step) for step in steps], [cost(-step) for step in steps])
    np.fill_diagonal(costs, np.inf)
    if mixture.shapes.sum() >= phases:
        costs[:, -1] = np.inf
    cheapest = np.unravel_index(np.argsort(costs, axis=None, kind="stable")[: 2 * TRIES], costs.shape)
    moves = [
        steps[to] - steps[source] for to, source in zip(*cheapest, strict=True) if costs[to, source] < np.inf
    ]
    return [replace(mixture, shapes=mixture.shapes + move) for move in moves]
