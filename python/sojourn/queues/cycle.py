"""The intervals in which both the arrival rate and the staff of a queue are constant."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.arrivals.schedule import Schedule

# Two periods must both repeat within this many of either: a week and a year of days do.
MAX_REPEATS = 1_000
MAX_INTERVALS = 10_000_000
# Edges closer than this share of the period are one edge, rounded in two ways.
_SAME_EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Cycle:
    """One common period. `edges` start from zero, which is the time `origin` of the schedules."""

    origin: float
    edges: Floats
    # None if the arrivals follow no schedule.
    rates: Floats | None
    servers: NDArray[np.int64]

    @staticmethod
    def of(rates: Schedule | None, servers: int | Schedule) -> Cycle | None:
        schedules = [part for part in (rates, servers) if isinstance(part, Schedule)]
        if not schedules:
            return None
        origin = float(schedules[0].edges[0])
        edges = schedules[0].edges - origin if len(schedules) == 1 else _merged_edges(*schedules)
        middles = origin + (edges[:-1] + edges[1:]) / 2
        staff = servers(middles) if isinstance(servers, Schedule) else np.full(len(middles), servers)
        return Cycle(
            origin, edges, None if rates is None else rates(middles).astype(float), staff.astype(np.int64)
        )


def _merged_edges(rates: Schedule, staff: Schedule) -> Floats:
    periods = [float(schedule.edges[-1] - schedule.edges[0]) for schedule in (rates, staff)]
    ratio = Fraction(periods[1] / periods[0]).limit_denominator(MAX_REPEATS)
    repeats = ratio.numerator, ratio.denominator
    count = repeats[0] * len(rates.values) + repeats[1] * len(staff.values)
    is_common = math.isclose(ratio * periods[0], periods[1], rel_tol=1e-9) and max(repeats) <= MAX_REPEATS
    if not is_common or count > MAX_INTERVALS:
        raise ValueError(
            f"arrivals has a period of {periods[0]:.12g} and servers one of {periods[1]:.12g}, which do not "
            f"repeat together within {MAX_REPEATS:,} periods and {MAX_INTERVALS:,} intervals; "
            "give both in one unit of time, and make one period a multiple of the other"
        )
    period = repeats[0] * periods[0]
    starts = [
        np.add.outer(np.arange(times) * (period / times), schedule.edges[:-1] - rates.edges[0]) % period
        for schedule, times in zip((rates, staff), repeats, strict=True)
    ]
    edges = np.append(np.unique(np.concatenate(starts, axis=None)), period)
    edges = edges[np.append(np.diff(edges) > _SAME_EDGE * period, True)]
    edges[0] = 0.0
    return np.asarray(edges)
