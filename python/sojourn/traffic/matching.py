"""Fitting an arrival process whose queues match those of its trace."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sojourn import _checks, _core
from sojourn._checks import Floats, Seed
from sojourn._runtime import Call
from sojourn._warnings import AccuracyWarning, warn
from sojourn.arrivals.clock import batch_tick
from sojourn.arrivals.process import MAP, MMPP
from sojourn.arrivals.traces import Traces, TracesLike, read
from sojourn.traffic import plan
from sojourn.traffic.check import (
    HIGHEST_PLANNED_LOAD,
    LOADS,
    TAIL,
    Check,
    Comparison,
    has_few_events,
    poisson_chance,
)
from sojourn.traffic.replay import Replay
from sojourn.traffic.resampling import block_length
from sojourn.traffic.result import TraceFit, by_state, labelled, state_columns, thinning, traces_of

MAX_STATES = 16
# Fewer arrivals hardly form a queue at any load.
MIN_EVENTS = 50
# The pool of servers on which the summary and the plot report. It is none of those that are fitted.
MANY_SERVERS = 8
# A fit warns if a mean wait is off by this factor at a load that one would plan for.
_WARNING_FACTOR = 1.5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrafficFit(TraceFit):
    """An arrival process that queues as its trace does.

    Its `history` is the weighted mean square of the errors in the logarithms of the waits.
    """

    @property
    def n_observations(self) -> int:
        """The number of gaps, or the sum of the counts."""
        return int(traces_of(self).n_events)

    @cached_property
    def _check(self) -> Check:
        return Check.of(self.model, Replay.of(traces_of(self)), with_tail=True)

    def _facts(self) -> list[tuple[str, str]]:
        traces, check = traces_of(self), self._check
        several = f" in {len(traces.parts):,} traces" * (len(traces.parts) > 1)
        pooled = Check.of(self.model, Replay.of(traces), servers=MANY_SERVERS)
        return [
            ("observations", f"{self.n_observations:,}{several}"),
            ("rate", f"{self.model.rate:.4g}"),
            *labelled("mean wait", check.mean.verdict()),
            *labelled(f"with {MANY_SERVERS} servers", pooled.mean.verdict()),
            *labelled(f"{TAIL:.0%} quantile", check.tail.verdict() if check.tail else []),
            *labelled("too short to judge", check.doubts()),
            *labelled("assumed", [*_assumptions(traces), *thinning(traces)]),
        ]

    def _tables(self) -> list[str]:
        generator = self.model.D0 + self.model.D1
        columns = state_columns(self.model)
        if self.model.order > 1:
            columns["mean stay"] = 1 / (generator - np.diag(generator.diagonal())).sum(axis=1)
        return [self._check.text(), by_state(columns)]

    def _resampler(self) -> Callable[[np.random.Generator], MAP]:
        trace = Replay.of(traces_of(self))
        model, events = trace.thinned(self.model), len(trace.gaps)
        start = np.append(model.D0 - np.diag(model.D0.diagonal()), model.D1)
        length = block_length(model, events, events / trace.rate)
        # Counts may end in a time without arrivals, which no gap holds.
        stretch = 1 / (trace.rate * trace.gaps.mean())

        def replicate(rng: np.random.Generator) -> MAP:
            firsts = rng.integers(events, size=(-(-events // length), 1))
            drawn = trace.gaps.take((firsts + np.arange(length)).ravel()[:events], mode="wrap")
            unit = stretch * drawn.mean()
            if model.order == 1:
                return _model(start / (model.rate * unit), trace.kept)
            return _model(_core.traffic.fit(drawn, unit, start, _checks.seed(rng), Call())[0], trace.kept)

        return replicate

    def __repr__(self) -> str:
        return f"<TrafficFit: {self._title()}, rate={self.model.rate:.4g}>"


def fit_traffic(
    data: TracesLike,
    states: int | Literal["auto"] = "auto",
    *,
    resolution: Any = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> TrafficFit:
    """Fit an arrival process that queues as a trace does. Use it for waits, buffers and numbers of servers.

    The trace is replayed through one server and many at loads from 0.02 to 0.95, and the model is fitted to
    the mean and the tail of those waits. It has the trace's mean rate.

    Parameters
    ----------
    data : array_like, Events or Binned, or a list, mapping or group-by of those
        Successive gaps, timestamps, or counts per interval, with at least 50 events. Several traces are
        replayed end to end.
    states : int or "auto"
        The number of states, up to 16. ``"auto"`` adds states while they bring the waits closer than chance
        would.
    resolution : float or timedelta, optional
        The tick of the clock that stamped the events. By default it is found from the data. Give 0 if events
        with one timestamp truly came together.
    rng : int or numpy.random.Generator, optional
        Varies the replay and the search. Without it the fit is deterministic.
    workers : int, optional
        The number of threads; every core by default. It does not change the result.
    progress : bool, optional
        Whether to show a progress bar. By default a long fit on a terminal does.

    Returns
    -------
    TrafficFit
        Its `model` is an `MMPP`, or a `MAP` where the gaps are too regular for one. Its `summary`, `check`
        and `plot` tell how closely the model's waits agree with the trace's.

    Warns
    -----
    AccuracyWarning
        If the mean wait is off by more than a factor of 1.5 at a load up to 0.85, or the trace is too short
        to judge any load.

    Examples
    --------
    >>> gaps = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]]).rvs(20_000, rng=1)
    >>> model = sj.fit_traffic(gaps).model
    >>> round(model.rate, 1), round(sj.Queue(model, sj.Exponential(4.0)).mean_wait)
    (1.8, 1)
    """
    orders = _orders(states)
    seed = 0 if rng is None else _checks.seed(rng)
    with Call("fit_traffic", workers, progress) as call:
        traces = _long_enough(read(data, resolution))
        trace = Replay.of(traces, seed)
        rates, history, waits = _core.traffic.fit(trace.gaps, 1 / trace.rate, orders, seed, call)
    _warn_of_misses(np.array(waits), trace)
    return TrafficFit(
        model=_model(rates, trace.kept),
        converged=True,
        n_iter=len(history) - 1,
        history=_checks.frozen(np.array(history)),
        _data=traces.data,
        _resolution=traces.resolution,
    )


def _orders(states: int | str) -> tuple[int, int]:
    if isinstance(states, str):
        if states != "auto":
            raise ValueError(f"states is {states!r}; it must be a whole number or 'auto'")
        return 1, MAX_STATES
    order = _checks.whole_number("states", states, least=1, most=MAX_STATES)
    return order, order


def _long_enough(traces: Traces) -> Traces:
    if traces.n_events < MIN_EVENTS:
        raise ValueError(
            f"data has too few events to judge a queue: {traces.n_events:.0f}, where {MIN_EVENTS} are "
            "needed; give a longer trace, or use fit_mmpp"
        )
    with np.errstate(over="ignore"):
        duration = traces.duration
    if duration == 0:
        raise ValueError("every gap of data is zero, so all events have one timestamp; give a finer clock")
    if not 1e-100 < duration < 1e100:
        raise ValueError(f"data covers a time of {duration:.3g}; give it in another unit")
    return traces


def _model(rates: list[float] | Floats, kept: float) -> MAP:
    """The model of all events, with its states in the order of falling rates."""
    order = math.isqrt(len(rates) // 2)
    matrices = np.reshape(rates, (2, order, order))
    ranks = np.argsort(-matrices[1].sum(axis=1), kind="stable")
    matrices = matrices[:, ranks][:, :, ranks]
    is_mmpp = np.count_nonzero(matrices[1]) == np.count_nonzero(matrices[1].diagonal())
    model = plan.model_of(MMPP if is_mmpp else MAP, matrices.ravel())
    return model.scaled(1 / kept) if kept < 1 else model


def _assumptions(traces: Traces) -> list[str]:
    """What the replay takes for granted about events whose exact times are not known."""
    if traces.is_binned:
        return ["events fall at random within their bin; shorter bursts would make the waits longer"]
    if not traces.resolution:
        return []
    if traces.resolution <= batch_tick(traces.times):
        return ["events with one timestamp came together, as a batch"]
    return [
        f"events fall at random within the clock's tick of {traces.resolution:.3g};",
        "if those with one timestamp came together, give a resolution of 0",
    ]


def _warn_of_misses(waits: Floats, trace: Replay) -> None:
    """`waits` are the loads of the fit, with the mean waits of the trace and of the model."""
    loads, traced, modelled = waits[:, (waits[0] >= LOADS[0]) & (waits[0] <= HIGHEST_PLANNED_LOAD)]
    mean, events = Comparison.of_means(loads, traced, modelled, loads / trace.rate), len(trace.gaps)
    is_off = np.abs(mean.errors) > math.log(_WARNING_FACTOR) + 2 * poisson_chance(loads, events)
    if is_off.any():
        faults = ", and ".join(mean.faults(is_off))
        warn(f"beside a replay of the trace, the model's mean wait is {faults}", AccuracyWarning)
    elif has_few_events(loads, events).all():
        warn(f"a trace of {events} events is too short to judge the wait at any load", AccuracyWarning)
