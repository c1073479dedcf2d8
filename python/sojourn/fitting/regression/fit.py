"""Maximum-likelihood fits with covariates, with a transform of time, or with both."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Seed
from sojourn._runtime import Call
from sojourn.fitting import engine, forms
from sojourn.fitting.grouped import Binned, Intervals, row_labels
from sojourn.fitting.observations import Observations
from sojourn.fitting.regression import columns
from sojourn.fitting.regression.design import Design
from sojourn.fitting.regression.engine import Point, Problem
from sojourn.fitting.regression.result import RegressionFit, TransformedFit, regression_on
from sojourn.phase import Transformed
from sojourn.phase.transforms import TRANSFORMS


def fit_regression(
    data: ArrayLike | Intervals | Binned,
    covariates: Any,
    phases: int | Literal["auto"] = "auto",
    *,
    observed: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    resolution: float | None = None,
    transform: str | None = None,
    structure: str = "cf1",
    criterion: str = "bic",
    max_iter: int = engine.MAX_ITERATIONS,
    tol: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> RegressionFit:
    """Fit how durations depend on covariates: accelerated failure time on a phase-type baseline.

    A row with covariates x has the baseline's time multiplied by ``exp(x . beta)``. The coefficients and the
    baseline are estimated together, by maximum likelihood.

    Parameters
    ----------
    data : array_like, Intervals or Binned
        Times of at least zero, in any unit. Each time, interval or bin has one row of covariates.
    covariates : pandas or polars frame, mapping of columns, or array
        A column of numbers gets one coefficient. A text or categorical column gets one for each level after
        the first, in its own order or else sorted. The columns of an array are named x1, x2 and so on. There
        is no intercept, since the baseline has a scale.
    phases : int or "auto"
        The order of the baseline. By default `criterion` chooses among models made of Erlang stages.
    observed : array_like of bool, optional
        False where a time is right-censored: the event came later.
    entry : array_like or float, optional
        Left truncation: the age at which each row came under observation.
    weights : array_like, optional
        How many times each row counts. The standard errors take them as counts too.
    resolution : float, optional
        The step to which the exact times were rounded.
    transform : {"pareto", "weibull", "gompertz"}, optional
        Makes the baseline a `Transformed`, with that kind of tail. Its parameter is fitted.
    structure, criterion, max_iter, tol, rng, workers, progress
        As for `fit`.

    Returns
    -------
    RegressionFit
        With `model`, `coefficients`, `table()`, `loglik`, `aic`, `bic`, `summary()` and `plot()`.

    Raises
    ------
    ValueError
        If a column has a missing value or another length than the data, is constant or collinear with others,
        or has a level without events.

    Examples
    --------
    >>> size = np.tile(["large", "small"], 500)
    >>> times = sj.Erlang(3, 2.0).rvs(1000, rng=1) * np.where(size == "small", 0.5, 1)
    >>> fit = sj.fit_regression(times, {"size": size}, 3)
    >>> round(fit.model.factor({"size": "small"}), 1), np.log(0.5) in fit.coefficients["size[small]"]
    (0.5, True)
    """
    options = engine.Options.read(structure, "auto", None, max_iter, tol, rng)
    order, criterion = options.order(phases), _checks.choice("criterion", criterion, ("bic", "aic"))
    transform = None if transform is None else _checks.choice("transform", transform, TRANSFORMS)
    call = Call("fit", workers, progress)
    _check_row_order(data)
    observations = Observations.read(data, observed, entry, weights, resolution)
    known = columns.read(covariates, len(observations.lower))
    _check_labels(data, covariates, observed=observed, entry=entry, weights=weights)
    problem = Problem.of(observations, Design.of(known, observations), transform, options, order, criterion)
    solution, fields = problem.solve(None, call)
    model = regression_on(known, solution.baseline, problem.design.mixing @ solution.point.coefficients)
    return RegressionFit(model=model, _problem=problem, _solution=solution, _columns=known, **fields)


def fit_transformed(
    observations: Observations,
    order: int | None,
    criterion: str,
    options: engine.Options,
    call: Call,
    transform: str,
    start: Transformed | None,
) -> TransformedFit:
    """`fit` with a transform, after its checks. With a `start`, ``options.start`` is that law's base."""
    transform = _checks.choice("transform", transform, TRANSFORMS)
    if options.method == "em":
        raise ValueError("method is 'em', but plain EM cannot fit a transform's parameter; leave method out")
    if options.start is not None and (start is None or start.transform != transform):
        raise ValueError(
            f"start is {start or options.start!r}, but transform is {transform!r}; give a Transformed with "
            "that transform, such as the model of an earlier fit"
        )
    first = None if start is None else Point(forms.pack(start.base), np.empty(0), start.parameter)
    problem = Problem.of(observations, Design.none(), transform, options, order, criterion)
    solution, fields = problem.solve(first, call)
    assert isinstance(solution.baseline, Transformed)
    return TransformedFit(
        model=solution.baseline, _observations=observations, _problem=problem, _solution=solution, **fields
    )


def _check_row_order(data: Any) -> None:
    """scipy's CensoredData sorts its rows by their kind of censoring, and forgets their places."""
    if hasattr(data, "num_censored") and data.num_censored():
        raise ValueError(
            "data is a CensoredData, which reorders its rows, so they no longer match the covariates; give "
            "the times with observed=, or as sj.Intervals"
        )


def _check_labels(data: Any, covariates: Any, **others: Any) -> None:
    """Warn if the covariates have the labels of the data, or else of its other columns, in another order."""
    given = {"data": row_labels(data), **others}
    labelled = [
        (name, column) for name, column in given.items() if hasattr(getattr(column, "index", None), "equals")
    ]
    each = covariates.items() if isinstance(covariates, dict) else ()
    named = {f"covariates[{key!r}]": column for key, column in each}
    _checks.same_order(**dict(labelled[:1]), covariates=covariates, **named)
