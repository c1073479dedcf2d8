"""The result of fitting an arrival process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._checks import Floats
from sojourn._result import LikelihoodResult
from sojourn._table import aligned
from sojourn.arrivals.process import MAP, MMPP
from sojourn.arrivals.traces import Traces
from sojourn.fitting.grouped import Binned
from sojourn.traffic.resampling import resampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The distance between data and model is taken at no more than this many of the sorted gaps.
_DISTANCE_POINTS = 20_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ArrivalFit(LikelihoodResult[MAP]):
    """A fitted arrival process. Its `loglik` is the exact one in continuous time, whatever the method.

    Attributes
    ----------
    method : str
        The method that made the fit.
    """

    method: str
    # The checked data: an array of gaps (also when timestamps were given), or the Binned counts.
    # Several traces are a tuple of those.
    _data: Any
    # The tick of the clock, within which the fit moved the events.
    _resolution: float = 0.0

    def _resampler(self) -> Callable[[np.random.Generator], MAP]:
        return resampler(self.model, Traces.of(self._data, self._resolution), self.method)

    def plot(self) -> Figure:
        """Draw the fit beside its data. It needs the ``plot`` extra.

        Examples
        --------
        >>> gaps = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]]).rvs(500, rng=1)
        >>> figure = sj.fit_mmpp(gaps, 2).plot()
        """
        return super().plot()

    def _title(self) -> str:
        return f"{type(self.model).__name__} with {self.model.order} state{'s' * (self.model.order > 1)}"

    def _facts(self) -> list[tuple[str, str]]:
        data = self._data
        agreement = (
            _count_facts(self.model, data) if isinstance(data, Binned) else _gap_facts(self.model, data)
        )
        return [*super()._facts(), *agreement, ("method", self.method)]

    def _tables(self) -> list[str]:
        model, states = self.model, range(self.model.order)
        columns = {"time share": model.stationary, "arrival rate": model.D1.sum(axis=1)}
        matrices = {"Q": model.Q} if isinstance(model, MMPP) else {"D0": model.D0, "D1": model.D1}
        groups = [
            columns,
            *({f"{name}[:, {j}]": rates[:, j] for j in states} for name, rates in matrices.items()),
        ]
        tables = [
            aligned(
                ["state", *group],
                [[str(i), *(f"{values[i]:.4g}" for values in group.values())] for i in states],
            )
            for group in groups
        ]
        return [*tables, *self._comparison("states", model.order)]


def _beside(observed: float, modelled: float) -> str:
    return f"{modelled:.4g} (data {observed:.4g})"


def _gap_facts(model: MAP, gaps: Floats) -> list[tuple[str, str]]:
    ordered = np.sort(gaps)
    ranks = np.linspace(0, len(gaps) - 1, min(len(gaps), _DISTANCE_POINTS)).astype(int)
    expected = model.marginal().cdf(ordered[ranks])
    distance = max(np.max(expected - ranks / len(gaps)), np.max((ranks + 1) / len(gaps) - expected))
    facts = [("rate", _beside(1 / gaps.mean(), model.rate)), ("KS distance of gaps", f"{distance:.4f}")]
    if ordered[0] < ordered[-1]:
        excess = gaps / gaps.mean() - 1
        facts.append(
            ("lag-1 correlation", _beside(excess[1:] @ excess[:-1] / (excess @ excess), float(model.acf(1))))
        )
    if ordered[0] == 0:
        facts.append(("zero gaps", f"{np.count_nonzero(gaps == 0):,} (spread over their tick for the fit)"))
    return facts


def _count_facts(model: MAP, bins: Binned) -> list[tuple[str, str]]:
    widths = np.diff(bins.edges)
    rate = bins.counts.sum() / widths.sum()
    observed = np.mean((bins.counts - rate * widths) ** 2 / (rate * widths))
    modelled = float(model.idc(widths.mean()))
    distance = abs(modelled - observed) / max(modelled, observed)
    return [
        ("rate", _beside(rate, model.rate)),
        ("dispersion of counts", _beside(observed, modelled)),
        ("distance in dispersion", f"{distance:.1%}"),
    ]
