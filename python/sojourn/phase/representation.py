"""The representation (alpha, T) of a phase-type law, and its linear algebra."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import _checks, _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase.evaluator import Function
from sojourn.phase.generator import Generator, entries, probabilities


@dataclass(frozen=True, eq=False)
class Representation:
    """The start, the atom at zero and the sub-generator. It is also the usual `Evaluator` of its law."""

    alpha: Floats
    atom: float
    generator: Generator

    @staticmethod
    def checked(alpha: ArrayLike, generator: Generator) -> Representation:
        """With what `alpha` leaves of one as the atom."""
        return Representation(*probabilities("alpha", alpha, length=generator.order), generator)

    @staticmethod
    def from_jumps(alpha: ArrayLike, jumps: Any, exit_rates: ArrayLike) -> Representation:
        """From the rates off the diagonal of `jumps`, dense or sparse, and exact exit rates."""
        sources, targets, rates, diagonal = entries(jumps)
        exits = _checks.non_negative(
            "exit_rates", _checks.vector("exit_rates", exit_rates, length=len(diagonal))
        )
        totals = exits + np.bincount(sources, rates, len(exits))
        generator = Generator.build(sources, targets, rates, exits, totals, hasattr(jumps, "nnz"))
        return Representation.checked(alpha, generator)

    @cached_property
    def engine(self) -> _core.phase.Engine:
        """The law in the core. Building it refuses a chain that is never absorbed."""
        return _core.phase.Engine(self.alpha, self.atom, self.generator)

    @cached_property
    def reached(self) -> NDArray[np.bool_]:
        """Which phases can be reached from the start."""
        return self.engine.reached()

    @cached_property
    def occupation(self) -> Floats:
        """The expected time in each phase that can be reached."""
        return self.occupation_from(self.alpha[self.reached])

    def occupation_from(self, start: Floats) -> Floats:
        """``start @ inv(-T)`` on the phases that can be reached."""
        times = self.engine.solve(start, False, Call())
        return np.asarray(self._factors.solve(start)) if times is None else times

    def accrued(self, rewards: Floats) -> Floats:
        """``inv(-T) @ rewards`` on the phases that can be reached."""
        totals = self.engine.solve(rewards, True, Call())
        return np.asarray(self._factors.solve(rewards, "T")) if totals is None else totals

    @cached_property
    def decay_rate(self) -> float:
        """The rate at which the far tail falls: the limit of the hazard."""
        if not self.alpha.any():
            return math.inf
        if (self.generator.sources < self.generator.targets).all():
            return float(self.generator.totals[self.reached].min())
        return float(self.evaluate("hazard", np.array([np.finfo(float).max]))[0])

    @cached_property
    def equilibrium(self) -> Representation:
        """The law whose density is ``sf / mean``: the rest of a time in progress. The mean is not zero."""
        alpha = np.zeros(len(self.alpha))
        alpha[self.reached] = self.occupation / self.occupation.sum()
        return Representation(alpha, 0.0, self.generator)

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(-self.reached_matrix(sparse=True).T.tocsc())

    def reached_matrix(self, *, sparse: bool) -> Any:
        """T on the phases that can be reached."""
        kept = np.flatnonzero(self.reached)
        return self.generator.matrix(sparse=sparse)[kept][:, kept]

    def time_unit(self) -> float:
        """A power of two near the mean, in which moments neither overflow nor underflow."""
        return math.ldexp(1.0, math.frexp(self.occupation.sum() / (self.alpha.sum() or 1.0))[1])

    def moments(self, unit: float) -> Iterator[float]:
        """The raw moments of ``X / unit``, from order zero."""
        yield 1.0
        times, exponent = self.occupation, 0
        for k in count(1):
            mantissa, shift = math.frexp(times.sum() / unit)
            exponent += shift
            yield math.ldexp(mantissa, exponent) if exponent <= 1024 else math.inf
            times = (k + 1) * self.occupation_from(np.ldexp(times / unit, -shift))

    def evaluate(self, function: Function, times: Floats) -> Floats:
        values = np.empty(len(times))
        self.engine.evaluate(function, times, values, Call())
        return values

    def invert(self, levels: Floats, *, upper: bool) -> Floats:
        times = levels.copy()
        self.engine.invert(times, upper, Call())
        return times

    def sample(self, seed: int, count: int) -> Floats:
        draws = np.empty(count)
        call = Call()
        self.engine.sampler(count, None, call).sample(seed, draws, call)
        return draws
