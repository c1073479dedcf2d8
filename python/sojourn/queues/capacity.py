"""The least capacity that meets a loss target."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from sojourn import _checks
from sojourn._estimate import Estimate
from sojourn._runtime import Call
from sojourn._warnings import AccuracyWarning, warn
from sojourn.arrivals import Schedule
from sojourn.queues.exact import Exact
from sojourn.queues.exact.limits import MAX_LEVELS
from sojourn.queues.simulate.estimates import BatchMeans
from sojourn.queues.simulate.layout import Layout
from sojourn.queues.simulate.runs import play
from sojourn.queues.simulate.simulation import first_length
from sojourn.queues.system import Arrivals, System, Time

# Losses are accurate down to here.
LEAST_LOSS = 1e-250
# A loss that equals the target but for rounding meets it.
_TIE = 1 + 1e-11
# A simulated search aims to see so many losses at the answer, and needs at least so many.
_WANTED_LOSSES, _LEAST_LOSSES = 10_000, 100
_MAX_ARRIVALS = 20_000_000


def required_capacity(
    arrivals: Arrivals, service: Time, loss: float = 1e-3, servers: int | Schedule = 1
) -> int:
    """The least capacity at which a queue loses at most a given share of its arrivals.

    Parameters
    ----------
    arrivals : MAP, PhaseType or Schedule
        The arrival process, the law of independent gaps, or the rates through a period.
    service : PhaseType, Transformed or float
        The law of the service time, or a fixed time.
    loss : float, default 0.001
        The largest acceptable loss probability.
    servers : int or Schedule, default 1
        The number of servers.

    Returns
    -------
    int
        The capacity, which counts those in service too.

    Raises
    ------
    ValueError
        If no capacity can meet the target. At a load above 1, the share ``1 - 1 / load`` is always lost.
        Where the queue has no exact answer, a simulation cannot tell a loss below 5e-6.

    Warns
    -----
    AccuracyWarning
        If the answer comes from a simulation.

    Examples
    --------
    >>> bursty = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])
    >>> sj.required_capacity(bursty, 0.2, loss=1e-3)
    39
    """
    system, loss = System.checked(arrivals, service, servers, None), _checks.number("loss", loss)
    if not LEAST_LOSS <= loss < 1:
        raise ValueError(f"loss is {loss}; it must be a probability below 1 and at least {LEAST_LOSS}")
    load = system.load
    if load * (1 - loss) >= 1 and isinstance(system.servers, int):
        raise ValueError(
            f"no capacity can meet a loss of {loss:g}: at a load of {load:.6g}, more than "
            f"{1 - 1 / load:.6g} of the arrivals are always lost; add servers or shorten the service"
        )
    try:
        capacity, reached = _exactly(system, loss * _TIE)
    except ValueError as refusal:
        capacity, reached = _by_simulation(system, loss, str(refusal))
    if not reached <= loss * _TIE:
        raise ValueError(
            f"no capacity up to the limit of {capacity:,} meets a loss of {loss:g}: "
            f"at a load of {load:.6g} it is still {reached:.3g} there; add servers or accept a larger loss"
        )
    return capacity


def _exactly(system: System, target: float) -> tuple[int, float]:
    """The least capacity that meets the target, or else the largest that was tried, and its loss."""

    @cache
    def loss_at(capacity: int) -> float:
        return Exact(replace(system, capacity=capacity)).read(lambda method: method.means).loss_probability

    try:
        losses = Exact(system).losses(MAX_LEVELS, target)
    except ValueError:
        if system.cycle is None and loss_at(system.most_servers) > target:
            raise
        capacity = _search(lambda size: loss_at(size) <= target, system.most_servers)
        return capacity, loss_at(capacity)
    return system.most_servers + len(losses) - 1, losses[-1]


def _by_simulation(system: System, target: float, reason: str) -> tuple[int, float]:
    """Every capacity meets the same customers, so that the losses fall as it grows."""
    if target * _MAX_ARRIVALS < _LEAST_LOSSES:
        raise ValueError(
            f"loss is {target:g}, which {_MAX_ARRIVALS:,} simulated arrivals cannot tell, and {reason}; "
            f"accept a loss of {_LEAST_LOSSES / _MAX_ARRIVALS:g}, or fit models with fewer phases"
        )
    least = first_length(replace(system, capacity=system.most_servers))
    n = int(min(max(_WANTED_LOSSES / target, least), _MAX_ARRIVALS))

    @cache
    def loss_at(capacity: int) -> Estimate:
        return simulated_loss(replace(system, capacity=capacity), n)

    capacity = _search(lambda size: loss_at(size).value <= target, system.most_servers)
    doubt = "" if least <= n else ", or worse, since the run is short for this queue's memory"
    message = f"{n:,} arrivals put the loss at a capacity of {capacity:,} at {loss_at(capacity):.3g}"
    warn(f"{reason}, so it is simulated: {message}, with 95% confidence{doubt}", AccuracyWarning)
    return capacity, loss_at(capacity).value


def simulated_loss(system: System, n: int) -> Estimate:
    sums = play(system, Layout.of_model(system, n), 0, Call(), distributions=False).batches
    return BatchMeans(0.95, n).share(sums.lost, sums.arrivals)


def _search(is_enough: Callable[[int], bool], servers: int) -> int:
    """By doubling the room to wait, and then by halving. It ends at the limit if nothing is enough."""
    too_small, room = -1, 0
    while not is_enough(servers + room) and room < MAX_LEVELS:
        too_small, room = room, min(2 * room + 4, MAX_LEVELS)
    sizes = range(servers + too_small + 1, servers + room)
    return sizes.start + bisect.bisect_left(sizes, True, key=is_enough)
