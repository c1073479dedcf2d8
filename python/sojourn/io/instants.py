"""A column of timestamps as the gaps between them, with every digit kept."""

from __future__ import annotations

import re
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.io.cells import Kind
from sojourn.io.columns import SECONDS, numbers
from sojourn.io.table import Table

# The years 2001 to 2065, in seconds from 1970.
_EPOCH_RANGE = (1e9, 3e9)
_EPOCH_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class Clock(IntEnum):
    """The values of `io::instant::Clock`, and zero for a cell that is no timestamp."""

    NONE = 0
    NUMBER = 1
    LOCAL = 2
    UTC = 3


class Instants:
    """The timestamps of a column, as whole parts and billionths: one float would round their differences."""

    def __init__(self, table: Table, column: int):
        self._table, self._column = table, column
        day_first = table.format.date_order != "mdy"
        clocks, whole, billionths = table.cells.instants(column, table.rows, day_first, Call())
        self.missing: NDArray[np.bool_] = clocks == Clock.NONE
        has_dates = bool(np.any(clocks >= Clock.LOCAL))
        if self.missing.any():
            kinds = table.cells.numbers(column, table.rows, Call())[0]
            self.missing, has_dates = kinds == Kind.MISSING, bool(np.any(kinds == Kind.DATE))
        self._whole: NDArray[np.int64] | Floats = whole
        self._billionths = billionths
        if has_dates:
            self._settle_dates(clocks)
            if ":" not in table.text(0, column) and re.fullmatch(r"\d\d?:\d\d.*", table.text(0, column + 1)):
                table.notes.append("read the dates without the times beside them; join both in one column")
            self._unit: str | None = "s"
            return
        if np.any((clocks == Clock.NONE) & ~self.missing):
            self._whole, self._billionths = numbers(table, column), np.zeros_like(billionths)
            table.refuse(np.isinf(self._whole), column, "which is not a time")
        self._unit = self._epoch_unit()

    def _settle_dates(self, clocks: NDArray[np.uint8]) -> None:
        table, column = self._table, self._column
        if table.format.date_order is None and not table.cells.all_lead_with_year(column, table.rows):
            other_clocks, other_whole, other_billionths = table.cells.instants(
                column, table.rows, False, Call()
            )
            surplus = np.count_nonzero(other_clocks) - np.count_nonzero(clocks)
            if surplus > 0:
                clocks, self._whole, self._billionths = other_clocks, other_whole, other_billionths
            elif surplus == 0:
                reason = "in which the day or the month may come first; give --date-order dmy or mdy"
                table.refuse(other_whole != self._whole, column, reason)
        reason = "which is not a date like the others; write it as 2025-03-04T08:30:00, or check --date-order"
        table.refuse((clocks < Clock.LOCAL) & ~self.missing, column, reason)
        if np.any(clocks == Clock.UTC):
            table.refuse(clocks == Clock.LOCAL, column, "without a time zone, though other rows have one")

    def _epoch_unit(self) -> str | None:
        """The unit in which the numbers are recent dates, if there is one."""
        known = self._whole[~self.missing]
        for unit, name in _EPOCH_UNITS.items():
            low, high = (bound / SECONDS[unit] for bound in _EPOCH_RANGE)
            if len(known) and low <= known.min() and known.max() <= high:
                if unit != self._table.format.unit:
                    self._table.notes.append(
                        f"read the timestamps as {name} from 1970; results are in {self._table.format.unit}, "
                        "which --unit changes"
                    )
                return unit
        return None

    def gaps(self, rows: NDArray[np.intp], sort: bool) -> Floats:
        """The gaps between some rows, which must be in order unless they are to be sorted."""
        if sort:
            rows = rows[np.lexsort((self._billionths[rows], self._whole[rows]))]
        steps = np.diff(self._whole[rows]).astype(np.float64)
        if self._billionths.any():
            steps = (steps * 1e9 + np.diff(self._billionths[rows])) / 1e9
        if np.any(steps < 0):
            at = int(np.argmax(steps < 0))
            raise ValueError(
                f"{self._table.place(rows[at + 1], self._column)}, which is earlier than line "
                f"{self._table.lines[rows[at]]}; give --sort if the rows are not in order of time"
            )
        return (
            steps if self._unit is None else steps / (SECONDS[self._table.format.unit] / SECONDS[self._unit])
        )
