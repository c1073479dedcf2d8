"""The queues that the core solves one length, or *level*, after another."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase import PhaseType
from sojourn.phase.distribution import phase_type
from sojourn.phase.representation import Representation
from sojourn.queues.exact import limits, waiting
from sojourn.queues.exact.forms import (
    ArrivalForm,
    ServiceForm,
    acyclic_form,
    arrival_form,
    service_form,
    visited_phases,
)
from sojourn.queues.steady import Means, Method, listed
from sojourn.queues.system import System, is_acyclic

# The relative error in a conservation law from which a solution is refused.
TOLERANCE = 1e-7
# Bursts in one service that are rarer than this are left out, or rarer than a small share of a tiny loss.
NEGLIGIBLE_BURST = 1e-55
# Without a capacity, or with one, the levels end where they are 2 to this power rarer than those below.
_RAREST, _RAREST_LOSS = 150, 900
_FIRST_SEARCH = 256
_STRIDE_BITS = 8


@dataclass(frozen=True, kw_only=True)
class SteadyState(Means):
    """With the law of the length: `length`, and after it ``start @ ratio**j @ weights`` of `tail`."""

    length: Floats
    tail: tuple[Floats, Floats, Floats] | None
    busy_period: _core.queues.BusyPeriod | None = None


class Levels(Method, ABC):
    """Time is in mean service times."""

    @abstractmethod
    def _solve(self) -> dict[str, Any]:
        """The fields of the steady state."""

    @property
    @abstractmethod
    def most_levels(self) -> int:
        """The largest capacity that can be solved."""

    @abstractmethod
    def losses(self, most: int, target: float) -> Floats:
        """`Exact.losses`, in one sweep."""

    @cached_property
    def arrivals(self) -> ArrivalForm:
        return arrival_form(self.system)

    @cached_property
    def means(self) -> SteadyState:
        """The state, if its arrivals add up to those offered and its servers do the work of those served."""
        system, servers = self.system, self.system.most_servers
        state = SteadyState(**self._solve())
        state = replace(state, abandoned=(system.impatience or 0.0) * state.waiting)
        idle = float(np.arange(servers, 0, -1) @ state.length[:servers])
        errors = (state.accepted + state.lost) / system.offered - 1, (idle + state.served) / servers - 1
        if not (all(abs(error) < TOLERANCE for error in errors) and np.isfinite(state.waiting)):
            raise ValueError(
                f"this queue, at a load of {system.load:.12g}, cannot be solved in double precision"
            )
        return state

    def length_pmf(self, lengths: NDArray[np.int64]) -> Floats:
        state = self.means
        chances, beyond = listed(state.length, lengths), lengths >= len(state.length)
        if state.tail is not None and beyond.any():
            with np.errstate(under="ignore"):
                chances[beyond] = _geometric(*state.tail, lengths[beyond] - len(state.length))
        return chances

    def _require_room(self, capacity: int | None) -> None:
        limits.refuse_past(self.most_levels, capacity or 0, "lengths")


class Phased(Levels):
    """MAP/PH/c, with or without a capacity and an exponential patience."""

    @staticmethod
    def applies(system: System) -> bool:
        return (
            isinstance(system.service, PhaseType) and system.cycle is None and system.impatience is not None
        )

    @cached_property
    def service(self) -> ServiceForm:
        assert isinstance(self.system.service, PhaseType)
        phases = max(visited_phases(self.system.arrivals), visited_phases(self.system.service))
        limits.refuse_past(limits.MAX_CROSSINGS, phases, "phases of one model")
        return service_form(self.system.service, self.system.mean_service)

    @cached_property
    def most_levels(self) -> int:
        service, system = self.service, self.system
        return limits.most_levels(
            self.arrivals, service, system.most_servers, bool(system.impatience), self.effort
        )

    def _solve(self) -> dict[str, Any]:
        servers, capacity, impatience = self.system.most_servers, self.system.capacity, self.system.impatience
        if impatience:
            # In overload the line grows until as many give up as are too many.
            line = servers + max(self.system.offered - servers, 0) / impatience
            self._require_room(int(min(line, capacity or line)))
            extent = servers, capacity, _RAREST if capacity is None else _RAREST_LOSS, self.most_levels
            return _core.queues.solve_levels(self.arrivals, self.service, impatience, extent, Call())
        self._require_room(capacity)
        if capacity is None:
            return _core.queues.solve_unbounded(self.arrivals, self.service, servers, Call())
        in_full = servers, capacity, None, self.most_levels
        return _core.queues.solve_levels(self.arrivals, self.service, 0.0, in_full, Call())

    def losses(self, most: int, target: float) -> Floats:
        most = min(most, self.most_levels)
        return _core.queues.phased_losses(
            self.arrivals, self.service, self.system.most_servers, most, target, Call()
        )

    @cached_property
    def wait(self) -> PhaseType:
        """The wait of an accepted customer, if its mean agrees with the mean length by Little's law."""
        state, unit = self.means, self.system.mean_service
        if state.busy_period is None:
            wait = waiting.countdown(self.system, self.arrivals, self.service, state.length, state)
        else:
            start, jumps, exits = state.busy_period.wait(Call())
            wait = phase_type(
                Representation.from_jumps(start * state.delay_probability, jumps / unit, exits / unit)
            )
        if not abs(wait.mean() / unit - state.wait) <= 10 * TOLERANCE * state.wait + 1e-240:
            raise ValueError(
                f"the law of the wait, at a load of {self.system.load:.12g} with {state.waiting:.3g} "
                "waiting on average, cannot be found in double precision"
            )
        return wait

    @cached_property
    def response(self) -> PhaseType:
        return waiting.then_served(self.wait, self.system, self.means)

    def service_level(self, times: Floats) -> Floats:
        """Those whose wait has ended, less those who ended it by giving up."""
        if not self.system.impatience:
            return super().service_level(times)
        given_up = self.system.impatience / self.system.mean_service * self.wait.limited_mean(times)
        level = super().service_level(times) - (1 - self.means.loss_probability) * given_up
        return np.asarray(np.maximum(level, 0.0))


