"""A data file as named columns, with the line of every row."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from sojourn.io.cells import Column, Kind, folded, kind_of, listed, quoted
from sojourn.io.formats import open_source
from sojourn.io.formats.delimited import Delimited
from sojourn.io.formats.source import Format


class Table:
    """The rows of data in a file. `names` are the columns asked for, which help to find the header.

    Whatever is left out or assumed on the way is added to `notes`.
    """

    def __init__(self, path: str, format: Format, names: Collection[str], notes: list[str]):
        self.format, self.notes = format, notes
        self._source = source = open_source(path, format, names, notes)
        self.layout, self.names, self.lines, self.is_typed = (
            source.layout,
            source.names,
            source.lines,
            source.is_typed,
        )
        self.is_workbook = source.is_typed and isinstance(source, Delimited)
        # The columns that flags have named.
        self.taken: set[int] = set()
        self._columns: dict[int, Column] = {}

    def find(self, name: str, flag: str) -> int:
        """The column with a name, in any letter case, or at a position counted from one."""
        self.taken.add(column := self._find(name, flag))
        return column

    def _find(self, name: str, flag: str) -> int:
        for same in (str.strip, folded):
            found = [column for column, known in enumerate(self.names) if same(known) == same(name)]
            if len(found) == 1:
                return found[0]
            if found:
                positions = " and ".join(str(column + 1) for column in found)
                raise ValueError(f"columns {positions} are named {quoted(name)}; give {flag} a position")
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if self.layout.header is None:
            raise ValueError(
                f"{flag} is {quoted(name)}, but the file has no header; "
                f"give a position from 1 to {len(self.names)}"
            )
        hint = (
            "" if all(known.isascii() for known in self.names) else " (if they look wrong, give --encoding)"
        )
        raise ValueError(f"{flag} is {quoted(name)}, but the columns are {listed(self.names)}{hint}")

    def cells(self, column: int) -> Column:
        if column not in self._columns:
            self._columns[column] = self._source.column(column)
        return self._columns[column]

    def join(self, column: int, parts: list[int], what: str) -> None:
        """From now on, read a column as the cells of some columns together."""
        cells = self._source.column(parts[0])
        for part in parts[1:]:
            cells = cells.joined(self._source.column(part))
        self._columns[column] = cells
        self.notes.append(f"read columns {' and '.join(map(self.name, parts))} together as {what}")

    def sample(self, column: int) -> list[str]:
        """The first cells of a column that are not missing."""
        rows = self.layout.data[: len(self.lines)]
        cells = (row.cells[column] for row in rows if 0 <= column < len(row.cells))
        return [cell for cell in cells if kind_of(cell) != Kind.MISSING]

    def check_whole_cells(self, used: Collection[int]) -> None:
        """Refuse to read parts of cells that were split at spaces, if what is left of them differs."""
        rest = (self.sample(column) for column in range(len(self.names)) if column not in used)
        is_open = (
            self.layout.may_split_one_column and self.format.delimiter is None and self.format.header is None
        )
        if is_open and any(len(set(cells)) > 1 for cells in rest):
            top, row = self.layout.above[-1], self.layout.data[0]
            raise ValueError(
                f"line {top.line} names one column, but {quoted(' '.join(row.cells))} on line {row.line} "
                "cannot be read as one value; write it in another way, or give --delimiter space if there "
                "are several"
            )

    def may_be_header(self, column: int) -> bool:
        """Whether the first row is what pandas writes as the header of unnamed columns, ``0`` or ``0,1``."""
        is_open = self.format.header is None and not self.layout.header and not self.layout.above
        return is_open and len(self.lines) > 1 and column in self.layout.data[0].numbered

    def question_header(self, column: int, *, is_usual: bool) -> None:
        """Stop at a first row that `may_be_header`, or only note it if it `is_usual` as data."""
        place, line = self.place(0, column), self.lines[0]
        if not is_usual:
            raise ValueError(
                f"{place}, which may be the header that pandas gives an unnamed column; "
                f"give --header {line} if it is, or --header 0 if it is data"
            )
        self.notes.append(f"{place}: read as data; give --header {line} if it is a header from pandas")

    def name(self, column: int) -> str:
        """A column as a message names it."""
        return quoted(self.names[column]) if self.layout.header else str(column + 1)

    def line(self, row: int) -> str:
        """A row as a message names it."""
        return f"{self._source.line_word} {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        """A cell as a message names it."""
        return f"{self.line(row)} has {quoted(self.cells(column).text(row))} in column {self.name(column)}"

    def refuse(self, wrong: NDArray[np.bool_], column: int, reason: str) -> None:
        """Raise for the first row that is `wrong`."""
        if wrong.any():
            others = int(wrong.sum()) - 1
            more = f" ({others:,} more like it)" if others else ""
            raise ValueError(f"{self.place(int(wrong.argmax()), column)}{more}, {reason}")

    def complete_rows(self, columns: dict[int, NDArray[np.bool_]]) -> NDArray[np.bool_]:
        """The rows in which no column is missing, given where each is. The others are counted in a note."""
        missing = np.logical_or.reduce(list(columns.values()))
        if missing.all():
            empty = [self.names[column] for column, gaps in columns.items() if gaps.any()]
            raise ValueError(f"every row lacks a value in {listed(empty)}")
        if count := int(missing.sum()):
            self.notes.append(
                f"left out {count:,} of {len(missing):,} rows for a missing value, "
                f"first on {self.line(int(missing.argmax()))}"
            )
        return np.asarray(~missing)
