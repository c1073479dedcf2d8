"""Whether a model queues as its trace does."""

from __future__ import annotations

import math
from dataclasses import dataclass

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
# A mean wait agrees with the trace's within this factor, widened by what chance explains.
AGREEMENT = 1.25
# A wait below this share of a service time is as good as none, so its ratio to another means nothing.
_NEGLIGIBLE_WAIT = 0.002
# A trace is too short for a load at which chance alone moves its mean wait by more than this share.
_MAX_CHANCE = 0.3
# It is also too short to tell how often a busy period recurs, if one of them holds this share of all waiting.
_DOMINANT = 0.5


@dataclass(frozen=True, eq=False)
class Check:
    """The mean waits of a trace and of its model in the same queues. A load is that of the trace."""

    load: Floats
    trace_wait: Floats
    model_wait: Floats
    servers: int
    rate: float
    n_events: int
    # Where one busy period holds most of the trace's waiting.
    is_one_episode: NDArray[np.bool_]

    @classmethod
    def of(
        cls, model: MAP, trace: Replay, service: PhaseType | float = EXPONENTIAL, servers: int = 1
    ) -> Check:
        """Replay the trace, and solve the model's queue, at each of `LOADS`."""
        work, rows = trace.work(service), []
        for load in LOADS:
            waits, queue = trace.waits(work, servers, load), queue_at(model, trace, load, service, servers)
            first = waits[: trace.n_events]
            episodes = np.add.reduceat(first, np.flatnonzero(first == 0))
            is_one = (
                episodes.max() > _DOMINANT * episodes.sum() and first.mean() * trace.rate > load * servers
            )
            rows.append((waits.mean(), math.inf if queue is None else queue.mean_wait, is_one))
        trace_wait, model_wait, is_one_episode = map(np.array, zip(*rows, strict=True))
        return cls(LOADS, trace_wait, model_wait, servers, trace.rate, trace.n_events, is_one_episode)

    @property
    def chance(self) -> Floats:
        """The relative standard error of the mean wait of as many Poisson arrivals before one server.

        The formula is that of Daley, "The serial correlation coefficients of waiting times in a
        stationary single server queue".
        """
        load = self.load
        return np.sqrt((2 + 5 * load - 4 * load**2 + load**3) / (load * self.n_events)) / (1 - load)

    @property
    def is_judged(self) -> NDArray[np.bool_]:
        """Where the trace is long enough for its mean wait to say something."""
        return self.chance <= _MAX_CHANCE

    @property
    def errors(self) -> Floats:
        """The logarithm of the model's wait over the trace's."""
        floor = _NEGLIGIBLE_WAIT * self.load * self.servers / self.rate
        return np.log((self.model_wait + floor) / (self.trace_wait + floor))

    def misses(self, factor: float = AGREEMENT) -> NDArray[np.bool_]:
        """Where the model is off by more than `factor` and chance.

        A short trace ends before its queue has filled, so there a model is only off if it waits less.
        """
        errors = np.where(self.is_judged, np.abs(self.errors), -self.errors)
        return errors > math.log(factor) + 2 * self.chance

    def worst_miss(self, factor: float = AGREEMENT) -> str:
        """The miss in words, or nothing if there is none."""
        missed = self.misses(factor)
        if not missed.any():
            return ""
        at = np.argmax(np.where(missed, np.abs(self.errors), 0))
        error, load = self.errors[at], self.load[at]
        if math.isinf(error):
            size = f"at {load:g} the model's queue is overloaded"
        else:
            size = f"at {load:g} it is {_factor(error)} times too {'long' if error > 0 else 'short'}"
        return f"misses the trace's at {_loads(self.load, missed)}; {size}"

    def verdict(self) -> list[str]:
        """Where the model's mean wait agrees with the trace's and how closely, and where it does not."""
        agrees = self.is_judged & ~self.misses()
        lines = [self.worst_miss()] if self.misses().any() else []
        if agrees.any():
            factor = _factor(np.abs(self.errors[agrees]).max())
            lines.append(f"within a factor of {factor} of the trace's at {_loads(self.load, agrees)}")
        return lines or ["not known to agree with the trace's"]

    def doubts(self) -> list[str]:
        """The loads that the trace is too short to judge, and why."""
        reasons = [
            (~self.is_judged & ~self.misses(), "chance alone moves the wait of so few events"),
            (self.is_judged & self.is_one_episode, "one busy period holds most of the waiting"),
        ]
        return [f"{_loads(self.load, where)}: {reason}" for where, reason in reasons if where.any()]

    def table(self) -> Table:
        """What `check` returns."""
        columns = {"load": self.load, "trace_wait": self.trace_wait, "model_wait": self.model_wait}
        return Table({name: column.copy() for name, column in columns.items()})

    def text(self) -> str:
        """The table for a summary."""
        notes = np.select([self.misses(), ~self.is_judged | self.is_one_episode], ["misses", "too short"], "")
        rows = [
            [f"{load:g}", f"{traced:.4g}", f"{modelled:.4g}", f"{math.exp(error):.3g}", note]
            for load, traced, modelled, error, note in zip(
                self.load, self.trace_wait, self.model_wait, self.errors, notes.tolist(), strict=True
            )
        ]
        lines = aligned(["load", "trace wait", "model wait", "model / trace", ""], rows).splitlines()
        return "\n".join(["  The mean wait for one exponential server:", *map(str.rstrip, lines)])


def queue_at(
    model: MAP, trace: Replay, load: float, service: PhaseType | float = EXPONENTIAL, servers: int = 1
) -> Queue | None:
    """The model before the servers that the trace loads so much, or None if the model overloads them."""
    mean = load * servers / trace.rate
    if trace.kept < 1:
        model = model.scaled(trace.kept)
    if model.rate * mean >= servers * (1 - 1e-6):
        return None
    return Queue(
        model, service * (mean / service.mean()) if isinstance(service, PhaseType) else mean, servers
    )


def _factor(error: float) -> str:
    factor = math.exp(abs(error))
    return f"{factor:.2f}" if factor < 10 else f"{factor:,.0f}"


def _loads(loads: Floats, chosen: NDArray[np.bool_]) -> str:
    """Such as "loads 0.1 to 0.4 and 0.9"."""
    places = np.flatnonzero(chosen)
    runs = np.split(loads[places], np.flatnonzero(np.diff(places) > 1) + 1)
    spans = [f"{run[0]:g}" if len(run) == 1 else f"{run[0]:g} to {run[-1]:g}" for run in runs]
    return f"load{'s' * (len(places) > 1)} {' and '.join(spans)}"