class Departures(Levels):
    """One server, with a fixed service time or an acyclic one of any order."""

    @staticmethod
    def applies(system: System) -> bool:
        return (
            system.servers == 1
            and system.patience is None
            and system.cycle is None
            and is_acyclic(system.service)
        )

    @cached_property
    def service(self) -> _core.queues.Acyclic | None:
        return acyclic_form(self.system)

    @cached_property
    def most_levels(self) -> int:
        phases = visited_phases(self.system.arrivals)
        limits.refuse_past(limits.MAX_DEPARTURE_PHASES, phases, "phases of the arrivals")
        return min(limits.MAX_LEVELS, limits.MAX_NUMBERS // phases**2)

    def _solve(self) -> dict[str, Any]:
        capacity = self.system.capacity
        self._require_room(capacity)
        extent = 1, capacity, _RAREST if capacity is None else None, self.most_levels
        fields = _core.queues.solve_departures(self.arrivals, self.service, extent, NEGLIGIBLE_BURST, Call())
        negligible = _negligible_for(fields["lost"] / self.system.offered)
        if capacity is None or negligible == NEGLIGIBLE_BURST:
            return fields
        return _core.queues.solve_departures(self.arrivals, self.service, extent, negligible, Call())

    def losses(self, most: int, target: float) -> Floats:
        def sweep(reach: int, least: float) -> Floats:
            negligible = _negligible_for(least)
            return _core.queues.departure_losses(
                self.arrivals, self.service, reach, target, negligible, Call()
            )

        # The cost of counting the arrivals in one service grows with the capacity, so a search starts small.
        most = min(most, self.most_levels)
        reach = min(most, _FIRST_SEARCH) if target else most
        losses = sweep(reach, target or 1.0)
        while losses[-1] > target and reach < most:
            reach = min(most, _next_reach(losses, target))
            losses = sweep(reach, target)
        return (
            sweep(most, losses[-1])
            if not target and _negligible_for(losses[-1]) < NEGLIGIBLE_BURST
            else losses
        )


def _next_reach(losses: Floats, target: float) -> int:
    """A little past where the losses meet the target, if they go on falling as they do at their end."""
    reach, last = len(losses), len(losses) // 4
    fall = np.log(losses[-last - 1] / losses[-1]) / last
    wanted = reach + np.log(losses[-1] / target) / fall if fall > 0 else np.inf
    return int(np.clip(1.1 * wanted, 1.5 * reach, 4 * reach))


def _negligible_for(loss: float) -> float:
    return min(max(1e-20 * float(loss), 1e-300), NEGLIGIBLE_BURST)


def _geometric(start: Floats, ratio: Floats, weights: Floats, powers: NDArray[np.int64]) -> Floats:
    """``start @ ratio**power @ weights``: the low bits of a power act on `weights`, the others on `start`."""
    high, low = np.divmod(powers, 1 << _STRIDE_BITS)
    columns = [weights]
    for _ in range(low.max()):
        columns.append(ratio @ columns[-1])
    strides, place = np.unique(high, return_inverse=True)
    rows = np.tile(start, (len(strides), 1))
    if strides[-1]:
        for bit in range(-_STRIDE_BITS, int(strides[-1]).bit_length()):
            if bit >= 0:
                odd = (strides >> bit) & 1 == 1
                rows[odd] = rows[odd] @ ratio
            ratio = ratio @ ratio
    return np.asarray((rows @ np.transpose(columns))[place, low])
