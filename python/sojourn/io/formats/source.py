"""What every format gives the reader, and what the user may say about a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.io.cells import Column
from sojourn.io.formats.layout import Layout, Row


@dataclass(frozen=True, kw_only=True)
class Format:
    """What the user says about a file. The fields are named after their flags, and None means to find out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    sheet: str | None = None
    date_order: str | None = None
    unit: str = "s"


class Source(ABC):
    """The rows of data in a file."""

    # The header and the first rows.
    layout: Layout
    # Where each row is, counted from one, and what messages call that place.
    lines: NDArray[np.uint32]
    line_word = "line"
    # Whether the format tells numbers from text. Its numbers then have a decimal point in every locale.
    is_typed = True

    @property
    def names(self) -> list[str]:
        """The names of the columns, or their positions if the file has no header."""
        return (
            self.layout.header.cells if self.layout.header else [str(n + 1) for n in range(self.layout.width)]
        )

    @abstractmethod
    def column(self, index: int) -> Column: ...


def record_layout(names: list[str], first_cells: list[list[str]]) -> Layout:
    """The layout of a format that names its fields, from the first cells of each."""
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*first_cells, strict=True), 1)]
    if not rows:
        raise ValueError("the file has no rows of data")
    return Layout(",", Row(0, names), None, [], rows)
