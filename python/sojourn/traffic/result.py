"""The results of fitting an arrival process, which can all be checked against their trace."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn import _checks, _hooks
from sojourn._checks import Floats
from sojourn._result import LikelihoodResult, Result
from sojourn._table import Table, aligned
from sojourn._warnings import AccuracyWarning, warn
from sojourn.arrivals.process import MAP, MMPP
from sojourn.arrivals.traces import Traces
from sojourn.phase import PhaseType
from sojourn.traffic.check import EXPONENTIAL, LOADS, Check, has_few_events
from sojourn.traffic.replay import MAX_COUNTED_EVENTS, Replay
from sojourn.traffic.resampling import resampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A model's rate is far from the trace's if they differ by more than this share.
_RATE_TOLERANCE = 0.05
# The distance between data and model is taken at no more than this many of the sorted gaps.
_DISTANCE_POINTS = 20_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TraceFit(Result[MAP]):
    """An arrival process with the trace that it was fitted to."""

    # The checked data: an array of gaps (also when timestamps were given), or the Binned counts.
    # Several traces are a tuple of those.
    _data: Any
    # The tick of the clock, within which the fit moved the events.
    _resolution: float = 0.0

    def check(self, *, service: PhaseType | float | None = None, servers: int = 1) -> Table:
        """Compare the model's mean wait with that of a replay of the trace, at loads from 0.1 to 0.95.

        Parameters
        ----------
        service : PhaseType or float, optional
            The law of the service time, or any number for a fixed time. It is rescaled to each load. The
            default is exponential.
        servers : int, default 1
            The number of servers.

        Returns
        -------
        Table
            The columns ``load``, ``trace_wait`` and ``model_wait``. The load is that which the trace puts on
            the servers, and the waits are in its unit of time. The model's wait is infinite where its own
            rate overloads the servers.

        Examples
        --------
        >>> gaps = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]]).rvs(2000, rng=1)
        >>> list(sj.fit_mmpp(gaps, 2).check(service=sj.Erlang(2, 1.0), servers=3))
        ['load', 'trace_wait', 'model_wait']
        """
        servers = _checks.whole_number("servers", servers, least=1)
        if service is None and servers == 1:
            check = self._check
        else:
            check = Check.of(self.model, Replay.of(traces_of(self)), _service(service), servers)
        for note in thinning(traces_of(self)):
            warn(note, AccuracyWarning)
        if has_few_events(LOADS, check.n_events).all():
            warn(f"a trace of {check.n_events} events is too short to judge any load", AccuracyWarning)
        return check.table()

    def plot(self, *, intervals: bool = False) -> Figure:
        """Draw the fit beside its data. It needs the ``plot`` extra.

        Parameters
        ----------
        intervals : bool, default False
            Whether to shade a 95% bootstrap interval around the model's mean wait. It takes 200 refits.

        Examples
        --------
        >>> gaps = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]]).rvs(500, rng=1)
        >>> figure = sj.fit_mmpp(gaps, 2).plot()
        """
        figure: Figure = _hooks.plot(self, intervals=intervals)
        return figure

    @cached_property
    def _check(self) -> Check:
        return Check.of(self.model, Replay.of(traces_of(self)))

    def _title(self) -> str:
        return f"{type(self.model).__name__} with {self.model.order} state{'s' * (self.model.order > 1)}"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ArrivalFit(TraceFit, LikelihoodResult[MAP]):
    """An arrival process fitted by likelihood. Its `loglik` is the exact one, whatever the method.

    Attributes
    ----------
    method : str
        The method that made the fit.
    """

    method: str

    def _resampler(self) -> Callable[[np.random.Generator], MAP]:
        return resampler(self.model, traces_of(self), self.method)

    def _facts(self) -> list[tuple[str, str]]:
        traces = traces_of(self)
        return [
            *super()._facts(),
            *labelled("traces", [f"{len(traces.parts):,}"] if len(traces.parts) > 1 else []),
            ("rate", _beside(traces.rate, self.model.rate)),
            *(_count_facts if traces.is_binned else _gap_facts)(self.model, traces),
            *labelled("mean wait", [*self._check.mean.verdict(), *thinning(traces)]),
            *labelled("too short to judge", self._check.doubts()),
            *labelled("warning", cautions(self)),
            ("method", self.method),
        ]

    def _tables(self) -> list[str]:
        model = self.model
        matrices = {"Q": model.Q} if isinstance(model, MMPP) else {"D0": model.D0, "D1": model.D1}
        rates = [
            by_state({f"{name} to {state}": column for state, column in enumerate(matrix.T, 1)})
            for name, matrix in matrices.items()
        ]
        return [
            self._check.text(),
            by_state(state_columns(model)),
            *rates,
            *self._comparison("states", model.order),
        ]


def traces_of(fit: TraceFit) -> Traces:
    """The data of a fit."""
    return Traces.of(fit._data, fit._resolution)


def check_of(fit: TraceFit) -> Check:
    """The fit before one exponential server."""
    return fit._check


def cautions(fit: ArrivalFit) -> list[str]:
    """What the user of a likelihood fit must know before sizing a queue with it."""
    share = fit.model.rate / traces_of(fit).rate
    faults = [
        *(["does not queue as the trace does"] if fit._check.misses.any() else []),
        *([f"has {share:.2f} times the trace's rate"] if abs(share - 1) > _RATE_TOLERANCE else []),
    ]
    advice = "for waits and buffers, use sj.fit_traffic or the command sojourn traffic"
    return [f"this model {', and '.join(faults)};", advice] if faults else []


def labelled(name: str, lines: list[str]) -> list[tuple[str, str]]:
    """Lines of a summary, of which only the first shows the name."""
    return [("" if index else name, line) for index, line in enumerate(lines)]


def state_columns(model: MAP) -> dict[str, Floats]:
    """What every summary tells of each state."""
    return {"time share": model.stationary, "arrival rate": model.D1.sum(axis=1)}


def by_state(columns: dict[str, Floats]) -> str:
    """A table with a row for each state."""
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    return aligned(["state", *columns], [[str(state), *(f"{x:.4g}" for x in row)] for state, row in rows])


def _service(service: Any) -> PhaseType | float:
    if service is None:
        return EXPONENTIAL
    if isinstance(service, PhaseType):
        _checks.number("the mean of service", service.mean())
        return service
    if hasattr(service, "cdf"):
        raise ValueError(
            f"service is {service!r}; it must be a phase-type law or a fixed time, so give "
            "sj.approximate(service).model"
        )
    return _checks.number("service", service)


def thinning(traces: Traces) -> list[str]:
    """A note on counts that hold too many events to replay, if they do."""
    if not traces.is_binned or traces.n_events <= MAX_COUNTED_EVENTS:
        return []
    share = MAX_COUNTED_EVENTS / traces.n_events
    return [f"the waits are those of a random {share:.2g} of the events, which are too many to replay"]


def _beside(observed: float, modelled: float) -> str:
    return f"{modelled:.4g} (data {observed:.4g})"


def _gap_facts(model: MAP, traces: Traces) -> list[tuple[str, str]]:
    gaps = traces.dithered().times
    ordered = np.sort(gaps)
    ranks = np.linspace(0, len(gaps) - 1, min(len(gaps), _DISTANCE_POINTS)).astype(int)
    expected = model.marginal().cdf(ordered[ranks])
    distance = max(np.max(expected - ranks / len(gaps)), np.max((ranks + 1) / len(gaps) - expected))
    facts = [("KS distance of gaps", f"{distance:.4f}")]
    if ordered[0] < ordered[-1]:
        excess = gaps / gaps.mean() - 1
        facts.append(
            ("lag-1 correlation", _beside(excess[1:] @ excess[:-1] / (excess @ excess), float(model.acf(1))))
        )
    if ties := np.count_nonzero(traces.times == 0):
        tick = f" of {traces.resolution:.3g}" if traces.resolution else ""
        facts.append(("zero gaps", f"{ties:,} (spread over their tick{tick} for the fit)"))
    return facts


def _count_facts(model: MAP, traces: Traces) -> list[tuple[str, str]]:
    widths, rate = traces.times, traces.rate
    observed = np.mean((np.asarray(traces.counts) - rate * widths) ** 2 / (rate * widths))
    modelled = float(model.idc(widths.mean()))
    distance = abs(modelled - observed) / max(modelled, observed)
    return [
        ("dispersion of counts", _beside(observed, modelled)),
        ("distance in dispersion", f"{distance:.1%}"),
    ]
