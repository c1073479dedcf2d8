"""A row of phases told by its stages: the runs of phases that share a rate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sojourn._checks import Floats


class Stage(NamedTuple):
    """Phases in a row with one rate, which is to say an Erlang."""

    phases: int
    rate: float
    #: The probability of starting in one of its phases.
    entry: float


def stages_of(alpha: Floats, rates: Floats) -> list[Stage]:
    """The stages of a CF1, from its first phase to its last."""
    starts = np.append(0, np.flatnonzero(np.diff(rates)) + 1)
    columns = np.diff(starts, append=len(rates)), rates[starts], np.add.reduceat(alpha, starts)
    return [Stage(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
