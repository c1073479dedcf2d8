"""The results of a regression and of a fit with a transform."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sojourn import _hooks
from sojourn._checks import Floats
from sojourn._estimate import Estimate
from sojourn._result import LikelihoodResult
from sojourn._table import Table, aligned
from sojourn.fitting import result
from sojourn.fitting.empirical import Curve
from sojourn.fitting.observations import Observations
from sojourn.fitting.regression import diagnosis, ties
from sojourn.fitting.regression.columns import Column
from sojourn.fitting.regression.design import weights_of
from sojourn.fitting.regression.engine import Problem, Solution
from sojourn.fitting.regression.model import Regression, log_factors
from sojourn.fitting.verdict import Verdict, judge, reservations
from sojourn.phase import HyperErlang, Hyperexponential, PhaseType, Transformed
from sojourn.phase.transformed import tail_index

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The 97.5% point of the normal law.
_NORMAL_POINT = 1.959963984540054
_PARAMETER_NAMES = {"pareto": "scale s", "weibull": "shape k", "gompertz": "growth rate b"}
# With a larger standard error of its log, the tail index gets no interval.
_LARGEST_TAIL_ERROR = 1.0
_TEXT_WIDTH = 100


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RegressionFit(LikelihoodResult[Regression]):
    """What `fit_regression` returns.

    Attributes
    ----------
    model : Regression
    loglik, aic, bic : float
        Of `model` on all the data.
    n_observations, n_parameters : int
    converged : bool
    stop_reason : str
    n_iter : int
    history : ndarray
        The log-likelihood through the final ascent.

    Examples
    --------
    >>> fit = sj.fit_regression([1, 2, 3, 4, 8, 12], {"dose": [0, 0, 0, 1, 1, 1]}, 1)
    >>> round(float(np.exp(fit.coefficients["dose"].value)), 3)
    4.0
    """

    _problem: Problem
    _solution: Solution
    _columns: list[Column]

    @property
    def coefficients(self) -> dict[str, Estimate]:
        """Each coefficient with its 95% interval. Times are multiplied by ``exp(coefficient * value)``."""
        table = self.table()
        ends = (table[name].tolist() for name in ("coefficient", "low", "high"))
        return dict(zip(self.model.coefficients, map(Estimate, *ends), strict=True))

    @property
    def tail_index(self) -> float | None:
        """The power at which the survival function falls in the end, or None without a Pareto transform."""
        return _tail_index(self.model.baseline)

    def table(self) -> Table:
        """A row for each coefficient, which ``pd.DataFrame`` takes as it is.

        The columns are `covariate`, `coefficient`, `time_ratio`, `standard_error`, the ends `low` and `high`
        of the coefficient's 95% interval, and `p_value`, which is Wald's for a coefficient of zero.

        Examples
        --------
        >>> fit = sj.fit_regression([1, 2, 3, 4, 8, 12], {"dose": [0, 0, 0, 1, 1, 1]}, 1)
        >>> fit.table()["time_ratio"].round(3)
        array([4.])
        """
        values, errors = np.array(list(self.model.coefficients.values())), self._solution.standard_errors
        with np.errstate(over="ignore"):
            ratios = np.exp(values)
        return Table(
            {
                "covariate": list(self.model.coefficients),
                "coefficient": values,
                "time_ratio": ratios,
                "standard_error": errors,
                "low": values - _NORMAL_POINT * errors,
                "high": values + _NORMAL_POINT * errors,
                "p_value": [math.erfc(abs(z) / math.sqrt(2)) for z in values / errors],
            }
        )

    def plot(self, *, intervals: bool = False) -> Figure:
        """Draw fitted over Kaplan-Meier curves by group, the residuals and the coefficients.

        It needs the ``plot`` extra.

        Parameters
        ----------
        intervals : bool
            Shade a 95% bootstrap interval around each fitted curve.

        Examples
        --------
        >>> figure = sj.fit_regression([1, 2, 3, 4, 8, 12], {"dose": [0, 0, 0, 1, 1, 1]}, 1).plot()
        """
        figure: Figure = _hooks.plot(self, intervals=intervals)
        return figure

    def _resampler(self) -> Callable[[np.random.Generator], Regression]:
        replicate = self._problem.resampler(self._solution)
        return lambda rng: regression_on(self._columns, *replicate(rng))

    def _residuals(self) -> Observations:
        return diagnosis.residuals(self._problem.observations, log_factors(self.model, self._columns))

    def _verdict(self) -> Verdict:
        # Residuals have lost the grid by which a verdict would know that the times were rounded.
        rows = ties.as_intervals(self._problem.observations) or self._problem.observations
        residuals = diagnosis.residuals(rows, log_factors(self.model, self._columns))
        whole = _judge(Curve.of(residuals), self._problem, self._solution)
        shared = whole.distance if whole.complaint else 0.0
        complaint = diagnosis.group_complaint(self._columns, residuals, self.model.baseline, shared)
        overall = whole.complaint and f"on the baseline's scale of time, {whole.complaint}"
        return Verdict(whole.distance, complaint or overall)

    def _title(self) -> str:
        return f"Regression on {_title(self._solution)}"

    def _facts(self) -> list[tuple[str, str]]:
        rows, baseline = self._problem.observations, self.model.baseline
        observations, *scores = super()._facts()
        return [
            observations,
            ("events", f"{weights_of(rows) @ (rows.upper < np.inf):,.12g}"),
            *scores,
            ("parameters", str(self.n_parameters)),
            *_transform_facts(self._problem, self._solution),
            ("baseline median", f"{baseline.median():.6g}"),
        ]

    def _tables(self) -> list[str]:
        rows = [
            [name, f"{value:.4g}", f"{ratio:.5g}", f"{error:.3g}", f"{low:.4g} to {high:.4g}", _p_value(p)]
            for name, value, ratio, error, low, high, p in zip(*self.table().values(), strict=True)
        ]
        header = ["covariate", "coefficient", "time ratio", "std. error", "95% interval", "p-value"]
        firsts = [f"{column.name} = {column.levels[0]}" for column in self._columns if column.levels]
        against = f"\n  Levels are compared with {', '.join(firsts)}." if firsts else ""
        verdict = textwrap.fill(f"Verdict: {str(self._verdict()).rstrip('.')}.", _TEXT_WIDTH)
        return [aligned(header, rows) + against, verdict, f"The baseline:\n{_parameters(self._solution)}"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TransformedFit(result.Fit):
    """What `fit` returns with a transform: a `Fit` whose model is a `Transformed`."""

    model: Transformed  # type: ignore[assignment]
    _problem: Problem
    _solution: Solution

    @property
    def tail_index(self) -> float | None:
        """The power at which the survival function falls in the end, or None without a Pareto transform."""
        return _tail_index(self.model)

    def _resampler(self) -> Callable[[np.random.Generator], Transformed]:  # type: ignore[override]
        replicate = self._problem.resampler(self._solution)
        return lambda rng: replicate(rng)[0]  # type: ignore[return-value]

    def _title(self) -> str:
        return _title(self._solution)

    @cached_property
    def _judged(self) -> tuple[Verdict, list[str]]:
        curve = Curve.of(self._observations)
        return _judge(curve, self._problem, self._solution), reservations(curve, self.model)

    def _facts(self) -> list[tuple[str, str]]:
        return [*super()._facts(), *_transform_facts(self._problem, self._solution)]

    def _tables(self) -> list[str]:
        return [self._verdict_text(), _parameters(self._solution)]


def regression_on(
    columns: list[Column], baseline: PhaseType | Transformed, coefficients: Floats
) -> Regression:
    return Regression(baseline, coefficients, [c.name for c in columns], [c.levels for c in columns])


def _judge(curve: Curve, problem: Problem, solution: Solution) -> Verdict:
    is_chosen, structure = problem.penalty is not None, problem.options.structure
    return judge(curve, solution.baseline, solution.order, is_chosen=is_chosen, structure=structure)


def _title(solution: Solution) -> str:
    law = solution.baseline
    transform = f" and the {law.transform.title()} transform" if isinstance(law, Transformed) else ""
    return result.title(solution.base) + transform


def _parameters(solution: Solution) -> str:
    """The table of the baseline before its transform, by stages if that is shorter."""
    base, fitted = solution.base, solution.point.baseline
    is_staged = fitted.form in ("stages", "branches") and len(fitted.parameters) < 3 * base.order
    is_mixture = isinstance(base, Hyperexponential | HyperErlang)
    table = result.stage_table(fitted) if is_staged and not is_mixture else result.parameters(base)
    return table if base is solution.baseline else f"Before the transform, the time has this law.\n{table}"


def _p_value(p: float) -> str:
    return "<1e-16" if p < 1e-16 else f"{p:.2g}" if p < 1e-3 else f"{p:.3f}"


def _tail_index(law: PhaseType | Transformed) -> float | None:
    return tail_index(law) if isinstance(law, Transformed) and law.transform == "pareto" else None


def _transform_facts(problem: Problem, solution: Solution) -> list[tuple[str, str]]:
    law = solution.baseline
    if not isinstance(law, Transformed):
        return []
    facts = [(_PARAMETER_NAMES[law.transform], f"{law.parameter:.6g}")]
    if (index := _tail_index(law)) is None:
        return facts
    # Each estimate of the index, with the standard error of its log.
    estimates, alone = [(index, solution.tail_error)], ""
    if (largest := problem.largest_times(solution)) is not None:
        estimates.append((largest.slope(law.parameter), largest.count**-0.5))
        alone = f"; the {largest.count:,.0f} largest times alone give {estimates[1][0]:.3g}"
    known = "hardly determined by the data"
    if solution.tail_error < _LARGEST_TAIL_ERROR:
        ends = [
            value * math.exp(side * _NORMAL_POINT * error) for value, error in estimates for side in (-1, 1)
        ]
        known = f"95% interval {min(ends):.3g} to {max(ends):.3g}"
    return [*facts, ("tail index", f"{index:.4g} ({known}){alone}")]
