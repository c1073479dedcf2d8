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

# With a fixed service time, bursts less likely than the first value are left out. Where the loss then comes
# out below TINY_LOSS, the queue is solved again with the second.
NEGLIGIBLE_BURSTS = 1e-55, 1e-300
TINY_LOSS = 1e-35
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

    def steady_state(self) -> SteadyState:
        arrivals, servers, capacity = self.arrivals, self.system.servers, self.system.capacity
        self._check_capacity(capacity or 0)
        if self.service is not None:
            state = SteadyState(
                **_core.queues.solve_phased(arrivals, self.service, servers, capacity, Call())
            )
            return self._verified(state)
        for negligible in NEGLIGIBLE_BURSTS:
            fields = _core.queues.solve_fixed(arrivals, capacity, self.largest_capacity, negligible, Call())
            state = SteadyState(**fields)
            if capacity is None or state.loss_probability > TINY_LOSS:
                break
        return self._verified(state)

    def losses(self, most: int, target: float = 0.0) -> Floats:
        """The loss at each capacity from the servers to `most`, or to the first that meets `target`."""
        self._check_capacity(most)
        if self.service is not None:
            return _core.queues.phased_losses(
                self.arrivals, self.service, self.system.servers, most, target, Call()
            )
        # The cost of counting the arrivals in one service grows with the capacity, so start small.
        reach, negligible = min(most, _FIRST_SEARCH) if target else most, NEGLIGIBLE_BURSTS[0]
        while True:
            losses = _core.queues.fixed_losses(self.arrivals, reach, target, negligible, Call())
            if losses[-1] < TINY_LOSS and target < TINY_LOSS and negligible != NEGLIGIBLE_BURSTS[1]:
                negligible = NEGLIGIBLE_BURSTS[1]
            elif losses[-1] > target and reach < most:
                reach = min(most, 4 * reach)
            else:
                return losses

    def _check_capacity(self, capacity: int) -> None:
        mend = "a smaller capacity" if capacity > limits.MAX_LEVELS else "fewer phases or a smaller capacity"
        limits.refuse_past(self.largest_capacity, capacity, "lengths of this size", mend)

    def _verified(self, state: SteadyState) -> SteadyState:
        """The state, if its arrivals add up to those offered and its servers do the work that is accepted."""
        servers = self.system.servers
        idle = np.arange(servers, 0, -1) @ state.length[:servers]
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
