"""Matching two or three moments with an acyclic model of the least order.

Everything but `match_moments` works at a mean of one, where the variance is the squared coefficient of
variation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn.phase.families import Coxian

MAX_PHASES = 10_000
# Moments this close to a boundary between two orders are on it, so that rounding never decides the order.
SECOND_SLACK = 1e-12
THIRD_SLACK = 1e-11
# A limit on the third moment at a mean of one, which keeps every step in the range of a float.
MAX_THIRD = 1e100


class _Stages(NamedTuple):
    """An Erlang, followed with some probability by a second one. The times are those of one phase."""

    first_phases: int
    first_time: float
    probability: float
    second_phases: int
    second_time: float


def match_moments(moments: ArrayLike) -> Coxian:
    """The acyclic phase-type distribution of the least order that has the given moments.

    Parameters
    ----------
    moments : array_like
        ``[E[X], E[X**2]]`` or ``[E[X], E[X**2], E[X**3]]``: raw moments, not the variance or the skewness.

    Returns
    -------
    Coxian
        A model with no atom at zero and at most 10,000 phases. Its moments are right to ten digits.

    Raises
    ------
    ValueError
        If no distribution on the positive numbers has these moments, or they need too many phases.

    References
    ----------
    Bobbio, Horváth and Telek, "Matching three moments with minimal acyclic phase type distributions".

    Examples
    --------
    >>> model = sj.match_moments([2.0, 5.0, 16.0])
    >>> model.order, round(model.moment(3), 9)
    (6, 16.0)
    """
    given = _checks.positive("moments", _checks.vector("moments", moments)).tolist()
    if len(given) not in (2, 3):
        raise ValueError(f"moments has {len(given)} values; give the first two or three raw moments")
    mean = given[0]
    variance = _checked_variance(given)
    stages = _match_two(variance) if len(given) == 2 else _match_three(variance, _checked_third(given))
    counts = [stages.first_phases, stages.second_phases]
    onward = np.ones(sum(counts))
    onward[stages.first_phases - 1] = min(stages.probability, 1.0)
    rates = np.repeat([1 / stages.first_time, 1 / stages.second_time], counts) / mean
    return Coxian(rates, continue_probs=onward[:-1])


def _checked_variance(given: list[float]) -> float:
    mean, second = given[:2]
    variance = second / mean / mean - 1
    if variance < -SECOND_SLACK:
        raise ValueError(
            f"moments[1] is {second}, below the square of the mean, which no distribution has; "
            "give E[X**2], the variance plus the square of the mean"
        )
    if not 1 / MAX_PHASES - SECOND_SLACK <= variance <= math.sqrt(MAX_THIRD):
        raise ValueError(
            f"moments[1] is {second}, so the variance is {max(variance, 0):.3g} times the squared mean; "
            f"it must be from {1 / MAX_PHASES:g}, which takes the limit of {MAX_PHASES:,} phases, "
            f"to {math.sqrt(MAX_THIRD):g} times"
        )
    of_an_erlang = 1 / max(round(1 / variance), 1)
    return of_an_erlang if abs(variance - of_an_erlang) <= SECOND_SLACK else variance


def _checked_third(given: list[float]) -> float:
    mean, second, third = given
    least = second / mean * second
    if third <= least:
        raise ValueError(
            f"moments[2] is {third}, which no distribution with a density on the positive numbers has; "
            f"E[X**3] must be above E[X**2]**2 / E[X], which is {least:.12g}"
        )
    scaled = third / mean / mean / mean
    if scaled > MAX_THIRD:
        raise ValueError(f"moments[2] is {third}; the limit is {MAX_THIRD:g} times the cube of the mean")
    return scaled


def _match_two(variance: float) -> _Stages:
    """Marie's two phases for a large variance, and else two Erlangs with one rate and adjacent orders."""
    if variance == 1:
        return _Stages(1, 1.0, 0.0, 0, 1.0)
    if variance > 1:
        return _Stages(1, 0.5, 0.5 / variance, 1, variance)
    order = math.ceil(1 / (variance + SECOND_SLACK / 2))
    # The chance q of skipping the last phase solves (order - q**2) / (order - q)**2 = variance.
    surplus = order * (variance - 1 / order)
    skip = order * surplus / (order * variance + math.sqrt(max(order * (variance - surplus), 0.0)))
    return _Stages(order - 1, 1 / (order - skip), 1 - skip, 1, 1 / (order - skip))


