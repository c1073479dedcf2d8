"""How the dates of a column are written: the order of their fields, and whether bare digits are dates."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.io.cells import NO_ZONE, Clock, Column, Stamps
from sojourn.io.instants.midnight import DAY
from sojourn.io.table import Table

ORDERS = ("dmy", "mdy", "ymd")

_NO_DATE = "which is not a date like the others; write it as 2025-03-04T08:30:00, or check --date-order"
_OR_NUMBERS = "or give --date-order none if they are plain numbers"
# So many distinct numbers are not all dates by chance.
_TELLING_DATES = 3
# Nor do so many distinct seconds all stay below 60, or so many counts from 1970 all spell a date and a time.
_TELLING_SECONDS = 20
_SAMPLE = 200
# A spreadsheet counts days, and these are the years 2000 to 2050.
_SERIALS, _SERIAL_OF_1970 = (36526, 55153), 25569
# So many times of day do not all fall on whole seconds, to within the rounding of six decimals, by chance.
_TELLING_SERIALS, _SERIAL_ROUNDING = 6, 0.05


def read_dates(table: Table, column: int, stamps: Stamps, missing: NDArray[np.bool_]) -> tuple[Stamps, str]:
    """A column of dates and the order of their fields, given their `stamps` in the order that comes first."""
    cells, stated = table.cells(column), table.format.date_order
    order = first_order(table)
    # Midnight may be written without its time, as in 20250304.
    year_digits = 4 if stamps.are(Clock.NUMBER).any() else 0
    if stated not in ORDERS and (stamps.follow_order or not (stamps.are(Clock.DATE) | missing).all()):
        readings = {order: cells.stamps(order, year_digits) for order in ORDERS}
        order = _likely_order(table, column, readings, missing)
        stamps = readings[order]
    elif year_digits:
        stamps = cells.stamps(order, year_digits)
    table.refuse(~stamps.are(Clock.DATE) & ~missing, column, _NO_DATE)
    return stamps, order


def first_order(table: Table) -> str:
    return table.format.date_order if table.format.date_order in ORDERS else ORDERS[0]


def _likely_order(table: Table, column: int, readings: dict[str, Stamps], missing: NDArray[np.bool_]) -> str:
    counts = {order: np.count_nonzero(stamps.are(Clock.DATE)) for order, stamps in readings.items()}
    orders = [order for order in ORDERS if counts[order] == max(counts.values())]
    best = readings[orders[0]]
    # A day that no calendar has must not hand the column to an order that is absurd for the other rows.
    if orders == ["ymd"]:
        rivals = [order for order in ORDERS[:2] if 3 * counts[order] > 2 * counts["ymd"]]
        if rival := next((order for order in rivals if _is_far_steadier(readings[order], best)), None):
            return rival
    if not (best.are(Clock.DATE) | missing).all():
        return orders[0]
    differing = {order: rows for order in orders if (rows := readings[order].whole != best.whole).any()}
    if not differing:
        return orders[0]
    row = int(next(iter(differing.values())).argmax())
    if orders[0] == "dmy" and re.match(r"\d\d?\. ?\d\d?\.", table.cells(column).text(row)):
        differing.pop("mdy", None)  # where dates have dots, the month does not come first
    if "ymd" in differing and _is_far_steadier(best, readings["ymd"]):
        del differing["ymd"]
    if differing:
        choices = " or ".join([orders[0], *differing])
        reason = f"in which the order of day, month and year is in doubt; give --date-order {choices}"
        table.refuse(next(iter(differing.values())), column, reason)
    _note_reading(table, column, row, best, "--date-order gives another order")
    return orders[0]


def _is_far_steadier(stamps: Stamps, other: Stamps) -> bool:
    """Whether the rows move through at most half as much time as in another reading, or through the same.

    Taking a year for a day turns the step from one day to the next into a year.
    """
    both = stamps.are(Clock.DATE) & other.are(Clock.DATE)
    steps, other_steps = np.diff(stamps.whole[both]), np.diff(other.whole[both])
    return bool(2 * np.abs(steps).sum() <= np.abs(other_steps).sum() or np.array_equal(steps, other_steps))


def _note_reading(table: Table, column: int, row: int, stamps: Stamps, mend: str) -> None:
    time = str(np.datetime64(int(stamps.whole[row]), "s")).removesuffix("T00:00:00").replace("T", " ")
    table.notes.append(f"{table.place(row, column)}: read as {time}; {mend}")


def read_serials(table: Table, column: int, days: NDArray[Any], missing: NDArray[np.bool_]) -> Stamps | None:
    """The dates in a spreadsheet's serial numbers such as 45720.354167, or None for other numbers."""
    known = days[~missing]
    if table.format.date_order == "none" or not (
        len(known) and _SERIALS[0] <= known.min() <= known.max() < _SERIALS[1]
    ):
        return None
    # Any number with two decimals is a whole number of seconds, and one with three is no finer than a minute.
    finer = np.unique(known[np.abs(known - known.round(3)) > 1e-9] % 1)
    first = int(missing.argmin())
    if len(finer) < _TELLING_SERIALS or np.abs(DAY * known - np.rint(DAY * known)).max() > _SERIAL_ROUNDING:
        if len(finer):
            table.notes.append(
                f"{table.place(first, column)}: if that is a spreadsheet's date, it counts days"
            )
        return None
    seconds = np.rint(DAY * np.where(missing, 0, days - _SERIAL_OF_1970)).astype(np.int64)
    zeros = np.zeros(len(days), np.int32)
    stamps = Stamps(np.uint8(Clock.DATE) * ~missing, seconds, zeros, zeros + NO_ZONE, False)
    _note_reading(table, column, first, stamps, "give --date-order none if it is a plain number")
    return stamps


