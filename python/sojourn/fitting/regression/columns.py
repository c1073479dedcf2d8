"""Covariates from a frame, a mapping or an array, as named columns of numbers or of levels."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats

MAX_COEFFICIENTS = 500


@dataclass(frozen=True)
class Column:
    """Numbers, or with `levels` the index of each row's level."""

    name: str
    values: NDArray[Any]
    levels: tuple[str, ...] = ()

    def encoded(self) -> Floats:
        """The numbers as one column, or an indicator for each level after the first."""
        values = self.values[:, None]
        return np.asarray(values == np.arange(1, len(self.levels)) if self.levels else values, dtype=float)


def coefficient_names(name: str, levels: Sequence[str]) -> list[str]:
    return [f"{name}[{level}]" for level in levels[1:]] if levels else [name]


def read(covariates: Any, length: int) -> list[Column]:
    """The covariates of a fit to `length` rows."""
    columns = []
    for name, cells in _named(covariates, "covariates").items():
        column = _column(name, cells)
        if len(column.values) != length:
            raise ValueError(
                f"covariate {name!r} has {len(column.values):,} values, but data has {length:,} rows; give "
                "one value for each row"
            )
        columns.append(column)
    if not columns:
        raise ValueError("covariates has no columns; give at least one, or use sj.fit")
    count = sum(max(len(column.levels) - 1, 1) for column in columns)
    if count > MAX_COEFFICIENTS:
        widest = max(columns, key=lambda column: len(column.levels))
        mend = f"{widest.name!r} has {len(widest.levels):,} levels, so join some or " if widest.levels else ""
        raise ValueError(
            f"covariates need {count:,} coefficients, and the limit is {MAX_COEFFICIENTS}; {mend}leave "
            "columns out"
        )
    return columns


def read_like(rows: Any, known: Mapping[str, tuple[str, ...]]) -> tuple[list[Column], bool]:
    """The `known` columns of new rows, with their levels, and whether each was a single value."""
    if hasattr(rows, "index") and hasattr(rows, "to_dict") and getattr(rows, "ndim", 0) == 1:
        # A pandas Series is one row of a frame if its labels are the columns.
        rows = rows.to_dict() if set(known) <= set(map(str, rows.index[:100_000])) else rows
    cells = _named(rows, "rows", list(known))
    if missing := [name for name in known if name not in cells]:
        raise ValueError(f"rows lacks the column {missing[0]!r}; the model needs {_listed(list(known))}")
    singles = {name for name in known if np.ndim(cells[name]) == 0}
    columns = [
        _column(name, [cells[name]] if name in singles else cells[name], known[name]) for name in known
    ]
    full = [column for column in columns if column.name not in singles]
    for column in full:
        if len(column.values) != len(full[0].values):
            raise ValueError(
                f"covariate {column.name!r} has {len(column.values):,} values, but {full[0].name!r} has "
                f"{len(full[0].values):,}; give the same number, or a single value for all rows"
            )
    return columns, not full


def _named(table: Any, argument: str, expected: list[str] | None = None) -> dict[str, Any]:
    """The cells of each column by name. An array's columns are the `expected` ones, or x1, x2 and so on."""
    if isinstance(table, list | tuple) and table and all(isinstance(row, Mapping) for row in table):
        table = {key: [row.get(key) for row in table] for key in table[0]}
    if hasattr(table, "collect"):
        raise ValueError(f"{argument} is a lazy frame; call .collect() on it")
    keys = _keys(table)
    if keys is not None:
        names = [str(key) for key in keys]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"{argument} has two columns named {twice!r}; rename or drop one")
        return {name: table[key] for name, key in zip(names, keys, strict=True)}
    if hasattr(table, "dtype") and not isinstance(table, np.ndarray) and len(table.shape) == 1:
        # A series, whose categories would be lost in an array.
        own = getattr(table, "name", None)
        return {
            expected[0] if expected and len(expected) == 1 else "x1" if own in (None, "") else str(own): table
        }
    array = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
    if expected and array.size == len(expected) and array.ndim == (len(expected) > 1):
        return dict(zip(expected, array.reshape(-1), strict=True))
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{argument} is {reprlib.repr(table)}; give a frame, a mapping of columns such as "
            f"{{'age': ages}}, or an array with a row for each observation"
        )
    array = array[:, None] if array.ndim == 1 else array
    if expected and array.shape[1] != len(expected):
        raise ValueError(
            f"{argument} has shape {array.shape}; the model needs the columns {_listed(expected)}"
        )
    if array.shape[1] > MAX_COEFFICIENTS:
        raise ValueError(
            f"{argument} has shape {array.shape}; it needs a row for each observation, and at most "
            f"{MAX_COEFFICIENTS} columns"
        )
    return dict(zip(expected or [f"x{i + 1}" for i in range(array.shape[1])], array.T, strict=True))


