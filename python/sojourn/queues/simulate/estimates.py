"""What a simulation returns: estimates with confidence intervals, from the sums over its batches."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._estimate import Estimate
from sojourn._result import Summary
from sojourn.queues import report
from sojourn.queues.steady import length_indices

_NEVER = Estimate(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class BatchMeans:
    """Intervals for ratios of sums, on the view that long batches of a run are independent."""

    confidence: float
    # The number of arrivals in all the batches.
    size: int

    @property
    def unseen(self) -> float:
        """How likely an event may be that never happened: the rule of three."""
        return -math.expm1(math.log1p(-self.confidence) / self.size)

    def ratio(self, sums: Floats, totals: Floats, *, unit: float = 1.0, most: float = math.inf) -> Estimate:
        """The ratio of `sums` to `totals`, whose last axes run over the batches.

        Rare long queues skew the batches. The interval reaches further on that side, by the correction of
        Johnson, "Modified t tests and confidence intervals for asymmetrical populations".
        """
        from scipy.special import stdtrit

        batches, total = totals.shape[-1], totals.sum(axis=-1)
        value = sums.sum(axis=-1) / total
        residuals = sums - value[..., None] * totals
        spread = residuals.std(axis=-1, ddof=1)
        skewness = ((residuals / np.where(spread > 0, spread, 1.0)[..., None]) ** 3).mean(axis=-1)
        t = stdtrit(batches - 1, (1 + self.confidence) / 2)
        shift, error = (
            skewness * (1 + 2 * t**2) / (6 * math.sqrt(batches)),
            spread * math.sqrt(batches) / total,
        )
        low, high = value - (t - np.minimum(shift, 0)) * error, value + (t + np.maximum(shift, 0)) * error
        return Estimate(*(np.clip(number, 0, most)[()] * unit for number in (value, low, high)))

    def share(self, sums: Floats, totals: Floats) -> Estimate:
        """A probability. What never happened may still be possible."""
        share = self.ratio(sums, totals, most=1.0)
        return Estimate(
            share.value, np.minimum(share.low, 1 - self.unseen), np.maximum(share.high, self.unseen)
        )


class SimulatedTime:
    """The simulated law of the wait or of the response. Each method returns an `Estimate`.

    The times are counted in bins at most 1.6% wide, and spread evenly within a bin.
    """

    def __init__(
        self,
        mean: Estimate,
        edges: Floats,
        counts: Floats,
        batch_means: BatchMeans,
        endless: Floats | float = 0.0,
    ):
        self._mean, self._batch_means = mean, batch_means
        self._edges, self._totals = edges[: counts.shape[1]], counts.sum(axis=1) + endless
        self._above = self._totals[:, None] - counts.cumsum(axis=1)

    def mean(self) -> Estimate:
        """The mean time."""
        return self._mean

    def sf(self, t: ArrayLike) -> Estimate:
        """The probability of a time above `t`."""
        times = _checks.floats("t", t)
        above = [
            np.interp(times, self._edges, row, left=all)
            for row, all in zip(self._above, self._totals, strict=True)
        ]
        return self._batch_means.share(np.stack(above, axis=-1), self._totals)

    def cdf(self, t: ArrayLike) -> Estimate:
        """The probability of a time of at most `t`."""
        above = self.sf(t)
        return Estimate(1 - above.value, 1 - above.high, 1 - above.low)

    def isf(self, q: ArrayLike) -> Estimate:
        """The time that is exceeded with probability `q`. Its interval inverts that of `sf` (Woodruff)."""
        shares = _checks.floats("q", q)
        time = self._time_exceeded_by(shares)
        there = self.sf(time)
        margin = np.maximum(there.high - there.value, there.value - there.low)
        high = np.where(shares <= margin, np.inf, self._time_exceeded_by(np.maximum(shares - margin, 0)))
        low = self._time_exceeded_by(np.minimum(shares + margin, 1))
        return Estimate(time[()], low[()], np.where(np.isnan(time), np.nan, high)[()])

    def ppf(self, q: ArrayLike) -> Estimate:
        """The time that is not exceeded with probability `q`."""
        return self.isf(1 - _checks.floats("q", q))

    def _time_exceeded_by(self, shares: Floats) -> Floats:
        above = self._above.sum(axis=0) / self._totals.sum()
        valid = (shares >= 0) & (shares <= 1)
        shares = np.where(valid, shares, 1.0)
        upper = np.searchsorted(-above, -shares)
        lower = np.maximum(upper - 1, 0)
        drop = above[lower] - above[upper]
        part = (above[lower] - shares) / np.where(drop > 0, drop, 1.0)
        return np.where(valid, self._edges[lower] + part * (self._edges[upper] - self._edges[lower]), np.nan)

    def __repr__(self) -> str:
        return f"<SimulatedTime: mean {self._mean}>"

    def _histogram(self) -> tuple[Floats, Floats]:
        return self._edges, -np.diff(self._above.sum(axis=0), prepend=self._totals.sum())


def histogram(time: SimulatedTime) -> tuple[Floats, Floats]:
    """The upper edge of each bin, and its count. The first bin holds the times that equal its edge."""
    return time._histogram()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SimulationResult:
    """The measures of a simulated queue, under the names that `Queue` gives them.

    Attributes
    ----------
    utilization, mean_wait, mean_response, mean_length, loss_probability, abandon_probability : Estimate
        Each has a ``value``, and the ends ``low`` and ``high`` of its interval.
    wait, response : SimulatedTime
        Their ``sf``, ``cdf``, ``ppf``, ``isf`` and ``mean`` give estimates too.
    n : int
        The number of arrivals measured.
    confidence : float
        The level of the intervals.
    precision : float
        How far the interval of the mean wait reaches from it, as a share of it. Where nobody can wait, it is
        that of the share of arrivals that are not served.
    converged : bool
        False if the run is too short for the queue's memory, so that the intervals are too narrow.
    """

    utilization: Estimate
    mean_wait: Estimate
    mean_response: Estimate
    mean_length: Estimate
    loss_probability: Estimate
    wait: SimulatedTime
    response: SimulatedTime
    n: int
    confidence: float
    converged: bool
    _title: str
    _measures: list[str]
    # The time spent at each length, in each batch.
    _lengths: Floats
    abandon_probability: Estimate = _NEVER
    precision: float = math.nan
    # The time until an arrival's service starts, which is infinite if it is lost or gives up.
    _start: SimulatedTime | None = None

    def service_level(self, t: ArrayLike) -> Estimate:
        """The share of all arrivals whose service starts within `t`.

        Examples
        --------
        >>> run = sj.Queue(sj.Exponential(1.0), 0.5).simulate(100_000, rng=1)
        >>> round(run.service_level(0).value, 1)
        0.5
        """
        if self._start is not None:
            return self._start.cdf(t)
        # A result that was pickled before there was patience.
        early, loss = self.wait.cdf(t), self.loss_probability
        return Estimate(
            early.value * (1 - loss.value), early.low * (1 - loss.high), early.high * (1 - loss.low)
        )

    def length_pmf(self, k: ArrayLike) -> Estimate:
        """The share of time with exactly `k` customers present.

        Examples
        --------
        >>> run = sj.Queue(sj.Exponential(1.0), 0.5).simulate(100_000, rng=1)
        >>> round(run.length_pmf(0).value, 1)
        0.5
        """
        lengths, blank = length_indices(k)
        seen = (lengths >= 0) & (lengths < self._lengths.shape[1])
        times = np.where(seen[..., None], self._lengths.T[np.where(seen, lengths, 0)], blank[..., None])
        return BatchMeans(self.confidence, self.n).share(times, self._lengths.sum(axis=1))

    def summary(self) -> Summary:
        """A table of the estimates and their intervals, as text.

        Examples
        --------
        >>> "mean wait" in sj.Queue(sj.Exponential(1.0), 0.5).simulate(100_000, rng=1).summary()
        True
        """
        facts = [(name, format(getattr(self, name))) for name in self._measures]
        facts.append(("share delayed", format(self.wait.sf(0))))
        for name in ("wait", "response"):
            facts += [(f"{name} {100 * q:g}%", format(getattr(self, name).ppf(q))) for q in report.LEVELS]
        caveat = "" if self.converged else ", too narrow since the run is short"
        heading = f"{self._title}: {self.n:,} arrivals, {100 * self.confidence:g}% intervals{caveat}"
        return report.summary(heading, facts)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        return f"<SimulationResult: {self._title}, mean wait {self.mean_wait}>"
