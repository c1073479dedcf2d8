"""Which column holds the data, when no flag says."""

from __future__ import annotations

import re
from typing import Literal

import numpy as np

from sojourn.io.cells import TIMED, Clock, Column, Kind, epoch_unit, kind_of, listed, read_cell, words
from sojourn.io.table import Table

Content = Literal["durations", "gaps", "counts", "timestamps"]

# These patterns match the words of a name, with spaces between them.
_ID = re.compile(
    r"id .*|(.* )?(ids?|uu?id|idx|index)|unnamed \d+|(index )?level \d+|row ?names?"
    r"|(user|job|req|request|row|trace|order|ticket|case|patient|session|p|t)id"
)
_SERIAL = re.compile(r"(.* )?(no|nr|nº|num|number|key|serial|seq|row|line|obs)")
_TIME = re.compile(
    r"(.* )?(t|ts|rt|los|when|[mnu]?s|secs?|mins?"
    r"|\w*(time|date|stamp|second|minute|hour|day|week|month|year|life|wait)\w*"
    r"|(durat|latenc|gap|delay|elapsed|surviv|stay|took|arriv|cycle)\w*)( .*)?"
)
# A timestamp or a part of one, which a length of time such as "wait time" or "days" is not.
_STAMP = re.compile(
    r"(t|ts|time|(time ?)?stamp|epoch|unix ?time|year|month|day|hour|minute|second)( [mnu]?s)?"
)
_NEARLY_A_NUMBER = re.compile(r"\D{0,4}\d")
_NUMBER_AND_WORD = re.compile(r"\d[\d.,]* [^\W\d]+\.?|.*\d:\d\d.*")
# So many whole numbers do not all rise, or all differ within a narrow range, by chance.
_TELLING_ROWS = 8


def only_column(table: Table, content: Content, hint: str = "", *, is_sorted: bool = False) -> int:
    """The one column that no flag has taken and that can hold the `content`. It is never an index or id.

    With `is_sorted`, the content is known never to fall.
    """
    free = [column for column in range(len(table.names)) if column not in table.taken]
    is_alone = len(free) == 1 and not _is_named_as_id(table, free[0])
    is_alone = is_alone and not (content == "durations" and _counts_from_1970(table, free[0]))
    column = free[0] if is_alone else _search(table, free, content, hint, is_sorted)
    if table.layout.header or len(table.names) > 1:
        table.notes.append(f"took the {content} from column {table.name(column)}")
    table.taken.add(column)
    return column


def _search(table: Table, free: list[int], content: Content, hint: str, is_sorted: bool) -> int:
    dates = [column for column in free if _holds(table, column, Kind.DATE)]
    numeric = [column for column in free if _holds(table, column, Kind.PLAIN)]
    if content == "timestamps" and dates:
        # A column of times of day belongs to the dates beside it.
        full = [
            column
            for column in dates
            if not Column.of(table.sample(column)).stamps().are(Clock.TIME_OF_DAY).any()
        ]
        column = _single(table, full or dates, "dates", hint)
        _refuse_finer_times(table, column, numeric, has_times=len(dates) > 1)
        return column
    if content != "timestamps":
        dates += [column for column in numeric if _counts_from_1970(table, column)]
        numeric = [column for column in numeric if column not in dates]
    found = [
        column for column in numeric if not _is_named_as_id(table, column) and not _counts_rows(table, column)
    ]
    texts = [column for column in free if column not in (*numeric, *dates)]
    is_named = any(_has_name(table, column, _TIME) for column in found)
    if not is_named:
        _refuse_unread_times(table, [column for column in texts if _has_name(table, column, _TIME)], content)
    if len(found) > 1 and content != "counts":
        found = _rising(table, found) if is_sorted else _without_ids(table, found)
    if found:
        column = _single(table, found, "numbers", hint)
        # Beside an id, a column of event flags is what is left when the durations cannot be read.
        is_flag = (
            len(found) < len(numeric) and content != "counts" and set(table.sample(column)) <= {"0", "1"}
        )
        # Timestamps rise as ids do, but not in equal steps.
        is_id = content != "counts" and _looks_like_id(table, column, may_rise=content == "timestamps")
        if not (is_flag or is_id):
            if not is_named and "".join(table.sample(column)).isdecimal():
                _refuse_unread_times(table, [text for text in texts if _holds_amounts(table, text)], content)
            return column
    if numeric:
        suspect = (found or numeric)[0]
        raise ValueError(
            f"column {table.name(suspect)} looks like an index, an id or a flag, and no other among "
            f"{listed(table.names)} holds {content}; choose one with --column"
        )
    if dates:
        raise ValueError(
            f"column {table.name(dates[0])} holds dates, and no other holds {content}; sojourn traffic "
            "--timestamps reads dates, and --column takes any column as it stands"
        )
    raise ValueError(
        f"no column of numbers is left among {listed(table.names)}; check --column and --delimiter"
    )


