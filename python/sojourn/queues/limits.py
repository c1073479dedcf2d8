"""The sizes past which a queue is refused by the exact solvers, checked before any memory is taken."""

from __future__ import annotations

import math

from sojourn.phase import PhaseType
from sojourn.queues.forms import ArrivalForm, ServiceForm, is_acyclic, visited_phases
from sojourn.queues.system import System

MAX_LEVELS = 1_000_000
# The ways across the border between two lengths, in either direction: the order of the dense matrices.
MAX_CROSSINGS = 2_000
# The states of one length, if both models have cycles, so that they must be solved in one piece.
MAX_TANGLED_STATES = 4_000
MAX_FIXED_PHASES = 500
# The numbers held in one table, or in the matrices of all the lengths together: 2 GB.
MAX_NUMBERS = 250_000_000
MAX_WAIT_PHASES = 2_000_000
MAX_WAIT_JUMPS = 20_000_000


def refuse_past(limit: int, size: int, what: str, mend: str = "fewer phases") -> None:
    if size > limit:
        amount = f"{size:,}" if size < 10**15 else f"over 1e{math.floor(math.log10(size))}"
        raise ValueError(
            f"solving this queue exactly takes {amount} {what}; the limit is {limit:,}, "
            f"so use simulate(), or {mend}"
        )


def check_models(system: System) -> None:
    """Refuse what has no exact answer, and the models that are too large to turn into forms."""
    phases = visited_phases(system.arrivals)
    if isinstance(system.service, PhaseType):
        refuse_past(MAX_CROSSINGS, max(phases, visited_phases(system.service)), "phases of one model")
    elif system.servers > 1:
        raise ValueError(
            f"{system.servers} servers with a fixed service time have no exact answer here; use simulate()"
        )
    else:
        refuse_past(MAX_FIXED_PHASES, phases, "phases of the arrivals with a fixed service time")


def largest_capacity(arrivals: ArrivalForm, service: ServiceForm | None, servers: int) -> int:
    """The largest capacity that can be solved. It raises if the queue is too large at any capacity."""
    phases, gates = arrivals.exit.shape
    if service is None:
        return min(MAX_LEVELS, MAX_NUMBERS // phases**2)
    order, mend = len(service.alpha), "fewer phases" if servers == 1 else "fewer phases or servers"
    states = server_states(order, servers)
    ups, downs = gates * states, phases * server_states(order, servers - 1)
    refuse_past(MAX_CROSSINGS, max(ups, downs), "states at an arrival or a departure", mend)
    if not (is_acyclic(arrivals.jumps) or is_acyclic(service.jumps)):
        refuse_past(
            MAX_TANGLED_STATES, phases * states, "states for each length, with two cyclic models", mend
        )
    refuse_past(MAX_NUMBERS, phases * states * (ups + downs), "numbers for one length", mend)
    squares = servers if order == 1 else sum(server_states(order, busy) ** 2 for busy in range(servers))
    refuse_past(MAX_NUMBERS, phases**2 * squares, "numbers for the lengths with a free server", mend)
    return min(MAX_LEVELS, servers + (MAX_NUMBERS - phases**2 * squares) // downs**2)


def server_states(phases: int, busy: int) -> int:
    """The ways to spread the busy servers over the phases."""
    return math.comb(busy + phases - 1, busy)
