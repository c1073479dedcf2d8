"""Tables of results: columns that print aligned, and that pandas and polars take as they are."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MAX_PRINTED_ROWS = 200


class Table(dict[str, NDArray[Any]]):
    """A dict of equally long arrays that prints aligned. ``pd.DataFrame(table)`` converts it."""

    def __init__(self, columns: Mapping[str, ArrayLike]):
        super().__init__({name: np.asarray(values) for name, values in columns.items()})

    def __repr__(self) -> str:
        return aligned(list(self), self._rows())

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        return f"<table>{row('th', list(self))}{''.join(row('td', cells) for cells in self._rows())}</table>"

    def _rows(self) -> list[list[str]]:
        def rows(part: slice) -> list[list[str]]:
            return [[_cell(value) for value in row] for row in zip(*(c[part] for c in columns), strict=True)]

        columns, half = list(self.values()), _MAX_PRINTED_ROWS // 2
        if not columns or len(columns[0]) <= _MAX_PRINTED_ROWS:
            return rows(slice(None))
        return [*rows(slice(half)), ["..."] * len(columns), *rows(slice(-half, None))]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return str(value)


def aligned(header: list[str], rows: list[list[str]]) -> str:
    """Right-aligned columns of text."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.rjust, row, widths)) for row in [header, *rows])
