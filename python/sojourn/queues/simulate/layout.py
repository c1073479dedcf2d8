"""How long a simulation must be, and how it is cut into runs, batches and parts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sojourn.arrivals import MAP
from sojourn.queues.system import System

BATCHES = 20
# Each batch is cut into parts. If neighbouring parts are correlated, so are the batches.
PARTS = 8
MAX_RUNS = 64
# A shorter run takes only milliseconds, so another core would gain little against the cost of its warm-up.
LEAST_RUN = 1 << 18
LEAST_PERIODS = 4
MAX_ARRIVALS_PER_PERIOD = 10**9
# Each batch keeps sums for every interval of a schedule.
MAX_INTERVALS = 100_000
# In mean service times.
LONGEST_MEMORY = 100.0
# Intervals hold their level once the share of time in each state of the arrivals is known this closely.
STATE_ERROR = 0.1
# A state is ignored if its bursts add less than this many service times to the mean wait.
NEGLIGIBLE_WAIT = 1e-4


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Independent runs, each of which plays the warm-up and then its share of the batches.

    The warm-up and the parts of each batch are counted in arrivals, or in whole periods of a schedule.
    Nothing here depends on the number of cores.
    """

    runs: int
    warm_up: int
    batches: list[list[int]]
    in_periods: bool = False

    @classmethod
    def of_record(cls, n: int, runs: int = 1) -> Layout:
        """Each run replays the `n` recorded arrivals from an empty queue."""
        return cls(runs=runs, warm_up=0, batches=_cut(n, min(n, BATCHES)) * runs)

    @classmethod
    def of_model(cls, system: System, n: int) -> Layout:
        """For `n` arrivals, or with a schedule for the whole periods that bring about as many."""
        filling = filling_arrivals(system)
        most_runs, length, per_step = n / max(LEAST_RUN, BATCHES * filling), n, 1.0
        if system.cycle is not None:
            edges = system.cycle.edges
            if len(edges) - 1 > MAX_INTERVALS:
                raise ValueError(
                    f"one period of the schedules has {len(edges) - 1:,} intervals; the limit for a "
                    f"simulation is {MAX_INTERVALS:,}, so use longer intervals"
                )
            per_step = system.arrival_rate * (edges[-1] - edges[0])
            if per_step > MAX_ARRIVALS_PER_PERIOD:
                raise ValueError(
                    f"one period of the schedule brings {per_step:.3g} arrivals; the limit for a simulation "
                    f"is {MAX_ARRIVALS_PER_PERIOD:,}, so check the units of the rates, or shorten the period"
                )
            # An empty interval takes work too, which bounds the periods of a schedule with few arrivals.
            per_step = max(per_step, len(edges) / 4)
            length = max(math.ceil(n / per_step), LEAST_PERIODS)
            most_runs = min(most_runs, length / PARTS)
        runs = 1 << int(math.log2(min(max(most_runs, 1), MAX_RUNS)))
        batches = min(length, BATCHES) if BATCHES % runs == 0 else max(runs, MAX_RUNS // 2)
        warm_up = max(length // runs // BATCHES, math.ceil(min(filling, n) / per_step))
        return cls(
            runs=runs, warm_up=warm_up, batches=_cut(length, batches), in_periods=system.cycle is not None
        )


def _cut(length: int, batches: int) -> list[list[int]]:
    parts = batches * min(PARTS, length // batches)
    bounds = [length * part // parts for part in range(parts + 1)]
    return list(np.diff(bounds).reshape(batches, -1).tolist())


def service_memory(system: System) -> float:
    """The mean time that a service in progress still takes. A heavy tail is cut off."""
    mean = system.mean_service
    if isinstance(system.service, float):
        return mean
    return float(min(LONGEST_MEMORY, (1 + (system.service.std() / mean) ** 2) / 2) * mean)


def filling_arrivals(system: System) -> float:
    """The arrivals after which an empty queue has filled its servers, and in overload its room."""
    arrivals = 10 * system.arrival_rate * service_memory(system)
    if system.load < 1:
        return arrivals
    room = math.inf if system.capacity is None else system.capacity / max(1 - 1 / system.load, 1e-3)
    if (patience := system.patience) is not None:
        room = min(
            room, 5 * system.arrival_rate * (patience if isinstance(patience, float) else patience.mean())
        )
    return arrivals + 2 * room


def switching_arrivals(system: System) -> float:
    """The arrivals that it takes to see every state of a bursty process often enough.

    A run that missed a rare burst looks calm and precise, so only the model can tell that it is too short.
    Over a time t, the share spent in state i has the variance 2 pi_i D_ii / t, with the deviation matrix D
    (Whitt, "Asymptotic formulas for Markov processes with applications to simulation").
    """
    process = system.arrivals
    if not isinstance(process, MAP) or process.order == 1:
        return 0.0
    generator = (process.D0 + process.D1) / process.rate
    np.fill_diagonal(generator, 0.0)
    np.fill_diagonal(generator, -generator.sum(axis=1))
    shares, fastest = process.stationary, np.abs(generator).max()
    try:
        deviations = np.abs(np.diag(np.linalg.inv(fastest * shares - generator)) - shares / fastest)
    except np.linalg.LinAlgError:
        return math.inf
    seen = shares > 0
    needed = 2 * deviations[seen] / shares[seen]
    weights = (shares * np.maximum(process.D1.sum(axis=1) / process.rate, 1))[seen]
    return float(needed[weights**2 * needed > NEGLIGIBLE_WAIT].max(initial=0.0) / STATE_ERROR**2)
