"""Whether a model queues as its trace does."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn._table import Table, aligned
from sojourn.arrivals.process import MAP
from sojourn.phase import Exponential, PhaseType
from sojourn.queues import Queue
from sojourn.traffic.replay import Replay

LOADS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
EXPONENTIAL = Exponential(1.0)
# The quantile of the wait that stands for its tail.
TAIL = 0.99
# Few plan for more, and above it a steady state has waits that no trace lasts long enough for.
HIGHEST_PLANNED_LOAD = 0.85
# A wait agrees with the trace's within this factor.
_AGREEMENT = 1.25
# At a planned load, this factor is a miss however bursty the trace.
_GROSS = 2.5
# A mean wait and a quantile below these shares of a service time are as good as none.
_NEGLIGIBLE_MEAN, _NEGLIGIBLE_QUANTILE = 0.002, 0.1
# A trace is too short for a load at which chance would move the mean wait of Poisson arrivals by this share,
_MAX_CHANCE = 0.3
# or at which the waiting comes from fewer busy periods than this.
_FEWEST_BUSY_PERIODS = 4

Mask = NDArray[np.bool_]


class Comparison(NamedTuple):
    """One measure of the wait at each load. Below its `floor`, a ratio of two waits means nothing."""

    load: Floats
    trace: Floats
    model: Floats
    floor: Floats

    @classmethod
    def of_means(cls, load: Floats, trace: Floats, model: Floats, service: Floats) -> Comparison:
        """`service` is the mean service time at each load."""
        return cls(load, trace, model, _NEGLIGIBLE_MEAN * service)

    @property
    def errors(self) -> Floats:
        """The logarithm of the model's wait over the trace's."""
        return np.log((self.model + self.floor) / (self.trace + self.floor))

    def verdict(self) -> list[str]:
        """Where the model agrees with the trace and how closely, and where it does not."""
        agrees = np.abs(self.errors) <= math.log(_AGREEMENT)
        if not agrees.any():
            return self.faults(~agrees)
        percent = math.ceil(100 * math.expm1(np.abs(self.errors[agrees]).max()))
        return [f"within {percent}% of the trace's at {_loads(self.load, agrees)}", *self.faults(~agrees)]

    def faults(self, where: Mask) -> list[str]:
        """The errors at some loads, in words."""
        errors, is_finite, lines = self.errors, np.isfinite(self.model), []
        for word, chosen in ("short", where & (errors < 0)), ("long", where & (errors > 0) & is_finite):
            if chosen.any():
                factor = math.exp(np.abs(errors[chosen]).max())
                size = "up to " * int(chosen.sum() > 1) + format(factor, ".2f" if factor < 10 else ",.0f")
                lines.append(f"{size} times too {word} at {_loads(self.load, chosen)}")
        if (overloaded := where & ~is_finite).any():
            lines.append(f"infinite at {_loads(self.load, overloaded)}, since the model's rate is too high")
        return lines


@dataclass(frozen=True, eq=False)
class Check:
    """The waits of a trace and of its model in the same queues. A load is that of the trace."""

    mean: Comparison
    tail: Comparison | None
    servers: int
    rate: float
    n_events: int
    # How many equal busy periods would make the trace's total wait as uncertain as it is.
    busy_periods: Floats

    @classmethod
    def of(
        cls,
        model: MAP,
        trace: Replay,
        service: PhaseType | float = EXPONENTIAL,
        servers: int = 1,
        with_tail: bool = False,
    ) -> Check:
        """Replay the trace, and solve the model's queue, at each of `LOADS`."""
        work, model = trace.work(service), trace.thinned(model)
        means, tails, periods = np.full((2, len(LOADS)), np.inf), np.full((2, len(LOADS)), np.inf), []
        for index, load in enumerate(LOADS):
            waits = trace.waits(work, servers, load).ravel()
            queue = queue_at(model, trace.rate, load, service, servers)
            means[:, index] = waits.mean(), math.inf if queue is None else queue.mean_wait
            if with_tail:
                tails[:, index] = (
                    np.quantile(waits, TAIL),
                    math.inf if queue is None else queue.wait.ppf(TAIL),
                )
            totals = np.add.reduceat(waits, np.flatnonzero(waits == 0)) * trace.rate
            # Where hardly anyone waits, that few do is no sign of a short trace.
            matters = totals.sum() > len(waits) * load * servers
            periods.append(totals.sum() ** 2 / (totals @ totals) / len(work) if matters else math.inf)
        times = LOADS * servers / trace.rate
        mean = Comparison.of_means(LOADS, means[0], means[1], times)
        tail = Comparison(LOADS, tails[0], tails[1], _NEGLIGIBLE_QUANTILE * times) if with_tail else None
        return cls(mean, tail, servers, trace.rate, len(trace.gaps), np.array(periods))

    @property
    def is_short(self) -> Mask:
        """Where another trace of this length could have a very different mean wait."""
        return has_few_events(LOADS, self.n_events) | (self.busy_periods < _FEWEST_BUSY_PERIODS)

    @property
    def misses(self) -> Mask:
        """Where the mean wait is further off than chance explains.

        Bursts add to that chance what they would in a reflected Brownian motion with the same mean wait.
        """
        wait = np.minimum(self.mean.trace, self.mean.model) * self.rate
        poisson, bursts = (
            poisson_chance(LOADS, self.n_events),
            np.sqrt(4 * wait / (1 - LOADS) / self.n_events),
        )
        allowed = math.log(_AGREEMENT) + 2 * np.hypot(poisson, bursts)
        is_planned = (LOADS <= HIGHEST_PLANNED_LOAD) & ~has_few_events(LOADS, self.n_events)
        limits = np.where(is_planned, np.minimum(allowed, math.log(_GROSS)), allowed)
        return np.asarray(np.abs(self.mean.errors) > limits)

    def doubts(self) -> list[str]:
        """The loads that the trace is too short to judge, and why."""
        few = has_few_events(LOADS, self.n_events)
        reasons = [
            (self.is_short & ~few, "a few busy periods hold most of the waiting"),
            (few, "chance alone moves the wait of so few events"),
        ]
        return [f"{_loads(LOADS, where)}: {reason}" for where, reason in reasons if where.any()]

    def table(self) -> Table:
        """What `check` returns."""
        columns = {"load": LOADS, "trace_wait": self.mean.trace, "model_wait": self.mean.model}
        return Table({name: column.copy() for name, column in columns.items()})

    def text(self) -> str:
        """The table for a summary."""
        columns = {"load": LOADS, "trace mean": self.mean.trace, "model mean": self.mean.model}
        if self.tail is not None:
            columns |= {f"trace {TAIL:.0%}": self.tail.trace, f"model {TAIL:.0%}": self.tail.model}
        notes = np.select([self.misses, self.is_short], ["misses", "too short to judge"], "")
        rows = [[f"{x:.4g}" for x in row] for row in zip(*columns.values(), strict=True)]
        lines = zip(aligned(list(columns), rows).splitlines(), ["", *notes], strict=True)
        body = (f"{line}  {note}".rstrip() for line, note in lines)
        return "\n".join(["  The wait for one exponential server:", *body])


