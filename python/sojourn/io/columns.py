"""A column of a table as numbers, event flags or group names. NaN or -1 stands for a missing value."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.io.cells import (
    CENSORED,
    SECONDS,
    TIMED,
    Kind,
    Numbers,
    decode,
    folded,
    kind_of,
    listed,
    quoted,
    read_cell,
    words,
)
from sojourn.io.choice import Content
from sojourn.io.formats.layout import DELIMITERS
from sojourn.io.table import Table

_TRUE = {"1.0", "true", "t", "yes", "y"}
_FALSE = {"0.0", "false", "f", "no", "n"}
_MARK_NAMES = {".": "point", ",": "comma"}
_UNREADABLE = {
    Kind.DATE: "which is a date or a time of day; sojourn traffic --timestamps reads those",
    Kind.FORMULA: "a formula that was never calculated; recalculate the file in a spreadsheet, and save it",
    Kind.MONTHS: "but months and years have no fixed length; write the durations in days, or as bare numbers",
}
# A covariate with more distinct numbers than this is no category, so a word in it is a mistake.
_MOST_NUMBERED_LEVELS = 10
# Among more rows than this, one more of a value that recurs changes little.
_HARMLESS_ROWS = 100


class Amounts(NamedTuple):
    values: Floats
    # Whether the cells state their units, so that the values are in the unit of the format.
    is_timed: bool
    # The cells such as ``14+``, if there are any.
    censored: NDArray[np.bool_] | None


def amounts(table: Table, column: int, content: Content = "durations") -> Amounts:
    """Numbers, or durations such as ``00:03:12`` and ``250ms`` in the unit of the format."""
    are_timestamps = content == "timestamps"
    if not are_timestamps:
        _join_units(table, column)
    read = table.cells(column).numbers()
    values, present = read.values, {kind for kind in Kind if read.are(kind).any()}
    if Kind.TEXT in present:
        is_early = Kind.TEXT in read.kinds[:10] and not table.is_typed
        hint = ", or give --header LINE if the table starts further down" if is_early else ""
        table.refuse(read.are(Kind.TEXT), column, f"which is not a number; correct or empty it{hint}")
    for kind in sorted(present & _UNREADABLE.keys()):
        table.refuse(read.are(kind), column, _UNREADABLE[kind])
    if not are_timestamps and table.may_be_header(column):
        first, *rest = table.sample(column)
        is_harmless = content == "counts" or len(values) > _HARMLESS_ROWS
        table.question_header(column, is_usual=is_harmless and first in rest)
    if max(present) > Kind.PLAIN:
        _settle_marks(table, column, read, present)
    if (timed := read.flagged(TIMED)) is not None:
        bare = ~timed & np.isfinite(values) & (values != 0)
        table.refuse(bare, column, "without a unit, though other rows have one, as h:mm:ss or 250ms do")
        values /= SECONDS[table.format.unit]
        _note_unit(table, column, int(timed.argmax()), values, present)
    if not are_timestamps and len(values) > 5 and np.inf > values[-1] == np.fmax.reduce(values) > 0:
        with np.errstate(all="ignore"):
            if abs(np.nansum(values[:-1]) / values[-1] - 1) < 1e-9:
                table.notes.append(
                    f"{table.place(len(values) - 1, column)}, the sum of the rest; is it a total?"
                )
    return Amounts(values, timed is not None, read.flagged(CENSORED))


def numbers(table: Table, column: int) -> Floats:
    """The values of `amounts`, where none may be censored."""
    return uncensored(table, column, amounts(table, column))


def uncensored(table: Table, column: int, read: Amounts) -> Floats:
    """The values, if no plus marks one as censored."""
    if read.censored is not None:
        table.refuse(read.censored, column, "which marks a censored time, but this column must be exact")
    return read.values


def durations(table: Table, column: int) -> Amounts:
    """Exact lengths of time."""
    read = amounts(table, column)
    values = uncensored(table, column, read)
    table.refuse((values < 0) | np.isinf(values), column, "but it must be finite and not negative")
    return read


def counts(table: Table, column: int) -> Floats:
    """The number of events in each of a run of intervals, of which none may be missing."""
    values = uncensored(table, column, amounts(table, column, "counts"))
    is_whole = (values >= 0) & (values < np.inf) & (values == np.floor(values))
    table.refuse(~is_whole, column, "but every interval needs a whole count of 0 or more")
    # In a single column, a blank line is all that shows of a missing count.
    if len(table.names) == 1:
        after_blank = np.diff(table.lines, prepend=table.lines[0]) > 1
        table.refuse(after_blank, column, "after a blank line; every interval needs a count")
    return values


def heading_unit(table: Table, column: int) -> str | None:
    """The unit of time that a column's name, or the row of units below it, states."""
    units, name = table.layout.units, words(table.names[column])
    below = words(units.cells[column]) if units and column < len(units.cells) else []
    # The unit comes last, as in wait_ms. A name of one letter is a symbol, such as d for the duration.
    word = "".join((below or (name if len("".join(name)) > 1 else []))[-1:])
    return word if word not in ("m", "w", "y") and unit_length(word) else None