def _rising(table: Table, found: list[int]) -> list[int]:
    """The one column that never falls, unless it may be an id beside times out of order. Or else all."""
    values = {column: table.cells(column).numbers().values for column in found}
    steps = {column: np.diff(each[np.isfinite(each)]) for column, each in values.items()}
    rising = [column for column in found if np.all(steps[column] >= 0) and steps[column].any()]
    if len(rising) != 1 or np.count_nonzero(steps[rising[0]]) < _TELLING_ROWS:
        return found
    others = [column for column in found if column not in rising]
    if any(_has_name(table, column, _STAMP) for column in others):
        return found
    has_rival = any(_has_name(table, column, _TIME) for column in others)
    return found if has_rival and _looks_like_id(table, rising[0]) else rising


def _refuse_finer_times(table: Table, dates: int, numeric: list[int], *, has_times: bool) -> None:
    """Stop at bare dates beside numbers that seem to be the true timestamps."""
    if has_times or np.any(Column.of(table.sample(dates)).stamps().whole % 86400):
        return
    for column in numeric:
        if _counts_from_1970(table, column) or _has_name(table, column, _STAMP):
            raise ValueError(
                f"column {table.name(dates)} holds dates without a time of day, and column "
                f"{table.name(column)} may hold the times; choose one with --column, or join both in one"
            )


def _without_ids(table: Table, found: list[int]) -> list[int]:
    """Sorted durations look like ids too, so ids give way only to a column that shows it holds times."""
    rest = [column for column in found if not _looks_like_id(table, column)]
    return rest if len(rest) == 1 and _shows_times(table, rest[0]) else found


def _refuse_unread_times(table: Table, columns: list[int], content: Content) -> None:
    """Stop at a column that seems to hold the data in an unknown spelling, lest another take its place."""
    for column in columns:
        cells = table.sample(column)
        is_numeric = 2 * sum(bool(_NEARLY_A_NUMBER.match(cell)) for cell in cells) > len(cells)
        if is_numeric and content != "counts":
            example = "2025-03-04T08:30:00" if content == "timestamps" else "90, 1m30s or 0:01:30"
            reason = f"which cannot be read; write it as {example}, or choose another column with --column"
            table.refuse(table.cells(column).numbers().are(Kind.TEXT), column, reason)


def _single(table: Table, found: list[int], what: str, hint: str) -> int:
    if len(found) > 1:
        if table.layout.may_split_numbers and not table.is_typed:
            hint += ", or give --delimiter none if the commas belong to the numbers"
        names = listed([table.names[column] for column in found])
        raise ValueError(f"several columns hold {what} ({names}); choose one with --column{hint}")
    return found[0]


def _holds(table: Table, column: int, kind: Kind) -> bool:
    found = list(map(kind_of, table.sample(column)))
    return found.count(kind) >= max(found.count(Kind.TEXT), 1)


def _holds_amounts(table: Table, column: int) -> bool:
    """Whether most cells differ, and are such as ``3.5 Tage`` or hold a time of day."""
    cells = table.sample(column)
    return 2 * len({cell for cell in cells if _NUMBER_AND_WORD.fullmatch(cell)}) > min(len(cells), 40)


def _counts_from_1970(table: Table, column: int) -> bool:
    """Whether the first numbers of a column never fall, and are recent dates within a few years."""
    if len(cells := table.sample(column)) < _TELLING_ROWS:
        return False
    values = Column.of(cells).numbers().values
    if epoch_unit(values[0], values[-1]) is None or not np.all(values[1:] >= values[:-1]):
        return False
    return bool(values[0] < values[-1] < 1.1 * values[0]) and not _is_named_as_id(table, column)


def _shows_times(table: Table, column: int) -> bool:
    has_units = any(read_cell(cell)[1] & TIMED for cell in table.sample(column))
    return has_units or _has_name(table, column, _TIME)


def _has_name(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch(" ".join(words(table.names[column]))))


def _is_named_as_id(table: Table, column: int) -> bool:
    if column == 0 and table.names[0] in ("", "#") and len(table.names) > 1:
        return True  # the row labels that pandas and R write
    cells = table.sample(column)
    is_serial = (
        _has_name(table, column, _SERIAL) and len(set(cells)) == len(cells) and "".join(cells).isdecimal()
    )
    return is_serial or _has_name(table, column, _ID)


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column is 0, 1, 2, ... or 1, 2, 3, ..., and its name does not speak of time."""
    cells = table.sample(column)
    start = int(cells[0] == "1")
    is_count = len(cells) > 2 and all(cell == str(number) for number, cell in enumerate(cells, start))
    return is_count and not _has_name(table, column, _TIME)


def _looks_like_id(table: Table, column: int, *, may_rise: bool = False) -> bool:
    """Whether a column has whole numbers that differ as ids do, and its name does not speak of time."""
    cells = table.sample(column)
    if len(cells) < 3 or not "".join(cells).isdecimal() or _has_name(table, column, _TIME):
        return False
    values = table.cells(column).numbers().values
    values = values[np.isfinite(values)]
    if len(values) < 3 or len(np.unique(values)) < len(values):
        return False
    low, span = values.min(), np.ptp(values)
    if may_rise:
        is_even = len(values) >= _TELLING_ROWS and np.ptp(np.diff(values)) == 0
        return bool(is_even and low < 10**7)
    if span < len(values) or (low >= 1000 and span < low / 10):
        return True
    return len(values) >= _TELLING_ROWS and bool(span < 2 * len(values) or np.all(values[1:] > values[:-1]))
