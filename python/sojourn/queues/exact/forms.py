"""Models as the plain matrices that the exact solvers take, in units of the mean service time."""

from __future__ import annotations

import graphlib
from dataclasses import dataclass

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn.arrivals import MAP
from sojourn.phase import PhaseType, closure
from sojourn.phase.distribution import representation_of
from sojourn.queues.system import System


@dataclass(frozen=True)
class ArrivalForm:
    """A MAP with ``D1 = exit @ entry``, in which a gap is zero with probability `repeat`.

    The columns of `exit` are the *marks* of an arrival, on which alone the next phase depends.
    """

    jumps: Floats
    exit: Floats
    entry: Floats
    repeat: float

    @property
    def has_cycle(self) -> bool:
        return bool(np.tril(self.jumps).any())


@dataclass(frozen=True)
class ServiceForm:
    """A service time that is zero with probability `instant`, and else starts by `alpha`."""

    alpha: Floats
    jumps: Floats
    exit: Floats
    instant: float

    @property
    def has_cycle(self) -> bool:
        return bool(np.tril(self.jumps).any())


def arrival_form(system: System) -> ArrivalForm:
    arrivals, unit = system.arrivals, system.mean_service
    assert isinstance(arrivals, MAP | PhaseType)
    if isinstance(arrivals, PhaseType):
        alpha, jumps, exits = _visited(arrivals)
        return ArrivalForm(
            jumps * unit, exits[:, None] * unit, alpha[None, :], representation_of(arrivals).atom
        )
    kept = np.flatnonzero(arrivals.stationary)
    kept = kept[_sorted(arrivals.D0[np.ix_(kept, kept)])]
    jumps, arriving = (matrix[np.ix_(kept, kept)] * unit for matrix in (arrivals.D0, arrivals.D1))
    np.fill_diagonal(jumps, 0.0)
    # An arrival is remembered by the phase that it left or by the one it entered, whichever are fewer.
    sources, targets, identity = arriving.any(axis=1), arriving.any(axis=0), np.eye(len(kept))
    if targets.sum() <= sources.sum():
        return ArrivalForm(jumps, arriving[:, targets], identity[targets], 0.0)
    rates = arriving[sources].sum(axis=1)
    return ArrivalForm(jumps, identity[:, sources] * rates, arriving[sources] / rates[:, None], 0.0)


def service_form(service: PhaseType, unit: float) -> ServiceForm:
    alpha, jumps, exits = _visited(service)
    alpha = alpha / alpha.sum()
    if not exits[:-1].any() and np.array_equal(jumps, np.diag(np.diag(jumps, 1), 1)):
        alpha, jumps, exits = _reversed_series(alpha, jumps.sum(axis=1) + exits)
    return ServiceForm(alpha, jumps * unit, exits * unit, representation_of(service).atom)


def acyclic_form(system: System) -> _core.queues.Acyclic | None:
    """The service time, which must be acyclic, or None if it is fixed."""
    if not isinstance(system.service, PhaseType):
        return None
    form = closure.scaled(representation_of(system.service), 1 / system.mean_service)
    return _core.queues.Acyclic.of(form.alpha, form.atom, form.generator)


def _reversed_series(alpha: Floats, rates: Floats) -> tuple[Floats, Floats, Floats]:
    """Phases in series, as in CF1, run backward as a Coxian. With one first phase, the wait's T is sparse."""
    passing = np.cumsum(alpha)[::-1]
    onward = rates[:0:-1] * (passing[1:] / passing[:-1])
    return np.eye(1, len(alpha))[0], np.diag(onward, 1), rates[::-1] * (alpha[::-1] / passing)


def visited_phases(model: object) -> int:
    """The number of phases that the model's form keeps."""
    assert isinstance(model, MAP | PhaseType)
    return int(
        np.count_nonzero(model.stationary if isinstance(model, MAP) else representation_of(model).reached)
    )


def _visited(model: PhaseType) -> tuple[Floats, Floats, Floats]:
    """The start, the jumps and the exit rates of the phases that can be reached."""
    kept = np.flatnonzero(representation_of(model).reached)
    block = model.T[kept][:, kept]
    jumps = np.maximum(block.toarray() if hasattr(block, "nnz") else block, 0.0)
    order = _sorted(jumps)
    return model.alpha[kept[order]], jumps[np.ix_(order, order)], model.exit_rates[kept[order]]


def _sorted(rates: Floats) -> list[int]:
    """An order of the phases in which every jump leads forward, or the given one if there is a cycle."""
    given = list(range(len(rates)))
    if not np.tril(rates, -1).any():
        return given
    predecessors = {phase: np.flatnonzero(rates[:, phase] > 0).tolist() for phase in given}
    try:
        return list(graphlib.TopologicalSorter(predecessors).static_order())
    except graphlib.CycleError:
        return given