def _keys(table: Any) -> list[Any] | None:
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    # pyarrow's `columns` are not its names.
    names = getattr(table, "column_names" if hasattr(type(table), "column_names") else "columns", None)
    return None if names is None else list(names)


def _column(name: str, cells: Any, known: tuple[str, ...] | None = None) -> Column:
    """One column. `known` has the levels that a fit found, or none if it found numbers."""
    array = np.array(cells, dtype=object) if isinstance(cells, list | tuple) else np.asarray(cells)
    array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
    if array.ndim != 1:
        raise ValueError(f"covariate {name!r} has shape {array.shape}; it must have one value for each row")
    if np.ma.is_masked(cells):
        raise _missing(name, int(np.argmax(cells.mask)), "masked")
    if array.dtype.kind not in "biufOUST":
        raise ValueError(
            f"covariate {name!r} has type {array.dtype}; give numbers or text, such as the days since some "
            "date"
        )
    categories = getattr(getattr(cells, "dtype", None), "categories", None)
    is_categorical = bool(known) or (known is None and hasattr(categories, "to_list"))
    if array.dtype.kind in "biuf" and not is_categorical:
        return _numbers(name, array)
    values = array.tolist()
    try:
        distinct = {value: index for index, value in enumerate(dict.fromkeys(values))}
    except TypeError:
        raise ValueError(f"covariate {name!r} holds lists or other objects; give numbers or text") from None

    def row(value: object) -> int:
        return next(i for i, other in enumerate(values) if other is value)

    for value in filter(_is_missing, distinct):
        raise _missing(name, row(value), repr(value))
    text = [value for value in distinct if not isinstance(value, numbers.Number | np.bool_)]
    if not is_categorical and not text:
        return _numbers(name, array)
    if not is_categorical and (known is not None or len(text) < len(distinct)):
        raise ValueError(
            f"covariate {name!r} is {text[0]!r} in row {row(text[0])}, but it is a column of numbers; "
            "correct that row" + (", or make the whole column text" if known is None else "")
        )
    labels = [_label(value) for value in distinct]
    present = set(labels)
    own_order = [_label(value) for value in categories.to_list()] if hasattr(categories, "to_list") else []  # type: ignore[union-attr]
    levels = known or tuple(dict.fromkeys(label for label in own_order + sorted(present) if label in present))
    if unknown := sorted(present - set(levels)):
        raise ValueError(
            f"covariate {name!r} has the level {unknown[0]!r}, which the fit never saw; its levels are "
            f"{_listed(levels)}"
        )
    place = {level: index for index, level in enumerate(levels)}
    codes = np.array([place[label] for label in labels], dtype=np.intp)
    return Column(name, codes[np.fromiter(map(distinct.__getitem__, values), np.intp, len(values))], levels)


def _numbers(name: str, array: NDArray[Any]) -> Column:
    try:
        values = np.array(array, dtype=np.float64)
    except (TypeError, OverflowError) as error:
        raise ValueError(f"covariate {name!r} must hold real numbers: {error}") from None
    if not (finite := np.isfinite(values)).all():
        row = int(np.argmin(finite))
        raise _missing(name, row, str(values[row]))
    return Column(name, values)


def _is_missing(value: Any) -> bool:
    # By name, since pandas need not be installed. NaN differs from itself.
    return value is None or type(value).__name__ == "NAType" or bool(value != value) or value == ""


def _missing(name: str, row: int, value: str) -> ValueError:
    return ValueError(
        f"covariate {name!r} is {value} in row {row}; a value cannot be missing or infinite, so fill it in "
        "or remove that row from the data too"
    )


def _label(value: object) -> str:
    """A level's name, which is the same for 2 and 2.0."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