def in_common_unit(table: Table, column: int, values: Floats) -> Floats:
    """Bare numbers in the unit of the format, from the one that their column's heading states, if any."""
    unit, stated = table.format.unit, heading_unit(table, column)
    if stated is None:
        note = f"took the numbers in column {table.name(column)} to be in {unit}; --unit changes that"
    elif (seconds := unit_length(stated)) and seconds != SECONDS[unit]:
        note = f"converted column {table.name(column)} from {stated} to {unit}"
        values = values * seconds / SECONDS[unit]
    else:
        return values
    if note not in table.notes:
        table.notes.append(note)
    return values


def unit_length(word: str) -> float | None:
    """The seconds in a unit of time, or None for any other word."""
    kind, flags, value = read_cell(f"1 {word}")
    return value if word.isalpha() and kind == Kind.PLAIN and flags == TIMED else None


def _join_units(table: Table, column: int) -> None:
    """Read a column together with the next, if that has units of time that differ from row to row."""
    cells = table.sample(column + 1)
    is_named = cells and (not table.layout.header or "unit" in folded(table.names[column + 1]))
    if is_named and all(map(unit_length, cells)):
        units = {decode(label) for label in table.cells(column + 1).labels()[1]}
        if sum(kind_of(unit) != Kind.MISSING for unit in units) > 1:
            return table.join(column, [column, column + 1], "numbers and their units")
    return table.check_whole_cells([column])


def _note_unit(table: Table, column: int, row: int, values: Floats, present: set[Kind]) -> None:
    how = "m:ss, which is " if Kind.SHORT_CLOCK in present and Kind.CLOCK not in present else ""
    table.notes.append(
        f"{table.place(row, column)}: read as {how}{values[row]:.12g} {table.format.unit}; "
        "--unit gives another unit"
    )


def _settle_marks(table: Table, column: int, read: Numbers, present: set[Kind]) -> None:
    """Find the column's decimal mark, and correct the values in which the other mark groups thousands."""
    kinds, values = read.kinds, read.values
    decimal = table.format.decimal or _decimal_mark(table, column, kinds, values, present)
    # The numbers of a workbook or of JSON have a point, whatever its text cells have.
    if table.is_typed and decimal == ",":
        return
    wrong, grouped = (
        (Kind.COMMA, Kind.COMMA_OR_GROUP) if decimal == "." else (Kind.POINT, Kind.POINT_OR_GROUP)
    )
    if wrong in present:
        source = "--decimal says" if table.format.decimal else "other rows show"
        table.refuse(kinds == wrong, column, f"but {source} a decimal {_MARK_NAMES[decimal]}")
    if grouped in present:
        thousands = 1000 * values[kinds == grouped]
        values[kinds == grouped] = np.rint(thousands) if read.flagged(TIMED) is None else thousands
    if decimal == "," and table.layout.delimiter == DELIMITERS["none"] and table.format.decimal is None:
        table.notes.append("read one column with decimal commas; give --delimiter , if there are two")


