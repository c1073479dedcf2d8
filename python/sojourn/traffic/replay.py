"""A trace as arrivals that can be sent through a queue."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._checks import Floats
from sojourn.arrivals.traces import Traces
from sojourn.fitting.grouped import Binned
from sojourn.phase import PhaseType
from sojourn.queues.simulate import replay

# Counts can stand for more events than memory holds. Beyond this many, a random share of them is replayed.
MAX_COUNTED_EVENTS = 5_000_000
# A short trace is replayed with fresh service times until this many have been served, within `_MAX_REPLAYS`.
_CUSTOMERS = 300_000
_MAX_REPLAYS = 32


@dataclass(frozen=True, eq=False)
class Replay:
    """The gaps of each trace, with no ties from a coarse clock.

    `kept` is the share of the trace's events that they hold, and `rate` is the rate of those.
    """

    parts: tuple[Floats, ...]
    rate: float
    kept: float = 1.0

    @classmethod
    def of(cls, traces: Traces, seed: int = 0) -> Replay:
        """Put each event at a random place in its tick or its bin."""
        if not traces.is_binned:
            return cls(traces.dithered(seed).parts, traces.rate)
        rng, kept = np.random.default_rng(seed), min(1.0, MAX_COUNTED_EVENTS / traces.n_events)
        parts = tuple(gaps for bins in traces.parts if len(gaps := _scattered(bins, kept, rng)))
        events = sum(map(len, parts))
        return cls(parts, events / traces.duration, events / traces.n_events)

    @property
    def n_events(self) -> int:
        """The arrivals of one replay."""
        return sum(map(len, self.parts))

    @property
    def count(self) -> int:
        """How often the traces are replayed."""
        return min(max(_CUSTOMERS // self.n_events, 1), _MAX_REPLAYS)

    @cached_property
    def _runs(self) -> tuple[Floats, Floats]:
        """The gaps of all replays end to end, and where each trace but the first begins."""
        parts = self.parts * self.count
        return np.concatenate(parts), np.cumsum([len(part) for part in parts[:-1]], dtype=int)

    def work(self, service: PhaseType | float) -> Floats:
        """The service times of all replays, for a mean of one."""
        size = self.count * self.n_events
        return service.rvs(size, rng=0) / service.mean() if isinstance(service, PhaseType) else np.ones(size)

    def waits(self, work: Floats, servers: int, load: float) -> Floats:
        """The wait of every customer. Each trace starts with an empty queue."""
        gaps, starts = self._runs
        services, arrivals = work * (load * servers / self.rate), gaps.copy()
        # A pause as long as the work of a trace lets its queue drain before the next one.
        arrivals[starts] += np.add.reduceat(services, np.append(0, starts))[:-1]
        return replay(np.cumsum(arrivals, out=arrivals), services, servers)


def _scattered(bins: Binned, kept: float, rng: np.random.Generator) -> Floats:
    counts = rng.binomial(bins.counts.astype(np.int64), kept)
    places = np.repeat(np.arange(len(counts), dtype=float), counts) + rng.random(counts.sum())
    places.sort()
    return np.diff(np.interp(places, np.arange(len(bins.edges)), bins.edges - bins.edges[0]), prepend=0.0)
