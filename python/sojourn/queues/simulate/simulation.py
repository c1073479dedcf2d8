"""Simulations of a given length or to a given precision, and their results."""

from __future__ import annotations

import math
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _core
from sojourn._checks import Floats
from sojourn._estimate import Estimate
from sojourn._runtime import Call
from sojourn._table import Table
from sojourn._warnings import AccuracyWarning, ConvergenceWarning, warn
from sojourn.queues import report
from sojourn.queues.simulate.estimates import BatchMeans, SimulatedTime, SimulationResult
from sojourn.queues.simulate.layout import (
    BATCHES,
    LEAST_RUN,
    Layout,
    filling_arrivals,
    service_memory,
    switching_arrivals,
)
from sojourn.queues.simulate.runs import Tallies, play
from sojourn.queues.system import System

MAX_ARRIVALS = 10**13
# The longest round of `simulate(precision=)`, and of a simulation that the user did not ask for.
WORK_LIMIT = 200_000_000
UNASKED_WORK_LIMIT = 50_000_000
UNASKED_PRECISION = 0.01
# The next round aims this far past the length that the last one suggests, so that it is likely the final one.
OVERSHOOT = 1.5
LEAST_GROWTH, MOST_GROWTH = 2, 64
# A service level is known to about a hundredth once its interval has been watched for so many arrivals, and
# for the length of so many services.
ARRIVALS_PER_INTERVAL, SERVICES_PER_INTERVAL = 40_000, 2_000
TIMETABLE_WORK_LIMIT = 20_000_000


def simulate(
    system: System,
    n: int | None,
    gaps: ArrayLike | None,
    service_times: ArrayLike | None,
    confidence: float,
    seed: int,
    progress: bool | None,
    *,
    precision: float | None = None,
    workers: int | None = None,
) -> SimulationResult:
    """`Queue.simulate`."""
    confidence = _below_one("confidence", confidence, 0.95)
    given = {"gaps": gaps, "service_times": service_times}
    _checks.same_order(**given)
    records = {name: _recorded(name, values) for name, values in given.items() if values is not None}
    if precision is None:
        n = _run_length(n, records)
        layout = Layout.of_record(n) if records else Layout.of_model(system, n)
        with Call("simulate", workers, progress) as call:
            result = _result(
                system, play(system, layout, seed, call, records=records), confidence, list(records)
            )
    elif records:
        raise ValueError(
            "precision is given, but a record has a fixed length; leave precision out to replay it"
        )
    else:
        precision = _below_one("precision", precision, 0.01)
        limit = WORK_LIMIT if n is None else _run_length(n, records)
        result = _to_precision(system, precision, limit, confidence, seed, workers, progress)
    if not result.converged:
        mend = "a longer record would be needed" if records else "raise n"
        needed = 0.0 if "gaps" in records else switching_arrivals(system)
        if result.n < needed:
            mend += f" (the arrivals switch so slowly that it takes about {needed:.1e})"
        message = f"{result.n:,} arrivals are few against the queue's memory, so the intervals are too narrow"
        warn(f"{message}; {mend}", ConvergenceWarning)
    elif precision is not None and result.precision > precision:
        reached = f"a precision of {result.precision:.2g}" if result.precision < math.inf else "no wait seen"
        warn(
            f"the simulation stopped at its limit of {result.n:,} arrivals with {reached}, where "
            f"{precision:g} was asked for; its intervals hold, and n raises the limit",
            AccuracyWarning,
        )
    return result


def estimate(system: System) -> SimulationResult:
    """The measures of a queue that has no exact answer: always the same, and with no warning."""
    return _to_precision(system, UNASKED_PRECISION, UNASKED_WORK_LIMIT, 0.95, 0, None, None)


def timetable_length(system: System) -> int:
    """The arrivals that a simulation of each interval takes."""
    cycle = system.cycle
    assert cycle is not None
    open_intervals = len(cycle.servers) if cycle.rates is None else int(np.count_nonzero(cycle.rates))
    each = max(ARRIVALS_PER_INTERVAL, SERVICES_PER_INTERVAL * system.arrival_rate * service_memory(system))
    return int(min(max(each * open_intervals, 4 * first_length(system)), TIMETABLE_WORK_LIMIT))


def timetable(system: System, wait: float) -> tuple[Table, float]:
    """The table of `Queue.timetable`, and the half-width of a typical 95% interval of its service levels."""
    cycle, n = system.cycle, timetable_length(system)
    assert cycle is not None
    with Call("timetable") as call:
        tallies = play(system, Layout.of_model(system, n), 0, call, wait=wait, distributions=False)
    sums, widths = tallies.intervals, np.diff(cycle.edges)
    arrivals, seen = np.maximum(sums.arrivals.sum(axis=0), 1), sums.arrivals.any(axis=0)
    late = sums.arrivals - sums.started_in_time
    levels = BatchMeans(0.95, n).ratio(late.T[seen], sums.arrivals.T[seen], most=1.0)
    columns = {
        "start": cycle.origin + cycle.edges[:-1],
        "end": cycle.origin + cycle.edges[1:],
        "arrivals": widths * (system.arrival_rate if cycle.rates is None else cycle.rates),
        "servers": cycle.servers,
        "mean_wait": tallies.unit * sums.wait.sum(axis=0) / np.maximum(sums.accepted.sum(axis=0), 1),
        "abandon_probability": sums.abandoned.sum(axis=0) / arrivals,
        "service_level": 1 - late.sum(axis=0) / arrivals,
    }
    return Table(columns), float(np.average(levels.high - levels.low, weights=arrivals[seen]) / 2)


