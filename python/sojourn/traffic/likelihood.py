"""Fitting an MMPP or a general MAP to a trace by maximum likelihood."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np

from sojourn import _checks, _core, _warnings
from sojourn._checks import Floats, Seed
from sojourn._result import penalty
from sojourn._runtime import Call
from sojourn.arrivals.process import MAP, MMPP
from sojourn.arrivals.traces import TracesLike, read
from sojourn.traffic.plan import TOLERANCES, Plan, model_of
from sojourn.traffic.result import ArrivalFit

MAX_STATES = 32
MAX_AUTO_STATES = 10
# The most entries in the table of steps for counts, which has a matrix for each distinct bin.
MAX_TABLE_ENTRIES = 2**26
# The work for a MAP grows with the count, and what sets it apart from an MMPP is lost in far smaller bins.
MAX_MAP_COUNT = 10_000
# A little above the share of the mean gap to which the core raises shorter gaps.
_VANISHING = 1e-90
# A bin weighs as much as many gaps.
_COUNT_SLACK = 10


def fit_mmpp(
    data: TracesLike,
    states: int | Literal["auto"] = "auto",
    *,
    method: Literal["auto", "em", "mmgp", "mmbp"] = "auto",
    slot: float | None = None,
    start: MMPP | None = None,
    resolution: Any = None,
    max_iter: int = 10_000,
    tol: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> ArrivalFit:
    """Fit a Markov-modulated Poisson process to a trace.

    Parameters
    ----------
    data : array_like, Events or Binned, or several of them
        Successive gaps, timestamps, or counts per interval. A list, mapping or group-by of these holds
        separate traces of one process, each of which starts afresh in steady state.
    states : int or "auto"
        The number of states, up to 32. ``"auto"`` chooses up to 10 by BIC.
    method : {"auto", "em", "mmgp", "mmbp"}
        ``"auto"`` searches among starts and climbs to the maximum of the exact likelihood. The others
        iterate from one k-means start: Rydén's exact EM, and the approximations in discrete time of Yamada
        and Nakagawa and of Deng and Mark, which do not take counts.
    slot : float, optional
        The step of time of ``"mmgp"`` and ``"mmbp"``. By default a tenth of the gaps' first decile.
    start : MMPP, optional
        The only start to try. Its zeros stay zero, except for the arrival rates in discrete time.
    resolution : float or timedelta, optional
        The tick of the clock that stamped the events. The fit puts each event at a random place in its tick.
        By default the tick is found from the bulk of the gaps if some are zero. Zero says that the stamps are
        exact, so that events which share one are a true batch.
    max_iter : int
        The most iterations of the start that wins.
    tol : float, optional
        The fit has converged when an iteration gains less log-likelihood per observation. The default is
        1e-8 for gaps and 1e-7 for bins, and less for the methods that creep.
    rng : int or numpy.random.Generator, optional
        Varies the random starts. Without it the fit is deterministic.
    workers : int, optional
        The number of threads; every core by default. It does not change the result.
    progress : bool, optional
        Whether to show a progress bar. By default a long fit on a terminal does.

    Returns
    -------
    ArrivalFit
        Its `model` is an `MMPP` with the states in the order of falling rates, and its `loglik` is
        ``model.loglik(data)`` for every method.

    Examples
    --------
    >>> gaps = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]]).rvs(20_000, rng=1)
    >>> sj.fit_mmpp(gaps).model.rates.round()
    array([10.,  1.])
    """
    _checks.choice("method", method, TOLERANCES)
    if slot is not None:
        slot = _checks.number("slot", slot)
        if method not in ("mmgp", "mmbp"):
            raise ValueError(f"slot is given, but method {method!r} has no slots; choose 'mmgp' or 'mmbp'")
    with Call("fit_mmpp", workers, progress) as call:
        return _fit(MMPP, data, states, method, slot, start, max_iter, tol, rng, call, resolution)


def fit_map(
    data: TracesLike,
    states: int | Literal["auto"] = "auto",
    *,
    method: Literal["auto", "em"] = "auto",
    start: MAP | None = None,
    resolution: Any = None,
    max_iter: int = 10_000,
    tol: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> ArrivalFit:
    """Fit a general Markovian arrival process to a trace.

    Unlike an MMPP, it can have gaps more regular than Poisson arrivals, and negative correlation.

    Parameters
    ----------
    data : array_like, Events or Binned, or several of them
        As in `fit_mmpp`.
    states : int or "auto"
        The number of states, up to 32. ``"auto"`` chooses up to 10 by BIC.
    method : {"auto", "em"}
        A search among starts with an accelerated climb, or plain EM from one start.
    start : MAP, optional
        The only start to try. Its zeros stay zero, so it can impose a structure.
    resolution, max_iter, tol, rng, workers, progress
        As in `fit_mmpp`.

    Returns
    -------
    ArrivalFit
        Its `model` is a `MAP` with the states in the order of falling arrival rates.

    Examples
    --------
    >>> gaps = sj.MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]]).rvs(2000, rng=1)
    >>> sj.fit_map(gaps, 2).loglik > sj.fit_mmpp(gaps, 2).loglik + 100
    True
    """
    _checks.choice("method", method, ("auto", "em"))
    with Call("fit_map", workers, progress) as call:
        return _fit(MAP, data, states, method, None, start, max_iter, tol, rng, call, resolution)


def _fit(
    family: type[MAP],
    data: TracesLike,
    states: int | str,
    method: str,
    slot: float | None,
    start: MAP | None,
    max_iter: int,
    tol: float | None,
    rng: Seed,
    call: Call,
    resolution: Any = None,
    effort: int = 1,
) -> ArrivalFit:
    traces = read(data, resolution)
    times, counts = traces.times, traces.counts
    if start is not None and not isinstance(start, family):
        raise ValueError(f"start is {start!r}; it must be a sj.{family.__name__}")
    if family is MAP and counts is not None:
        mend = f"the limit for a general MAP is {MAX_MAP_COUNT:,}, so use fit_mmpp or shorter bins"
        _checks.require("counts", counts, counts <= MAX_MAP_COUNT, mend)
    is_adjusted = (counts is None and _has_vanishing_gaps(times)) or traces.resolution > 0
    if tol is None:
        tol = TOLERANCES[method] * (1 if counts is None else _COUNT_SLACK)
    plan = Plan(
        family=family.__name__,
        algorithm=(method, slot),
        orders=_orders(states, start, times, counts),
        penalty=penalty("bic", len(times)) / 2,
        start=None if start is None else (start.D0, start.D1),
        max_iter=min(_checks.whole_number("max_iter", max_iter, least=1), 2**31),
        tolerance=len(times) * _checks.number("tol", tol, zero=True),
        seed=0 if rng is None else _checks.seed(rng),
        effort=effort,
    )
    fits = _core.arrivals.fit(traces.dithered().rows, plan, call)
    if start is not None and not start.stationary.all():
        _warnings.warn(
            "start has transient states, which no trace visits, since each begins in steady state; to have "
            "them fitted, give its absorbing states a small rate back to the others"
        )
    # A MAP has more rates than this, but no more degrees of freedom.
    compared = sorted((math.isqrt(len(fit[0]) // 2), fit[3], len(fit[0]) // 2) for fit in fits)
    rates, converged, history, loglik = fits[0]
    model = model_of(family, rates)
    return ArrivalFit(
        model=model,
        converged=converged,
        n_iter=len(history) - 1,
        history=history,
        loglik=model.loglik(traces) if is_adjusted else loglik,
        n_observations=len(times),
        n_parameters=model.order**2,
        method=method,
        _data=traces.data,
        _resolution=traces.resolution,
        _compared=tuple(compared) if len(fits) > 1 else (),
    )


def _has_vanishing_gaps(gaps: Floats) -> bool:
    """Whether the core will change some gaps: zeros, and those too short to compute with."""
    least = _VANISHING * gaps.max()
    if gaps.min() > least:
        return False
    if np.count_nonzero(gaps > least) < np.count_nonzero(gaps) / 2:
        raise ValueError(
            f"data[{gaps.argmax()}] is {gaps.max()}, over {1 / _VANISHING:.0e} times most gaps; remove it"
        )
    return True


def _orders(states: int | str, start: MAP | None, times: Floats, counts: Floats | None) -> tuple[int, int]:
    """The fewest and the most states to try."""
    if counts is not None and not counts.any():
        raise ValueError("data has too few events, since every count is zero; a fit needs at least one")
    if isinstance(states, str):
        if states != "auto":
            raise ValueError(f"states is {states!r}; it must be a whole number or 'auto'")
        if start is None:
            return 1, min(MAX_AUTO_STATES, math.isqrt(len(times)))
    order = _checks.whole_number(
        "states", start.order if start and states == "auto" else states, least=1, most=MAX_STATES
    )
    if start is not None and start.order != order:
        raise ValueError(f"states is {order}, but start has {start.order}; leave states out")
    if len(times) < order:
        kind = "events, with only {} gap" if counts is None else "bins, only {} bin"
        raise ValueError(
            f"data has too few {kind.format(len(times))}{'s' * (len(times) > 1)} for {order} states; give "
            "more data or fewer states"
        )
    if counts is not None and len(times) * order**2 > MAX_TABLE_ENTRIES:
        distinct = len(np.unique(times + 1j * counts))
        if distinct * order**2 > MAX_TABLE_ENTRIES:
            raise ValueError(
                f"data has {distinct:,} distinct pairs of width and count; the limit for {order} states is "
                f"{MAX_TABLE_ENTRIES // order**2:,}, so round the edges or use fewer states"
            )
    return order, order
