"""Times that were rounded, for a choice of stages that must not mistake the rounding for the law.

The search does this itself for times on a grid. Covariates and transforms take the times off that grid,
though they leave the ties, so it is done here, before them.
"""

from __future__ import annotations

import numpy as np

from sojourn.fitting.observations import Observations
from sojourn.fitting.regression.design import weights_of

# Beyond this many steps, even the sharpest stage covers several of them.
_MOST_STEPS = 30
# The step is the least gap among this many first times, and the others lie this near to a multiple of it.
_FIRST_TIMES, _OFF_GRID = 8, 0.02
# Ties matter once those early times have this many rows each, on average.
_LEAST_TIES = 3


def as_intervals(rows: Observations) -> Observations | None:
    """The rows with the step around each early exact time, if those are heavily tied on a grid."""
    exact = (rows.lower == rows.upper) & (rows.lower > 0) & (weights_of(rows) > 0)
    times, index = np.unique(rows.lower[exact], return_inverse=True)
    if len(times) < 2:
        return None
    step = np.diff(times[: _FIRST_TIMES + 1]).min()
    count = np.searchsorted(times, (_MOST_STEPS + 0.5) * step)
    gaps, tied = np.diff(times[:count]) / step, np.maximum(weights_of(rows)[exact][index < count], 1).sum()
    if count < 2 or tied < _LEAST_TIES * count or (abs(gaps - gaps.round()) > _OFF_GRID).any():
        return None
    half = np.where(exact & (rows.lower <= times[count - 1]), step / 2, 0.0)
    # The first step reaches down to zero. An edge above that would be the rounding's, not the law's.
    lower = np.where((half > 0) & (rows.lower < 1.5 * step), 0.0, rows.lower - half)
    lower = lower if rows.entry is None else np.maximum(lower, rows.entry)
    return Observations(lower, rows.upper + half, rows.weights, rows.entry)
