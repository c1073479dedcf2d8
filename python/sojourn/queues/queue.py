"""The queue that users build. It asks the exact methods first, and a simulation where they have no answer."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _hooks
from sojourn._checks import Seed
from sojourn._model import Model
from sojourn._result import Summary
from sojourn._table import Table
from sojourn._warnings import AccuracyWarning, warn
from sojourn.arrivals import Schedule
from sojourn.phase import PhaseType
from sojourn.queues import report
from sojourn.queues.exact import Exact
from sojourn.queues.simulate import SimulationResult, simulate
from sojourn.queues.simulated import Simulated
from sojourn.queues.steady import Means, Method, length_indices
from sojourn.queues.system import Arrivals, System, Time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")


class Queue(Model):
    """A first-come, first-served queue in its steady state.

    The measures are computed when first read. They are exact where a method exists and the queue is not too
    large for it. Otherwise they come from a seeded simulation, and one `AccuracyWarning` gives its precision.

    Waits and responses are those of the accepted customers, until their service or until they give up. With a
    schedule, the measures are averages over one period, once the cycle repeats.

    Parameters
    ----------
    arrivals : MAP, PhaseType or Schedule
        The arrival process, the law of independent gaps, or the rates of Poisson arrivals through a period.
        A gap of zero makes a batch.
    service : PhaseType, Transformed or float
        The law of the service time, or a fixed time. A customer who needs no time still waits in line.
    servers : int or Schedule, default 1
        The number of servers. One who goes off duty finishes its customer first.
    capacity : int, optional
        The most customers present, those in service included. An arrival that finds as many is lost.
    patience : PhaseType, Transformed or float, optional
        How long a customer waits before it gives up. Without it or a capacity, the load must be below 1.

    Examples
    --------
    >>> q = sj.Queue(sj.Exponential(1.0), sj.Erlang(2, 2.5))
    >>> round(q.utilization, 6), round(q.mean_wait, 6), round(q.response.ppf(0.99), 2)
    (0.8, 2.4, 13.76)
    """

    def __init__(
        self,
        arrivals: Arrivals,
        service: Time,
        servers: int | Schedule = 1,
        capacity: int | None = None,
        patience: Time | None = None,
    ):
        self._system = System.checked(arrivals, service, servers, capacity, patience)
        self._system.require_stability()
        self._exact = Exact(self._system)
        self._simulated, self._has_warned = Simulated(self._system, self._exact), False

    def _arguments(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in ("arrivals", "service", "servers", "capacity")}
        return given if self.patience is None else given | {"patience": self.patience}

    @property
    def arrivals(self) -> Arrivals:
        """The arrival process, the law of the gaps, or the schedule of rates."""
        return self._system.arrivals

    @property
    def service(self) -> Time:
        """The law of the service time, or the fixed time."""
        return self._system.service

    @property
    def servers(self) -> int | Schedule:
        """The number of servers, or their schedule."""
        return self._system.servers

    @property
    def capacity(self) -> int | None:
        """The most customers present, or None for no limit."""
        return self._system.capacity

    @property
    def patience(self) -> Time | None:
        """The law of the patience, a fixed time, or None if nobody gives up."""
        return self._system.patience

    @property
    def exact(self) -> bool:
        """False if the means and the probabilities come from a simulation. Reading it runs none.

        In a few exact queues `wait` and `response` are simulated even so, and reading them warns.
        """
        return self._has(lambda method: method.means)

    @property
    def utilization(self) -> float:
        """The share of time that a server is busy. Customers who are lost or give up bring no work."""
        system = self._system
        if system.capacity is None and system.patience is None:
            return system.load
        # Services that end after a shift count too, so a roster can pass one.
        share = self._means.served / system.mean_servers
        return share if isinstance(system.servers, Schedule) else min(share, 1.0)

    @property
    def mean_wait(self) -> float:
        """The mean time from arrival to the start of service, or to giving up."""
        return self._means.wait * self._system.mean_service

    @property
    def mean_response(self) -> float:
        """The mean time from arrival to departure."""
        return self._means.response * self._system.mean_service

    @property
    def mean_length(self) -> float:
        """The time average of the number present, those in service included."""
        return self._means.waiting + self._means.served

    @property
    def loss_probability(self) -> float:
        """The share of the arrivals that find the queue full."""
        return 0.0 if self.capacity is None else self._seen(self._means.loss_probability, "was lost")

    @property
    def abandon_probability(self) -> float:
        """The share of all arrivals that give up."""
        if self.patience is None or self.capacity == self.servers:
            return 0.0
        return self._seen(self._means.abandon_probability, "gave up")

    def service_level(self, t: ArrayLike) -> Any:
        """The share of all arrivals whose service starts within `t`. Those lost or gone count against it.

        Parameters
        ----------
        t : array_like
            Waiting times.

        Returns
        -------
        float or ndarray
            The shares, in the shape of `t`.

        Examples
        --------
        >>> calls, talk = sj.Exponential(48 / 60), sj.Exponential(1 / 60)
        >>> q = sj.Queue(calls, talk, servers=50, patience=sj.Exponential(1 / 120))
        >>> round(q.service_level(20), 3), round(q.abandon_probability, 3)
        (0.943, 0.031)
        """
        times = _checks.floats("t", t)
        levels, asked = np.where(np.isnan(times), np.nan, 0.0), (times >= 0) & (times < np.inf)
        if asked.any():
            levels[asked] = self._read(lambda method: method.service_level(times[asked]))
        if np.isposinf(times).any():
            levels[np.isposinf(times)] = 1 - self._means.loss_probability - self._means.abandon_probability
        return levels[()]

    def timetable(self, wait: float = 0.0) -> Table:
        """The measures in each interval of a schedule. A customer counts in the interval in which it arrives.

        Parameters
        ----------
        wait : float, default 0
            The wait for the service level.

        Returns
        -------
        dict of ndarray
            The columns ``start``, ``end``, ``arrivals`` (their expected number), ``servers``, ``mean_wait``,
            ``abandon_probability`` and ``service_level``. It prints aligned, and ``pd.DataFrame`` takes it.

        Examples
        --------
        >>> rates, staff = sj.Schedule([0, 8, 24], [2.0, 9.0]), sj.Schedule([0, 8, 24], [4, 12])
        >>> sj.Queue(rates, sj.Exponential(1.0), servers=staff).timetable(wait=0.1)["service_level"].round(2)
        array([0.63, 0.84])
        """
        limit = _checks.number("wait", wait, zero=True)
        if self._system.cycle is None:
            raise ValueError(
                "this queue has no timetable, since neither its arrivals nor its servers are a Schedule; "
                f"use service_level({wait})"
            )
        return self._read(lambda method: method.timetable(limit))

    def length_pmf(self, k: ArrayLike) -> Any:
        """The share of time with exactly `k` customers present, those in service included.

        Parameters
        ----------
        k : array_like
            Lengths. As in scipy, a negative or fractional one has probability zero.

        Returns
        -------
        float or ndarray
            The probabilities, in the shape of `k`.

        Examples
        --------
        >>> sj.Queue(sj.Exponential(1.0), sj.Exponential(2.0)).length_pmf([0, 1, 2])
        array([0.5  , 0.25 , 0.125])
        """
        lengths, chances = length_indices(k)
        if (asked := lengths >= 0).any():
            chances[asked] = self._read(lambda method: method.length_pmf(lengths[asked]))
        return chances[()]

    @property
    def wait(self) -> PhaseType:
        """The law of the time from arrival to the start of service, or to giving up. It has an atom at zero.

        Examples
        --------
        >>> call_centre = sj.Queue(sj.Exponential(100 / 30), sj.Exponential(1 / 3), servers=14)
        >>> round(call_centre.wait.sf(0), 4)
        0.1741
        """
        return self._read(lambda method: method.wait)

    @property
    def response(self) -> PhaseType:
        """The law of the time from arrival to departure.

        Examples
        --------
        >>> round(sj.Queue(sj.Exponential(1.0), sj.Exponential(2.0)).response.ppf(0.99), 3)
        4.605
        """
        return self._read(lambda method: method.response)

    def simulate(
        self,
        n: int | None = None,
        *,
        precision: float | None = None,
        gaps: ArrayLike | None = None,
        service_times: ArrayLike | None = None,
        confidence: float = 0.95,
        rng: Seed = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> SimulationResult:
        """Estimate the measures by an event simulation, with confidence intervals from batch means.

        Parameters
        ----------
        n : int, optional
            The number of arrivals to measure, at least 20, after a warm-up. Recorded values are replayed from
            an empty queue, and by default all of them are. With `precision` it is the limit, by default 200
            million.
        precision : float, optional
            Run until the interval of the mean wait reaches no further from it than this share, such as 0.01.
        gaps : array_like, optional
            Recorded times between arrivals, to use in place of the arrival model.
        service_times : array_like, optional
            Recorded service times, one for each arrival, to use in place of the service model.
        confidence : float, default 0.95
            The level of the intervals.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        workers : int, optional
            The number of cores to use, by default all. The result does not depend on it.
        progress : bool, optional
            Whether to show a bar. By default a long run shows one on a terminal or in a notebook.

        Returns
        -------
        SimulationResult
            The measures under the same names, each with a ``value`` and the bounds ``low`` and ``high``.

        Warns
        -----
        ConvergenceWarning
            If the run is so short against the queue's memory that the intervals are too narrow.
        AccuracyWarning
            If the run reaches its limit before its precision.

        Examples
        --------
        >>> q = sj.Queue(sj.Exponential(1.0), sj.Erlang(2, 4.0))
        >>> wait = q.simulate(1_000_000, confidence=0.999, rng=1).mean_wait
        >>> wait.low < q.mean_wait < wait.high
        True
        """
        options = gaps, service_times, confidence, _checks.seed(rng), progress
        return simulate(self._system, n, *options, precision=precision, workers=workers)

    def summary(self) -> Summary:
        """A table of the measures, as text.

        Examples
        --------
        >>> print(sj.Queue(sj.Exponential(1.0), 0.5, capacity=4).summary())
        M/D/1/4 queue at a load of 0.5
          utilization       0.49...
        """
        system, digits = self._system, 6 if self.exact else 4

        def shown(name: str) -> str:
            is_unseen = name.endswith("probability") and not (self.exact or getattr(self._means, name))
            return "none seen" if is_unseen else f"{getattr(self, name):.{digits}g}"

        facts = [(name, shown(name)) for name in report.measures(system)]
        facts.append(("share delayed", f"{self._means.delay_probability:.{digits}g}"))
        if system.cycle is not None and self.exact:
            facts.append(("longest mean wait", report.worst_interval(self.timetable())))
        elif self.exact and not self._has(lambda method: method.response):
            facts.append(("percentiles", "not exact here; wait, response and simulate give simulated ones"))
        else:
            laws = {"wait": self.wait, "response": self.response}
            facts += [(f"{name} {report.PERCENTILES}", report.percentiles(law)) for name, law in laws.items()]
        if not self.exact:
            facts.append(("simulated", self._simulated.precision()))
        return report.summary(report.title(system), facts)

    def plot(self) -> Figure:
        """Draw the tail of the wait, and the loss against the capacity. It needs the ``plot`` extra.

        With patience the second panel is the service level, and with a schedule the figure is the timetable.

        Examples
        --------
        >>> figure = sj.Queue(sj.Exponential(1.0), sj.Erlang(2, 2.5)).plot()  # doctest: +SKIP
        """
        # The figure itself says what is simulated, so the warning is kept for the first number that is read.
        had_warned, self._has_warned = self._has_warned, True
        try:
            figure: Figure = _hooks.plot(self)
        finally:
            self._has_warned = had_warned
        return figure

    @cached_property
    def _means(self) -> Means:
        return self._read(lambda method: method.means)

    def _has(self, measure: Callable[[Method], object]) -> bool:
        """Whether an exact method gives the measure."""
        try:
            self._exact.read(measure)
        except ValueError:
            return False
        return True

    def _read(self, measure: Callable[[Method], T]) -> T:
        try:
            return self._exact.read(measure)
        except ValueError as refusal:
            reason = str(refusal)
        value = measure(self._simulated)
        if not self._has_warned:
            warn(f"{reason}, so it is simulated: {self._simulated.precision()}", AccuracyWarning)
            self._has_warned = True
        return value

    def _seen(self, share: float, event: str) -> float:
        if share or self.exact:
            return share
        raise ValueError(
            f"there is no exact answer, and none of {self._simulated.run.n:,} simulated arrivals "
            f"{event}, so that share is too small to tell; simulate(n) gives an upper bound for it"
        )
