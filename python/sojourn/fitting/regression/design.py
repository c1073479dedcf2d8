"""The design matrix of a regression, and the checks that every coefficient can be estimated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.fitting.observations import Observations
from sojourn.fitting.regression.columns import Column, coefficient_names

# A column is collinear if the earlier ones leave less than this share of its variance unexplained.
_COLLINEAR = 1e-10
# A column has a part in a combination if its factor is more than this share of the largest.
_INVOLVED = 1e-4
# The columns are scaled to at most 1, so a variance this small is that of rounding errors.
_ROUNDING_VARIANCE = 1e-28
# The linear program for an infinite coefficient: the rows that it takes in at a time, and the product with a
# row that counts as negative and as positive.
_CONSTRAINTS_PER_ROUND, _NEGATIVE, _POSITIVE = 200, -1e-7, 1e-5


@dataclass(frozen=True)
class Design:
    """The covariates as ``(x - mean) @ mixing``, which has uncorrelated columns of unit variance.

    The core fits coefficients for `matrix`, and ``mixing @`` turns them into those of the user's columns.
    """

    matrix: Floats
    mixing: Floats
    # The row of `matrix` that stands for x = 0.
    origin: Floats

    @classmethod
    def none(cls) -> Design:
        return cls(np.empty((0, 0)), np.empty((0, 0)), np.empty(0))

    @classmethod
    def of(cls, columns: list[Column], observations: Observations) -> Design:
        names = [name for column in columns for name in coefficient_names(column.name, column.levels)]
        lower, upper = observations.lower, observations.upper
        # An exact zero, or a time censored at zero, says nothing of the coefficients.
        weights = (np.where(upper < np.inf, upper, lower) > 0) * weights_of(observations)
        counts = weights > 0
        if (rows := np.count_nonzero(counts)) <= len(names):
            raise ValueError(
                f"covariates need {len(names)} coefficients, but data has only {rows} times above zero; give "
                "more rows or fewer columns"
            )
        for column in columns:
            _check_variation(column, counts, counts & (upper < np.inf))
        centred, shares = np.concatenate([column.encoded().T for column in columns]), weights / weights.sum()
        sizes = np.maximum(centred.max(axis=1), -centred.min(axis=1))
        centred /= sizes[:, None]
        mean = centred @ shares
        centred -= mean[:, None]
        mixing = _whitening((centred * shares) @ centred.T, names)
        design = cls(centred.T @ mixing, mixing / sizes[:, None], -mean @ mixing)
        if lower is not upper:
            design._check_separation(observations, counts, names)
        return design

    def spans(self, weights: Floats) -> bool:
        """Whether the rows with these weights tell every combination of the coefficients."""
        return not self._unseen(weights).size

    def _unseen(self, weights: Floats) -> Floats:
        """The combinations of the columns and an intercept that vanish on the rows with weight."""
        sums = weights @ self.matrix
        gram = np.block([[(self.matrix.T * weights) @ self.matrix, sums[:, None]], [sums, weights.sum()]])
        values, vectors = np.linalg.eigh(gram)
        return np.asarray(vectors[:, values <= _COLLINEAR * values[-1]])

    def _check_separation(
        self, observations: Observations, counts: NDArray[np.bool_], names: list[str]
    ) -> None:
        """Refuse coefficients whose likelihood rises for ever.

        That happens along a combination which is zero for every event, and moves each censored row further to
        the side that its censoring leaves open.
        """
        sides = counts * ((observations.upper == np.inf) * 1.0 - (observations.lower == 0))
        unseen = self._unseen((counts & (sides == 0)) * 1.0)
        if not unseen.size:
            return
        direction = _common_side(
            (self.matrix[sides != 0] @ unseen[:-1] + unseen[-1]) * sides[sides != 0, None]
        )
        if direction is None or np.abs(unseen[:-1] @ direction).max() < _INVOLVED:
            return
        factors = self.mixing @ unseen[:-1] @ direction * np.linalg.norm(np.linalg.inv(self.mixing), axis=0)
        raise ValueError(
            f"some values of covariate {_involved(names, factors)} have only censored rows, and no events, "
            "so a coefficient would be infinite; join those values with others, or leave out the column or "
            "those rows"
        )


def weights_of(observations: Observations) -> Floats:
    return np.ones(len(observations.lower)) if observations.weights is None else observations.weights


def _check_variation(column: Column, counts: NDArray[np.bool_], events: NDArray[np.bool_]) -> None:
    values = column.values[counts]
    if values.min() == values.max():
        value = repr(column.levels[values[0]]) if column.levels else f"{values[0]:g}"
        raise ValueError(
            f"covariate {column.name!r} is constant, {value} in every row that counts, and the baseline "
            "already has a scale; leave it out"
        )
    if column.levels:
        seen = np.bincount(column.values[events], minlength=len(column.levels))
        if not seen.all():
            raise ValueError(
                f"level {column.levels[np.argmin(seen)]!r} of covariate {column.name!r} has no events at a "
                "time above zero, so its effect cannot be estimated; join it with another level, or remove "
                "its rows"
            )


def _whitening(covariance: Floats, names: list[str]) -> Floats:
    """The triangular matrix of Gram and Schmidt that makes the covariance the identity."""
    mixing = np.zeros_like(covariance)
    for index, name in enumerate(names):
        earlier = mixing[:, :index]
        along = covariance[index] @ earlier
        mixing[:, index], left = -earlier @ along, covariance[index, index] - along @ along
        if covariance[index, index] < _ROUNDING_VARIANCE:
            raise ValueError(f"covariate {name!r} is constant but for rounding; leave it out")
        if left <= _COLLINEAR * covariance[index, index]:
            others = _involved(names, mixing[:, index] * np.sqrt(np.diag(covariance)))
            raise ValueError(
                f"covariate {name!r} is collinear with {others}, so their effects cannot be told apart; "
                "leave one out"
            )
        mixing[index, index] = 1
        mixing[:, index] /= np.sqrt(left)
    return mixing


def _involved(names: list[str], factors: Floats) -> str:
    sizes = np.abs(factors)
    return " and ".join(repr(names[index]) for index in np.flatnonzero(sizes > _INVOLVED * sizes.max())[:8])


def _common_side(rows: Floats) -> Floats | None:
    """A vector whose product with no row is negative and with some is positive, if there is one.

    A linear program finds it. Its constraints are only the rows that an earlier solution has violated.
    """
    from scipy.optimize import linprog

    taken = np.zeros(len(rows), dtype=bool)
    while True:
        result = linprog(-rows.sum(axis=0), -rows[taken], np.zeros(taken.sum()), bounds=(-1, 1))
        if result.x is None:
            return None
        products = rows @ result.x
        violated = np.flatnonzero(~taken & (products < _NEGATIVE))
        if not len(violated):
            return np.asarray(result.x) if products.max(initial=0) > _POSITIVE else None
        taken[violated[np.argsort(products[violated])[:_CONSTRAINTS_PER_ROUND]]] = True
