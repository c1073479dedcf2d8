"""The exact solvers of the core, behind their limits and a check of what they return."""

from __future__ import annotations

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase import PhaseType
from sojourn.queues import limits
from sojourn.queues.forms import arrival_form, service_form
from sojourn.queues.steady import SteadyState
from sojourn.queues.system import System

# With a fixed service time, bursts rarer than this are left out, or rarer than a small share of a tiny loss.
NEGLIGIBLE_BURST = 1e-55
# The relative error in a conservation law from which a solution is refused.
TOLERANCE = 1e-7
_FIRST_SEARCH = 256


class Solver:
    """A queue in the form that the core takes."""

    def __init__(self, system: System):
        limits.check_models(system)
        self.system, unit = system, system.mean_service
        self.arrivals = arrival_form(system.arrivals, unit)
        self.service = service_form(system.service, unit) if isinstance(system.service, PhaseType) else None
        self.largest_capacity = limits.largest_capacity(self.arrivals, self.service, system.servers)

    def steady_state(self, negligible: float = NEGLIGIBLE_BURST) -> SteadyState:
        arrivals, servers, capacity = self.arrivals, self.system.servers, self.system.capacity
        self._check_capacity(capacity or 0)
        if self.service is None:
            fields = _core.queues.solve_fixed(arrivals, capacity, self.largest_capacity, negligible, Call())
        else:
            fields = _core.queues.solve_phased(arrivals, self.service, servers, capacity, Call())
        return self._verified(SteadyState(**fields))

    def loss(self, state: SteadyState) -> float:
        """The loss probability, solved again if the bursts that `state` left out could matter to it."""
        negligible = _negligible_for(state.loss_probability)
        if self.service is None and negligible < NEGLIGIBLE_BURST:
            return self.steady_state(negligible).loss_probability
        return state.loss_probability

    def losses(self, most: int, target: float = 0.0) -> Floats:
        """The loss at each capacity from the servers to `most`, or to the first that meets `target`."""
        self._check_capacity(most)
        arrivals, servers = self.arrivals, self.system.servers
        if self.service is not None:
            return _core.queues.phased_losses(arrivals, self.service, servers, most, target, Call())
        # The cost of counting the arrivals in one service grows with the capacity, so a search starts small.
        reach = min(most, _FIRST_SEARCH) if target else most
        negligible = _negligible_for(target or 1.0)
        losses = _core.queues.fixed_losses(arrivals, reach, target, negligible, Call())
        while losses[-1] > target and reach < most:
            reach = min(most, 4 * reach)
            losses = _core.queues.fixed_losses(arrivals, reach, target, negligible, Call())
        if not target and _negligible_for(losses[-1]) < negligible:
            return _core.queues.fixed_losses(arrivals, most, target, _negligible_for(losses[-1]), Call())
        return losses

    def _check_capacity(self, capacity: int) -> None:
        if capacity > self.largest_capacity:
            raise ValueError(
                f"capacity is {capacity:,}; the limit for solving these models exactly is "
                f"{self.largest_capacity:,}, so use simulate(), fewer phases, or a smaller capacity or none"
            )

    def _verified(self, state: SteadyState) -> SteadyState:
        """The state, if its arrivals add up to those offered and its servers do the work that is accepted."""
        servers = self.system.servers
        idle = float(np.arange(servers, 0, -1) @ state.length[:servers])
        errors = (
            (state.accepted + state.lost) / (self.system.load * servers) - 1,
            (idle + state.accepted) / servers - 1,
        )
        if not (all(abs(error) < TOLERANCE for error in errors) and np.isfinite(state.waiting)):
            raise ValueError(
                f"this queue, at a load of {self.system.load:.12g}, cannot be solved in double precision; "
                "use simulate(), a capacity, or models whose rates lie closer together"
            )
        return state


def _negligible_for(loss: float) -> float:
    return min(max(1e-20 * float(loss), 1e-300), NEGLIGIBLE_BURST)
