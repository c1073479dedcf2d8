"""The sizes past which a queue is refused by the exact methods, checked before any memory is taken."""

from __future__ import annotations

import math

from sojourn.queues.exact.forms import ArrivalForm, ServiceForm

MAX_LEVELS = 1_000_000
# The ways across the border between two lengths, in either direction: the order of the dense matrices.
MAX_CROSSINGS = 2_000
# The states of one length, if both models have cycles, so that they must be solved in one piece.
MAX_TANGLED_STATES = 4_000
# The phases of the arrivals, where the chain is seen only at the departures.
MAX_DEPARTURE_PHASES = 500
# The numbers held in one table, or in the matrices of all the lengths together: 2 GB.
MAX_NUMBERS = 250_000_000
# The multiplications for the lengths that all differ, as with patience, and for one Newton step on the
# workload.
MAX_LEVEL_WORK = 1e11
MAX_NEWTON_WORK = 5e9
# The updates of a state in following a schedule.
MAX_PERIODIC_WORK = 1e10
MAX_WAIT_PHASES = 2_000_000
MAX_WAIT_JUMPS = 20_000_000
# A wait with cycles among more phases than this is slow to step through, so its transform is inverted if
# possible.
SHORT_WAIT = 256


def refuse_past(limit: float, size: float, what: str) -> None:
    if size > limit:
        amount = f"{size:,.0f}" if size < 10**15 else f"over 1e{math.floor(math.log10(size))}"
        raise ValueError(f"solving this queue exactly takes {amount} {what}, and the limit is {limit:,.0f}")


def most_levels(
    arrivals: ArrivalForm, service: ServiceForm, servers: int, impatient: bool, effort: float
) -> int:
    """The most lengths of a MAP/PH/c queue that can be solved. It raises if the queue is too large at any."""
    (phases, marks), order = arrivals.exit.shape, len(service.alpha)
    states, fewer = server_states(order, servers), server_states(order, servers - 1)
    ups, downs = marks * states, phases * (states + fewer * (service.instant > 0) if impatient else fewer)
    refuse_past(MAX_CROSSINGS * effort ** (1 / 3), max(ups, downs), "states at an arrival or a departure")
    if arrivals.has_cycle and service.has_cycle:
        refuse_past(MAX_TANGLED_STATES * effort ** (1 / 3), phases * states, "states for each length")
    refuse_past(MAX_NUMBERS * effort, phases * states * (ups + downs), "numbers for one length")
    squares = servers if order == 1 else sum(server_states(order, busy) ** 2 for busy in range(servers))
    refuse_past(MAX_NUMBERS * effort, phases**2 * squares, "numbers for the lengths with a free server")
    waiting = (MAX_NUMBERS - phases**2 * squares) // downs**2
    if impatient:
        waiting = min(waiting, int(effort * MAX_LEVEL_WORK / ((ups + downs) ** 3 + 1e5)))
    return min(MAX_LEVELS, servers + waiting)


def server_states(phases: int, busy: int) -> int:
    """The ways to spread the busy servers over the phases."""
    return math.comb(busy + phases - 1, busy)
