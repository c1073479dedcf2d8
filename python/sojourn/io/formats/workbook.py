"""A sheet of an xlsx workbook as delimited text, so that one reader serves both."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from sojourn.io.cells import is_value
from sojourn.io.formats.container import blocks_of, check_size, decompress

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
# With these settings a writer says that the values beside its formulas are placeholders.
_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')
_ZEROS = (0, datetime.time(0), datetime.timedelta(0))


def unpack(content: bytes, sheet: str | None, notes: list[str]) -> tuple[bytes, bool]:
    """The text in a zip archive, and whether it is a workbook's, which is separated by commas."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise ValueError("the workbook or zip archive is damaged or cut short") from None
    check_size(sum(member.file_size for member in archive.infolist()))
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) == 1:
        return decompress(lambda: blocks_of(archive.open(names[0]))), False
    if not any(name.startswith("xl/") for name in names):
        raise ValueError(f"the file is an archive of {len(names)} files; give one of them, as CSV or xlsx")
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            "reading xlsx needs openpyxl, which is the xlsx extra: pip install openpyxl"
        ) from None
    try:
        # Its warnings are about styles and other parts that hold no data.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            parts = (archive.read(name) for name in names if name.startswith("xl/worksheets/"))
            formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True)
                if any(map(_FORMULA.search, parts))
                else None
            )
            is_stale = "xl/workbook.xml" in names and bool(
                _NOT_CALCULATED.search(archive.read("xl/workbook.xml"))
            )
            titles = [page.title for page in book.worksheets]
            for page in book.worksheets:
                if not (page.sheet_state == "visible" if sheet is None else _same(page.title, sheet)):
                    continue
                text, has_values = _as_csv(_rows(page, formulas and formulas[page.title], is_stale))
                if has_values or sheet is not None or len(titles) == 1:
                    if sheet is None and len(titles) > 1:
                        notes.append(f"read sheet {page.title!r} of {titles}; choose another with --sheet")
                    return text, True
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"the workbook cannot be read ({error}); save it again, or as CSV") from None
    wanted = "that is visible holds numbers" if sheet is None else f"is named {sheet!r}"
    raise ValueError(f"no sheet {wanted}; choose one of {titles} with --sheet")


def _same(title: str, wanted: str) -> bool:
    return title.strip().casefold() == wanted.strip().casefold()


def _rows(page: Any, formulas: Any, is_stale: bool) -> Iterator[Any]:
    """The values of each row, with the text of a formula where it has none."""
    page.reset_dimensions()  # some programs write wrong ones, which would cut rows off
    if formulas is None:
        yield from page.iter_rows(values_only=True)
        return
    formulas.reset_dimensions()

    def value(stored: Any, written: Any) -> Any:
        # A formula that gave an empty text has the type of a text.
        is_absent = stored.value is None and stored.data_type != "str"
        if written.data_type == "f" and (is_absent or (is_stale and stored.value in _ZEROS)):
            return f"=({str(getattr(written.value, 'text', written.value)).removeprefix('=')})"
        return stored.value

    for stored, written in zip(page.iter_rows(), formulas.iter_rows(), strict=True):
        yield list(map(value, stored, written))


def _as_csv(rows: Iterator[Any]) -> tuple[bytes, bool]:
    """One line for each row, and whether any cell is more than text."""
    text, has_values = io.StringIO(), False
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = list(map(_spell, row))
        writer.writerow(cells if any(cells) else ())
        has_values = has_values or any(map(is_value, cells))
        check_size(text.tell())
    return text.getvalue().encode(), has_values


def _spell(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time(0):
        return str(value.date())
    return "" if value is None else " ".join(str(value).splitlines())
