"""What a column of timestamps counts from, and the differences between its rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.io import columns
from sojourn.io.cells import EPOCH_UNITS, NO_ZONE, SECONDS, Clock, Kind, Numbers, Stamps, epoch_unit
from sojourn.io.instants import dates
from sojourn.io.instants.midnight import DAY, midnights_passed
from sojourn.io.instants.parts import join_parts
from sojourn.io.instants.zoned import Zoned
from sojourn.io.table import Table

Rows = NDArray[np.intp]

# As a multiple of the longest of the other gaps.
_LONGEST_FIRST_GAP = 10


class Instants:
    """The timestamps of a column, as whole parts and billionths: one float would round their differences.

    Attributes
    ----------
    missing : ndarray of bool
    has_unit : bool
        Whether the file tells the unit. Lengths of time then come in that of the format.
    """

    def __init__(self, table: Table, column: int):
        self._table, self._column = table, column
        self._date_column = join_parts(table, column)
        cells, self._order = table.cells(column), dates.first_order(table)
        stamps = cells.stamps(self._order)
        self.missing: NDArray[np.bool_] = stamps.are(Clock.NONE)
        has_dates, read = stamps.are(Clock.DATE).any(), None
        if self.missing.any() or stamps.are(Clock.TIME_OF_DAY).any():
            read = cells.numbers()
            # A date in another order of its fields has not been read yet.
            has_dates |= (self.missing & read.are(Kind.DATE)).any()
            self.missing = read.are(Kind.MISSING)
        self._unit: str | None = None
        self._epoch_unit: str | None = None
        self._zoned: Zoned | None = None
        self._whole: NDArray[Any]
        self._follows_order = False
        if has_dates:
            stamps, self._order = dates.read_dates(table, column, stamps, self.missing)
            self._keep(stamps, Clock.DATE)
        elif read is not None and self._are_times_of_day(stamps, read):
            self._keep(stamps, Clock.TIME_OF_DAY)
            # The seconds in the days that have passed. `ordered` finds them, and adds them to `_whole` too.
            self._whole, self._days = self._whole.copy(), np.zeros_like(stamps.whole)
        else:
            self._read_numbers(stamps)
        self.has_unit = self._unit is not None

    def _keep(self, stamps: Stamps, clock: Clock) -> None:
        self._clock, self._follows_order, self._unit = clock, stamps.follow_order, "s"
        self._whole, self._wall, self._billionths = stamps.whole, stamps.whole, stamps.billionths
        if not ((stamps.offsets == NO_ZONE) | self.missing).all():
            self._zoned = Zoned(self._table, self._column, stamps, self.missing, self._order)
            self._whole = self._zoned.seconds(self._zoned.names)

    def _are_times_of_day(self, stamps: Stamps, read: Numbers) -> bool:
        table, column = self._table, self._column
        others = ~stamps.are(Clock.TIME_OF_DAY) & ~self.missing
        if read.are(Kind.DATE).any():
            table.refuse(others, column, "which is not a time of day like the others")
        if others.any() or self.missing.all():
            return False
        short = read.are(Kind.SHORT_CLOCK)
        if not short.any():
            return True
        # 3:12 is also how a stopwatch writes minutes and seconds.
        elapsed, seconds = read.values[~self.missing], stamps.whole[~self.missing]
        starts_at_zero = (short | self.missing).all() and elapsed[0] < 60 and elapsed.max() < 20 * 60
        only_elapsed_rises = np.all(np.diff(elapsed) >= 0) and np.any(np.diff(seconds) < 0)
        if starts_at_zero or only_elapsed_rises or np.any(read.values[short] % 1):
            return False
        table.notes.append(f"{table.place(int(short.argmax()), column)}: read as hours and minutes")
        return True

    def _read_numbers(self, stamps: Stamps) -> None:
        table, column = self._table, self._column
        self._clock, self._whole, self._billionths = Clock.NUMBER, stamps.whole, stamps.billionths
        if not (stamps.are(Clock.NUMBER) | self.missing).all():
            read = columns.amounts(table, column, "timestamps")
            self._whole, self._billionths = (
                columns.uncensored(table, column, read),
                np.zeros_like(stamps.billionths),
            )
            table.refuse(np.isinf(self._whole), column, "which is not a time")
            self._unit = table.format.unit if read.is_timed else None
        if table.may_be_header(column):
            # A log may well start at zero, but not long before all else, nor beside a 0.0.
            first, *rest = np.abs(np.diff(self._whole[~self.missing][:1000])).tolist() or [0]
            is_usual = 0 < first <= _LONGEST_FIRST_GAP * max(rest, default=first)
            table.question_header(column, is_usual=is_usual or table.cells(column).text(1) == "0")
        if self._unit is None:
            found = dates.read_digits(table, column, self._whole, self.missing)
            if found := found or dates.read_serials(
                table, column, self._whole + self._billionths / 1e9, self.missing
            ):
                self._keep(found, Clock.DATE)
            else:
                self._unit = self._epoch_unit = self._find_epoch_unit()

    def _find_epoch_unit(self) -> str | None:
        """The unit in which the numbers are recent dates, if there is one."""
        known = self._whole[~self.missing]
        unit = epoch_unit(known.min(), known.max()) if len(known) else None
        if unit is not None and unit != self._table.format.unit:
            self._table.notes.append(
                f"read the timestamps in column {self._table.name(self._column)} as {EPOCH_UNITS[unit]} from "
                f"1970; results are in {self._table.format.unit}, which --unit changes"
            )
        return unit

    def ordered(self, rows: Rows, sort: bool) -> Rows:
        """Some rows in the order of time, in which they must be already unless they are to be sorted."""
        if self._clock == Clock.TIME_OF_DAY:
            days = DAY * midnights_passed(self._table, self._column, rows, self._whole[rows], sort)
            self._whole[rows] += days
            self._days[rows] += days
        whole, billionths = self._whole[rows], self._billionths[rows]
        back = (whole[1:] < whole[:-1]) | ((whole[1:] == whole[:-1]) & (billionths[1:] < billionths[:-1]))
        if not back.any():
            return rows
        if not sort:
            at = int(back.argmax())
            raise ValueError(
                f"{self._table.place(rows[at + 1], self._column)}, which is earlier than "
                f"{self._table.line(rows[at])}; give --sort if the rows are not in order of time"
            )
        if (note := "sorted the rows by time") not in self._table.notes:
            self._table.notes.append(note)
        return rows[np.lexsort((billionths, whole))]

    def gaps(self, rows: Rows, sort: bool) -> Floats:
        """The gaps between some rows, which must be in order unless they are to be sorted."""
        rows = self.ordered(rows, sort)
        return self._length(np.diff(self._whole[rows]), np.diff(self._billionths[rows]))

    def times(self, rows: Rows) -> Floats:
        """Plain numbers as they are, and other timestamps as the time since the first of some rows."""
        whole, billionths = self._whole[rows], self._billionths[rows]
        if self._clock == Clock.NUMBER and self._epoch_unit is None:
            return np.asarray(whole + billionths / 1e9)
        return self._length(whole - whole[:1], billionths - billionths[:1])

    def wall_clock(self, rows: Rows) -> NDArray[np.datetime64] | None:
        """What each row's own clock showed. That is UTC for a count from 1970, and None for other numbers."""
        billionths = self._billionths[rows]
        if self._clock != Clock.NUMBER:
            wall = self._wall[rows] + (self._days[rows] if self._clock == Clock.TIME_OF_DAY else 0)
            return np.asarray(wall * 10**6 + billionths // 1000).astype("M8[us]")
        if self._epoch_unit is None:
            return None
        microseconds = np.rint((self._whole[rows] + billionths / 1e9) * (1e6 * SECONDS[self._epoch_unit]))
        return np.asarray(microseconds, np.int64).astype("M8[us]")

    def until(self, end: Instants) -> Floats:
        """For each row, the time from this column to another, or NaN where either is missing."""
        clocks = {self._clock, end._clock}
        has_time_of_day = Clock.TIME_OF_DAY in clocks and Clock.NUMBER not in clocks
        is_alike = (
            len(clocks) == 1 and self._unit == end._unit and (self._zoned is None) == (end._zoned is None)
        )
        if not (is_alike or has_time_of_day) or (
            self._follows_order and end._follows_order and self._order != end._order
        ):
            raise ValueError(
                f"columns {self._table.name(self._column)} and {self._table.name(end._column)} differ in "
                "their unit, their order of day and month, or in having a zone; write both in the same way"
            )
        if self._clock == end._clock == Clock.NUMBER:
            whole = end._whole - self._whole
        elif self._zoned and end._zoned:
            names = self._zoned.names | end._zoned.names
            whole = end._zoned.seconds(names) - self._zoned.seconds(names)
        else:
            whole = end._wall - self._wall
        billionths = end._billionths - self._billionths
        if has_time_of_day or (self._date_column is not None and self._date_column == end._date_column):
            # An end a little before its start is a mistake, and one long before it is on the next day.
            if len(clocks) > 1:
                whole = whole - DAY * (end._wall // DAY - self._wall // DAY)
            whole = np.where(whole <= -DAY // 2, whole + DAY, whole)
        lengths = np.where(self.missing | end.missing, np.nan, self._length(whole, billionths))
        self._table.refuse(
            lengths < 0, end._column, f"which is before its start in column {self._table.name(self._column)}"
        )
        return lengths

    def _length(self, whole: NDArray[Any], billionths: NDArray[np.int32]) -> Floats:
        lengths = whole.astype(np.float64)
        if billionths.any():
            lengths = (lengths * 1e9 + billionths) / 1e9
        return (
            lengths
            if self._unit is None
            else lengths / (SECONDS[self._table.format.unit] / SECONDS[self._unit])
        )
