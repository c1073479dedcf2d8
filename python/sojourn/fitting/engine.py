"""The one way into the core's fitter, for data and for densities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn import _checks, _core
from sojourn._checks import Seed
from sojourn._runtime import Call
from sojourn.fitting import forms
from sojourn.fitting.observations import Observations
from sojourn.phase import PhaseType

MAX_PHASES = {
    "cf1": 2_000,
    "coxian": 2_000,
    "acyclic": 2_000,
    "general": 100,
    "hyperexponential": 2_000,
    "hypererlang": 2_000,
}
# Of a start with a pattern of its own, whose stiff steps take dense matrices.
MAX_PATTERN_PHASES = 500
MAX_AUTOMATIC_PHASES = MAX_PHASES["cf1"]
MAX_ITERATIONS = 10_000


@dataclass(frozen=True)
class Options:
    structure: str
    method: str
    max_iter: int
    tol: float | None
    seed: int
    start: PhaseType | None
    # A multiple of the usual number of starts. The benchmarks raise it to judge the search.
    effort: int = 1

    @classmethod
    def read(
        cls, structure: str, method: str, start: PhaseType | None, max_iter: int, tol: float | None, rng: Seed
    ) -> Options:
        if start is not None and not isinstance(start, PhaseType):
            raise ValueError(f"start is {start!r}; give a PhaseType, such as the model of an earlier fit")
        if start is not None and not start.alpha.any():
            raise ValueError("start has all its mass at zero; give it a positive alpha")
        return cls(
            _checks.choice("structure", structure, MAX_PHASES),
            _checks.choice("method", method, ("auto", "em")),
            _checks.whole_number("max_iter", max_iter, least=1, most=10**12),
            None if tol is None else _checks.number("tol", tol, zero=True),
            0 if rng is None else _checks.seed(rng),
            start,
        )

    def order(self, phases: int | str) -> int | None:
        """The checked number of phases, or None to choose it."""
        order = _checks.order(
            "phases", phases, most=MAX_PHASES[self.structure if self.start is None else "cf1"]
        )
        if self.start is None:
            return order
        if order not in (None, self.start.order):
            raise ValueError(f"phases is {phases}, but start has {self.start.order}; leave phases out")
        most = MAX_PHASES["cf1"] if forms.pack(self.start).pattern is None else MAX_PATTERN_PHASES
        return _checks.whole_number("the order of start", self.start.order, most=most)


@dataclass(frozen=True)
class Task:
    """Search for `order` phases, or with a `penalty` per parameter for up to so many, or follow `start`."""

    order: int
    penalty: float | None = None
    start: forms.Packed | None = None
    # Whether the start is a fit to like data. With a penalty, the sizes of its stages are then fitted again.
    is_refit: bool = False
    # For the nodes of a density: the log-likelihood of that density itself.
    ceiling: float | None = None

    @classmethod
    def of_order(cls, order: int, options: Options, ceiling: float | None = None) -> Task:
        return cls(order, start=None if options.start is None else forms.pack(options.start), ceiling=ceiling)


def run(
    observations: Observations, task: Task, options: Options, call: Call
) -> tuple[PhaseType, _core.fitting.Outcome]:
    """The fitted model, and all that the core says about it."""
    with call:
        outcome = _core.fitting.fit(observations, task, options, call)
    return forms.unpack(outcome.form, np.array(outcome.parameters), options.structure, options.start), outcome
