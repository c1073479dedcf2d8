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
MAX_AUTOMATIC_PHASES = 100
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
        if isinstance(phases, str) and phases != "auto":
            raise ValueError(f"phases is {phases!r}; give a whole number or 'auto'")
        if self.start is None:
            most = MAX_PHASES[self.structure]
            return None if phases == "auto" else _checks.whole_number("phases", phases, least=1, most=most)
        if phases not in ("auto", self.start.order):
            raise ValueError(f"phases is {phases}, but start has {self.start.order}; leave phases out")
        most = MAX_PHASES["cf1"] if forms.pack(self.start).pattern is None else MAX_PATTERN_PHASES
        return _checks.whole_number("the order of start", self.start.order, most=most)


def run(
    observations: Observations,
    order: int,
    options: Options,
    call: Call,
    *,
    penalty: float | None = None,
    ceiling: float | None = None,
) -> tuple[PhaseType, _core.fitting.Outcome]:
    """Fit `order` phases, or with a `penalty` for each parameter the best order up to that."""
    start = None if options.start is None else forms.pack(options.start)
    with call:
        outcome = _core.fitting.fit(observations, order, penalty, start, ceiling, options, call)
    return forms.unpack(outcome.form, np.array(outcome.parameters), options.structure, options.start), outcome
