"""The way into the core's joint fitter, for a fit and for its bootstrap replicates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sojourn import _core, _result
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.fitting import engine, forms
from sojourn.fitting.observations import Observations
from sojourn.fitting.regression.design import Design, weights_of
from sojourn.fitting.resampling import resampled
from sojourn.phase import PhaseType, Transformed


@dataclass(frozen=True)
class Point:
    """A model in the core's terms: its coefficients are those of the design's matrix."""

    baseline: forms.Packed
    coefficients: Floats
    parameter: float


@dataclass(frozen=True)
class Problem:
    """A fit with a baseline of `order` phases, or with a `penalty` for each parameter, of up to that."""

    observations: Observations
    design: Design
    transform: str | None
    options: engine.Options
    order: int
    penalty: float | None

    @classmethod
    def of(
        cls,
        observations: Observations,
        design: Design,
        transform: str | None,
        options: engine.Options,
        order: int | None,
        criterion: str,
    ) -> Problem:
        if order is not None:
            return cls(observations, design, transform, options, order, None)
        observations.warn_if_weights_are_shares()
        penalty = _result.penalty(criterion, max(observations.total_weight, 2))
        return cls(observations, design, transform, options, engine.MAX_AUTOMATIC_PHASES, penalty)

    def read(self, estimates: _core.regression.Flat) -> tuple[PhaseType | Transformed, Point]:
        """The baseline, and the point from which a replicate starts."""
        form, parameters, coefficients, parameter = estimates
        base = forms.unpack(form, np.array(parameters), self.options.structure, self.options.start)
        packed = forms.pack(base) if form == "pattern" else forms.Packed(form, np.array(parameters))
        baseline = base if self.transform is None else Transformed(base, self.transform, parameter)
        return baseline, Point(packed, np.array(coefficients), parameter)

    def resampler(
        self, base: PhaseType, start: Point
    ) -> Callable[[np.random.Generator], tuple[PhaseType | Transformed, Floats]]:
        """A function that resamples the rows, and fits the baseline and the coefficients from `start`."""
        rows, design = self.observations, self.design
        events = (rows.upper > 0) & (rows.upper < np.inf)
        needs_span = bool(design.origin.size) and design.spans(events * weights_of(rows))
        options = self.options if start.baseline.pattern is None else replace(self.options, start=base)
        penalty = None if options.structure == "hyperexponential" else self.penalty

        def replicate(rng: np.random.Generator) -> tuple[PhaseType | Transformed, Floats]:
            problem = replace(self, observations=resampled(rows, rng), options=options, penalty=penalty)
            if needs_span and not design.spans(events * weights_of(problem.observations)):
                raise ValueError("a level, or a value of some covariate, has no events in the resampled rows")
            baseline, point = problem.read(_core.regression.refit(problem, start, Call()))
            return baseline, design.mixing @ point.coefficients

        return replicate
