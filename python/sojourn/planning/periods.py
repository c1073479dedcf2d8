"""A log folded onto its period: the events in each interval of each period, and the time covered."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.arrivals import Events
from sojourn.fitting.grouped import Binned, wall_edges
from sojourn.planning.clock import DAY, HOUR, WEEK

# The periods times the intervals of one.
MAX_CELLS = 20_000_000
# The wall clock has been set forward or back if it and the true time part by more than this many seconds.
_CLOCK_CHANGE = 60.0
# Most countries change the clock at about this time of night.
_USUAL_CHANGE = 2 * HOUR
# Among so many gaps, one is not longer than all the others together by chance.
_TELLING_GAPS = 30
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class Stamps:
    """A log on the clock of its period: its `times`, and the true `gaps` between them.

    With `counts`, the times are the edges of bins. They fall only where the clock is set back.
    """

    times: Floats
    gaps: Floats
    counts: Floats | None = None

    @classmethod
    def of(cls, trace: Events | Binned, origin: np.datetime64 | None) -> Stamps:
        stamps = readings(trace)
        times = (stamps if origin is None else stamps - origin) / (
            _SECOND if stamps.dtype.kind in "mM" else 1
        )
        return (
            cls(times, trace.gaps)
            if isinstance(trace, Events)
            else cls(times, np.diff(trace.edges), trace.counts)
        )

    def stretches(self) -> list[tuple[float, float]]:
        """The stretches of the wall clock that the log covers. Summer time skips an hour or repeats it."""
        times, gaps = self.times, self.gaps
        shifts = np.diff(times) - gaps
        starts, ends = [times[0]], []
        for row in np.flatnonzero(np.abs(shifts) > _CLOCK_CHANGE + 4 * np.spacing(np.abs(times).max())):
            # A bin counts whole for the time at which it starts.
            usual = times[row + 1] // DAY * DAY + _USUAL_CHANGE if self.counts is None else math.inf
            ends.append(np.clip(usual, times[row], times[row] + gaps[row]))
            starts.append(ends[-1] + shifts[row])
        # The events are one more than the gaps, so the last gets a typical gap of its own.
        ends.append(times[-1] + (0 if self.counts is not None else np.median(gaps[-100:])))
        return list(zip(starts, ends, strict=True))

    def longest_silence(self) -> float:
        return 0.0 if self.counts is not None else float(self.gaps.max())


def hole(gaps: Floats) -> float | None:
    """The gap that makes up most of a log, if there is one. A stray timestamp leaves such a gap."""
    return float(gaps.max()) if len(gaps) >= _TELLING_GAPS and 2 * gaps.max() > gaps.sum() else None


def readings(trace: Events | Binned) -> NDArray[Any]:
    """The times of the events or of the edges, as their own clock showed them."""
    if isinstance(trace, Binned):
        return trace.edges if (wall := wall_edges(trace)) is None else wall
    if trace.timestamps is None:
        raise ValueError("these Events were stored without their timestamps; build them again from the log")
    return np.asarray(trace.timestamps)


def first_midnight(first: np.datetime64, period: float) -> np.datetime64:
    """Where the first period starts: at midnight, and on Monday if the period is made of weeks."""
    day = first.astype("M8[D]")
    return np.busday_offset(day, 0, roll="backward", weekmask="Mon") if period % WEEK == 0 else day


@dataclass(frozen=True, eq=False)
class Periods:
    """A row for each period that a log touches, and a column for each interval."""

    counts: Floats
    coverage: Floats
    period: float

    @classmethod
    def of(cls, logs: list[Stamps], period: float, intervals: int) -> Periods:
        spans = [
            (math.floor(log.times.min() / period), math.floor(log.times.max() / period) + 1) for log in logs
        ]
        if (rows := sum(end - first for first, end in spans)) * intervals > MAX_CELLS:
            raise ValueError(
                f"the log spans {rows:,} periods of {intervals:,} intervals, and the limit is {MAX_CELLS:,} "
                "in all; check that period and step are in the unit of the timestamps, and that none is far "
                "off"
            )
        folded = [_folded(log, period, intervals, *span) for log, span in zip(logs, spans, strict=True)]
        counts, coverage = (
            np.concatenate(parts).reshape(-1, intervals) for parts in zip(*folded, strict=True)
        )
        touched = (coverage + counts).any(axis=1)
        return cls(counts[touched], coverage[touched], period)

    @property
    def step(self) -> float:
        return self.period / int(self.counts.shape[1])

    @property
    def exposure(self) -> Floats:
        """How long each interval was watched. If less than once, the rest of it counts as closed."""
        return np.asarray(np.maximum(self.coverage.sum(axis=0), self.step))

    @property
    def rates(self) -> Floats:
        return np.asarray(self.counts.sum(axis=0) / self.exposure)

    def dispersion(self, blocks: int) -> tuple[float, float, int]:
        """How the counts in each of so many equal `blocks` of the period vary from one period to the next.

        Returns their variance in units of Poisson's, the deviation that is left beside Poisson noise as a
        share of the mean, and the degrees of freedom.
        """
        shape = len(self.counts), blocks, -1
        counts, expected = (x.reshape(shape).sum(axis=2) for x in (self.counts, self.coverage * self.rates))
        # Pearson's statistic is erratic where less than one event is expected.
        seen = expected >= 1
        freedom = int(seen.sum() - seen.any(axis=0).sum())
        if freedom == 0:
            return math.nan, math.nan, 0
        ratio = float(((counts - expected)[seen] ** 2 / expected[seen]).sum() / freedom)
        return ratio, math.sqrt(max(ratio - 1, 0) / expected[seen].mean()), freedom


def _folded(log: Stamps, period: float, intervals: int, first: int, end: int) -> tuple[Floats, Floats]:
    """The count and the coverage of each interval of the periods from `first` to `end`."""
    cells = (end - first) * intervals
    grid = (first * intervals + np.arange(cells + 1)) * period / intervals
    coverage = np.zeros(cells)
    for start, stop in log.stretches():
        near = slice(max(int(np.searchsorted(grid, start)) - 1, 0), np.searchsorted(grid, stop) + 1)
        lengths = np.diff(np.clip(grid[near], start, stop))
        coverage[near.start : near.start + len(lengths)] += lengths
    if log.counts is None:
        places = np.searchsorted(grid[1:-1], log.times, side="right")
        return np.bincount(places, minlength=cells).astype(float), coverage
    # A bin is spread evenly over its time. Between two changes of the clock, the bins follow each other.
    counts, changes = np.zeros(cells), np.flatnonzero(np.abs(np.diff(log.times) - log.gaps) > _CLOCK_CHANGE)
    for rows in np.split(np.arange(len(log.gaps)), changes + 1):
        if len(rows):
            edges = np.append(log.times[rows], log.times[rows[-1]] + log.gaps[rows[-1]])
            counts += np.diff(np.interp(grid, edges, np.append(0, np.cumsum(log.counts[rows]))))
    return counts, coverage
