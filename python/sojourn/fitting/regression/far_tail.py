"""What the largest times alone say of a power tail.

A model ties its tail index to the body of the data, so the likelihood makes the index look far surer than it
is. Its interval, and the replicates of a bootstrap, therefore also take the slope of the largest times (Hill,
"A simple general approach to inference about the tail of a distribution").
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.fitting.observations import Observations
from sojourn.fitting.regression.design import weights_of
from sojourn.phase.transformed import BentPareto, Transformed

# The largest times are the square root of the number of events, but at least so many.
_FEWEST = 10
# A model's slope is taken over the stretch beyond them in which its survival function falls by this factor.
_FALL = 1e-3


@dataclass(frozen=True)
class LargestTimes:
    """The rows that outlast a `threshold`, and the part of each that lies beyond it."""

    threshold: float
    index: NDArray[np.intp]
    starts: Floats
    ends: Floats
    is_event: NDArray[np.bool_]
    weights: Floats
    # The number of events among them.
    count: float

    @classmethod
    def of(cls, rows: Observations) -> LargestTimes | None:
        """None if there are too few events, or if the last ones are all tied."""
        weights, is_event = weights_of(rows), rows.upper < np.inf
        counts = is_event * weights / min(weights[weights > 0].mean(), 1)
        wanted = max(math.sqrt(counts.sum()), _FEWEST)
        if counts.sum() < 2 * wanted:
            return None
        falling = np.argsort(-rows.lower)
        threshold = rows.lower[falling[np.searchsorted(np.cumsum(counts[falling]), wanted, side="right")]]
        # Under a power law, the middle of an interval is nearly its geometric one.
        ends, is_wide = rows.lower.copy(), is_event & (rows.lower < rows.upper)
        ends[is_wide] = np.sqrt(ends[is_wide]) * np.sqrt(rows.upper[is_wide])
        starts = np.maximum(threshold, np.zeros(len(ends)) if rows.entry is None else rows.entry)
        index = np.flatnonzero(ends > starts)
        if (count := counts[index].sum()) < _FEWEST / 2:
            return None
        return cls(threshold, index, starts[index], ends[index], is_event[index], weights[index], count)

    def slope(self, scale: float, weights: Floats | None = None) -> float:
        """The index of the likeliest Lomax tail with this `scale`, for their own weights or other ones."""
        weights = self.weights if weights is None else weights
        exposure = weights @ np.log1p((self.ends - self.starts) / (scale + self.starts))
        return float(weights @ self.is_event / exposure) if exposure else 0.0

    def imposed_on(self, law: Transformed, drawn: Observations, stretch: float) -> Transformed:
        """A replicate with the slope of its own `drawn` rows beyond the threshold.

        Its times are `stretch` times ours, since the coefficients have moved the baseline.
        """
        scale = law.parameter / stretch
        slope, knee = self.slope(scale, weights_of(drawn)[self.index]), math.log1p(self.threshold / scale)
        reach = law.base.isf(_FALL * law.base.sf(knee)) - knee
        steepness = slope * reach / -math.log(_FALL)
        return BentPareto(law.base, law.parameter, knee, steepness) if 0 < steepness < math.inf else law
