"""The measures of a queue that no exact method gives, from a simulation that is always the same."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn._estimate import Estimate
from sojourn._table import Table
from sojourn.phase import PhaseType, Transformed
from sojourn.phase.transformed import tail_index
from sojourn.queues import simulate
from sojourn.queues.exact import Exact
from sojourn.queues.piecewise import Piecewise, nodes
from sojourn.queues.steady import Means, Method
from sojourn.queues.system import System
from sojourn.queues.tabulated import Tabulated, no_time

# A histogram is followed until so few times lie beyond. The rest is an exponential tail, fitted to so many.
_LAST_COUNT, _TAIL_COUNT = 30, 1_000


class Simulated(Method):
    """The shares that the simulation saw, applied to the rate of arrivals that the model has."""

    def __init__(self, system: System, exact: Exact):
        super().__init__(system)
        self._exact = exact

    @cached_property
    def run(self) -> simulate.SimulationResult:
        return simulate.estimate(self.system)

    @cached_property
    def means(self) -> Means:
        run, offered = self.run, self.system.offered
        accepted = offered * (1 - run.loss_probability.value)
        delayed, waited = accepted * run.wait.sf(0).value, run.mean_wait.value / self.system.mean_service
        return Means(
            waiting=math.inf if _has_infinite_wait(self.system) else float(accepted * waited),
            prompt=float(accepted - delayed),
            delayed=float(delayed),
            lost=float(offered * run.loss_probability.value),
            abandoned=float(offered * run.abandon_probability.value),
        )

    @cached_property
    def wait(self) -> PhaseType:
        if not self.means.delayed:
            return no_time(self.system.mean_service)
        return self._waits.phase_type(self._mean_wait)

    @cached_property
    def response(self) -> PhaseType:
        service = self.system.service
        if not isinstance(service, float) or self.system.patience is not None:
            curve = _curve(*simulate.histogram(self.run.response))
        else:
            curve = self._waits.delayed(service) if self.means.delayed else Tabulated.of(service)
        served = self.means.served / self.means.accepted
        return curve.phase_type(self._mean_wait + served * self.system.mean_service)

    @property
    def _mean_wait(self) -> float:
        """The exact one, if only the laws are simulated."""
        try:
            return self._exact.read(lambda method: method.means).wait * self.system.mean_service
        except ValueError:
            return float(self.run.mean_wait.value)

    @cached_property
    def _waits(self) -> Tabulated:
        edges, counts = simulate.histogram(self.run.wait)
        patience = self.system.patience
        if not (isinstance(patience, float) and self.means.abandoned):
            return _curve(edges, counts)
        # All who give up do so at one time, which the last bin would smear.
        count = np.count_nonzero(edges < patience)
        given_up = counts.sum() * self.means.abandoned / self.means.accepted
        above = np.append(_above(counts)[:count], given_up)
        return Tabulated(_between(np.append(edges[:count], patience), above / counts.sum()), math.inf)

    def length_pmf(self, lengths: NDArray[np.int64]) -> Floats:
        return np.asarray(self.run.length_pmf(lengths).value)

    def service_level(self, times: Floats) -> Floats:
        if isinstance(self.system.patience, float):
            times = np.where(times < self.system.patience, times, math.inf)
        return np.asarray(self.run.service_level(times).value)

    def timetable(self, wait: float) -> Table:
        table, self.timetable_error = simulate.timetable(self.system, wait)
        return table

    def precision(self) -> str:
        """How far the measures can be trusted, in words."""
        if "run" not in vars(self):
            return f"a typical service level is within {self.timetable_error:.1g} (95% confidence)"
        run = self.run
        guides = {
            "mean wait": run.mean_wait,
            "loss": run.loss_probability,
            "abandonment": run.abandon_probability,
        }
        known = [f"the {name} to {_percent(guide)}" for name, guide in guides.items() if guide.value]
        if not known:
            return f"none of its {run.n:,} arrivals had to wait"
        doubt = "" if run.converged else ", or worse, since the run is short for this queue's memory"
        return (
            f"its {run.n:,} arrivals give {', '.join(known)} (95% confidence){doubt}, "
            f"and tails below {_TAIL_COUNT / run.n:.0e} are rough"
        )


def _has_infinite_wait(system: System) -> bool:
    """Whether the tail of the service is so heavy that the mean wait is infinite, which no run could show.

    That takes long services on all the servers that the load can spare (Scheller-Wolf and Vesilo, "Structural
    interpretation and derivation of necessary and sufficient conditions for delay moments in FIFO multiserver
    queues").
    """
    if not (system.is_plain and isinstance(system.service, Transformed)):
        return False
    return tail_index(system.service) <= 1 + 1 / (system.most_servers - math.floor(system.offered))


def _percent(estimate: Estimate) -> str:
    margin = 100 * max(estimate.high - estimate.value, estimate.value - estimate.low) / estimate.value
    return f"{margin:.2g}%" if margin < 10 else f"{margin:.0f}%"


def _above(counts: Floats) -> Floats:
    return np.append(np.cumsum(counts[:0:-1])[::-1], 0.0)


def _between(edges: Floats, tails: Floats) -> Piecewise:
    """The log of a survival function that is known at the edges, with a constant hazard between them."""
    return Piecewise(edges, np.interp(nodes(edges), edges, np.log(tails)))


def _curve(edges: Floats, counts: Floats) -> Tabulated:
    """The law of a histogram whose first bin holds the zeros."""
    above = _above(counts)
    end = max(int(np.count_nonzero(above >= min(_LAST_COUNT, above[0]))), 2)
    start = min(int(np.count_nonzero(above >= min(_TAIL_COUNT, above[0]))), end) - 1
    excess = counts[start + 1 :] @ ((edges[start:-1] + edges[start + 1 :]) / 2 - edges[start]) / above[start]
    return Tabulated(_between(edges[:end], np.maximum(above[:end], 0.5) / counts.sum()), 1 / excess)