def read_digits(table: Table, column: int, values: NDArray[Any], missing: NDArray[np.bool_]) -> Stamps | None:
    """The dates in a column of numbers such as 20250304, or None if its `values` are only numbers."""
    if table.format.date_order == "none" or missing.all():
        return None
    known = np.flatnonzero(~missing)
    # Rows from all over the column, since the first of a dense log are alike.
    rows = known[:: max(1, len(known) // _SAMPLE)].tolist()
    cells, first = table.cells(column), rows[0]
    if "e" in cells.text(first).lower() and 1e7 < values[first] < 1e14 and not np.any(values[known] % 1):
        # numpy's savetxt writes 2.0250304e+07.
        cells = Column.of([f"{value:.0f}" for value in values.tolist()])
    texts = list(map(cells.text, rows))
    reading = _digit_reading(table, table.place(first, column), texts, values[rows])
    if reading is None:
        return None
    stamps = cells.stamps(*reading)
    reason = f"which is not a date like the others; correct it, {_OR_NUMBERS}"
    table.refuse(~stamps.are(Clock.DATE) & ~missing, column, reason)
    _note_reading(table, column, first, stamps, "give --date-order none if it is a plain number")
    return stamps


def _digit_reading(
    table: Table, place: str, texts: list[str], values: NDArray[Any]
) -> tuple[str, int] | None:
    """The order of the fields and the digits of the year, if a sample of numbers are dates."""
    stated, sample = table.format.date_order, Column.of(texts)
    # A run of digits that begins with its whole year leaves no doubt, even if some rows are faulty.
    iso_share = sample.stamps("ymd", 4).are(Clock.DATE).mean()
    readings = [
        (order, digits)
        for digits in (4, 2)
        for order in reversed(ORDERS)
        if stated in (None, order) and sample.stamps(order, digits).are(Clock.DATE).all()
    ]
    if iso_share == 1 or (iso_share > 2 / 3 and ("ymd", 2) not in readings):
        return "ymd", 4
    if readings and stated:
        return readings[0]
    may_be_epoch = values[0] // 10**9 == 1
    needed = _TELLING_SECONDS if may_be_epoch else _TELLING_DATES if len(texts[0]) < 8 else 1
    if readings and len(set(texts)) >= needed and not (may_be_epoch and np.ptp(values) < 100):
        choices = " or ".join(dict.fromkeys(order for order, _ in readings))
        raise ValueError(
            f"{place}, and the other rows could be dates too; give --date-order {choices} if they are, "
            f"{_OR_NUMBERS}"
        )
    if what := _other_calendar_digits(texts, values):
        raise ValueError(f"{place}, and each row looks like {what}, {_OR_NUMBERS}")
    return None


def _other_calendar_digits(texts: list[str], values: NDArray[Any]) -> str | None:
    """What whole numbers such as 202503, 2025063 or 83015 spell, where subtracting them would go wrong."""
    if not 0 <= values.min() <= values.max() < 2_100_000 or np.any(values % 1):
        return None
    for base, most, what in [(100, 12, "a month"), (1000, 366, "the number of a day")]:
        years, parts = np.divmod(values, base)
        if np.all((parts >= 1) & (parts <= most) & (years >= 1900) & (years < 2100)) and np.ptp(years) > 0:
            return f"a year and {what}; write them as 2025-03-01"
    before, last = np.divmod(values, 100)
    is_padded = set(map(len, texts)) in ({4}, {6}) and any(text.startswith("0") for text in texts)
    is_clock = last.max() < 60 and np.max(before % 100) < 60 and before.max() < 2400 and np.ptp(before) > 1
    if is_clock and (is_padded or len(set(last)) >= _TELLING_SECONDS):
        return "a time of day; write them as 08:30:15"
    return None
