"""`fit_schedule`: the rate of arrivals in each interval of a day or a week."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn import _checks, _clock
from sojourn._checks import Seed
from sojourn._result import LikelihoodResult, Summary
from sojourn._runtime import Call
from sojourn._table import aligned
from sojourn._warnings import AccuracyWarning, warn
from sojourn.arrivals import Events, Schedule
from sojourn.arrivals.traces import TracesLike, named_traces
from sojourn.fitting.grouped import Binned
from sojourn.planning.clock import DAY, HOUR, Clock, rounded
from sojourn.planning.periods import Periods, Stamps, first_midnight, hole, readings
from sojourn.queues.simulate.layout import MAX_INTERVALS

# Counts vary by much more than Poisson noise if their variance is so many times as large, beyond such a
# chance.
OVERDISPERSED, CHANCE = 2.0, 1e-4
# Time that the log never covers is taken as closed, if it is at most so many times the log's longest silence.
CLOSED_SILENCES = 2.0
# A bootstrap of whole periods needs so many of them.
LEAST_PERIODS = 3
_DEFAULT_INTERVALS = 24


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScheduleFit(LikelihoodResult[Schedule]):
    """The rates of a Poisson process that follows a cycle. Its `model` is a `Schedule`.

    Attributes
    ----------
    dispersion : float
        The variance of an interval's count from one period to the next, over that of a Poisson count. It is
        near 1 if the model holds, and nan if the log has only one period.
    """

    dispersion: float
    _periods: Periods
    _clock: Clock

    def _title(self) -> str:
        step, period = map(self._clock.length, (self._periods.step, self._periods.period))
        return f"Schedule of {len(self.model.values):,} intervals of {step} in {period}"

    def summary(self) -> Summary:
        """The fit and the arrivals expected in each interval, as text.

        Examples
        --------
        >>> "busiest" in sj.fit_schedule(np.arange(100.0), period=10, step=5).summary()
        True
        """
        facts = self._facts()
        width = max(len(name) for name, _ in facts)
        lines = "\n".join(f"  {name:<{width}}  {value}" for name, value in facts)
        return Summary("\n\n".join([f"{self._title()}\n{lines}", *self._tables()]))

    def _facts(self) -> list[tuple[str, str]]:
        periods, rates = self._periods, self.model.values
        busiest = self._clock.place(self.model.edges[rates.argmax()], periods.period)
        spread = f"{rounded(self.dispersion)} times that of Poisson counts"
        return [
            *super()._facts(),
            ("periods covered", rounded(periods.coverage.sum() / periods.period)),
            ("busiest interval", f"from {busiest}, with {rounded(rates.max() * periods.step)} arrivals"),
            ("closed intervals", f"{np.count_nonzero(rates == 0):,}"),
            ("variance of counts", "unknown, from one period" if math.isnan(self.dispersion) else spread),
        ]

    def _tables(self) -> list[str]:
        expected = [rounded(rate * self._periods.step) if rate else "" for rate in self.model.values]
        return [
            f"Arrivals expected in each interval\n{calendar(self.model, expected, self._clock, 'arrivals')}"
        ]

    def _resampler(self) -> Callable[[np.random.Generator], Schedule]:
        periods, edges, rates = self._periods, self.model.edges, self.model.values
        rows = len(periods.counts)
        if rows < LEAST_PERIODS:
            warn(
                f"the log has only {rows} period{'s' * (rows > 1)}, so the interval allows for Poisson "
                "noise, but not for periods that differ",
                AccuracyWarning,
            )
            return lambda rng: Schedule(edges, rng.poisson(rates * periods.exposure) / periods.exposure)

        def resample(rng: np.random.Generator) -> Schedule:
            # With one period fewer than the log has, the variance of a mean is unbiased.
            weights = rng.multinomial(rows - 1, np.full(rows, 1 / rows))
            counts, coverage = weights @ periods.counts, weights @ periods.coverage
            unseen = np.maximum(periods.step - coverage, 0)
            return Schedule(edges, (counts + unseen * rates) / (coverage + unseen))

        return resample


def periods_of(fit: ScheduleFit) -> tuple[Periods, Clock]:
    """The data of a fit."""
    return fit._periods, fit._clock


def calendar(schedule: Schedule, cells: list[str], clock: Clock, heading: str) -> str:
    """A cell for each interval, in a column for each day. Blank rows are left out."""
    period, days = schedule.edges[-1], clock.days(schedule.edges[-1])
    if not 1 < days <= 14 or len(cells) % days:
        days, headings = 1, [heading]
    else:
        headings = [clock.day(day, period) for day in range(days)]
    rows = [
        [clock.place(start, period / days), *row]
        for start, row in zip(schedule.edges, np.reshape(cells, (days, -1)).T.tolist(), strict=False)
    ]
    return aligned(["from", *headings], [row for row in rows if any(row[1:])])


def fit_schedule(
    data: TracesLike,
    *,
    period: Any,
    step: Any = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> ScheduleFit:
    """Fit the rate of arrivals in each interval of a cycle, such as each hour of the week.

    The rate of an interval is its count over the time for which the log covers it. Numeric timestamps have a
    period that starts at 0. Datetimes have one that starts at midnight, on Monday for a week, on their own
    wall clock; give them with their time zone if the log crosses a change to or from summer time.

    Parameters
    ----------
    data : Events, Binned or array_like, or a list, mapping or group-by of those
        Timestamps, or counts per interval. A plain array holds timestamps. A log covers the time from its
        first event to its last, so give one with holes as several.
    period : float or timedelta
        The length of the cycle. A number is in the unit of the timestamps, or in seconds for datetimes.
    step : float or timedelta, optional
        The length of an interval, which must divide the period. By default it is an hour for datetimes and a
        period of whole days, and otherwise a 24th of the period.
    rng, workers, progress : optional
        As for every fitter. This fit is a count, and needs none of them.

    Returns
    -------
    ScheduleFit
        Its `model` is a `Schedule` of rates, in arrivals per unit of time (per second for datetimes).

    Warns
    -----
    AccuracyWarning
        If the periods differ by much more than Poisson noise, so that staff for the mean falls short.

    Examples
    --------
    >>> fit = sj.fit_schedule(sj.Events([0, 1, 2, 3, 4, 6, 8, 9, 10, 11, 12, 14]), period=8, step=4)
    >>> fit.model
    Schedule(edges=[0, 4, 8], values=[1, 0.5714])
    """
    Call("fit_schedule", workers, progress)
    _checks.seed(rng)
    period = _clock.seconds("period", period)
    traces = {name: _trace(name, item) for name, item in named_traces(data)}
    stamps = {name: readings(trace) for name, trace in traces.items()}
    dated = [name for name, times in stamps.items() if times.dtype.kind == "M"]
    if dated and len(dated) < len(stamps):
        raise ValueError(f"{dated[0]} holds datetimes, but some other traces do not; give all in one form")
    origin = first_midnight(min(stamps[name][0] for name in dated), period) if dated else None
    clock = Clock(1.0 if any(times.dtype.kind in "mM" for times in stamps.values()) else None, bool(dated))
    return fit_stamps([Stamps.of(trace, origin) for trace in traces.values()], period, step, clock)


def fit_stamps(logs: list[Stamps], period: float, step: Any, clock: Clock) -> ScheduleFit:
    """`fit_schedule`, for logs that are on the clock of the period."""
    intervals = _intervals(period, step, clock)
    periods = Periods.of(logs, period, intervals)
    _require_coverage(periods, logs, clock)
    counts, rates = periods.counts.sum(axis=0), periods.rates
    loglik = float(counts @ (np.log(np.where(rates > 0, rates, 1)) - 1))
    if (silence := max(hole(log.gaps) or 0.0 for log in logs)) > period:
        warn(
            f"most of the log is one silence of {clock.length(silence)}, which counts as covered and lowers "
            "every rate; check for a stray timestamp",
            AccuracyWarning,
        )
    else:
        _warn_of_dispersion(periods, logs, clock)
    return ScheduleFit(
        model=Schedule(np.arange(intervals + 1) * period / intervals, rates),
        converged=True,
        n_iter=0,
        history=_checks.frozen(np.array([loglik])),
        loglik=loglik,
        n_observations=round(counts.sum()),
        n_parameters=intervals,
        dispersion=periods.dispersion(intervals)[0],
        _periods=periods,
        _clock=clock,
    )


def _trace(name: str, item: Any) -> Events | Binned:
    if isinstance(item, Binned):
        _checks.require(f"{name}.edges", item.edges, np.isfinite(item.edges), "the bins must be finite")
        if not item.counts.any():
            raise ValueError(f"{name} has no events; give counts of which at least one is above zero")
    if isinstance(item, Events | Binned):
        return item
    try:
        return Events(item)
    except ValueError as error:
        raise ValueError(f"in {name}, {error} (a schedule is fitted to timestamps, not to gaps)") from None


def _intervals(period: float, step: Any, clock: Clock) -> int:
    if step is None:
        return clock.days(period) * int(DAY / HOUR) or _DEFAULT_INTERVALS
    step = _clock.seconds("step", step)
    given = f"period is {clock.length(period)} and step is {clock.length(step)}"
    if period / step > MAX_INTERVALS + 0.5:
        raise ValueError(
            f"{given}, which makes more than the limit of {MAX_INTERVALS:,} intervals; take a longer step"
        )
    intervals: int = round(period / step)
    if not math.isclose(intervals * step, period, rel_tol=1e-9):
        raise ValueError(f"{given}; the step must go into the period a whole number of times")
    return intervals


def _require_coverage(periods: Periods, logs: list[Stamps], clock: Clock) -> None:
    """A log that starts after the opening and ends at the closing misses the night, but no more."""
    covered = periods.coverage.sum(axis=0)
    unseen = float(np.maximum(periods.step - covered, 0).sum())
    ends = np.array(sorted((log.times[0], log.times[-1]) for log in logs))
    silence = max(*(log.longest_silence() for log in logs), (ends[1:, 0] - ends[:-1, 1]).max(initial=0.0))
    first = clock.place(covered.argmin() * periods.step, periods.period)
    if unseen > max(CLOSED_SILENCES * silence, 1e-9 * periods.period):
        raise ValueError(
            f"the log covers only {clock.length(periods.period - unseen)} of the period of "
            f"{clock.length(periods.period)}, so the rate of the interval from {first} is not known; "
            "give a longer log or a shorter period"
        )
    if count := np.count_nonzero(covered == 0):
        warn(
            f"the log never covers {count:,} of the {len(covered):,} intervals, first that from {first}; "
            "they are taken as closed",
            AccuracyWarning,
        )


def _warn_of_dispersion(periods: Periods, logs: list[Stamps], clock: Clock) -> None:
    from scipy.special import chdtrc

    intervals, days = len(periods.rates), clock.days(periods.period)
    whole = (days, "days") if days and intervals % days == 0 else (1, "periods")
    for blocks, name in (whole, (intervals, "intervals")):
        ratio, deviation, freedom = periods.dispersion(blocks)
        if ratio > OVERDISPERSED and chdtrc(freedom, ratio * freedom) < CHANCE:
            silence = max(log.longest_silence() for log in logs)
            aside = f" (the log is silent for {clock.length(silence)} on end, which counts as covered)"
            warn(
                f"the {name} differ by much more than Poisson noise: their counts have {rounded(ratio)} "
                f"times its variance, as if each had a rate {deviation:.0%} above or below the schedule"
                f"{aside * (silence > periods.period)}; staff for these rates will fall short in the busy "
                f"{name}",
                AccuracyWarning,
            )
            return
