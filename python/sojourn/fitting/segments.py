"""Steps 1 and 2 of Ebe, Imai and Tsunoyama: cut a density into head, bumps and tail, and fit each alone."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sojourn._checks import Floats
from sojourn.fitting.erlang_mixture import Mixture
from sojourn.fitting.target import Target

# A peak stands at least this far above its valleys, in the logarithm of the density.
PROMINENCE = 0.02
# The share of the mass after the last peak that counts as the tail.
TAIL = 0.1
GRID_POINTS = 1000


def first_mixture(
    pdf: Callable[[Floats], Floats], target: Target, splits: Floats | None, peaks: Floats | None
) -> Mixture:
    """An Erlang for each bump, and an exponential for each other segment. It finds what is not given."""
    quantiles = target.ppf(np.linspace(1e-3, 1 - 1e-3, GRID_POINTS))
    # The grid passes both ends, where a density that begins or ends with a jump has a peak.
    grid = np.union1d(quantiles, np.geomspace(quantiles[0] / 2, quantiles[-1] * 2, GRID_POINTS))
    heights = np.log(np.clip(pdf(grid), np.finfo(float).tiny, np.finfo(float).max))
    if peaks is None:
        peaks = _find_peaks(grid, heights)
    if splits is None:
        splits = _find_splits(grid, heights, peaks, target)
    # Peaks that share a segment are still separate bumps.
    shared = [pair for pair in pairwise(peaks) if len(set(np.searchsorted(splits, pair))) == 1]
    edges = np.union1d([0, *splits, np.inf], [_valley(grid, heights, *pair) for pair in shared])

    components = []
    for low, high in pairwise(edges):
        inside = (low < target.nodes) & (target.nodes <= high)
        if inside.any():
            peak = peaks[(low < peaks) & (peaks <= high)]
            components.append(_component(target.nodes[inside], target.weights[inside], peak))
    weights, shapes, means = np.array(components).T
    return Mixture(weights / weights.sum(), shapes, means)


def _find_peaks(grid: Floats, heights: Floats) -> Floats:
    from scipy.signal import find_peaks

    peaks: Floats = grid[find_peaks(heights, prominence=PROMINENCE)[0]]
    return peaks


def _find_splits(grid: Floats, heights: Floats, peaks: Floats, target: Target) -> Floats:
    """Where the head ends, if the density begins by falling, and where the tail begins."""
    beyond = target.weights[target.nodes > peaks.max(initial=0)].sum()
    tail = target.ppf(np.array([1 - TAIL * beyond]))
    if len(peaks) == 0:
        return tail
    head = _valley(grid, heights, 0, peaks[0])
    return np.union1d(tail, [head] if heights[0] > np.interp(head, grid, heights) + PROMINENCE else [])


def _valley(grid: Floats, heights: Floats, low: float, high: float) -> float:
    between = (low < grid) & (grid < high)
    return float(grid[between][heights[between].argmin()] if between.any() else (low + high) / 2)


def _component(x: Floats, mass: Floats, peak: Floats) -> tuple[float, float, float]:
    """The weight, shape and mean of an Erlang with a segment's peak and spread, or of an exponential."""
    weight, mean = mass.sum(), np.average(x, weights=mass)
    if len(peak) == 0:
        return weight, 1.0, mean
    shape = max(1 / (np.average((x / mean - 1) ** 2, weights=mass) + 1e-6), 2.0)
    return weight, shape, np.clip(peak[0] * shape / (shape - 1), x[0], x[-1])
