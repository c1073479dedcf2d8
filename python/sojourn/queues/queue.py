"""The queue that users build, and its exact measures."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _hooks
from sojourn._checks import Floats, Seed
from sojourn._model import Model
from sojourn._result import Summary
from sojourn.arrivals import MAP
from sojourn.phase import PhaseType
from sojourn.phase.distribution import phase_type
from sojourn.phase.representation import Representation
from sojourn.queues import closed_forms, report
from sojourn.queues.exact import Solver
from sojourn.queues.simulate import SimulationResult, simulate
from sojourn.queues.steady import Means, SteadyState
from sojourn.queues.system import System
from sojourn.queues.waiting import response, solved_wait

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Queue(Model):
    """A first-come, first-served queue in its steady state.

    The measures are exact, and are computed when first read. Where there is no exact answer they raise a
    ValueError, and `simulate` still works. Waits and responses are those of the accepted customers.

    Parameters
    ----------
    arrivals : MAP or PhaseType
        The arrival process, or the law of independent gaps. A gap of zero makes a batch.
    service : PhaseType or float
        The law of the service time, or a fixed time. A customer who needs no time still waits in line.
    servers : int, default 1
        The number of servers.
    capacity : int, optional
        The most customers present, those in service included. An arrival that finds as many is lost.
        Without a capacity, the load must be below 1.

    Examples
    --------
    >>> q = sj.Queue(sj.Exponential(1.0), sj.Erlang(2, 2.5))
    >>> round(q.utilization, 6), round(q.mean_wait, 6), round(q.response.ppf(0.99), 2)
    (0.8, 2.4, 13.76)
    """

    def __init__(
        self,
        arrivals: MAP | PhaseType,
        service: PhaseType | float,
        servers: int = 1,
        capacity: int | None = None,
    ):
        self._system = System.checked(arrivals, service, servers, capacity)
        self._system.require_stability()

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("arrivals", "service", "servers", "capacity")}

    @property
    def arrivals(self) -> MAP | PhaseType:
        """The arrival process, or the law of the gaps."""
        return self._system.arrivals

    @property
    def service(self) -> PhaseType | float:
        """The law of the service time, or the fixed time."""
        return self._system.service

    @property
    def servers(self) -> int:
        """The number of servers."""
        return self._system.servers

    @property
    def capacity(self) -> int | None:
        """The most customers present, or None for no limit."""
        return self._system.capacity

    @property
    def utilization(self) -> float:
        """The share of time that a server is busy. Lost customers bring no work."""
        return self._system.load if self.capacity is None else min(self._means.accepted / self.servers, 1.0)

    @property
    def mean_wait(self) -> float:
        """The mean time from arrival to the start of service."""
        return self._means.waiting / self._means.accepted * self._system.mean_service

    @property
    def mean_response(self) -> float:
        """The mean time from arrival to departure."""
        return self.mean_wait + self._system.mean_service

    @property
    def mean_length(self) -> float:
        """The time average of the number present, those in service included."""
        return self._means.waiting + self._means.accepted

    @property
    def loss_probability(self) -> float:
        """The share of the arrivals that find the queue full."""
        return self._loss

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
        return self._steady_state.length_pmf(k)[()]

    @property
    def wait(self) -> PhaseType:
        """The law of the time from arrival to the start of service. Its atom at zero is those served at once.

        Examples
        --------
        >>> call_centre = sj.Queue(sj.Exponential(100 / 30), sj.Exponential(1 / 3), servers=14)
        >>> round(call_centre.wait.sf(0), 4)
        0.1741
        """
        return self._wait

    @property
    def response(self) -> PhaseType:
        """The law of the time from arrival to departure.

        Examples
        --------
        >>> round(sj.Queue(sj.Exponential(1.0), sj.Exponential(2.0)).response.ppf(0.99), 3)
        4.605
        """
        return self._response

    def simulate(
        self,
        n: int | None = None,
        *,
        gaps: ArrayLike | None = None,
        service_times: ArrayLike | None = None,
        confidence: float = 0.95,
        rng: Seed = None,
        progress: bool | None = None,
    ) -> SimulationResult:
        """Estimate the measures by an event simulation, with confidence intervals from batch means.

        Parameters
        ----------
        n : int, optional
            The number of arrivals to measure, at least 20. A twentieth as many go before them as a warm-up.
            Recorded values are replayed from an empty queue without one, and by default all of them are.
        gaps : array_like, optional
            Recorded times between arrivals, to use in place of the arrival model.
        service_times : array_like, optional
            Recorded service times, one for each arrival, to use in place of the service model.
        confidence : float, default 0.95
            The level of the intervals.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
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

        Examples
        --------
        >>> q = sj.Queue(sj.Exponential(1.0), sj.Erlang(2, 4.0))
        >>> wait = q.simulate(1_000_000, confidence=0.999, rng=1).mean_wait
        >>> wait.low < q.mean_wait < wait.high
        True
        """
        return simulate(self._system, n, gaps, service_times, confidence, _checks.seed(rng), progress)

    def summary(self) -> Summary:
        """A table of the exact measures, as text.

        Examples
        --------
        >>> print(sj.Queue(sj.Exponential(1.0), 0.5, capacity=4).summary())
        M/D/1/4 queue at a load of 0.5
          utilization       0.49...
        """
        facts = [(name, f"{getattr(self, name):.6g}") for name in report.measures(self._system)]
        facts.append(("share delayed", f"{self._means.delay_probability:.6g}"))
        if isinstance(self.service, PhaseType):
            try:
                laws = {"wait": self.wait, "response": self.response}
                facts += [
                    (f"{name} {report.PERCENTILES}", report.percentiles(law)) for name, law in laws.items()
                ]
            except ValueError as refusal:
                facts.append(("percentiles", f"not available: {refusal}"))
        return report.summary(report.title(self._system), facts)

    def plot(self) -> Figure:
        """Draw the tail of the wait, and the loss against the capacity. It needs the ``plot`` extra.

        Examples
        --------
        >>> figure = sj.Queue(sj.Exponential(1.0), sj.Erlang(2, 2.5)).plot()  # doctest: +SKIP
        """
        figure: Figure = _hooks.plot(self)
        return figure

    def _losses(self, most: int, target: float = 0.0) -> Floats:
        """The loss at each capacity from `servers` to `most`, in one sweep.

        With a positive `target`, the array ends at the first loss that is no larger.
        """
        losses = self._solver.losses(most, target)
        return losses if target else np.pad(losses, (0, most - self.servers + 1 - len(losses)))

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self._system)

    @cached_property
    def _steady_state(self) -> SteadyState:
        return self._solver.steady_state()

    @cached_property
    def _means(self) -> Means:
        return closed_forms.means(self._system) if closed_forms.applies(self._system) else self._steady_state

    @cached_property
    def _loss(self) -> float:
        return 0.0 if self.capacity is None else self._solver.loss(self._steady_state)

    @cached_property
    def _wait(self) -> PhaseType:
        if not isinstance(self.service, PhaseType):
            raise ValueError(
                "with a fixed service time, the wait and the response are not phase-type; "
                "use simulate(), whose wait and response have sf and ppf"
            )
        if not closed_forms.applies(self._system):
            return solved_wait(self._solver, self._steady_state)
        start, jumps, exits = closed_forms.delay(self._system, self.service)
        return phase_type(Representation.from_jumps(start * self._means.delay_probability, jumps, exits))

    @cached_property
    def _response(self) -> PhaseType:
        wait = self.wait
        assert isinstance(self.service, PhaseType)
        return response(wait, self.service, self._means)
