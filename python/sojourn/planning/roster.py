"""The fewest servers in each interval of a schedule.

As in Feldman, Mandelbaum, Massey and Whitt, "Staffing of time-varying queues to achieve time-stable
performance", the search starts from a queue with unlimited servers. It then plays the whole cycle again and
again, and corrects the staff of all intervals at once, so that the work that one interval leaves to the next
is counted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.arrivals import Schedule
from sojourn.planning.search import least
from sojourn.planning.targets import Outcome
from sojourn.planning.trials import WORK_LIMIT, NoExactAnswer, Trials
from sojourn.queues.simulate.simulation import timetable_length

Staff: TypeAlias = NDArray[np.int64]

# A simulation is long enough to see so many misses in an interval that is on its target.
MISSES_PER_INTERVAL = 400
# The first search is on a simulation so many times shorter than the last.
ROUGHNESS = 16
# The first steps of the rough search and of the last, in square roots of the load.
FIRST_STEP, LAST_STEP = 0.5, 0.1
# Intervals that lose a server in one trial lie this far apart, so that a miss can be blamed on the nearest.
SPACING = 3
# With a wait of this share of an interval, customers can be left to the next one and still be on time.
LONG_WAIT = 0.5
# The levels of an even roster are this many to a server, in its busiest interval.
LEVELS_PER_SERVER = 8


@dataclass(frozen=True)
class Roster:
    """The staff, how each interval does with it, and the mean number of unlimited servers that are busy."""

    staff: Schedule
    outcome: Outcome
    load: Floats


def fewest_staff(trials: Trials) -> Roster:
    """A roster that meets the targets in each interval, and from which no single server can be spared.

    If customers may wait into the next interval, no interval has fewer than an even roster would give it.
    """
    rates = trials.system.arrivals
    assert isinstance(rates, Schedule)
    is_open, limit = rates.values > 0, min(trials.targets.limits.values())
    # Mostly this is the very simulation by which `Queue.timetable` will judge the roster.
    n = timetable_length(trials.staffed(trials.most_servers))
    n = max(n, min(int(MISSES_PER_INTERVAL / limit * is_open.sum()), WORK_LIMIT))
    unlimited = trials.play(trials.most_servers, n // ROUGHNESS, distributions=True).intervals
    load = unlimited.length.sum(axis=0) / unlimited.time.sum(axis=0)

    def simulated(n: int, staff: Schedule) -> Outcome:
        return Outcome.by_interval(trials.play(staff, n))

    floor, spread = is_open.astype(np.int64), np.sqrt(load) * is_open
    rough = _Search(trials, rates.edges, partial(simulated, n // ROUGHNESS), floor)
    staff = rough.settle(
        np.maximum(trials.guess(load) * is_open, floor), np.ceil(FIRST_STEP * spread), is_rough=True
    )
    if not rough.is_stable(staff):
        # Those who work on after closing time must be on the roster, or it would seem never to clear its
        # work.
        floor = np.where(is_open, 1, np.ceil(load)).astype(np.int64)
    steps = np.floor(LAST_STEP * spread)
    if (wait := _allowed_wait(trials)) >= LONG_WAIT * np.median(np.diff(rates.edges)[is_open]):
        # Otherwise the fewest are a crowd in one interval and nobody in the next, while the crowd finishes.
        staff = floor = _even_staff(trials, _spread_over(wait, rates.edges, load), floor, n // ROUGHNESS)
    staff = np.maximum(staff, floor)
    try:
        search = _Search(trials, rates.edges, trials.exact, floor)
        staff = search.finish(staff, steps)
    except NoExactAnswer:
        if trials.is_too_rare(each := n / np.count_nonzero(is_open)):
            raise trials.too_rare(each) from None
        search = _Search(trials, rates.edges, partial(simulated, n), floor)
        staff = search.finish(staff, steps)
    return Roster(Schedule(rates.edges, staff), search.outcome(staff), load)


def _allowed_wait(trials: Trials) -> float:
    wait, response = trials.targets.wait, trials.targets.response
    limits = wait, None if response is None else response - trials.system.mean_service
    return min((limit for limit in limits if limit is not None), default=0.0)


def _spread_over(wait: float, edges: Floats, load: Floats) -> Floats:
    """The mean of the load over the `wait` before the middle of each interval."""
    period, work = edges[-1] - edges[0], np.append(0, np.cumsum(load * np.diff(edges)))

    def work_until(times: Floats) -> Floats:
        cycles, within = np.divmod(times - edges[0], period)
        return np.asarray(cycles * work[-1] + np.interp(within, edges - edges[0], work))

    middles = (edges[:-1] + edges[1:]) / 2
    return np.maximum(work_until(middles) - work_until(middles - wait), 0) / wait


def _even_staff(trials: Trials, load: Floats, floor: Staff, n: int) -> Staff:
    """The least multiple of the load with which the cycle as a whole meets the targets."""
    rates = trials.system.arrivals
    assert isinstance(rates, Schedule)
    shape = np.where(rates.values > 0, load, 0) / load.max() / LEVELS_PER_SERVER

    def staff(level: int) -> Staff:
        return np.asarray(np.clip(np.rint(level * shape), floor, trials.most_servers), np.int64)

    def passes(level: int) -> bool:
        roster = Schedule(rates.edges, staff(level))
        if not trials.staffed(roster).stable:
            return False
        return bool(trials.targets.are_met(Outcome.overall(trials.play(roster, n)).missed))

    level = least(passes, int(LEVELS_PER_SERVER * load.max()), 0, LEVELS_PER_SERVER * trials.most_servers)
    return floor if level is None else staff(level)


class _Search:
    """The moves of the search, on one way to tell how a roster does."""

    def __init__(self, trials: Trials, edges: Floats, judge: Callable[[Schedule], Outcome], floor: Staff):
        self._trials, self._edges, self._judge, self._floor = trials, edges, judge, floor
        self._outcomes: dict[bytes, Outcome] = {}

    def is_stable(self, staff: Staff) -> bool:
        return self._trials.staffed(Schedule(self._edges, staff)).stable

    def outcome(self, staff: Staff) -> Outcome:
        if (key := staff.tobytes()) not in self._outcomes:
            self._outcomes[key] = self._judge(Schedule(self._edges, staff))
        return self._outcomes[key]

    def _short(self, staff: Staff, *, is_rough: bool = False) -> NDArray[np.bool_]:
        """Which intervals miss a target."""
        if not (is_rough or self.is_stable(staff)):
            return self._floor > 0
        return np.asarray(~self._trials.targets.are_met(self.outcome(staff).missed))

    def finish(self, staff: Staff, steps: Floats) -> Staff:
        return self.settle(self._trim(self.settle(staff, steps)), np.zeros(len(staff)))

    def settle(self, staff: Staff, first_steps: Floats, *, is_rough: bool = False) -> Staff:
        """Bisect in all intervals at once, until none is short.

        An interval's step doubles until it overshoots, and halves at each turn. At zero it can only gain.
        """
        steps, last, has_turned = (
            first_steps.astype(np.int64),
            np.zeros(len(staff)),
            np.zeros(len(staff), bool),
        )
        most = self._trials.most_servers
        while True:
            short = self._short(staff, is_rough=is_rough)
            direction = np.where(short, 1, -1)
            has_turned |= direction == -last
            steps = np.where(direction == -last, steps // 2, steps)
            steps = np.where((direction == last) & ~has_turned, np.minimum(2 * steps, most), steps)
            moved = np.clip(staff + np.where(short, np.maximum(steps, 1), -steps), self._floor, most)
            if np.array_equal(moved, staff):
                if short.any() and not is_rough:
                    start, end = self._edges[short.argmax() :][:2]
                    raise self._trials.out_of_reach(f" in the interval from {start:.12g} to {end:.12g}")
                return staff
            staff, last = moved, direction

    def _trim(self, staff: Staff) -> Staff:
        """Take away single servers wherever that makes no interval short."""
        staff, untried = staff.copy(), staff > self._floor
        while untried.any():
            chosen = _spaced(np.flatnonzero(untried), len(staff))
            staff[chosen] -= 1
            blamed = _nearest(chosen, np.flatnonzero(self._short(staff)), len(staff))
            staff[blamed] += 1
            untried[blamed] = False
            untried &= staff > self._floor
        return staff


def _spaced(intervals: Staff, count: int) -> Staff:
    """As many of some intervals as lie `SPACING` apart around the cycle."""
    chosen = [int(intervals[0])]
    for interval in intervals.tolist():
        if chosen[-1] + SPACING <= interval <= chosen[0] + count - SPACING:
            chosen.append(interval)
    return np.array(chosen)


def _nearest(chosen: Staff, intervals: Staff, count: int) -> Staff:
    """The chosen intervals nearest to some others. A tie goes to the earlier, which left work over."""
    around = np.concatenate([chosen[-1:] - count, chosen, chosen[:1] + count])
    return np.unique(around[np.searchsorted((around[:-1] + around[1:]) / 2, intervals)] % count)
