"""Coarse clocks: finding the tick of a trace, and undoing the rounding of its timestamps."""

from __future__ import annotations

import numpy as np

from sojourn._checks import Floats

# A gap is a whole number of ticks if it misses one by less than this share of a tick.
_SLACK = 0.05
# This share of the gaps must be whole, where chance gives a tenth. The rest may come from a finer clock.
_BULK = 0.9
# Longer gaps, in ticks, say nothing of a tick that is itself known only to a few digits.
_REACH = 32
# A clock that often gives one tick also often gives none: at least half as often, for Poisson arrivals.
_LEAST_TIES_PER_SINGLE = 0.1
# Ties that no clock explains are true batches. They get this share of the gaps' first percentile.
_BATCH_SHARE = 0.01


def find_tick(gaps: Floats) -> float:
    """The tick of the clock that made some gaps zero: the longest time of which most gaps are multiples."""
    positive = np.sort(gaps[gaps > 0])
    ties = len(gaps) - len(positive)
    if ties == 0 or len(positive) == 0:
        return 0.0
    ranks = np.geomspace(1, max(_BULK * len(positive), 1), 40).astype(int) - 1
    for tick in np.unique(positive[ranks])[::-1]:
        first, last = np.searchsorted(positive, [_SLACK * tick, _REACH * tick])
        multiples = positive[first:last] / tick
        misses = np.abs(multiples - multiples.round())
        # Gaps far below the tick are ties whose stamps were nudged, if there are fewer of them than of ties.
        if first > ties or np.mean(misses <= _SLACK) < _BULK or len(multiples) < min(len(positive), 3):
            continue
        singles = positive[first:last][np.abs(multiples - 1) <= _SLACK]
        is_periodic_source = len(singles) > len(gaps) / 2 and ties < _LEAST_TIES_PER_SINGLE * len(singles)
        if is_periodic_source:
            break
        return float(np.median(singles))
    return batch_tick(gaps)


def batch_tick(gaps: Floats) -> float:
    """A time too short to matter, over which true batches are spread so that their rate stays finite."""
    positive = gaps[gaps > 0]
    if len(positive) in (0, len(gaps)):
        return 0.0
    return _BATCH_SHARE * float(np.quantile(positive, 0.01, method="lower"))


def dithered(gaps: Floats, tick: float, rng: np.random.Generator) -> Floats:
    """The gaps once every event has moved to a uniform random place in its tick.

    Given its count in each tick, that is where a Poisson process has its events. So this adds no bursts, as
    zero gaps would, and no regularity, as an even spacing would.
    """
    # Events two ticks apart cannot swap. Leaving out the rest keeps a long silence from taking digits.
    near = np.minimum(gaps, 2 * tick)
    places = rng.random(len(gaps) + 1)
    places[1:] += np.cumsum(near / tick)
    places.sort()
    return np.diff(places) * tick + (gaps - near)
