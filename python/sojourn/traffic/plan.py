"""What a likelihood fit hands to the core, and the model that it makes of the answer."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sojourn._checks import Floats
from sojourn.arrivals.process import MAP, MMPP

# In nats for each gap. Plain EM creeps, so the same distance from the peak shows as a smaller gain.
TOLERANCES = {"auto": 1e-8, "em": 1e-9, "mmgp": 1e-12, "mmbp": 1e-12}


class Plan(NamedTuple):
    """The checked options, as the core reads them."""

    family: str
    # The method, and its slot.
    algorithm: tuple[str, float | None]
    orders: tuple[int, int]
    penalty: float
    start: tuple[Floats, Floats] | None
    max_iter: int
    tolerance: float
    seed: int
    # Multiplies the budget of the search. Only the benchmark that judges the search raises it.
    effort: int = 1


def model_of(family: type[MAP], rates: Floats) -> MAP:
    """The model with the core's rates: those of D0 without its diagonal, and then those of D1."""
    order = math.isqrt(len(rates) // 2)
    hidden, arriving = rates.reshape(2, order, order)
    if family is MMPP:
        return MMPP(arriving.diagonal(), hidden - np.diag(hidden.sum(axis=1)))
    return MAP(hidden - np.diag(hidden.sum(axis=1) + arriving.sum(axis=1)), arriving)
