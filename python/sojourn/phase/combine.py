"""Mixtures, minima and maxima of independent phase-type times."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from sojourn.phase import closure
from sojourn.phase.distribution import PhaseType, from_closure, representation_of
from sojourn.phase.generator import probabilities
from sojourn.phase.representation import Representation


def mixture(components: Iterable[PhaseType], weights: ArrayLike | None = None) -> PhaseType:
    """The time of one component, chosen at random.

    Parameters
    ----------
    components : sequence of PhaseType
    weights : array_like, optional
        The probability of each component, equal by default. What they leave of one is an atom at zero.

    Examples
    --------
    >>> sj.mixture([sj.Exponential(1.0), sj.Erlang(2, 1.0)], [0.25, 0.75]).mean()
    1.75
    """
    parts = _parts(components)
    shares = np.full(len(parts), 1 / len(parts)) if weights is None else weights
    return from_closure(closure.mixed(parts, *probabilities("weights", shares, length=len(parts))))


def minimum(a: PhaseType, b: PhaseType, *others: PhaseType) -> PhaseType:
    """The first of independent times to end: the life of parts in series.

    Parameters
    ----------
    a, b, *others : PhaseType
        The order of the result is the product of theirs.

    Examples
    --------
    >>> sj.minimum(sj.Exponential(1.0), sj.Exponential(3.0)).mean()
    0.25
    """
    return from_closure(reduce(closure.first_of, _parts([a, b, *others])))


def maximum(a: PhaseType, b: PhaseType, *others: PhaseType) -> PhaseType:
    """The last of independent times to end: the life of parts in parallel.

    Parameters
    ----------
    a, b, *others : PhaseType
        The order of the result is a little above the product of theirs.

    Examples
    --------
    >>> sj.maximum(sj.Exponential(1.0), sj.Exponential(1.0)).mean()
    1.5
    """
    return from_closure(reduce(closure.last_of, _parts([a, b, *others])))


def _parts(components: Iterable[PhaseType]) -> list[Representation]:
    models = list(components)
    if not models:
        raise ValueError("components is empty; give at least one PhaseType")
    for index, model in enumerate(models):
        if not isinstance(model, PhaseType):
            raise ValueError(
                f"components[{index}] is {model!r}; give a PhaseType, such as sj.approximate makes"
            )
    return [representation_of(model) for model in models]
