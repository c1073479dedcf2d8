"""A quicker way to the probabilities and quantiles of the wait in a long buffer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase import PhaseType
from sojourn.phase.distribution import phase_type, representation_of
from sojourn.phase.evaluator import Function
from sojourn.phase.representation import Representation

# Up to this many phases, stepping through time is quick enough, and a little more accurate.
MAX_STEPPED_ORDER = 500


def accelerated(law: PhaseType) -> PhaseType:
    """The same law, evaluated through its transform if it is long and acyclic."""
    if law.order <= MAX_STEPPED_ORDER:
        return law
    form = representation_of(law)
    inversion = _core.queues.Acyclic.of(form.alpha, form.atom, form.generator)
    return law if inversion is None else phase_type(form, TransformEvaluator(form, inversion))


@dataclass(frozen=True)
class TransformEvaluator:
    """An `Evaluator` that inverts the Laplace transform, and steps through time where that answers NaN."""

    stepping: Representation
    inversion: _core.queues.Acyclic

    @property
    def atom(self) -> float:
        return self.stepping.atom

    def evaluate(self, function: Function, times: Floats) -> Floats:
        values = self.inversion.evaluate(function, times, Call())
        missed = np.isnan(values)
        values[missed] = self.stepping.evaluate(function, times[missed])
        return values

    def invert(self, levels: Floats, *, upper: bool) -> Floats:
        times = self.inversion.invert(levels, upper, self.stepping.occupation.sum(), Call())
        missed = np.isnan(times) & (levels >= 0) & (levels <= 1)
        if missed.any():
            times[missed] = self.stepping.invert(levels[missed], upper=upper)
        return times

    def sample(self, seed: int, count: int) -> Floats:
        return self.invert(1 - np.random.default_rng(seed).random(count), upper=True)
