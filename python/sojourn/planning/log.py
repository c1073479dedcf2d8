"""A recorded log, replayed from an empty queue with different servers."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.arrivals import Schedule
from sojourn.planning.search import least
from sojourn.planning.targets import Outcome
from sojourn.planning.trials import Trials
from sojourn.queues.simulate.layout import MAX_RUNS, Layout
from sojourn.queues.simulate.runs import Tallies, play, replay

# Where something must be drawn, the log is replayed with fresh draws until about this many have arrived.
_CUSTOMERS = 500_000
# Times are rounded decimals, so a wait may exceed an equal target by this share of the clock's reading.
_TIE = 4 * np.finfo(float).eps


class Log:
    """The rising `times` of the arrivals, and their `services` or None to draw them from the system's law."""

    def __init__(self, trials: Trials, times: Floats, services: Floats | None):
        self.trials, self.times, self.services = trials, times, services
        self._outcomes: dict[int, Outcome] = {}
        self.is_random = services is None or not isinstance(trials.system.patience, float | None)

    def fewest_servers(self) -> int:
        trials = self.trials
        guess, most = int(trials.guess(trials.work)), trials.most_servers
        if (
            servers := least(lambda c: trials.targets.are_met(self.outcome(c).missed), guess, 1, most)
        ) is None:
            raise trials.out_of_reach()
        return servers

    def outcome(self, servers: int) -> Outcome:
        if servers not in self._outcomes:
            system = self.trials.staffed(servers)
            if self.services is not None and system.patience is None and system.capacity is None:
                self._outcomes[servers] = self._plain(self.services, servers)
            else:
                self._outcomes[servers] = Outcome.overall(self.play(servers))
        return self._outcomes[servers]

    def play(self, servers: int | Schedule) -> Tallies:
        """The replay by the simulator, which knows patience, capacity and rosters."""
        trials, n = self.trials, len(self.times)
        records = {"gaps": self._gaps} | ({} if self.services is None else {"service_times": self.services})
        return play(
            trials.staffed(servers),
            Layout.of_record(n, min(math.ceil(_CUSTOMERS / n), MAX_RUNS) if self.is_random else 1),
            trials.seed,
            Call(workers=trials.call.workers),
            records=records,
            wait=trials.targets.wait,
            response=trials.targets.response,
            distributions=False,
        )

    @cached_property
    def _gaps(self) -> Floats:
        return np.diff(self.times, prepend=0.0)

    def _plain(self, services: Floats, servers: int) -> Outcome:
        waits, targets, n = replay(self.times, services, servers), self.trials.targets, len(services)
        tie, missed = _TIE * self.times[-1], {"abandon": 0.0, "loss": 0.0}
        if targets.wait is not None:
            missed["wait"] = np.count_nonzero(waits > targets.wait + tie) / n
        if targets.response is not None:
            missed["response"] = np.count_nonzero(waits + services > targets.response + tie) / n
        return Outcome(missed=missed, arrivals=n, mean_wait=waits.mean(), longest_wait=waits.max())
