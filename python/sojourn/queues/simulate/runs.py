"""The calls into the core: runs of a queue, and the replay of a log."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.arrivals import MAP, Schedule
from sojourn.phase.sampling import sampler_of
from sojourn.queues.simulate.layout import Layout
from sojourn.queues.system import System, is_exponential

# Every run may build the table of quantiles that pays for this many draws, so that a seed gives one stream.
_PLANNED_DRAWS = 10**7
# So many times fit in the processor's cache, which makes a draw several times as fast.
_SLICES = 1 << 15
# If neighbouring parts are correlated beyond this, the batches are too short to count as independent.
_MAX_CORRELATION = 0.6


@dataclass(frozen=True, eq=False)
class Resampled:
    """The law that draws each of some times with equal chance. Only a simulation can take it."""

    times: Floats

    def mean(self) -> float:
        return self._moments[0]

    def std(self) -> float:
        return self._moments[1]

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return float(self.times.mean()), float(self.times.std())

    @cached_property
    def table(self) -> Floats:
        """What the core draws from. Many times are cut into equal slices by size, and each gives its mean."""
        if len(self.times) <= 4 * _SLICES:
            return self.times
        ordered, bounds = np.sort(self.times), np.arange(_SLICES + 1) * len(self.times) // _SLICES
        means = np.add.reduceat(ordered, bounds[:-1]) / np.diff(bounds)
        # A slice of equal times must give that very time, since it may tie with a target.
        return np.clip(means, ordered[bounds[:-1]], ordered[bounds[1:] - 1])


class Sums(NamedTuple):
    """The fields of the core's `Sums`, each as an array whose first axis runs over the batches."""

    accepted: Floats
    lost: Floats
    abandoned: Floats
    started_in_time: Floats
    finished_in_time: Floats
    wait: Floats
    service: Floats
    time: Floats
    length: Floats

    @property
    def arrivals(self) -> Floats:
        return self.accepted + self.lost


@dataclass(frozen=True, kw_only=True)
class Tallies:
    """What the batches of a simulation have counted. Times are in `unit`, a power of two."""

    unit: float
    parts: Sums
    intervals: Sums
    waits: Floats
    responses: Floats
    abandonments: Floats
    lengths: Floats

    @property
    def batches(self) -> Sums:
        return Sums(*np.sum(self.parts, axis=2))

    def are_correlated(self) -> bool:
        """Whether the length, the wait or the loss in one part of a run says much about the next part."""
        parts = Sums(*(sums.ravel() for sums in self.parts))
        pairs = (parts.length, parts.time), (parts.wait, parts.accepted), (parts.lost, parts.arrivals)
        for sums, totals in pairs:
            residuals = sums - sums.sum() / totals.sum() * totals
            rounding = 1e-18 * (sums @ sums)
            if residuals[1:] @ residuals[:-1] > _MAX_CORRELATION * (residuals @ residuals) + rounding:
                return True
        return False


def play(
    system: System,
    layout: Layout,
    seed: int,
    call: Call,
    *,
    records: Mapping[str, Floats] | None = None,
    wait: float | None = None,
    response: float | None = None,
    distributions: bool = True,
) -> Tallies:
    """Run the queue. With one seed and layout, the customers are the same whatever the servers.

    `records` may hold ``gaps`` and ``service_times`` to use in place of the models. The services that start
    within `wait` and end within `response` are counted. Without `distributions` the histograms and the length
    are left out, which is quicker.
    """
    records = records or {}
    mean_service = records["service_times"].mean() if "service_times" in records else system.mean_service
    unit = 2.0 ** math.floor(math.log2(mean_service))
    times = (
        records.get("gaps", system.arrivals),
        records.get("service_times", system.service),
        system.patience,
    )
    gaps, service, patience = map(_source, times)
    servers: Any = system.servers
    if (cycle := system.cycle) is not None:
        rates = None if cycle.rates is None or "gaps" in records else cycle.rates.tolist()
        servers = cycle.edges.tolist(), rates, cycle.servers.tolist()
    targets = math.inf if wait is None else wait, math.inf if response is None else response
    fields = _core.simulate.simulate(
        (gaps, service, patience),
        (servers, system.capacity),
        unit,
        layout,
        targets,
        distributions,
        seed,
        call,
    )
    parts, intervals = Sums(*fields.pop("parts")), Sums(*fields.pop("intervals"))
    for sums in (parts, intervals):
        for total in (sums.wait, sums.service, sums.time, sums.length):
            total /= unit
    if not (parts.accepted.any() and np.isfinite(parts).all()):
        raise ValueError(
            f"in {parts.arrivals.sum():,.0f} arrivals no customer got in, or the times overflowed; raise n, "
            "or check the units of the models"
        )
    return Tallies(unit=unit, parts=parts, intervals=intervals, **fields)


def _source(model: Any) -> Any:
    """A model in the form by which the core knows its kind. A schedule's rates speed up gaps of mean one."""
    if isinstance(model, Schedule):
        return SimpleNamespace(rate=1.0)
    if is_exponential(model):
        return SimpleNamespace(rate=model.rate if isinstance(model, MAP) else 1 / model.mean())
    if isinstance(model, MAP):
        return model.D0, model.D1
    if isinstance(model, Resampled):
        return SimpleNamespace(times=model.table)
    if model is None or isinstance(model, float | np.ndarray):
        return model
    return sampler_of(model, _PLANNED_DRAWS)


def replay(arrivals: Floats, services: Floats, servers: int) -> Floats:
    """The wait of each customer of a log, first come first served, from an empty queue.

    The `arrivals` are times that never fall. Both arrays must be contiguous, finite and not negative.
    """
    waits = np.empty(len(arrivals))
    _core.simulate.replay(arrivals, services, servers, waits, Call())
    return waits