def first_length(system: System) -> int:
    """The fewest arrivals from which anything should be concluded."""
    return int(
        min(max(LEAST_RUN, 4 * filling_arrivals(system), 1.1 * switching_arrivals(system)), MAX_ARRIVALS)
    )


def _to_precision(
    system: System,
    precision: float,
    limit: int,
    confidence: float,
    seed: int,
    workers: int | None,
    progress: bool | None,
) -> SimulationResult:
    """Ever longer rounds. Each starts afresh, so that the luck of a short one does not enter the answer."""
    n: float = first_length(system)
    for attempt in count():
        n = limit if n * LEAST_GROWTH > limit else int(n)
        with Call("simulate", workers, progress) as call:
            tallies = play(system, Layout.of_model(system, n), seed ^ attempt, call)
        result = _result(system, tallies, confidence, [])
        if n == limit or (result.converged and result.precision <= precision):
            break
        n *= max(OVERSHOOT * min(result.precision / precision, math.sqrt(MOST_GROWTH)) ** 2, LEAST_GROWTH)
    return result


def _below_one(name: str, value: float, example: float) -> float:
    value = _checks.number(name, value)
    if value >= 1:
        raise ValueError(f"{name} is {value}; it must be below 1, as in {example}")
    return value


def _recorded(name: str, values: ArrayLike) -> Floats:
    times = _checks.non_negative(name, _checks.vector(name, values))
    if len(times) < BATCHES or not times.any():
        raise ValueError(f"{name} has {len(times)} values; give at least {BATCHES}, not all of them zero")
    return times


def _run_length(n: int | None, records: dict[str, Floats]) -> int:
    lengths = {len(times) for times in records.values()}
    if len(lengths) > 1:
        sizes = " and ".join(f"{name} has {len(times):,}" for name, times in records.items())
        raise ValueError(f"{sizes} values; give one gap before each arrival, and one service time for it")
    if n is None and not records:
        raise ValueError(
            "n is missing; give the number of arrivals to simulate, a precision, or recorded gaps"
        )
    if np.ndim(n):  # type: ignore[arg-type]
        raise ValueError(
            "n is an array, but must be the number of arrivals; to replay a trace, pass it as gaps="
        )
    n = _checks.whole_number("n", max(lengths) if n is None else n, least=BATCHES, most=MAX_ARRIVALS)
    if records and n > max(lengths):
        raise ValueError(
            f"n is {n:,}, but only {max(lengths):,} values are recorded; leave n out to replay all"
        )
    return n


def _result(system: System, tallies: Tallies, confidence: float, recorded: list[str]) -> SimulationResult:
    sums, unit, lengths = tallies.batches, tallies.unit, tallies.lengths
    if not sums.time.any():
        raise ValueError(f"in {sums.arrivals.sum():,.0f} arrivals no time passed; raise n")
    batch_means = BatchMeans(confidence, int(sums.arrivals.sum()))
    edges = _core.simulate.upper_edges() * unit
    mean_wait = batch_means.ratio(sums.wait, sums.accepted, unit=unit)
    never = Estimate(0.0, 0.0, 0.0)
    cannot_wait = system.patience == 0 or system.capacity == system.servers
    if not (mean_wait.value or cannot_wait):
        mean_wait = Estimate(0.0, 0.0, batch_means.unseen * system.mean_service)
    mean_response = batch_means.ratio(sums.wait + sums.service, sums.accepted, unit=unit)
    if isinstance(system.service, float) and system.patience is None and "service_times" not in recorded:
        # The bins would smear the atom at the fixed time.
        response = SimulatedTime(mean_response, edges + system.service, tallies.waits, batch_means)
    else:
        response = SimulatedTime(
            mean_response, edges, _add(tallies.responses, tallies.abandonments), batch_means
        )
    if isinstance(system.servers, int):
        busy = lengths @ np.minimum(np.arange(lengths.shape[1]), system.servers) / unit
    else:
        busy = sums.service
    turned_away = sums.lost + sums.abandoned
    guide = batch_means.share(turned_away, sums.arrivals) if cannot_wait else mean_wait
    margin = max(guide.high - guide.value, guide.value - guide.low)
    replayed = f"{system.name()} queue on recorded {' and '.join(recorded).replace('_', ' ')}"
    is_long_enough = "gaps" in recorded or batch_means.size >= switching_arrivals(system)
    return SimulationResult(
        utilization=batch_means.ratio(
            busy / system.mean_servers, sums.time, most=1.0 if isinstance(system.servers, int) else math.inf
        ),
        mean_wait=mean_wait,
        mean_response=mean_response,
        mean_length=batch_means.ratio(sums.length, sums.time),
        loss_probability=never if system.capacity is None else batch_means.share(sums.lost, sums.arrivals),
        abandon_probability=never
        if system.patience is None
        else batch_means.share(sums.abandoned, sums.arrivals),
        wait=SimulatedTime(mean_wait, edges, _add(tallies.waits, tallies.abandonments), batch_means),
        response=response,
        n=batch_means.size,
        confidence=confidence,
        precision=float(margin / guide.value) if guide.value else math.inf,
        converged=is_long_enough and not tallies.are_correlated(),
        _title=replayed if recorded else report.title(system),
        _measures=report.measures(system),
        _lengths=lengths,
        _start=SimulatedTime(mean_wait, edges, tallies.waits, batch_means, endless=turned_away),
    )


def _add(*histograms: Floats) -> Floats:
    total = np.zeros(np.max([counts.shape for counts in histograms], axis=0))
    for counts in histograms:
        total[:, : counts.shape[1]] += counts
    return total
