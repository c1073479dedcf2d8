"""A column of a table as numbers, event flags or group names. NaN or -1 stands for a missing value."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.io.cells import Kind, decode, folded, kind_of, listed, quoted
from sojourn.io.layout import DELIMITERS
from sojourn.io.table import Table

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_TRUE = {"1.0", "true", "t", "yes", "y"}
_FALSE = {"0.0", "false", "f", "no", "n"}
_MARK_NAMES = {".": "point", ",": "comma"}


def numbers(table: Table, column: int) -> Floats:
    """Numbers, or durations such as ``00:03:12`` in the unit of the format."""
    kinds, values = table.cells.numbers(column, table.rows, Call())
    present = {kind for kind in Kind if (kinds == kind.value).any()}
    if Kind.TEXT in present:
        is_early = Kind.TEXT in kinds[:10]
        hint = ", or give --header LINE if the table starts further down" if is_early else ""
        table.refuse(kinds == Kind.TEXT, column, f"which is not a number; correct or empty it{hint}")
    if Kind.DATE in present:
        table.refuse(kinds == Kind.DATE, column, "which is a date; sojourn mmpp --timestamps reads dates")
    if present & {Kind.DURATION, Kind.SHORT_DURATION}:
        table.refuse((kinds >= Kind.PLAIN) & (values != 0), column, "but other rows are written as h:mm:ss")
        if Kind.DURATION not in present:
            table.notes.append(
                f"{table.place(int(np.argmax(kinds == Kind.SHORT_DURATION)), column)}: read as m:ss"
            )
        return values / SECONDS[table.format.unit]
    if present - {Kind.MISSING, Kind.PLAIN}:
        _settle_marks(table, column, kinds, values, present)
    if len(values) > 5 and np.inf > values[-1] == np.fmax.reduce(values) > 0:
        with np.errstate(all="ignore"):
            if abs(np.nansum(values[:-1]) / values[-1] - 1) < 1e-9:
                table.notes.append(
                    f"{table.place(len(values) - 1, column)}, the sum of the rest; is it a total?"
                )
    return values


def _settle_marks(
    table: Table, column: int, kinds: NDArray[np.uint8], values: Floats, present: set[Kind]
) -> None:
    """Find the column's decimal mark, and correct the values in which the other mark groups thousands."""
    decimal = table.format.decimal or _decimal_mark(table, column, kinds, values, present)
    # The numbers of a workbook have a point, whatever its text cells have.
    if table.is_workbook and decimal == ",":
        return
    wrong, grouped = (
        (Kind.COMMA, Kind.COMMA_OR_GROUP) if decimal == "." else (Kind.POINT, Kind.POINT_OR_GROUP)
    )
    if wrong in present:
        source = "--decimal says" if table.format.decimal else "other rows show"
        table.refuse(kinds == wrong, column, f"but {source} a decimal {_MARK_NAMES[decimal]}")
    if grouped in present:
        values[kinds == grouped] = np.rint(1000 * values[kinds == grouped])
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


def flags(table: Table, column: int, events: Collection[str]) -> Floats:
    """One where the event was observed, and zero where not. `events` are the codes for it, if unusual."""
    codes, cells = table.cells.labels(column, table.rows, Call())
    labels = list(map(decode, cells))
    keys, wanted = list(map(_flag_key, labels)), set(map(_flag_key, events))
    shown = listed(sorted({label for label in labels if kind_of(label) != Kind.MISSING}))
    if wanted and not wanted & set(keys):
        raise ValueError(
            f"--event is {listed(list(events))}, but {quoted(table.names[column])} holds {shown}"
        )
    missing = np.array([kind_of(label) == Kind.MISSING for label in labels]) & ~np.isin(keys, list(wanted))
    if not wanted:
        unknown = ~np.isin(keys, list(_TRUE | _FALSE)) & ~missing
        reason = f"which is not 1/0, true/false or yes/no; say with --event which of {shown} means the event"
        table.refuse(unknown[codes], column, reason)
    return np.where(missing, np.nan, np.isin(keys, list(wanted or _TRUE)))[codes]


def _flag_key(label: str) -> str:
    kind, value = _core.io.read_cell(label.encode(errors="replace"))
    return repr(value) if kind >= Kind.PLAIN else folded(label)


def groups(table: Table, column: int) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's index among the names, which stay text: ``007`` is not 7, and ``NA`` is a name."""
    codes, cells = table.cells.labels(column, table.rows, Call())
    labels = list(map(decode, cells))
    if guessed := [cell for cell in cells if cell.decode(errors="ignore").encode() != cell]:
        table.notes.append(
            f"read {quoted(decode(guessed[0]))} as Windows-1252; if that is wrong, give --encoding"
        )
    names = {name: index for index, name in enumerate(dict.fromkeys(filter(None, labels)))}
    return np.array([names.get(label, -1) for label in labels], dtype=np.intp)[codes], list(names)
