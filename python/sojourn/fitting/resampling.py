"""Bootstrap samples of observations, and the fits to them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sojourn._runtime import Call
from sojourn.fitting import engine, forms
from sojourn.fitting.observations import Observations
from sojourn.phase import PhaseType

# numpy draws a multinomial count as a 64-bit integer.
_MOST_DRAWS = 2**62
# The richer model is chosen at this share of the penalty, but at no less than half of AIC's.
_PENALTY_SHARE, _LEAST_PENALTY = 0.25, 1.0
# The share of the replicates that start from it. The others keep the fit's own value inside the interval.
_RICHER_SHARE = 0.75
# It may have this many times the phases, and so many more.
_ROOM = 2, 6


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


def refitter(
    observations: Observations,
    model: PhaseType,
    fitted: forms.Packed | None,
    options: engine.Options,
    penalty: float | None,
) -> Callable[[np.random.Generator], PhaseType]:
    """A function that resamples the rows, and fits them from `model`, whose form in the core is `fitted`.

    A criterion leaves out what the data cannot prove, so the model that it chooses at a `penalty` is
    biased, most of all in its tail. Intervals from that model alone are too narrow. So most replicates start
    from a richer one, as a bootstrap of a kernel estimate takes a narrower kernel.
    """
    if fitted is None or options.start is not None:
        options = replace(options, start=model)
        own = richer = engine.Task.of_order(model.order, options)
    elif penalty is None:
        own = richer = engine.Task(model.order, start=fitted, is_refit=True)
    else:
        largest = min(_ROOM[0] * model.order + _ROOM[1], engine.MAX_AUTOMATIC_PHASES)
        choice = engine.Task(largest, max(_PENALTY_SHARE * penalty, _LEAST_PENALTY))
        structure = "cf1" if options.structure == "general" else options.structure
        quick = replace(options, method="auto", structure=structure)
        found = engine.run(observations, choice, quick, Call())[1]
        # Only a criterion among stages has chosen sizes.
        penalty = None if structure == "hyperexponential" else penalty
        own, richer = (
            engine.Task(largest, penalty, start, is_refit=True)
            for start in (fitted, forms.Packed(found.form, np.array(found.parameters)))
        )

    def refit(rng: np.random.Generator) -> PhaseType:
        rows = resampled(observations, rng)
        if not rows.has_positive_time():
            return forms.only_zeros(options.structure)
        return engine.run(rows, richer if rng.random() < _RICHER_SHARE else own, options, Call())[0]

    return refit
