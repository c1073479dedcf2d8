"""Timestamps that are spread over several columns: a date, a time, AM or PM, and a zone."""

from __future__ import annotations

import re

from sojourn.io.cells import Kind, folded, kind_of, words
from sojourn.io.instants.zones import is_zone
from sojourn.io.table import Table

_TIME = re.compile(r"\d\d?:\d\d.*")
_HALF_DAY = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
_OFFSET = re.compile(r"([+-]\d\d:?\d\d|Z|UTC|GMT)\]?")
_NOT_A_START = re.compile(r"(dur|len|elapsed|wait|took|latenc|talk|hold|handl|service|end|stop|finish)\w*")


def join_parts(table: Table, column: int) -> int | None:
    """Make a column hold the whole of its timestamps. Gives the column of dates, if they stand apart."""
    parts, date = [column], None
    if _holds_times(table, column):
        others = [column - 1, *_named(table, ("date", "day", "datum"))]
        date = next((other for other in others if _go_together(table, other, column)), None)
        parts = parts if date is None else [date, column]
    else:
        others = [other for other in (column + 1, *_named(table, ("time",))) if _may_hold_start(table, other)]
        if (
            time := next((other for other in others if _go_together(table, column, other)), None)
        ) is not None:
            parts, date = [column, time], column
    if any(":" in cell for cell in table.sample(parts[-1])):
        for is_suffix in (_HALF_DAY.fullmatch, lambda cell: _OFFSET.fullmatch(cell) or is_zone(cell)):
            following = parts[-1] + 1
            cells = set(table.sample(following))
            # In a file with a header, a country or a method may be spelled like a zone.
            is_open = not table.layout.header or _is_named_as_suffix(table, following)
            if cells and is_open and following not in table.taken and all(map(is_suffix, cells)):
                parts.append(following)
    table.check_whole_cells(parts)
    if len(parts) > 1:
        table.join(column, parts, "timestamps")
    elif _holds_times(table, column + 1) and _may_hold_start(table, column + 1):
        _question_times(table, column)
    return date


def _question_times(table: Table, column: int) -> None:
    """Point out times that could not be joined to the bare dates before them."""
    if all(
        kind_of(cell) == Kind.DATE and not re.search("[1-9]", cell.partition(":")[2])
        for cell in table.sample(column)
    ):
        table.notes.append(
            f"read the dates without the times in column {table.name(column + 1)}; if they belong together, "
            "join both in one column"
        )


def _holds_times(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return 2 * sum(bool(_TIME.fullmatch(cell)) for cell in cells) > len(cells)


def _may_hold_start(table: Table, column: int) -> bool:
    is_free = column < len(table.names) and column not in table.taken
    return is_free and not any(map(_NOT_A_START.fullmatch, words(table.names[column])))


def _go_together(table: Table, date: int, time: int) -> bool:
    """Whether most cells of one column are dates without a time, and those of another are times of day."""
    dates = table.sample(date)
    return _holds_times(table, time) and 2 * sum(
        kind_of(f"{cell} 08:00") == Kind.DATE for cell in dates
    ) > len(dates)


def _named(table: Table, names: tuple[str, ...]) -> list[int]:
    return [column for column, name in enumerate(table.names) if folded(name) in names]


def _is_named_as_suffix(table: Table, column: int) -> bool:
    name = folded(table.names[column]) if column < len(table.names) else ""
    return bool(re.search(r"^$|zone|tz|offset|am.?pm|meridiem|period", name))