def _decimal_mark(
    table: Table, column: int, kinds: NDArray[np.uint8], values: Floats, present: set[Kind]
) -> str:
    if present & {Kind.POINT, Kind.COMMA}:
        return "." if np.sum(kinds == Kind.POINT.value) >= np.sum(kinds == Kind.COMMA.value) else ","
    question = "which may hold a decimal mark or a thousands separator; give --decimal , or --decimal ."
    table.refuse(kinds == Kind.COMMA_OR_GROUP, column, question)
    # Every mark is a point before three digits. That is how three decimals look, and also German thousands.
    if table.layout.delimiter != ",":
        whole = values[kinds == Kind.PLAIN]
        looks_grouped = table.layout.delimiter == ";" or (whole.any() and len(values) > len(whole) + 30)
        if looks_grouped and not np.any(whole >= 1000):
            table.refuse(kinds == Kind.POINT_OR_GROUP, column, question)
        place = table.place(int(np.argmax(kinds == Kind.POINT_OR_GROUP)), column)
        table.notes.append(f"{place}: read with a decimal point; give --decimal , if it groups thousands")
    return "."


def flags(table: Table, column: int, events: Collection[str], option: str | None = "--event") -> Floats:
    """One where the event was observed, and zero where not. `events` are the codes that `option` gave."""
    codes, cells = table.cells(column).labels()
    labels = list(map(decode, cells))
    _refuse_formulas(table, column, codes, labels)
    keys, wanted = list(map(_flag_key, labels)), set(map(_flag_key, events))
    shown = listed(sorted({label for label in labels if kind_of(label) != Kind.MISSING}))
    if wanted and not wanted & set(keys):
        raise ValueError(
            f"{option} is {listed(list(events))}, but {quoted(table.names[column])} holds {shown}"
        )
    missing = np.array([kind_of(label) == Kind.MISSING for label in labels]) & ~np.isin(keys, list(wanted))
    if not wanted:
        unknown = ~np.isin(keys, list(_TRUE | _FALSE)) & ~missing
        mend = f"say with {option} which of {shown} means the event" if option else f"recode {shown}"
        table.refuse(unknown[codes], column, f"which is not 1/0, true/false or yes/no; {mend}")
    return np.where(missing, np.nan, np.isin(keys, list(wanted or _TRUE)))[codes]


def _flag_key(label: str) -> str:
    kind, flags, value = read_cell(label)
    return repr(value) if kind >= Kind.PLAIN and not flags else folded(label)


def _refuse_formulas(table: Table, column: int, codes: NDArray[np.uint32], labels: list[str]) -> None:
    is_formula = [label.startswith("=") and read_cell(label)[0] == Kind.FORMULA for label in labels]
    if any(is_formula):
        table.refuse(np.array(is_formula)[codes], column, _UNREADABLE[Kind.FORMULA])


def groups(table: Table, column: int) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's index among the names, which stay text: ``007`` is not 7, and ``NA`` is a name."""
    codes, cells = table.cells(column).labels()
    labels = list(map(decode, cells))
    if table.is_workbook:
        _refuse_formulas(table, column, codes, labels)
    if guessed := [cell for cell in cells if cell.decode(errors="ignore").encode() != cell]:
        table.notes.append(
            f"read {quoted(decode(guessed[0]))} as Windows-1252; if that is wrong, give --encoding"
        )
    names = {name: index for index, name in enumerate(dict.fromkeys(filter(None, labels)))}
    return np.array([names.get(label, -1) for label in labels], dtype=np.intp)[codes], list(names)


def covariate(table: Table, column: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A column as numbers if it holds them, and else as the names of levels; and where it is missing."""
    read = table.cells(column).numbers()
    has_words = read.are(Kind.TEXT).any() or read.are(Kind.MONTHS).any() or read.flagged(CENSORED) is not None
    if not has_words or len(np.unique(read.values[np.isfinite(read.values)])) > _MOST_NUMBERED_LEVELS:
        values = numbers(table, column)
        table.refuse(np.isinf(values), column, "but a covariate must be finite")
        return values, np.isnan(values)
    codes, names = groups(table, column)
    # Among words, these two are levels: no treatment, or a negative test.
    missing = [kind_of(name) == Kind.MISSING and folded(name) not in ("none", "-") for name in names]
    return np.array([*names, ""], dtype=object)[codes], np.array([*missing, True])[codes]
