"""Checks on the matrices that define an arrival process."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats

MAX_STATES = 1000
# A row may miss zero by this share of its diagonal, as after single precision or printing to seven digits.
_ROUNDING = 1e-6
_EXACT = 1e-14


def square(name: str, values: ArrayLike, order: int | None = None) -> Floats:
    """A finite square matrix, of this `order` if one is given."""
    if hasattr(values, "toarray") and max(np.shape(values)) <= MAX_STATES:
        values = values.toarray()
    matrix = _checks.floats(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} has shape {matrix.shape}; it must be a square matrix")
    if order is not None and len(matrix) != order:
        raise ValueError(f"{name} has shape {matrix.shape}; it must have shape {(order, order)}")
    if len(matrix) > MAX_STATES:
        raise ValueError(f"{name} has {len(matrix):,} states; the limit is {MAX_STATES:,}")
    _checks.require(name, matrix, np.isfinite(matrix), "it must be finite")
    return matrix


def balanced(name: str, matrix: Floats, exits: Floats | float, whole: str) -> Floats:
    """A copy whose diagonal cancels the rest of its row and `exits`, if it did so within rounding.

    `whole` names the generator that the matrix and its exits make up.
    """
    result = matrix.copy()
    diagonal = matrix.diagonal()
    np.fill_diagonal(result, 0.0)
    _checks.require(name, matrix, result >= 0, "a rate off the diagonal must not be negative")
    with np.errstate(over="ignore"):
        outflow = result.sum(axis=1) + exits
    excess = np.abs(outflow + diagonal)
    wrong = excess > _ROUNDING * np.abs(diagonal)
    if wrong.any():
        row = np.argmax(wrong)
        raise ValueError(
            f"row {row} of {whole} sums to {outflow[row] + diagonal[row]:.6g}; the rows of a generator must "
            f"sum to zero, so {name}[{row}, {row}] must be {0.0 - outflow[row]}"
        )
    np.fill_diagonal(result, np.where(excess <= _EXACT * outflow, diagonal, -outflow))
    return result
