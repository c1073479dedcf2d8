"""How the dates of a column are written: the order of their fields, and whether bare digits are dates."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.io.cells import Clock, Column, Stamps
from sojourn.io.table import Table

ORDERS = ("dmy", "mdy", "ymd")

_NO_DATE = "which is not a date like the others; write it as 2025-03-04T08:30:00, or check --date-order"
_OR_NUMBERS = "or give --date-order none if they are plain numbers"
# So many distinct numbers are not all dates by chance.
_TELLING_DATES = 4
# Nor do so many distinct seconds all stay below 60.
_TELLING_SECONDS = 20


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


def read_digits(table: Table, column: int, values: NDArray[Any], missing: NDArray[np.bool_]) -> Stamps | None:
    """The dates in a column of numbers such as 20250304, or None if its `values` are only numbers."""
    stated = table.format.date_order
    if stated == "none" or missing.all():
        return None
    known = values[~missing] if missing.any() else values
    # Rows from all over the column, since the first of a dense log are alike.
    some = known[:: max(1, len(known) // 200)]
    rows = np.flatnonzero(~missing)[:: max(1, len(known) // 200)]
    cells, texts = table.cells(column), [table.cells(column).text(row) for row in rows.tolist()]
    if (
        values.dtype.kind == "f"
        and "e" in texts[0].lower()
        and 1e7 < some[0] < 1e14
        and not np.any(known % 1)
    ):
        # numpy's savetxt writes 2.0250304e+07.
        cells = Column.of([f"{value:.0f}" for value in values.tolist()])
        texts = [cells.text(row) for row in rows.tolist()]
    sample = Column.of(texts)
    readings = [(order, digits) for digits in (4, 2) for order in reversed(ORDERS) if stated in (None, order)]
    shares = {reading: sample.stamps(*reading).are(Clock.DATE).mean() for reading in [("ymd", 4), *readings]}
    # A run of digits that begins with its year leaves no doubt, even if some rows are faulty.
    reading = (
        ("ymd", 4) if shares["ymd", 4] > 2 / 3 else next((key for key in readings if shares[key] == 1), None)
    )
    if stated is not None and ("ymd", 2) in readings and shares["ymd", 2] == 1 > shares["ymd", 4]:
        reading = ("ymd", 2)
    if reading is None:
        _question_numbers(table, column, some, int(rows[0]))
        return None
    if stated is None and (reading != ("ymd", 4) or shares["ymd", 2] > shares["ymd", 4]):
        if len(set(texts)) < _TELLING_DATES and len(texts[0]) < 8:
            return None
        choices = " or ".join(
            dict.fromkeys(order for order, digits in readings if shares[order, digits] == 1)
        )
        raise ValueError(
            f"{table.place(int(rows[0]), column)}, and the other rows could be dates too; "
            f"give --date-order {choices or 'ymd'} if they are, {_OR_NUMBERS}"
        )
    stamps = cells.stamps(*reading)
    table.refuse(
        ~stamps.are(Clock.DATE) & ~missing,
        column,
        f"which is not a date like the others; correct it, {_OR_NUMBERS}",
    )
    _note_reading(table, column, int(rows[0]), stamps, "give --date-order none if it is a plain number")
    return stamps


def _question_numbers(table: Table, column: int, values: NDArray[Any], row: int) -> None:
    """Refuse whole numbers that spell months, as 202503, or times of day, as 83015."""
    if not 0 <= values.min() <= values.max() < 240000 or np.any(values % 1):
        return
    last, before = values % 100, values // 100
    if np.all((last >= 1) & (last <= 12) & (before >= 1900) & (before < 2100)) and np.ptp(before) > 0:
        what = "a year and a month; write them as 2025-03-01"
    elif (
        last.max() < 60
        and np.max(before % 100) < 60
        and len(set(last)) >= _TELLING_SECONDS
        and np.ptp(before) > 1
    ):
        what = "a time of day; write them as 08:30:15"
    else:
        return
    raise ValueError(f"{table.place(row, column)}, and each row looks like {what}, {_OR_NUMBERS}")
