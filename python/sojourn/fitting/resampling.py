"""Bootstrap samples of observations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn.fitting.observations import Observations

# numpy draws a multinomial count as a 64-bit integer.
_MOST_DRAWS = 2**62


def resampled(observations: Observations, rng: np.random.Generator) -> Observations:
    """The same rows in the same order, each weighted by how often it is drawn.

    Weights that sum to less than the number of rows cannot be counts. The rows are then drawn alike, and keep
    their weights as factors.
    """
    rows, weights = len(observations.lower), observations.weights
    if weights is not None and weights.sum() >= np.count_nonzero(weights):
        draws = min(round(weights.sum()), _MOST_DRAWS)
        return replace(observations, weights=rng.multinomial(draws, weights / weights.sum()).astype(float))
    counts = np.bincount(rng.integers(rows, size=rows), minlength=rows).astype(float)
    return replace(observations, weights=counts if weights is None else counts * weights)
