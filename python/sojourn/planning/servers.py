"""`required_servers`: its arguments, and the choice among a model, a schedule and a log."""

from __future__ import annotations

from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _clock
from sojourn._checks import Seed
from sojourn._runtime import Call
from sojourn._warnings import AccuracyWarning, warn
from sojourn.arrivals import Events, Schedule
from sojourn.phase import Exponential
from sojourn.planning.clock import Clock, percent
from sojourn.planning.constant import fewest_servers
from sojourn.planning.log import Log
from sojourn.planning.roster import fewest_staff
from sojourn.planning.targets import Outcome, Targets
from sojourn.planning.trials import Trials
from sojourn.queues.simulate.runs import Resampled
from sojourn.queues.system import Arrivals, System, Time


def required_servers(
    arrivals: Arrivals | Events,
    service: Time | ArrayLike,
    *,
    wait: float | timedelta | None = None,
    response: float | timedelta | None = None,
    share: float = 0.95,
    abandon: float | None = None,
    loss: float | None = None,
    patience: Time | None = None,
    capacity: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Any:
    """The fewest servers that meet every target given.

    Parameters
    ----------
    arrivals : MAP, PhaseType, Schedule or Events
        An arrival process, the law of the gaps, or a schedule of rates. `Events` are replayed as they
        happened, from an empty queue.
    service : PhaseType, float or array_like
        The law of the service time, a fixed time, or measured times. With `Events`, give one for each event.
        With a model, they are drawn at random.
    wait, response : float or timedelta, optional
        The time within which `share` of all arrivals must start their service, or finish it. Those who give
        up or are lost count as late. A timedelta is taken in seconds.
    share : float, default 0.95
        The share that must be in time.
    abandon : float, optional
        The largest share of the arrivals that may give up. It needs `patience`.
    loss : float, optional
        The largest share that may find the queue full. If it is the only target and there is no `capacity` or
        `patience`, nobody can wait, as in Erlang's loss formula.
    patience : PhaseType or float, optional
        How long a customer waits before giving up.
    capacity : int, optional
        The most customers present, those in service included.
    rng : int or numpy.random.Generator, optional
        Varies a simulation. Without it the answer is the same on every run.
    workers : int, optional
        The number of threads; every core by default. It does not change the answer.
    progress : bool, optional
        Whether to show a progress bar. By default a long search on a terminal does.

    Returns
    -------
    int or Schedule
        For a schedule of rates, a roster that meets the targets in each interval. It has at least one server
        wherever somebody arrives.

    Raises
    ------
    ValueError
        If no number of servers can meet a target, as when the service itself takes longer than `response`.

    Warns
    -----
    AccuracyWarning
        If the queue has no exact answer and is simulated. The message gives the precision.

    Examples
    --------
    >>> calls, talk = sj.Exponential(0.5), sj.Exponential(1 / 180)
    >>> sj.required_servers(calls, talk, wait=20, share=0.8)
    97
    >>> sj.required_servers(sj.Events([0, 1, 2, 9]), [5, 5, 5, 1], wait=0, share=1)
    3
    >>> sj.required_servers(sj.Schedule([0, 8, 24], [0, 20]), sj.Exponential(4.0), wait=0.1).values
    array([0, 8])
    """
    targets = Targets.checked(share, wait=wait, response=response, abandon=abandon, loss=loss)
    times = _clock.as_floats(_since_first(arrivals)) if isinstance(arrivals, Events) else None
    measured = _measured(service, times) if np.ndim(service) else None  # type: ignore[arg-type]
    if times is not None:
        _checks.same_order(arrivals=SimpleNamespace(index=getattr(arrivals, "_index", None)), service=service)
        arrivals = Exponential(len(times) / (times[-1] or 1.0))
    elif np.ndim(arrivals):  # type: ignore[arg-type]
        raise ValueError("arrivals is an array; to replay a log, give its times as sj.Events(times)")
    system = System.checked(arrivals, 1.0 if measured else service, 1, capacity, patience)
    system = replace(system, service=measured) if measured else system  # type: ignore[arg-type]
    if times is None:
        targets.require_some_misses()
    targets.require_short_service(system.service, Clock())
    with Call("required_servers", workers, progress) as call:
        trials = Trials(
            system, targets, 0 if rng is None else _checks.seed(rng), call, _has_room(system, targets)
        )
        if times is not None:
            return Log(trials, times, measured.times if measured else None).fewest_servers()
        if isinstance(arrivals, Schedule):
            roster = fewest_staff(trials)
            _warn_of_roster(roster.outcome, targets)
            return roster.staff
        answer = fewest_servers(trials)
        doubt = (
            "" if answer.is_sure else "; the target lies within the error, so one more or fewer may be right"
        )
        if not answer.converged:
            doubt = "; the run was too short for the queue's memory, so more servers may be needed"
        _warn_of_number(answer.servers, answer.outcome(answer.servers), targets, doubt)
        return answer.servers


def _since_first(events: Events) -> Any:
    """Each event's time from the first. A sum of the gaps would gather their rounding errors."""
    stamps = events.timestamps
    # A wall clock that has been set forward or back does not show the true times.
    if stamps is not None and np.array_equal(_clock.as_floats(np.diff(stamps)), events.gaps):
        return stamps - stamps[0]
    return np.append(0.0, np.cumsum(events.gaps))


def _measured(service: Any, arrivals: Any) -> Resampled:
    times = _checks.non_negative(
        "service", _checks.vector("service", _clock.as_floats(_clock.instants("service", service)))
    )
    if arrivals is not None and len(times) != len(arrivals):
        raise ValueError(
            f"service has {len(times):,} times, but arrivals has {len(arrivals):,} events; give one for each"
        )
    if not times.any():
        raise ValueError("service is zero throughout, so no server is ever busy; check its unit")
    return Resampled(times)


def _has_room(system: System, targets: Targets) -> bool:
    if targets.abandon is not None and system.patience is None:
        raise ValueError("abandon is given, but nobody gives up without a patience; give patience too")
    if targets.loss is None or system.capacity is not None:
        return True
    if len(targets.limits) > 1 or system.patience is not None:
        raise ValueError(
            "loss is given, but nobody is lost without a capacity; give one, or make loss the only target "
            "for a queue in which nobody can wait"
        )
    return False


def _warn_of_number(servers: int, outcome: Outcome, targets: Targets, doubt: str) -> None:
    if outcome.errors is not None:
        shares = " and ".join(
            f"{percent(outcome.missed[name])} +/- {percent(outcome.errors[name])} miss the target for {name}"
            for name in targets.limits
        )
        warn(
            f"this queue has no exact answer, so it was simulated: with {servers:,} servers, {shares}{doubt}",
            AccuracyWarning,
        )


def _warn_of_roster(outcome: Outcome, targets: Targets) -> None:
    if outcome.errors is not None:
        error = max(np.average(outcome.errors[name], weights=outcome.arrivals) for name in targets.limits)
        warn(
            "this queue has no exact answer, so it was simulated: the share that meets the target in a "
            f"typical interval is known to +/- {percent(error)}",
            AccuracyWarning,
        )
