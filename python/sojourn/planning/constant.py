"""The fewest servers for arrivals that follow no schedule."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

from sojourn.planning.search import least
from sojourn.planning.targets import Outcome
from sojourn.planning.trials import WORK_LIMIT, NoExactAnswer, Trials
from sojourn.queues.simulate.layout import LEAST_RUN, filling_arrivals
from sojourn.queues.simulate.simulation import first_length
from sojourn.queues.system import FULL_LOAD, is_exponential

# The factor by which each round of simulations is longer than the last.
GROWTH = 4
# A share that is known this closely, against its limit, is as good as on it.
CLOSE_ENOUGH = 0.01


@dataclass(frozen=True)
class Answer:
    """The fewest servers, and how any number does in the last round of the search."""

    servers: int
    outcome: Callable[[int], Outcome]
    # False if chance may have decided between this number and a neighbour.
    is_sure: bool = True
    # False if the simulation was too short for the queue's memory.
    converged: bool = True


def fewest_servers(trials: Trials) -> Answer:
    """Exact where that is quick, or where a simulation leaves a doubt and the solvers reach."""
    system, guess = trials.system, int(trials.guess(trials.work))
    if not (is_exponential(system.arrivals) and (is_exponential(system.service) or not trials.has_room)):
        # An exact solution may take seconds, and a short simulation shows where two of them will do.
        guess = _search(trials, partial(_simulated, trials, _shortest(trials, guess)), guess) or guess
    with suppress(NoExactAnswer):
        return _answer(trials, cache(partial(trials.exact, quick=True)), guess)
    simulated = None if trials.is_too_rare(WORK_LIMIT) else simulated_servers(trials, WORK_LIMIT, guess)
    if simulated is None or not (simulated.is_sure and simulated.converged):
        with suppress(NoExactAnswer):
            return _answer(trials, cache(trials.exact), guess if simulated is None else simulated.servers)
    if simulated is None:
        raise trials.too_rare(WORK_LIMIT)
    return simulated


def simulated_servers(trials: Trials, work_limit: int, guess: int) -> Answer:
    """Search on ever longer simulations, until chance cannot decide against one server fewer."""
    n, needed = _shortest(trials, guess), first_length(trials.staffed(guess))
    while True:
        n = min(n, work_limit)
        answer = _answer(trials, cache(partial(_simulated, trials, n)), guess)
        guess, outcome = answer.servers, answer.outcome
        is_sure = all(
            _is_clear(trials, outcome(c)) for c in range(max(guess - 1, _lowest(trials)), guess + 1)
        )
        converged = n >= needed and outcome(guess).converged
        if n == work_limit or (is_sure and converged):
            return Answer(guess, outcome, is_sure, converged)
        n = max(GROWTH * n, needed)


def _shortest(trials: Trials, servers: int) -> int:
    return int(min(max(LEAST_RUN, 4 * filling_arrivals(trials.staffed(servers))), WORK_LIMIT))


def _simulated(trials: Trials, n: int, servers: int) -> Outcome:
    return Outcome.overall(trials.play(servers, n))


def _lowest(trials: Trials) -> int:
    """The fewest servers with which there is a steady state."""
    can_shed = not trials.has_room or trials.system.capacity is not None or trials.system.patience is not None
    return 1 if can_shed else math.floor(trials.work / FULL_LOAD) + 1


def _search(trials: Trials, outcome: Callable[[int], Outcome], guess: int) -> int | None:
    return least(
        lambda c: trials.targets.are_met(outcome(c).missed), guess, _lowest(trials), trials.most_servers
    )


def _answer(trials: Trials, outcome: Callable[[int], Outcome], guess: int) -> Answer:
    if (servers := _search(trials, outcome, guess)) is None:
        raise trials.out_of_reach()
    return Answer(servers, outcome)


def _is_clear(trials: Trials, outcome: Outcome) -> bool:
    """Whether a longer simulation would hardly change the verdict on this outcome."""
    limits, missed, errors = trials.targets.limits, outcome.missed, outcome.errors
    assert errors is not None
    if any(missed[name] - errors[name] > limit for name, limit in limits.items()):
        return True
    return all(
        errors[name] < max(limit - missed[name], CLOSE_ENOUGH * limit) for name, limit in limits.items()
    )
