"""Whether a regression describes its data.

A row's *residual* is its time over its factor. Under the model, the residuals of any group of rows follow the
baseline. A flexible baseline nearly always fits all the residuals together, so it is the groups that show a
fault.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.fitting.empirical import Curve
from sojourn.fitting.observations import Observations
from sojourn.fitting.regression.columns import Column
from sojourn.fitting.regression.design import weights_of
from sojourn.phase.base import Distribution

Groups: TypeAlias = dict[str, NDArray[np.bool_]]

MOST_GROUPS = 6
_MOST_COLUMNS = 20
# A smaller group cannot show that its law has another shape.
_LEAST_EVENTS = 10
# A miss in probability that is too small to matter, however many rows prove it.
_HARMLESS = 0.03
# The band of a `Curve` is passed by chance with this probability.
_LEVEL = 0.05


def residuals(rows: Observations, log_factors: Floats) -> Observations:
    factors = np.exp(log_factors)
    lower, entry = rows.lower / factors, None if rows.entry is None else rows.entry / factors
    return Observations(
        lower, lower if rows.lower is rows.upper else rows.upper / factors, rows.weights, entry
    )


def subset(rows: Observations, chosen: NDArray[np.bool_]) -> Observations:
    weights, entry = (None if column is None else column[chosen] for column in (rows.weights, rows.entry))
    return Observations(rows.lower[chosen], rows.upper[chosen], weights, entry)


def by_value(column: Column, weights: Floats) -> Groups:
    """The rows of the commonest levels, or of each value if a column has only a few."""
    values, index = np.unique(column.values, return_inverse=True)
    if not column.levels and len(values) > MOST_GROUPS:
        return {}
    totals = np.bincount(index, weights)
    shown = np.sort(np.argsort(-totals, kind="stable")[:MOST_GROUPS])
    names = column.levels or [f"{value:.12g}" for value in values]
    return {names[i]: (index == i) & (weights > 0) for i in shown if totals[i] > 0}


def by_thirds(values: Floats, weights: Floats, names: list[str]) -> Groups:
    cuts = np.quantile(values, [1 / 3, 2 / 3], weights=weights, method="inverted_cdf")
    third = np.searchsorted(cuts, values)
    groups = {name: (third == i) & (weights > 0) for i, name in enumerate(names)}
    return {name: chosen for name, chosen in groups.items() if chosen.any()}


def group_complaint(
    columns: list[Column], rows: Observations, baseline: Distribution, shared: float
) -> str | None:
    """The group whose residuals (`rows`) lie furthest from the baseline, if chance cannot explain it.

    The baseline misses all the rows together by `shared`, for which no group is to blame.
    """
    weights = weights_of(rows)
    events = (rows.upper < np.inf) * np.where(weights > 0, np.maximum(weights, 1), 0)
    groups = [
        (column.name, name, chosen)
        for column in columns[:_MOST_COLUMNS]
        for name, chosen in (
            by_value(column, weights) or by_thirds(column.values, weights, ["low", "middling", "high"])
        ).items()
        if events[chosen].sum() >= _LEAST_EVENTS
    ]
    # Kolmogorov's tail is 2 exp(-2 x^2), so this widens the band to hold for all the groups at once.
    widening = math.sqrt(math.log(2 * max(len(groups), 1) / _LEVEL) / math.log(2 / _LEVEL))

    def miss(chosen: NDArray[np.bool_]) -> float:
        misses, noise = Curve.of(subset(rows, chosen)).compare(baseline)
        return float(misses[misses - shared > np.maximum(widening * noise, _HARMLESS)].max(initial=0))

    worst, column, name = max(((miss(chosen), *names) for *names, chosen in groups), default=(0, "", ""))
    if not worst:
        return None
    return (
        f"the model does not describe the rows where {column!r} is {name}: its probabilities are off by "
        f"{worst:.2g}. That column does more than stretch time by one factor for each unit or level; add a "
        "column such as its logarithm, its square or its product with another, or fit its groups apart with "
        "sj.fit_many."
    )
