"""Delimited text: CSV and its kin."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from sojourn._runtime import Call
from sojourn.io.cells import Column, decode, quoted
from sojourn.io.formats.layout import DELIMITERS, find_layout, split
from sojourn.io.formats.source import Format, Source

_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt"
    r"|mean|average|avg|median|итого|合计|合計) ?:?",
    re.IGNORECASE,
)


class Delimited(Source):
    """The table in a text. A workbook's sheet comes as text too, separated by commas, and `is_typed`."""

    def __init__(
        self, text: bytes, format: Format, names: Collection[str], notes: list[str], *, is_typed: bool = False
    ):
        self._format, self._notes, self.is_typed = format, notes, is_typed
        delimiters = self._delimiters()
        if stated := re.match(rb'"?sep=([,;|\t])"?(?=\n)', text):  # a line for Excel
            text, delimiters = text[stated.end() :], [stated[1].decode()]
        self.layout = layout = find_layout(text, delimiters, format.header, names)
        if not layout.data:
            raise ValueError("the file has no rows of data" if text.strip() else "the file is empty")
        self._cells = split(text, layout.delimiter, Call())
        lines = self._cells.lines()
        start = int(np.searchsorted(lines, np.uint32(layout.data[0].line)))
        self._rows = (start, self._end_of_data(start, lines))
        self.lines = lines[slice(*self._rows)]
        self._check_widths()
        self._note_skipped_lines()
        if layout.may_split_numbers and format.delimiter is None and not is_typed:
            notes.append("read the commas as delimiters; give --delimiter none if they belong to the numbers")

    def column(self, index: int) -> Column:
        return Column(self._cells.column(index, self._rows))

    def _delimiters(self) -> list[str]:
        if self.is_typed:
            return [","]
        if self._format.delimiter is not None:
            return [DELIMITERS[self._format.delimiter]]
        return sorted(DELIMITERS.values(), key=lambda mark: mark == self._format.decimal)

    def _end_of_data(self, start: int, lines: NDArray[np.uint32]) -> int:
        """The end of the rows, less those of totals below them."""
        stop = len(lines)
        while stop > start + 1:
            row = list(map(decode, self._cells.row(stop - 1))) or [""]
            column = next((index for index, cell in enumerate(row) if cell), 0)
            # A group that is called Total has other rows too.
            others = [
                other.cells[column : column + 1] for other in self.layout.data if other.line < lines[stop - 1]
            ]
            if not _TOTAL.fullmatch(row[column]) or [row[column]] in others:
                break
            self._notes.append(f"left out the {quoted(row[column])} row on line {lines[stop - 1]}")
            stop -= 1
        return stop

    def _check_widths(self) -> None:
        width, mend = len(self.names), "quote cells that hold the delimiter, or give --delimiter or --header"
        row = self._cells.first_wider(width, self._rows)
        if row is None and self.layout.delimiter == " " and self._format.delimiter is None:
            # Between spaces an empty cell does not show, and the cells after it move to the left.
            row = self._cells.first_narrower(width, self._rows)
            mend = "write NA for an empty cell, or give --delimiter space if only last cells are left out"
        if row is not None:
            line, count = self.lines[row - self._rows[0]], len(self._cells.row(row))
            raise ValueError(f"line {line} has {count} cells, but the table has {width}; {mend}")

    def _note_skipped_lines(self) -> None:
        above = self.layout.above
        if above and self._format.header is None:
            count = "line 1" if above[-1].line == 1 else f"lines 1 to {above[-1].line}"
            self._notes.append(f"skipped {count}, above the table; --header LINE says where it starts")
        if self.layout.units:
            self._notes.append(f"skipped the units on line {self.layout.units.line}")
        # In a single column, a blank row may be a missing value.
        top = self.layout.units or self.layout.header
        blank = int(self.lines[-1]) + 1 - (top.next_line if top else int(self.lines[0])) - len(self.lines)
        if blank > 0 and len(self.names) == 1:
            self._notes.append(f"left out {blank:,} blank {'row' if blank == 1 else 'rows'}")
