"""JSON Lines, and a JSON array of records or of numbers. Numbers stay text, so that they keep every digit."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from sojourn.io.cells import Column, folded, is_value
from sojourn.io.formats.layout import SAMPLE_ROWS
from sojourn.io.formats.source import Source, record_layout

# The keys that lead to a value, from the outermost.
Path = tuple[str, ...]

_BLOCK_LINES = 1 << 10
_MOST_FIELDS = 2000
_DEEPEST = 8
_ONE_RECORD_EACH = (
    "write one record for each observation, as to_json(orient='records', lines=True) does in pandas"
)
_parse = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


def read(text: bytes, names: Collection[str]) -> Source | None:
    """The records in a text, or None if it is not JSON. `names` are the fields asked for."""
    # JSON has no comments, but a file that begins with some should be told so.
    if re.match(rb'(\s*+(#|//).*+)*+\s*\{\s*"', text):
        return _Records(text.decode(errors="replace").split("\n"), None, names)
    if not re.match(rb'\s*\[\s*[-{"\dn]', text):
        return None
    try:
        items = _parse(text.decode(errors="replace"))
    except (ValueError, RecursionError) as error:
        # The lines of a log may begin with a bracket too.
        if re.match(rb"\s*\[\s*(\{|[\d.]+\s*,)", text):
            raise ValueError(f"the file begins as a JSON array, but is not one ({error})") from None
        return None
    return _Records([], [item if isinstance(item, dict) else {"value": item} for item in items], names)


class _Records(Source):
    """Records, as lines to parse or else as `items`. A nested field has a name such as ``http.took``."""

    def __init__(self, lines: list[str], items: list[Any] | None, names: Collection[str]):
        self._items, self._texts = items, list(filter(str.strip, lines))
        self.lines = np.arange(1, len(items or self._texts) + 1, dtype=np.uint32)
        if items is not None:
            self.line_word = "record"
        elif lines[: len(self._texts)] != self._texts:
            self.lines = np.array([number for number, line in enumerate(lines, 1) if line.strip()], np.uint32)
        first, wanted = next(self._blocks())[:SAMPLE_ROWS], set(map(folded, names))
        if len(self.lines) == 1 and any(map(_holds_a_column, first[0].values())):
            raise ValueError(f"the file is one JSON object that holds whole columns; {_ONE_RECORD_EACH}")
        self._paths = _paths(first)
        if not wanted <= {folded(".".join(path)) for path in self._paths}:
            # A field may first appear late in a log.
            later = (
                path for block in self._blocks() for path in _paths(block) if folded(".".join(path)) in wanted
            )
            self._paths = list(dict.fromkeys([*self._paths, *later]))
        cells = [_cells(first, path) for path in self._paths]
        self.layout = record_layout([".".join(path) for path in self._paths], cells)
        # Parsing takes nearly all the time, so one pass keeps every column that is likely to be asked for.
        self._likely = {
            index
            for index, name in enumerate(self.names)
            if folded(name) in wanted or (not wanted and any(map(is_value, cells[index])))
        }
        self._columns: dict[int, Column] = {}

    def column(self, index: int) -> Column:
        if index not in self._columns:
            kept: dict[int, list[str]] = {
                other: [] for other in {index} | self._likely - self._columns.keys()
            }
            for block in self._blocks():
                for other, cells in kept.items():
                    cells += _cells(block, self._paths[other])
            self._columns |= {other: Column.of(cells) for other, cells in kept.items()}
        return self._columns[index]

    def _blocks(self) -> Iterator[list[Any]]:
        if self._items is not None:
            yield self._items
        for start in range(0, len(self._texts), _BLOCK_LINES):
            texts = self._texts[start : start + _BLOCK_LINES]
            try:
                # One call for many lines is several times as fast as one for each.
                block = _parse("[" + ",\n".join(texts) + "]")
            except (ValueError, RecursionError):
                block = []
            if len(block) != len(texts) or set(map(type, block)) != {dict}:
                block = [self._record(row) for row in range(start, start + len(texts))]
            yield block

    def _record(self, row: int) -> Any:
        try:
            if isinstance(record := _parse(self._texts[row]), dict):
                return record
            cause = "it has no braces"
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it is nested too deeply")
        raise ValueError(
            f"line {self.lines[row]} is not a JSON object ({cause}); each line must hold one record"
        )


def _holds_a_column(value: object) -> bool:
    return isinstance(value, list) or (isinstance(value, dict) and "".join(value).isdecimal())


def _paths(records: list[Any]) -> list[Path]:
    found: dict[Path, None] = {}

    def visit(record: dict[str, Any], above: Path) -> None:
        for key, value in record.items():
            if isinstance(value, dict) and len(above) < _DEEPEST:
                visit(value, (*above, key))
            else:
                found[*above, key] = None

    for record in records:
        visit(record, ())
    if len(found) > _MOST_FIELDS:
        raise ValueError(
            f"the records have {len(found):,} fields, and the limit is {_MOST_FIELDS:,}; {_ONE_RECORD_EACH}"
        )
    return list(found)


def _cells(records: list[Any], path: Path) -> list[str]:
    values = [record.get(path[0]) for record in records]
    for key in path[1:]:
        values = [value.get(key) if type(value) is dict else None for value in values]
    return [value if type(value) is str else _spell(value) for value in values]


def _spell(value: object) -> str:
    return "" if value is None else str(value) if isinstance(value, bool) else f"<{type(value).__name__}>"
