"""Feeds the core's event simulation with drawn or recorded times, a piece at a time."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn._warnings import ConvergenceWarning
from sojourn.arrivals import MAP
from sojourn.phase import PhaseType
from sojourn.queues import report
from sojourn.queues.estimates import BatchMeans, Estimate, SimulatedTime, SimulationResult
from sojourn.queues.system import System

MAX_ARRIVALS = 10**13
PIECE = 1 << 16
BATCHES = 20
# Each batch is cut into parts. If neighbouring parts are correlated beyond this, so are the batches.
PARTS = 8
MAX_CORRELATION = 0.6


def simulate(
    system: System,
    n: int | None,
    gaps: ArrayLike | None,
    service_times: ArrayLike | None,
    confidence: float,
    seed: int,
    progress: bool | None,
) -> SimulationResult:
    confidence = _checks.number("confidence", confidence)
    if confidence >= 1:
        raise ValueError(f"confidence is {confidence}; it must be below 1, as in 0.95")
    given = {"gaps": gaps, "service_times": service_times}
    records = {name: _recorded(name, values) for name, values in given.items() if values is not None}
    n = _run_length(n, records)
    warm_up, parts = 0 if records else n // BATCHES, BATCHES * min(PARTS, n // BATCHES)
    bounds = [warm_up + n * part // parts for part in range(parts + 1)]
    sources = records.get("gaps", system.arrivals), records.get("service_times", system.service)
    # The histograms span a range about the mean service time. A power of two keeps ties exact.
    mean_service = records["service_times"].mean() if "service_times" in records else system.mean_service
    unit = 2.0 ** math.floor(math.log2(mean_service))

    run = _core.queues.Simulation(system.servers, system.capacity, bounds, BATCHES, unit)
    streams = np.random.default_rng(seed).spawn(2)
    pieces = (_pieces(source, bounds[-1], stream) for source, stream in zip(sources, streams, strict=True))
    with Call("simulate", progress=progress) as call:
        for done, (gap_piece, service_piece) in enumerate(zip(*pieces, strict=True)):
            call.tick(done * PIECE / bounds[-1])
            run.feed(gap_piece, service_piece)

    result = _result(system, run, BatchMeans(confidence, n), unit, list(records))
    if not result.converged:
        mend = "a longer record would be needed" if records else "raise n"
        message = (
            f"{n:,} arrivals are few against the queue's memory, so the intervals are too narrow; {mend}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return result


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
        raise ValueError("n is missing; give the number of arrivals to simulate, or recorded gaps")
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


def _pieces(
    source: MAP | PhaseType | Floats | float, total: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """The first `total` times of a model or a record."""
    starts = range(0, total, PIECE)
    sizes = (min(PIECE, total - start) for start in starts)
    if isinstance(source, MAP):
        return _successive_gaps(source, sizes, rng)
    if isinstance(source, PhaseType):
        return (source.rvs(size, rng=rng) for size in sizes)
    if isinstance(source, float):
        return map(np.full, sizes, repeat(source))
    return (source[start : min(start + PIECE, total)] for start in starts)


def _successive_gaps(process: MAP, sizes: Iterator[int], rng: np.random.Generator) -> Iterator[Floats]:
    """Pieces of one run of the process: each starts in the state where the last one ended."""
    state = None
    for size in sizes:
        gaps = np.empty(size)
        state = _core.arrivals.sample((process.D0, process.D1), state, _checks.seed(rng), gaps, Call())
        yield gaps


def _result(
    system: System, run: _core.queues.Simulation, batch_means: BatchMeans, unit: float, recorded: list[str]
) -> SimulationResult:
    parts = run.sums()
    accepted, lost, wait, service, time, length = parts.reshape(BATCHES, -1, parts.shape[1]).sum(axis=1).T
    if not (accepted.any() and time.any() and np.isfinite(parts).all()):
        raise ValueError(f"in {batch_means.size:,} arrivals no customer got in, or no time passed; raise n")
    waits, responses, lengths = run.histograms()
    busy = lengths @ np.minimum(np.arange(lengths.shape[1]), system.servers)
    edges = run.upper_edges() * unit
    mean_wait = batch_means.ratio(wait, accepted, unit=unit)
    mean_response = batch_means.ratio(wait + service, accepted, unit=unit)
    if isinstance(system.service, float) and "service_times" not in recorded:
        # The bins would smear the atom at the fixed time.
        response = SimulatedTime(mean_response, edges + system.service, waits, batch_means)
    else:
        response = SimulatedTime(mean_response, edges, responses, batch_means)
    loss = Estimate(0.0, 0.0, 0.0) if system.capacity is None else batch_means.share(lost, accepted + lost)
    replayed = f"{system.name()} queue on recorded {' and '.join(recorded).replace('_', ' ')}"
    return SimulationResult(
        utilization=batch_means.ratio(busy / system.servers, time, most=1.0),
        mean_wait=mean_wait,
        mean_response=mean_response,
        mean_length=batch_means.ratio(length, time),
        loss_probability=loss,
        wait=SimulatedTime(mean_wait, edges, waits, batch_means),
        response=response,
        n=batch_means.size,
        confidence=batch_means.confidence,
        converged=not _is_correlated(parts),
        _title=replayed if recorded else report.title(system),
        _measures=report.measures(system),
        _lengths=lengths,
    )


def _is_correlated(parts: Floats) -> bool:
    """Whether the length, the wait or the loss in one part of the run says much about the next part."""
    accepted, lost, wait, _, time, length = parts.T
    for sums, totals in ((length, time), (wait, accepted), (lost, accepted + lost)):
        residuals = sums - sums.sum() / totals.sum() * totals
        rounding = 1e-18 * (sums @ sums)
        if residuals[1:] @ residuals[:-1] > MAX_CORRELATION * (residuals @ residuals) + rounding:
            return True
    return False
