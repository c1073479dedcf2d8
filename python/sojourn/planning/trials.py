"""One queue tried with different servers: exactly, or by simulations that all meet the same customers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sojourn._runtime import Call
from sojourn.arrivals import Schedule
from sojourn.planning.search import erlang_c_servers
from sojourn.planning.targets import Outcome, Targets
from sojourn.queues.exact import Exact
from sojourn.queues.simulate.layout import Layout
from sojourn.queues.simulate.runs import Resampled, Tallies, play
from sojourn.queues.steady import Method
from sojourn.queues.system import MAX_SERVERS, System

# The arrivals of the longest simulation.
WORK_LIMIT = 1 << 25
# A search does not know its length, so each trial moves the progress bar by this share of what is left.
_PROGRESS_PER_TRIAL = 0.08
# A share is told from its limit only if a simulation would see this many misses at the limit.
_LEAST_MISSES = 100


class NoExactAnswer(Exception):
    """The queue is past what the exact solvers can do."""


@dataclass(eq=False)
class Trials:
    """The `system` has placeholder servers. Without `has_room`, whoever finds all servers busy is lost."""

    system: System
    targets: Targets
    seed: int
    call: Call
    has_room: bool = True
    _left: float = field(default=1.0, init=False)

    @property
    def work(self) -> float:
        """The mean number of servers that the arrivals would keep busy."""
        return self.system.offered

    @property
    def most_servers(self) -> int:
        return min(self.system.capacity or MAX_SERVERS, MAX_SERVERS)

    def staffed(self, servers: int | Schedule) -> System:
        if self.has_room:
            return replace(self.system, servers=servers)
        if isinstance(servers, Schedule):
            # A capacity cannot follow a schedule, so those who are lost appear as giving up at once.
            return replace(self.system, servers=servers, patience=0.0)
        return replace(self.system, servers=servers, capacity=servers)

    def guess(self, work: Any) -> Any:
        """What Erlang C asks for, for each amount of `work`."""
        wait = (self.targets.wait or 0.0) / self.system.mean_service
        return np.minimum(erlang_c_servers(work, wait, min(self.targets.limits.values())), self.most_servers)

    def play(self, servers: int | Schedule, n: int, *, distributions: bool = False) -> Tallies:
        """Simulate about `n` arrivals."""
        system, targets = self.staffed(servers), self.targets
        self._tick()
        tallies = play(
            system,
            Layout.of_model(system, n),
            self.seed,
            Call(workers=self.call.workers),
            wait=targets.wait,
            response=targets.response,
            distributions=distributions,
        )
        if self.has_room or system.cycle is None:
            return tallies
        return replace(
            tallies,
            intervals=tallies.intervals._replace(
                accepted=tallies.intervals.accepted - tallies.intervals.abandoned,
                lost=tallies.intervals.abandoned,
            ),
        )

    def is_too_rare(self, n: float) -> bool:
        """Whether `n` simulated arrivals would see too few misses to tell that a target is met."""
        return n * min(self.targets.limits.values()) < _LEAST_MISSES

    def too_rare(self, n: float) -> ValueError:
        name, limit = min(self.targets.limits.items(), key=lambda item: item[1])
        return ValueError(
            f"the target for {name} allows a share of {limit:.3g} to miss it, but this queue has no exact "
            f"answer, and a simulation can tell no share below {_LEAST_MISSES / n:.1g}; relax the target"
        )

    def out_of_reach(self, where: str = "") -> ValueError:
        """The error for targets that even the most servers miss."""
        if self.system.capacity == self.most_servers:
            return ValueError(
                f"no number of servers meets the targets{where}: the capacity of {self.most_servers:,} "
                "counts those in service, and even with as many servers too many arrivals are lost; raise "
                "the capacity"
            )
        return ValueError(
            f"no number of servers up to the limit of {MAX_SERVERS:,} meets the targets{where}; the arrivals "
            f"bring work for {self.work:.6g} on average, so check that all times are in one unit"
        )

    def exact(self, servers: int | Schedule, *, quick: bool = False) -> Outcome:
        """The exact shares of misses, or `NoExactAnswer`. With `quick`, only if they take about a second."""
        system = self.staffed(servers)
        if isinstance(system.service, Resampled) or isinstance(system.patience, Resampled):
            raise NoExactAnswer
        self._tick()
        try:
            measure = self._overall if system.cycle is None else self._by_interval
            return Exact(system, quick=quick).read(measure)
        except ValueError as refusal:
            raise NoExactAnswer from refusal

    def _overall(self, queue: Method) -> Outcome:
        wait, response, service = self.targets.wait, self.targets.response, self.system.service
        missed = {"abandon": queue.means.abandon_probability, "loss": queue.means.loss_probability}
        if wait is not None:
            missed["wait"] = 1 - queue.service_level(np.array([wait]))[0]
        if response is not None and isinstance(service, float):
            missed["response"] = 1 - queue.service_level(np.array([response - service]))[0]
        elif response is not None and self.system.patience is None:
            missed["response"] = missed["loss"] + (1 - missed["loss"]) * queue.response.sf(response)
        elif response is not None:
            # The law of the response does not tell those who are served from those who give up.
            raise NoExactAnswer
        return Outcome(missed=missed)

    def _by_interval(self, queue: Method) -> Outcome:
        if not self.targets.limits.keys() <= {"wait", "abandon"}:
            raise NoExactAnswer
        table = queue.timetable(self.targets.wait or 0.0)
        columns = {"wait": 1 - table["service_level"], "abandon": table["abandon_probability"]}
        missed = {name: np.where(table["arrivals"] > 0, column, 0.0) for name, column in columns.items()}
        return Outcome(missed=missed, arrivals=table["arrivals"], mean_wait=table["mean_wait"])

    def _tick(self) -> None:
        self._left *= 1 - _PROGRESS_PER_TRIAL
        self.call.tick(1 - self._left)
