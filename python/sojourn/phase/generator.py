"""A checked sub-generator, kept as its non-zero rates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import _checks
from sojourn._checks import Floats

Indices: TypeAlias = NDArray[np.int64]

MAX_ORDER = 10_000_000
MAX_JUMPS = 100_000_000
# Above this order, a matrix that the library builds itself is sparse.
MAX_DENSE_ORDER = 2_000
# A sum that falls short by less than this is rounding, not an exit or an atom.
_SHORTFALL = 4 * np.finfo(float).eps


def allowed_excess(values: Any) -> float:
    """How far a sum of these values may pass its bound, relatively, through rounding."""
    return 1e-6 if getattr(values, "dtype", None) == np.float32 else 1e-10


def probabilities(name: str, values: ArrayLike, *, length: int | None = None) -> tuple[Floats, float]:
    """Probabilities that sum to at most one, and what they leave of one."""
    array = _checks.non_negative(name, _checks.vector(name, values, length=length))
    missing = -math.fsum([-1.0, *np.minimum(array[array > 0], 1e290).tolist()])
    excess = allowed_excess(values)
    if missing < -excess:
        raise ValueError(f"{name} sums to {1 - missing:.12g}; divide it by its sum, which may not exceed 1")
    if missing < -_SHORTFALL or (excess > 1e-10 and _SHORTFALL < missing < excess):
        return probabilities(name, array / (1 - missing))
    return _checks.frozen(array), missing if missing > _SHORTFALL else 0.0


def check_size(name: str, order: float, jumps: float = 0) -> None:
    """Refuse a model that is too large, before it is built."""
    if order > MAX_ORDER or jumps > MAX_JUMPS:
        raise ValueError(
            f"{name} gives {order:,.0f} phases{f' and {jumps:,.0f} jumps' if jumps else ''}; "
            f"the limit is {MAX_ORDER:,} phases and {MAX_JUMPS:,} jumps, so use smaller models"
        )


@dataclass(frozen=True)
class Generator:
    """The jumps between phases, ordered by source, the exit rates, and minus the diagonal."""

    sources: Indices
    targets: Indices
    rates: Floats
    exits: Floats
    totals: Floats
    sparse: bool

    @classmethod
    def build(
        cls,
        sources: Indices,
        targets: Indices,
        rates: Floats,
        exits: Floats,
        totals: Floats,
        sparse: bool = False,
    ) -> Generator:
        """From jumps in any order, of which some may be zero."""
        valid = (totals >= 1e-300) & (totals <= 1e300)
        _checks.require(
            "rates", totals, valid, "a phase's rate must lie in [1e-300, 1e300], so change the unit"
        )
        kept = np.flatnonzero(rates)
        kept = kept[np.lexsort((targets[kept], sources[kept]))]
        sparse = sparse or len(exits) > MAX_DENSE_ORDER
        return cls(
            sources[kept], targets[kept], rates[kept], _checks.frozen(exits), _checks.frozen(totals), sparse
        )

    @classmethod
    def series(cls, totals: Floats, onward: Floats, exits: Floats) -> Generator:
        """Phases in a row, where phase i moves to the next at the rate ``onward[i]``."""
        sources = np.arange(len(totals) - 1, dtype=np.int64)
        return cls.build(sources, sources + 1, onward, exits, totals)

    @classmethod
    def from_matrix(cls, T: Any, exit_rates: ArrayLike | None) -> Generator:
        """From a dense or sparse matrix, which must be a sub-generator."""
        sources, targets, rates, diagonal = entries(T)
        bad = np.flatnonzero(~((diagonal < 0) & (diagonal > -np.inf)))
        if len(bad):
            raise ValueError(
                f"T[{bad[0]}, {bad[0]}] is {diagonal[bad[0]]}; the diagonal must be finite and negative"
            )
        totals = -diagonal
        exits = _shortfalls(sources, rates, totals)
        slack = allowed_excess(T) * totals
        if (exits < -slack).any():
            row = np.argmax(exits < -slack)
            raise ValueError(
                f"row {row} of T sums to {-exits[row]:.6g}; lower T[{row}, {row}] so that it is at most 0"
            )
        if exit_rates is None:
            exits[exits <= (slack if allowed_excess(T) > 1e-10 else _SHORTFALL * totals)] = 0.0
        else:
            given = _checks.non_negative(
                "exit_rates", _checks.vector("exit_rates", exit_rates, length=len(totals))
            )
            _checks.require(
                "exit_rates", given, abs(given - exits) <= slack, "it must be minus the sum of T's row"
            )
            exits = given
        built = cls.build(sources, targets, rates, exits, totals)
        return cls(built.sources, built.targets, built.rates, built.exits, built.totals, hasattr(T, "nnz"))

    @property
    def order(self) -> int:
        return len(self.totals)

    def matrix(self, *, sparse: bool) -> Any:
        """The matrix T, read-only."""
        if not sparse:
            dense = np.diag(-self.totals)
            dense[self.sources, self.targets] = self.rates
            dense.flags.writeable = False
            return dense
        from scipy.sparse import csr_array

        phases = np.arange(self.order)
        where = np.append(self.sources, phases), np.append(self.targets, phases)
        matrix = csr_array((np.append(self.rates, -self.totals), where), shape=(self.order, self.order))
        for part in (matrix.data, matrix.indices, matrix.indptr):
            part.flags.writeable = False
        return matrix


def entries(T: Any) -> tuple[Indices, Indices, Floats, Floats]:
    """The rows, columns and checked values off the diagonal of a square matrix, and its diagonal."""
    matrix: Any = T if hasattr(T, "nnz") else _checks.floats("T", T)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"T has shape {matrix.shape}; it must be a square matrix with at least one row")
    check_size("T", matrix.shape[0], int(matrix.nnz if hasattr(T, "nnz") else np.count_nonzero(matrix)))
    if hasattr(T, "nnz"):
        matrix = T.tocoo(copy=True)
        matrix.sum_duplicates()
        rows, columns, values = matrix.row, matrix.col, _checks.floats("T", matrix.data)
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    off = rows != columns
    rows, columns, values = rows[off].astype(np.int64), columns[off].astype(np.int64), values[off]
    bad = np.flatnonzero(~((values >= 0) & (values < np.inf)))
    if len(bad):
        raise ValueError(
            f"T[{rows[bad[0]]}, {columns[bad[0]]}] is {values[bad[0]]}; "
            "entries off the diagonal must be finite and not negative"
        )
    return rows, columns, values, _checks.floats("T", matrix.diagonal())


def _shortfalls(sources: Indices, rates: Floats, totals: Floats) -> Floats:
    """Minus the row sums, right even where they nearly cancel."""
    # Rounded to the grid of their row's total, the rates add up without error.
    with np.errstate(over="ignore"):
        coarse = np.minimum((rates + totals[sources]) - totals[sources], np.finfo(float).max)
    order = len(totals)
    return np.asarray(
        totals - np.bincount(sources, coarse, order) - np.bincount(sources, rates - coarse, order)
    )


def checked_rates(rates: ArrayLike) -> Floats:
    array = _checks.vector("rates", rates)
    check_size("rates", len(array))
    return _checks.frozen(_checks.positive("rates", array))


def in_series(rates: Floats) -> Generator:
    return Generator.series(rates, rates[:-1], np.append(np.zeros(len(rates) - 1), rates[-1]))


def first_phase(order: int) -> Floats:
    return np.append(1.0, np.zeros(order - 1))
