"""From a file of any format to columns of cells."""

from __future__ import annotations

from collections.abc import Collection

from sojourn.io.formats import container, json_lines
from sojourn.io.formats.delimited import Delimited
from sojourn.io.formats.source import Format, Source


def open_source(path: str, format: Format, names: Collection[str], notes: list[str]) -> Source:
    """The table in a file, whose format shows in its content. `names` are the columns asked for."""
    content = container.read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        from sojourn.io.formats.workbook import unpack

        content, is_workbook = unpack(content, format.sheet, notes)
        if is_workbook:
            return Delimited(content, format, names, notes, is_typed=True)
    if content.startswith(b"PAR1") and b"\0" in content[:4096]:
        from sojourn.io.formats.parquet import Parquet

        return Parquet(content)
    text = container.as_text(content, format.encoding)
    records = json_lines.read(text, names) if format.delimiter is None else None
    return records or Delimited(text, format, names, notes)
