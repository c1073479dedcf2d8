"""The queues without a capacity that need no solver: M/M/c and M/G/1."""

from __future__ import annotations

import numpy as np

from sojourn._checks import Floats
from sojourn.phase import PhaseType
from sojourn.phase.distribution import representation_of
from sojourn.queues import limits
from sojourn.queues.steady import Means
from sojourn.queues.system import System, is_exponential


def applies(system: System) -> bool:
    if system.capacity is not None or not is_exponential(system.arrivals):
        return False
    return system.servers == 1 or is_exponential(system.service)


def means(system: System) -> Means:
    load, offered = system.load, system.load * system.servers
    if system.servers > 1:
        delayed, squared_variation = _erlang_c(offered, system.servers), 1.0
    else:
        spread = system.service.std() if isinstance(system.service, PhaseType) else 0.0
        delayed, squared_variation = load, (spread / system.mean_service) ** 2
    # Erlang's mean with several servers, and Pollaczek and Khinchine's with one.
    waiting = delayed * load / (1 - load) * (1 + squared_variation) / 2
    return Means(waiting=waiting, prompt=offered * (1 - delayed), delayed=offered * delayed, lost=0.0)


def delay(system: System, service: PhaseType) -> tuple[Floats, Floats, Floats]:
    """The start, the jumps and the exit rates of a positive wait: a geometric sum of residual service times.

    Neuts, "Matrix-Geometric Solutions in Stochastic Models", gives it for M/PH/1. With exponential service,
    c busy servers act as one that is c times as fast.
    """
    kept = np.flatnonzero(representation_of(service).reached)
    limits.refuse_past(limits.MAX_CROSSINGS, len(kept), "phases of the service")
    block = service.T[kept][:, kept]
    residual, exits = (
        representation_of(service).occupation / service.mean(),
        service.exit_rates[kept] * system.servers,
    )
    jumps = (block.toarray() if hasattr(block, "nnz") else block) + system.load * np.outer(exits, residual)
    return residual, jumps, (1 - system.load) * exits


def _erlang_c(offered: float, servers: int) -> float:
    """The probability of waiting. The sum is of each length's probability over that of a full house."""
    with np.errstate(over="ignore", under="ignore"):
        fewer = np.cumprod(np.arange(servers, 0, -1) / offered).sum()
        return float(1 / (1 + (1 - offered / servers) * fewer))