def _match_three(variance: float, third: float) -> _Stages:
    """The paper's two structures: one phase and perhaps an Erlang, or an Erlang and perhaps one phase."""
    if variance == 1 and abs(third / 6 - 1) <= THIRD_SLACK:
        return _match_two(variance)
    order = next((n for n in range(2, MAX_PHASES + 1) if _is_within_bounds(n, variance, third)), None)
    if order is None:
        raise ValueError(
            f"moments[2] is {third:.12g} times the cube of the mean, so near the least possible that it "
            f"needs more than the limit of {MAX_PHASES:,} phases; raise it, or match two moments"
        )
    if variance <= 1:
        longest, most = _all_in_series(order, variance)
        if third > most * (1 + THIRD_SLACK):
            return _solve(order - 1, 1, variance, third, 0.0, longest)
        return _solve(1, order - 1, variance, third, 1 - longest, _least_third(order, variance)[0])
    return _solve(1, order - 1, variance, third, 0.0, _least_third(order, variance)[0])


def _is_within_bounds(order: int, variance: float, third: float) -> bool:
    """The paper's bounds on the moments of an acyclic model of this order."""
    if variance < 1 / order:
        return False
    if variance <= 1 / (order - 1) and third > _all_in_series(order, variance)[1] * (1 + THIRD_SLACK):
        return False
    share, least = _least_third(order, variance)
    # At a share of one the first phase takes no time, so the bound is approached but not reached.
    return third >= least * (1 - THIRD_SLACK if share < 1 - THIRD_SLACK else 1 + THIRD_SLACK)


def _all_in_series(order: int, variance: float) -> tuple[float, float]:
    """The mean of one long phase after equal short ones, and the third moment: the paper's bound u_n."""
    long = min((1 + math.sqrt((order - 1) * order * (variance - 1 / order))) / order, 1.0)
    short = (1 - long) / (order - 1)
    return long, 1 + 3 * variance + 2 * (long**3 + (order - 1) * short**3)


def _least_third(order: int, variance: float) -> tuple[float, float]:
    """The share of the mean in an optional Erlang that makes the third moment least, and that moment: l_n."""
    half_second, erlang_ratio = (1 + variance) / 2, 2 * (order + 1) / (3 * order)
    offset, room = (variance - 1) / 2, erlang_ratio - half_second
    if room <= erlang_ratio * offset**2:
        return 1.0, 6 * erlang_ratio * half_second**2
    share = -offset * math.sqrt(erlang_ratio / room)
    return share, 6 * (half_second + 2 * erlang_ratio * offset + 2 * share * room)


def _solve(first: int, second: int, variance: float, third: float, low: float, high: float) -> _Stages:
    """Bisects on the second stage's share of the mean, with which the third moment falls.

    Every share matches the first two moments, so this stays accurate where the paper's closed forms have
    multiple roots, as they do on each boundary.
    """
    low = max(low, MAX_THIRD**-1.5)
    for _ in range(70):
        share = math.sqrt(low * high)
        first_time = (1 - share) / first
        spread = variance - 1 / first + share * (2 - share) / first + share**2
        second_time = max(spread / ((second + 1) * share), share / second)
        square = share * (second + 1) * second_time
        skew = square * ((second + 2) * second_time - 3 * share) + 2 * share**3 + 2 * first * first_time**3
        low, high = (share, high) if 1 + 3 * variance + skew > third else (low, share)
    return _Stages(first, first_time, share / (second * second_time), second, second_time)
