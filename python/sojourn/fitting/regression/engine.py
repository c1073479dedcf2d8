"""The way into the core's joint fitter, for a fit and for its bootstrap replicates."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn import _core, _result
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.fitting import engine, forms
from sojourn.fitting.observations import Observations
from sojourn.fitting.regression import diagnosis, inference, ties
from sojourn.fitting.regression.design import Design, weights_of
from sojourn.fitting.regression.far_tail import LargestTimes
from sojourn.fitting.resampling import resampled
from sojourn.phase import PhaseType, Transformed

# The share of the replicates whose far tail follows their largest times. The others keep the fit's own value
# inside the interval.
_BENT_SHARE = 0.75


@dataclass(frozen=True)
class Point:
    """A model in the core's terms: its coefficients are those of the design's matrix."""

    baseline: forms.Packed
    coefficients: Floats
    parameter: float


@dataclass(frozen=True)
class Solution:
    baseline: PhaseType | Transformed
    point: Point
    order: int
    # Of the coefficients, and of the log of the tail index.
    standard_errors: Floats
    tail_error: float
    # Whether a replicate fits the sizes of the stages again.
    resizes: bool

    @property
    def base(self) -> PhaseType:
        """The baseline before its transform."""
        return self.baseline.base if isinstance(self.baseline, Transformed) else self.baseline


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

    def solve(self, start: Point | None, call: Call) -> tuple[Solution, dict[str, Any]]:
        """The fit, and the fields that every result has."""
        is_chosen = self.penalty is not None
        rounded = ties.as_intervals(self.observations) if is_chosen else None
        with call:
            found = outcome = _core.regression.fit(
                replace(self, observations=rounded or self.observations), start, call
            )
            problem, (baseline, point) = self, self._read(found.estimates)
            if rounded is not None:
                problem = self._following(baseline, point)
                outcome = _core.regression.fit(problem, point, call)
                baseline, point = problem._read(outcome.estimates)
        count, total = found.n_parameters, self.observations.total_weight
        errors, tail_error = inference.standard_errors(outcome, self.design)
        # A baseline that was chosen on the same rows is a little too narrow, like the residuals of least
        # squares.
        rows = max(total, int(np.count_nonzero(weights_of(self.observations))))
        widening = math.sqrt(rows / max(rows - count, 1)) if is_chosen else 1.0
        resizes = is_chosen and rounded is None and self.options.structure != "hyperexponential"
        return Solution(baseline, point, found.order, widening * errors, widening * tail_error, resizes), {
            "converged": outcome.converged,
            "n_iter": len(outcome.history) - 1,
            "history": np.array(outcome.history),
            "loglik": outcome.loglik,
            "n_observations": total,
            "n_parameters": count,
        }

    def _following(self, baseline: PhaseType | Transformed, point: Point) -> Problem:
        """The problem for an ascent from `point`. A pattern of jumps is read back from its start."""
        base = baseline.base if isinstance(baseline, Transformed) else baseline
        return replace(self, options=replace(self.options, start=base)) if point.baseline.pattern else self

    def _read(self, estimates: _core.regression.Flat) -> tuple[PhaseType | Transformed, Point]:
        form, parameters, coefficients, parameter = estimates
        base = forms.unpack(form, np.array(parameters), self.options.structure, self.options.start)
        packed = forms.pack(base) if form == "pattern" else forms.Packed(form, np.array(parameters))
        baseline = base if self.transform is None else Transformed(base, self.transform, parameter)
        return baseline, Point(packed, np.array(coefficients), parameter)

    def largest_times(self, fitted: Solution) -> LargestTimes | None:
        """Those of the residuals, for a Pareto transform. One phase that was asked for is Lomax's law."""
        if self.transform != "pareto" or self.order == 1:
            return None
        rows, design, coefficients = self.observations, self.design, fitted.point.coefficients
        if coefficients.size:
            rows = diagnosis.residuals(rows, design.matrix @ coefficients - design.origin @ coefficients)
        return LargestTimes.of(rows)

    def resampler(
        self, fitted: Solution
    ) -> Callable[[np.random.Generator], tuple[PhaseType | Transformed, Floats]]:
        """A function that resamples the rows, and fits the baseline and the coefficients again."""
        rows, design = self.observations, self.design
        events = (rows.upper > 0) & (rows.upper < np.inf)
        needs_span = bool(design.origin.size) and design.spans(events * weights_of(rows))
        following, largest = self._following(fitted.baseline, fitted.point), self.largest_times(fitted)

        def replicate(rng: np.random.Generator) -> tuple[PhaseType | Transformed, Floats]:
            problem = replace(following, observations=resampled(rows, rng))
            if needs_span and not design.spans(events * weights_of(problem.observations)):
                raise ValueError("a level, or a value of some covariate, has no events in the resampled rows")
            baseline, point = problem._read(
                _core.regression.refit(problem, fitted.point, fitted.resizes, Call())
            )
            if largest is not None and isinstance(baseline, Transformed) and rng.random() < _BENT_SHARE:
                stretch = math.exp(design.origin @ (point.coefficients - fitted.point.coefficients))
                baseline = largest.imposed_on(baseline, problem.observations, stretch)
            return baseline, design.mixing @ point.coefficients

        return replicate
