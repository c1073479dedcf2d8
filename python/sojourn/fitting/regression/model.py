"""A law of time that depends on covariates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._model import Model, brief
from sojourn.fitting.regression.columns import Column, coefficient_names, read_like
from sojourn.phase import PhaseType, Transformed

# The exponential of a larger number leaves the range of floats.
_WIDEST_LOG = 700


class Regression(Model):
    """Accelerated failure time: covariates x multiply the baseline's time by ``exp(x . beta)``.

    `fit_regression` gives one as its `model`.

    Parameters
    ----------
    baseline : PhaseType or Transformed
        The law where every column is zero, or at its first level.
    coefficients : array_like
        One for each column of numbers, and one for each level after the first of the other columns.
    columns : sequence of str
        The names of the columns.
    levels : sequence of sequences of str, optional
        The levels of each column, and none for a column of numbers. By default all hold numbers.

    Examples
    --------
    >>> from sojourn.fitting import Regression
    >>> model = Regression(sj.Erlang(2, 1.0), [np.log(3)], ["size"], [["small", "large"]])
    >>> round(model.given({"size": "large"}).mean(), 6)
    6.0
    """

    def __init__(
        self,
        baseline: PhaseType | Transformed,
        coefficients: ArrayLike,
        columns: Sequence[str],
        levels: Sequence[Sequence[str]] | None = None,
    ):
        if not isinstance(baseline, PhaseType | Transformed):
            raise ValueError(f"baseline is {baseline!r}; give a PhaseType or a Transformed")
        names = _names("columns", columns)
        each = [()] * len(names) if levels is None else [_names("levels", own) for own in levels]
        if not names or len(each) != len(names) or any(len(own) == 1 for own in each):
            raise ValueError(
                f"columns is {names} and levels is {each}; give at least one column, and for each either no "
                "levels or at least two"
            )
        self._baseline, self._levels = baseline, dict(zip(names, each, strict=True))
        self._names = _names(
            "the coefficients' names",
            [n for column in self._levels.items() for n in coefficient_names(*column)],
        )
        values = _checks.vector("coefficients", coefficients, length=len(self._names))
        _checks.require("coefficients", values, np.isfinite(values), "it must be finite")
        self._coefficients = _checks.frozen(values)

    def _arguments(self) -> dict[str, Any]:
        return {
            "baseline": self._baseline,
            "coefficients": self._coefficients,
            "columns": tuple(self._levels),
            "levels": tuple(self._levels.values()),
        }

    def __repr__(self) -> str:
        shown = [f"{name!r}: {brief(value)}" for name, value in self.coefficients.items()]
        return f"Regression({self._baseline!r}, {{{', '.join(shown[:4] + ['...'] * (len(shown) > 4))}}})"

    @property
    def baseline(self) -> PhaseType | Transformed:
        """The law where every column is zero, or at its first level."""
        return self._baseline

    @property
    def coefficients(self) -> dict[str, float]:
        """Each coefficient by its name, which for a level is ``column[level]``."""
        return dict(zip(self._names, self._coefficients.tolist(), strict=True))

    def factor(self, rows: Any) -> Any:
        """``exp(x . beta)``: the factor by which each row's times exceed the baseline's.

        Parameters
        ----------
        rows : frame, mapping of columns or array
            Columns are matched by name, and others are ignored. An array has the model's columns in their
            order. In a mapping, a single value stands for every row.

        Returns
        -------
        ndarray or float
            A factor for each row, or one number if every column is a single value.

        Examples
        --------
        >>> model = sj.fit_regression([1, 3, 2, 6], {"dose": [0, 0, 1, 1]}, 1).model
        >>> model.factor({"dose": [0, 1, 3]}).round(3)
        array([1., 2., 8.])
        """
        columns, is_single = read_like(rows, self._levels)
        factors = np.exp(log_factors(self, columns))
        return float(factors[0]) if is_single else factors

    def given(self, row: Any) -> PhaseType | Transformed:
        """The law of the time for one row of covariates.

        Parameters
        ----------
        row : mapping, sequence or frame of one row
            A value for each column.

        Examples
        --------
        >>> model = sj.fit_regression([1, 3, 2, 6], {"dose": [0, 0, 1, 1]}, 1).model
        >>> round(model.given({"dose": 3}).mean(), 2)
        16.0
        """
        factors = np.ravel(self.factor(row))
        if len(factors) != 1:
            raise ValueError(f"row has {len(factors):,} rows; give one, or use factor() for several")
        return self._baseline * float(factors[0])


def log_factors(model: Regression, columns: list[Column]) -> _checks.Floats:
    """``x . beta`` for each row of the model's own columns."""
    coefficients, total = model.coefficients, np.zeros(1)
    for column in columns:
        own = [coefficients[name] for name in coefficient_names(column.name, column.levels)]
        total = total + (np.array([0.0, *own])[column.values] if column.levels else own[0] * column.values)
    if not (within := np.abs(total) < _WIDEST_LOG).all():
        row = int(np.argmin(within))
        raise ValueError(
            f"row {row} has the factor exp({total[row]:.4g}), which a float cannot hold; check the units of "
            "its covariates"
        )
    return total


def _names(argument: str, names: Any) -> tuple[str, ...]:
    if isinstance(names, str) or not hasattr(names, "__iter__") or not all(isinstance(n, str) for n in names):
        raise ValueError(f"{argument} is {names!r}; give a sequence of names")
    names = tuple(map(str, names))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{argument} hold {twice!r} twice; rename one")
    return tuple(names)
