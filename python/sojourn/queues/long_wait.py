"""A quicker way to the probabilities and quantiles of the wait in a long buffer."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase import PhaseType

# Up to this many phases, stepping through time is quick enough, and a little more accurate.
MAX_STEPPED_ORDER = 500


def accelerated(law: PhaseType) -> PhaseType:
    """The law, which from now on is evaluated through its transform if it is long and acyclic."""
    if law.order > MAX_STEPPED_ORDER:
        inversion = _core.queues.Inversion.of(law.alpha, law._atom, law._generator)
        if inversion is not None:
            law._engine = cast("_core.phase.Engine", _Shortcut(law._engine, inversion))
    return law


class _Shortcut:
    """A `PhaseType`'s engine that asks the inversion first, and steps only where that answers NaN."""

    def __init__(self, stepping: _core.phase.Engine, inversion: _core.queues.Inversion):
        self._stepping, self._inversion = stepping, inversion

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stepping, name)

    def evaluate(self, name: str, times: Floats, out: Floats, call: Call) -> None:
        out[:] = self._inversion.evaluate(name, times, call)
        missed = np.isnan(out)
        rest = out[missed]
        self._stepping.evaluate(name, times[missed], rest, call)
        out[missed] = rest

    def invert(self, values: Floats, upper: bool, scale: float, call: Call) -> None:
        times = self._inversion.invert(values, upper, scale, call)
        missed = np.isnan(times) & (values >= 0) & (values <= 1)
        if missed.any():
            rest = values[missed]
            self._stepping.invert(rest, upper, scale, call)
            times[missed] = rest
        values[:] = times

    def sample(self, seed: int, occupation: Floats, out: Floats, call: Call) -> None:
        out[:] = 1 - np.random.default_rng(seed).random(len(out))
        self.invert(out, True, occupation.sum(), call)
