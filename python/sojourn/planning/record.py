"""The columns of a log that a plan is made from, and the laws that they give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.fitting.empirical import Curve
from sojourn.fitting.observations import Observations
from sojourn.phase import Exponential
from sojourn.planning.clock import Clock
from sojourn.queues.simulate.runs import Resampled
from sojourn.queues.system import System

# The law of the patience is kept as so many quantiles.
_QUANTILES = 1 << 15


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """Checked rows in the order of arrival. The service of a customer who gave up has no meaning."""

    # Plain numbers as they were written, or the time since the first row.
    times: Floats
    services: Floats
    clock: Clock
    wall_clock: NDArray[np.datetime64] | None = None
    waited: Floats | None = None
    abandoned: NDArray[np.bool_] | None = None
    # The rows of the file that lacked a value.
    left_out: int = 0

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    def system(self) -> System:
        """Poisson arrivals at the log's rate, with its service times and its patience."""
        served = self.services if self.abandoned is None else self.services[~self.abandoned]
        if self.span == 0:
            raise ValueError(f"all {len(self.times):,} rows arrive at one time; check the column of arrivals")
        if not served.any():
            raise ValueError("no row has a service time above zero; check the column of durations")
        arrivals = Exponential((len(self.times) - 1) / self.span)
        return System(arrivals, Resampled(served), 1, None, self._patience())  # type: ignore[arg-type]

    def all_services(self, seed: int) -> Floats:
        """The service of each row. One that gave up would have needed as long as a random other."""
        if self.abandoned is None:
            return self.services
        drawn = np.random.default_rng(seed).choice(self.services[~self.abandoned], len(self.services))
        return np.where(self.abandoned, drawn, self.services)

    def _patience(self) -> Resampled | None:
        """The estimate of Kaplan and Meier: whoever was served would have waited at least as long."""
        if self.waited is None or self.abandoned is None or not self.abandoned.any():
            return None
        queued = self.abandoned | (self.waited > 0)
        waited, gave_up = self.waited[queued], self.abandoned[queued]
        curve = Curve.of(Observations(waited, np.where(gave_up, waited, np.inf)))
        levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        steps = np.searchsorted(-curve.survival, -levels)
        # Beyond the longest wait nothing is known, so customers go on leaving at their average rate.
        tail = waited.max() + waited.sum() / gave_up.sum() * np.log(
            np.maximum(curve.survival[-1] / levels, 1)
        )
        return Resampled(np.where(steps < len(curve.ends), curve.ends.take(steps, mode="clip"), tail))
