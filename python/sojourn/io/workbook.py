"""A sheet of an xlsx workbook as delimited text, so that one reader serves both."""

from __future__ import annotations

import csv
import datetime
import io
import warnings
import zipfile
from typing import Any

from sojourn.io.source import check_size, decompress


def unpack(content: bytes, sheet: str | None, notes: list[str]) -> tuple[bytes, bool]:
    """The text in a zip archive, and whether it is a workbook's, which is separated by commas."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise ValueError("the workbook or zip archive is damaged or cut short") from None
    check_size(sum(member.file_size for member in archive.infolist()))
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) == 1:
        return decompress(lambda: archive.open(names[0])), False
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
            titles = [page.title for page in book.worksheets]
            for page in book.worksheets:
                if sheet is not None and page.title.strip().casefold() != sheet.strip().casefold():
                    continue
                text, has_values = _as_csv(page)
                if has_values or sheet is not None or len(titles) == 1:
                    if sheet is None and len(titles) > 1:
                        notes.append(f"read sheet {page.title!r} of {titles}; choose another with --sheet")
                    return text, True
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"the workbook cannot be read ({error}); save it again, or as CSV") from None
    wanted = "holds numbers" if sheet is None else f"is named {sheet!r}"
    raise ValueError(f"no sheet {wanted}; choose one of {titles} with --sheet")


def _as_csv(page: Any) -> tuple[bytes, bool]:
    """One line for each row, and whether any cell is more than text."""
    page.reset_dimensions()  # some programs write wrong ones, which would cut rows off
    text, has_values = io.StringIO(), False
    writer = csv.writer(text, lineterminator="\n")
    for row in page.iter_rows(values_only=True):
        writer.writerow(map(_spell, row) if any(value is not None for value in row) else ())
        has_values = has_values or any(not isinstance(value, str | None) for value in row)
        check_size(text.tell())
    return text.getvalue().encode(), has_values


def _spell(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        return str(int(value))
    if isinstance(value, datetime.timedelta) and value.days < 0:
        return f"-{-value}"
    return "" if value is None else " ".join(str(value).splitlines())
