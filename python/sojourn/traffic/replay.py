"""A trace as arrivals that can be sent through a queue."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._checks import Floats
from sojourn.arrivals.process import MAP
from sojourn.arrivals.traces import Traces
from sojourn.phase import PhaseType
from sojourn.queues.simulate import replay

# Counts can stand for more events than memory holds. Beyond this many, a random share of them is replayed.
MAX_COUNTED_EVENTS = 5_000_000
# A short trace is replayed with fresh service times until this many have been served, within `_MAX_REPLAYS`.
_CUSTOMERS = 300_000
_MAX_REPLAYS = 32


@dataclass(frozen=True, eq=False)
class Replay:
    """The gaps of a trace, with no ties from a coarse clock.

    Several traces stand end to end. Each then meets the queue that another has left, as it would in steady
    state, where an empty queue would shorten the waits of short traces. `kept` is the share of the events
    that the gaps hold, and `rate` is the rate of those.
    """

    gaps: Floats
    rate: float
    kept: float = 1.0

    @classmethod
    def of(cls, traces: Traces, seed: int = 0) -> Replay:
        """Put each event at a random place in its tick or its bin."""
        if traces.counts is None:
            return cls(traces.dithered(seed).times, traces.rate)
        rng, kept = np.random.default_rng(seed), min(1.0, MAX_COUNTED_EVENTS / traces.n_events)
        counts = rng.binomial(traces.counts.astype(np.int64), kept)
        places = np.repeat(np.arange(len(counts), dtype=float), counts) + rng.random(counts.sum())
        places.sort()
        times = np.interp(places, np.arange(len(counts) + 1), np.append(0.0, np.cumsum(traces.times)))
        gaps = np.maximum(np.diff(times, prepend=0.0), 0.0)
        return cls(gaps, len(gaps) / traces.duration, len(gaps) / traces.n_events)

    def thinned(self, model: MAP) -> MAP:
        """The model of the events that were kept."""
        return model if self.kept == 1 else model.scaled(self.kept)

    def work(self, service: PhaseType | float) -> Floats:
        """Service times with a mean of one: a row for each replay."""
        if not isinstance(service, PhaseType):
            return np.ones((1, len(self.gaps)))
        replays = min(max(_CUSTOMERS // len(self.gaps), 1), _MAX_REPLAYS)
        return np.asarray(service.rvs((replays, len(self.gaps)), rng=0) / service.mean())

    def waits(self, work: Floats, servers: int, load: float) -> Floats:
        """The wait of every customer, from an empty queue, for each row of `work`."""
        return np.stack([replay(self._times, row * (load * servers / self.rate), servers) for row in work])

    @cached_property
    def _times(self) -> Floats:
        return np.cumsum(self.gaps)
