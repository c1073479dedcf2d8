"""The M(t)/M/c(t)+M queue, which the core follows through its schedule by uniformization."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn._table import Table
from sojourn.arrivals import Schedule
from sojourn.queues.cycle import Cycle
from sojourn.queues.exact import limits
from sojourn.queues.steady import Means, Method, listed
from sojourn.queues.system import System, is_exponential


class Periodic(Method):
    @staticmethod
    def applies(system: System) -> bool:
        is_poisson = isinstance(system.arrivals, Schedule) or is_exponential(system.arrivals)
        is_markovian = is_poisson and is_exponential(system.service) and system.impatience is not None
        return system.cycle is not None and is_markovian

    @property
    def _cycle(self) -> Cycle:
        assert self.system.cycle is not None
        return self.system.cycle

    @cached_property
    def _arrivals(self) -> Floats:
        """The expected arrivals in each interval."""
        cycle = self._cycle
        return np.diff(cycle.edges) * (self.system.arrival_rate if cycle.rates is None else cycle.rates)

    @cached_property
    def _solution(self) -> _core.queues.Periodic:
        system, edges = self.system, self._cycle.edges / self.system.mean_service
        intervals = edges.tolist(), (self._arrivals / np.diff(edges)).tolist(), self._cycle.servers.tolist()
        work = self.effort * limits.MAX_PERIODIC_WORK
        return _core.queues.Periodic(intervals, system.impatience or 0.0, system.capacity, work, Call())

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        """For each interval, the arrivals that are lost, and the total wait of the others."""
        lost, waited = self._solution.totals(Call()).T
        return lost, waited

    @cached_property
    def means(self) -> Means:
        period = self._cycle.edges[-1] / self.system.mean_service
        lost, waiting = (float(part.sum() / period) for part in self._totals)
        prompt = self.system.offered * float(self.service_level(np.zeros(1))[0])
        delayed = max(self.system.offered - lost - prompt, 0.0)
        abandoned = (self.system.impatience or 0.0) * waiting
        return Means(waiting=waiting, prompt=prompt, delayed=delayed, lost=lost, abandoned=abandoned)

    def length_pmf(self, lengths: NDArray[np.int64]) -> Floats:
        times = self._solution.lengths()
        return listed(times / times.sum(), lengths)

    def service_level(self, times: Floats) -> Floats:
        return np.array([np.average(self._levels(time), weights=self._arrivals) for time in times])

    def _levels(self, wait: float) -> Floats:
        return self._solution.service_levels(wait / self.system.mean_service, Call())

    def timetable(self, wait: float) -> Table:
        cycle, arrivals, (lost, waited) = self._cycle, self._arrivals, self._totals

        def per(totals: Floats, counts: Floats) -> Floats:
            return np.divide(totals, counts, out=np.zeros(len(counts)), where=counts > 0)

        columns = {
            "start": cycle.origin + cycle.edges[:-1],
            "end": cycle.origin + cycle.edges[1:],
            "arrivals": arrivals,
            "servers": cycle.servers,
            "mean_wait": per(waited, arrivals - lost) * self.system.mean_service,
            "abandon_probability": per(waited, arrivals) * (self.system.impatience or 0.0),
            "service_level": self._levels(wait),
        }
        return Table(columns)
