"""The least capacity that meets a loss target."""

from __future__ import annotations

from sojourn import _checks
from sojourn.arrivals import MAP
from sojourn.phase import PhaseType
from sojourn.queues.exact import Solver
from sojourn.queues.system import System

# Losses are accurate down to here.
LEAST_LOSS = 1e-250
# A loss that equals the target but for rounding meets it.
_TIE = 1 + 1e-11


def required_capacity(
    arrivals: MAP | PhaseType, service: PhaseType | float, loss: float = 1e-3, servers: int = 1
) -> int:
    """The least capacity at which a queue loses at most a given share of its arrivals.

    Parameters
    ----------
    arrivals : MAP or PhaseType
        The arrival process, or the law of independent gaps.
    service : PhaseType or float
        The law of the service time, or a fixed time.
    loss : float, default 0.001
        The largest acceptable loss probability.
    servers : int, default 1
        The number of servers.

    Returns
    -------
    int
        The capacity, which counts those in service too.

    Raises
    ------
    ValueError
        If no capacity can meet the target. At a load above 1, the share ``1 - 1 / load`` is always lost.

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
    if load * (1 - loss) >= 1:
        raise ValueError(
            f"no capacity can meet a loss of {loss:g}: at a load of {load:.6g}, more than "
            f"{1 - 1 / load:.6g} of the arrivals are always lost; add servers or shorten the service"
        )
    solver = Solver(system)
    losses = solver.losses(solver.largest_capacity, loss * _TIE)
    if not losses[-1] <= loss * _TIE:
        raise ValueError(
            f"no capacity up to the limit of {solver.largest_capacity:,} meets a loss of {loss:g}: "
            f"at a load of {load:.6g} it is still {losses[-1]:.3g} there; add servers or accept a larger loss"
        )
    return system.servers + len(losses) - 1
