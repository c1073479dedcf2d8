"""What a number of servers must achieve, and how well one does."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn import _checks, _clock
from sojourn.planning.clock import Clock
from sojourn.queues.simulate.estimates import BatchMeans
from sojourn.queues.simulate.runs import Resampled, Sums, Tallies

# A share that equals its limit but for rounding meets it.
_TIE = 1 + 1e-9


@dataclass(frozen=True, kw_only=True)
class Targets:
    """`share` of the arrivals start within `wait` and end within `response`, and few give up or are lost."""

    wait: float | None = None
    response: float | None = None
    share: float = 0.95
    abandon: float | None = None
    loss: float | None = None

    @classmethod
    def checked(cls, share: Any, **given: Any) -> Targets:
        """The targets of a user's arguments."""
        values = {
            name: (_clock.seconds if name in ("wait", "response") else _checks.number)(name, x, zero=True)
            for name, x in given.items()
            if x is not None
        }
        if not values:
            raise ValueError("no target is given; give wait, response, abandon or loss, as in wait=20")
        share = _checks.number("share", share)
        if share > 1:
            raise ValueError(f"share is {share:g}; it must be at most 1, as 0.95 is for 95%")
        for name in ("abandon", "loss"):
            if values.get(name, 0.0) >= 1:
                raise ValueError(f"{name} is {values[name]:g}; it must be below 1, as 0.05 is for 5%")
        return cls(share=share, **values)

    @property
    def limits(self) -> dict[str, float]:
        """For each target given, the share of the arrivals that may miss it."""
        limits = {name: 1 - self.share for name in ("wait", "response") if getattr(self, name) is not None}
        return limits | {name: x for name in ("abandon", "loss") if (x := getattr(self, name)) is not None}

    def are_met(self, missed: dict[str, Any]) -> Any:
        """Whether these shares of misses are within their limits, for the whole or for each interval."""
        return np.logical_and.reduce([missed[name] <= limit * _TIE for name, limit in self.limits.items()])

    def require_short_service(self, service: Any, clock: Clock) -> None:
        """Refuse a response time that too many services exceed even if nobody waits."""
        if self.response is None:
            return
        if isinstance(service, float | Resampled):
            times = np.atleast_1d(service) if isinstance(service, float) else service.times
            within = float(np.mean(times <= self.response))
            is_possible = 1 - within <= (1 - self.share) * _TIE
            needed = 0.0 if is_possible else float(np.quantile(times, self.share, method="inverted_cdf"))
        else:
            within, needed = service.cdf(self.response), service.ppf(self.share)
            is_possible = within > self.share
        if not is_possible:
            raise ValueError(
                f"no number of servers can finish {100 * self.share:.10g}% within a response of "
                f"{clock.length(self.response)}: the service itself is that short for only "
                f"{100 * within:.6g}%; allow more than {clock.length(needed)}, or set a target for the wait"
            )

    def require_some_misses(self) -> None:
        """Refuse perfection, which a log can have and a model cannot."""
        for name, limit in self.limits.items():
            if limit == 0:
                given = "share is 1" if name in ("wait", "response") else f"{name} is 0"
                raise ValueError(
                    f"{given}, which no number of servers can promise when arrivals are random; "
                    "allow a small share of misses"
                )


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a queue does. Each figure is a number, or an array with one for each interval of a schedule."""

    # The share of the arrivals that miss each target, and the half-width of its 95% interval if it is
    # simulated.
    missed: dict[str, Any]
    errors: dict[str, Any] | None = None
    arrivals: Any = math.nan
    mean_wait: Any = math.nan
    # Only the replay of a log without patience gives it.
    longest_wait: float = math.nan
    converged: bool = True

    @classmethod
    def overall(cls, tallies: Tallies) -> Outcome:
        return replace(cls._of(tallies.batches, tallies.unit), converged=not tallies.are_correlated())

    @classmethod
    def by_interval(cls, tallies: Tallies) -> Outcome:
        return cls._of(tallies.intervals, tallies.unit)

    @classmethod
    def _of(cls, sums: Sums, unit: float) -> Outcome:
        arrivals, batch_means = sums.arrivals, BatchMeans(0.95, int(sums.arrivals.sum()))
        counts = {
            "wait": arrivals - sums.started_in_time,
            "response": arrivals - sums.finished_in_time,
            "abandon": sums.abandoned,
            "loss": sums.lost,
        }
        # An interval in which nobody arrived misses nothing.
        totals = arrivals + ~arrivals.any(axis=0)
        shares = {name: batch_means.ratio(count.T, totals.T, most=1.0) for name, count in counts.items()}
        return cls(
            missed={name: share.value for name, share in shares.items()},
            errors={name: np.maximum((x.high - x.low) / 2, batch_means.unseen) for name, x in shares.items()},
            arrivals=arrivals.sum(axis=0),
            mean_wait=unit * sums.wait.sum(axis=0) / np.maximum(sums.accepted.sum(axis=0), 1),
        )
