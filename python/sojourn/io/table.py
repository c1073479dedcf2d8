"""A data file as named columns, with the line of every row."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn._runtime import Call
from sojourn.io import source
from sojourn.io.cells import Kind, decode, folded, kind_of, listed, quoted
from sojourn.io.layout import DELIMITERS, find_layout, split

_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt"
    r"|mean|average|avg|median|итого|合计|合計) ?:?",
    re.IGNORECASE,
)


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


class Table:
    """The rows of data in a file. `names` are the columns asked for, which help to find the header.

    Whatever is left out or assumed on the way is added to `notes`.
    """

    def __init__(self, path: str, format: Format, names: Collection[str], notes: list[str]):
        self.format, self.notes, self.is_workbook = format, notes, False
        text = self._read_text(path)
        delimiters = self._delimiters()
        if stated := re.match(rb'"?sep=([,;|\t])"?(?=\n)', text):  # a line for Excel
            text, delimiters = text[stated.end() :], [stated[1].decode()]
        self.layout = layout = find_layout(text, delimiters, format.header, names)
        if not layout.data:
            raise ValueError("the file has no rows of data" if text.strip() else "the file is empty")
        self.cells = split(text, layout.delimiter, Call())
        lines = self.cells.lines()
        start = int(np.searchsorted(lines, np.uint32(layout.data[0].line)))
        self.rows = (start, self._end_of_data(start, lines))
        self.lines: NDArray[np.uint32] = lines[slice(*self.rows)]
        self.names = layout.header.cells if layout.header else [str(n + 1) for n in range(layout.width)]
        self._check_widths()
        self._note_skipped_lines()
        if layout.may_split_numbers and format.delimiter is None and not self.is_workbook:
            notes.append("read the commas as delimiters; give --delimiter none if they belong to the numbers")

    def _read_text(self, path: str) -> bytes:
        content = source.read_bytes(path)
        if content.startswith(b"PK\x03\x04"):
            from sojourn.io.workbook import unpack

            content, self.is_workbook = unpack(content, self.format.sheet, self.notes)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("the file is an old or encrypted Excel workbook; save it as xlsx or CSV")
        return content if self.is_workbook else source.as_text(content, self.format.encoding)

    def _delimiters(self) -> list[str]:
        if self.is_workbook:
            return [","]
        if self.format.delimiter is not None:
            return [DELIMITERS[self.format.delimiter]]
        return sorted(DELIMITERS.values(), key=lambda mark: mark == self.format.decimal)

    def _end_of_data(self, start: int, lines: NDArray[np.uint32]) -> int:
        """The end of the rows, less those of totals below them."""
        stop = len(lines)
        while stop > start + 1:
            row = list(map(decode, self.cells.row(stop - 1))) or [""]
            column = next((index for index, cell in enumerate(row) if cell), 0)
            # A group that is called Total has other rows too.
            others = [
                other.cells[column : column + 1] for other in self.layout.data if other.line < lines[stop - 1]
            ]
            if not _TOTAL.fullmatch(row[column]) or [row[column]] in others:
                break
            self.notes.append(f"left out the {quoted(row[column])} row on line {lines[stop - 1]}")
            stop -= 1
        return stop

    def _check_widths(self) -> None:
        row = self.cells.first_wider(len(self.names), self.rows)
        if row is not None:
            raise ValueError(
                f"line {self.lines[row - self.rows[0]]} has {len(self.cells.row(row))} cells, "
                f"but the table has {len(self.names)}; "
                "quote cells that hold the delimiter, or give --delimiter or --header"
            )

    def _note_skipped_lines(self) -> None:
        above = self.layout.above
        if above and self.format.header is None:
            count = "line 1" if above[-1].line == 1 else f"lines 1 to {above[-1].line}"
            self.notes.append(f"skipped {count}, above the table; --header LINE says where it starts")
        if self.layout.units:
            self.notes.append(f"skipped the units on line {self.layout.units.line}")
        # In a single column, a blank row may be a missing value.
        top = self.layout.units or self.layout.header
        blank = int(self.lines[-1]) - (top.line if top else int(self.lines[0]) - 1) - len(self.lines)
        if blank and len(self.names) == 1:
            self.notes.append(f"left out {blank:,} blank {'row' if blank == 1 else 'rows'}")

    def find(self, name: str, flag: str) -> int:
        """The column with a name, in any letter case, or at a position counted from one."""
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

    def only_column(self, kinds: Collection[Kind], taken: Collection[int], hint: str = "") -> int:
        """The one column that is not `taken` and holds the first of `kinds` that any does."""
        free = [column for column in range(len(self.names)) if column not in taken]
        if len(free) > 1 and free[0] == 0 and not self.names[0]:
            free.pop(0)  # the row labels that pandas and R write
        if len(free) == 1:
            return free[0]
        for kind in kinds:
            found = [column for column in free if self._holds(column, kind)]
            if len(found) == 1:
                return found[0]
            if found:
                what = "dates" if kind == Kind.DATE else "numbers"
                if self.layout.may_split_numbers and not self.is_workbook:
                    hint += ", or give --delimiter none if the commas belong to the numbers"
                names = listed([self.names[column] for column in found])
                raise ValueError(f"several columns hold {what} ({names}); choose one with --column{hint}")
        if Kind.DATE not in kinds and any(self._holds(column, Kind.DATE) for column in free):
            raise ValueError("the file holds dates, but no durations; sojourn mmpp --timestamps reads dates")
        raise ValueError(
            f"no column of numbers is left among {listed(self.names)}; check --column and --delimiter"
        )

    def _holds(self, column: int, kind: Kind) -> bool:
        found = [kind_of(row.cells[column]) for row in self.layout.data if column < len(row.cells)]
        return found.count(kind) >= max(found.count(Kind.TEXT), 1)

    def text(self, row: int, column: int) -> str:
        """One cell of the data."""
        cells = self.cells.row(self.rows[0] + row)
        return decode(cells[column]) if column < len(cells) else ""

    def place(self, row: int, column: int) -> str:
        """A cell as a message names it."""
        name = quoted(self.names[column]) if self.layout.header else column + 1
        return f"line {self.lines[row]} has {quoted(self.text(row, column))} in column {name}"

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
                f"first on line {self.lines[missing.argmax()]}"
            )
        return np.asarray(~missing)