def poisson_chance(load: Floats, n_events: int) -> Floats:
    """The relative standard error of the mean wait of so many Poisson arrivals before one server.

    The formula is from Daley, "The serial correlation coefficients of waiting times in a stationary single
    server queue".
    """
    return np.sqrt((2 + 5 * load - 4 * load**2 + load**3) / (load * n_events)) / (1 - load)


def has_few_events(load: Floats, n_events: int) -> Mask:
    """Where so many events say little of the wait, even without bursts."""
    return poisson_chance(load, n_events) > _MAX_CHANCE


def queue_at(
    model: MAP, rate: float, load: float, service: PhaseType | float = EXPONENTIAL, servers: int = 1
) -> Queue | None:
    """The model before servers that arrivals at `rate` would load so much, or None if it overloads them."""
    if model.rate * load >= rate * (1 - 1e-6):
        return None
    mean = load * servers / rate
    return Queue(
        model, service * (mean / service.mean()) if isinstance(service, PhaseType) else mean, servers
    )


def _loads(loads: Floats, chosen: Mask) -> str:
    """Such as "loads 0.1 to 0.4 and 0.9"."""
    places = np.flatnonzero(chosen)
    runs = np.split(loads[places], np.flatnonzero(np.diff(places) > 1) + 1)
    spans = [f"{run[0]:g}" if len(run) == 1 else f"{run[0]:g} to {run[-1]:g}" for run in runs]
    return f"load{'s' * (len(places) > 1)} {' and '.join(spans)}"
