"""Confidence intervals for any statistic of fitted models, by the bootstrap."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn import _checks
from sojourn._checks import Floats, Seed
from sojourn._estimate import Estimate
from sojourn._result import Result, resampler
from sojourn._warnings import AccuracyWarning, warn
from sojourn.arrivals import MAP, Schedule
from sojourn.batch import fit_many
from sojourn.phase import PhaseType

MAX_REPLICATES = 1_000_000
MAX_VALUES = 200_000_000
# The models' means must explain the statistic this well before they may tell on which side a failure lies.
_LEAST_CORRELATION = 0.7


def bootstrap(
    statistic: Callable[..., Any],
    *fits: Result[Any],
    n: int = 200,
    confidence: float = 0.95,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """A confidence interval for anything that can be computed from fitted models.

    Each replicate resamples the data of every fit, fits the same form of model again, and computes the
    statistic. The interval holds the middle replicates.

    Parameters
    ----------
    statistic : callable
        Takes one model for each fit, and returns a number or an array.
    *fits
        Results of `fit`, `fit_regression`, `fit_mmpp`, `fit_map`, `fit_traffic` or `fit_schedule`. Their data
        are taken to be independent of each other.
    n : int
        The number of replicates.
    confidence : float
        The level of the interval.
    rng : int or numpy.random.Generator, optional
        Varies the replicates. Without it the result is the same on every run.
    workers : int, optional
        The number of threads, every core by default. It never changes the result.
    progress : bool, optional
        Show or hide the progress bar.

    Returns
    -------
    Estimate
        Its `value` is the statistic of the fitted models, and `low` and `high` are the ends of the interval.

    Warns
    -----
    AccuracyWarning
        If replicates fail, as when a queue is overloaded. They count as extreme, so an end may be infinite.

    Examples
    --------
    >>> fit = sj.fit(sj.Erlang(3, 3.0).rvs(500, rng=1), 3)
    >>> wait = sj.bootstrap(lambda service: sj.Queue(sj.Exponential(0.5), service).mean_wait, fit)
    >>> bool(wait.low < wait.value < wait.high)
    True
    """
    _check_subjects(statistic, fits)
    count = _checks.whole_number("n", n, least=2, most=MAX_REPLICATES)
    level = _checks.number("confidence", confidence)
    if level >= 1:
        raise ValueError(f"confidence is {confidence}; it must lie between 0 and 1, as 0.95 does")
    seed = 0 if rng is None else _checks.seed(rng)
    value = _value(statistic(*(fit.model for fit in fits)))
    _checks.require("the statistic", value, ~np.isnan(value), "it must be a number for the fitted models")
    if count * value.size > MAX_VALUES:
        raise ValueError(
            f"n is {count:,} and the statistic has {value.size:,} values; the limit on their product is "
            f"{MAX_VALUES:,}, so ask for fewer"
        )
    samplers = [resampler(fit) for fit in fits]

    def replicate(index: int) -> _Replicate:
        stream, models = np.random.default_rng([seed, index]), []
        try:
            models = [sampler(stream) for sampler in samplers]
            again = _value(statistic(*models))
            if again.shape != value.shape:
                raise ValueError(f"the statistic has shape {again.shape}, and at first had {value.shape}")
        except (ValueError, ArithmeticError) as error:
            return _Replicate(np.full(value.shape, np.nan), _sizes(models, len(fits)), str(error))
        failure = "the statistic is nan" if np.isnan(again).any() else None
        return _Replicate(again, _sizes(models, len(fits)), failure)

    replicates = fit_many(range(count), fitter=replicate, workers=workers, progress=progress)
    low, high = _percentile_interval(replicates, level)
    if failures := [each.failure for each in replicates if each.failure]:
        message = f"{len(failures)} of {count} replicates failed, and widen the interval as extreme values"
        warn(f"{message}. The first: {failures[0]}", AccuracyWarning)
    if count < (needed := math.ceil(2 / (1 - level) - 1 - 1e-9)):
        message = f"n is {count}, so the interval is too narrow for a confidence of {level:g}"
        warn(f"{message}; give at least n={needed}", AccuracyWarning)
    ends = (part.reshape(value.shape) for part in (value, low, high))
    return Estimate(*(part if part.ndim else float(part) for part in ends))


class _Replicate(NamedTuple):
    # NaN where it failed.
    value: Floats
    # The mean time or the mean rate of each model.
    sizes: list[float]
    failure: str | None


def _check_subjects(statistic: object, fits: Sequence[object]) -> None:
    if not callable(statistic):
        raise ValueError(
            f"statistic is {statistic!r}; give a function first and then the fits, as in "
            "sj.bootstrap(lambda model: model.mean(), fit)"
        )
    if not fits:
        raise ValueError("no fit is given; pass the result of a fitter after the statistic")
    for index, fit in enumerate(fits):
        if not isinstance(fit, Result):
            raise ValueError(
                f"fits[{index}] is a {type(fit).__name__}; give the result of a fitter, which holds the "
                "data, and not its model"
            )


def _value(statistic: Any) -> Floats:
    return np.array(
        _checks.floats("the statistic", statistic.value if isinstance(statistic, Estimate) else statistic)
    )


def _sizes(models: list[Any], count: int) -> list[float]:
    def size(model: Any) -> float:
        if isinstance(model, Schedule):
            return float(np.average(model.values, weights=np.diff(model.edges)))
        return model.rate if isinstance(model, MAP) else model.mean() if isinstance(model, PhaseType) else 0.0

    return [size(model) for model in models] or [math.nan] * count


def _percentile_interval(replicates: list[_Replicate], level: float) -> tuple[Floats, Floats]:
    """Efron's percentile interval. Of n replicates, the k-th smallest estimates the quantile k / (n + 1)."""
    values = np.array([each.value.ravel() for each in replicates])
    for_low, for_high = values.copy(), values.copy()
    sizes = np.array([each.sizes for each in replicates])
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        failed, side = np.isnan(values[:, column]), _side_of_failures(values[:, column], sizes)
        for_low[failed, column] = np.inf if side > 0 else -np.inf
        for_high[failed, column] = -np.inf if side < 0 else np.inf
    rank = max(math.floor((len(values) + 1) * (1 - level) / 2 + 1e-9), 1)
    return np.sort(for_low, axis=0)[rank - 1], np.sort(for_high, axis=0)[-rank]


def _side_of_failures(values: Floats, sizes: Floats) -> int:
    """1 if the failed replicates clearly lie above the others, -1 if below, and 0 if that is unclear.

    A queue fails where its load is highest. If the statistic rises with the load, the failures say nothing
    against the interval's lower end.
    """
    known = ~np.isnan(values)
    if not np.isfinite(sizes).all() or len(np.unique(values[known])) < 10 * sizes.shape[1]:
        return 0
    ranks = np.argsort(np.argsort(values[known]))
    design = np.column_stack([np.ones(len(sizes)), sizes / np.where(sizes.any(axis=0), sizes.max(axis=0), 1)])
    predicted = design @ np.linalg.lstsq(design[known], ranks)[0]
    if predicted[known].std() < _LEAST_CORRELATION * ranks.std():
        return 0
    sides = np.sign(predicted[~known] - ranks.mean())
    return int(sides[0]) if (sides == sides[0]).all() else 0
