"""The spellings that the core tells apart in a cell, and the text of a cell."""

from __future__ import annotations

import unicodedata
from enum import IntEnum
from functools import lru_cache

from sojourn import _core

# The five bytes that cp1252 leaves out still have to keep names apart.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


class Kind(IntEnum):
    """The values of `io::number::Kind`, which describes them."""

    MISSING = 0
    TEXT = 1
    DATE = 2
    DURATION = 3
    SHORT_DURATION = 4
    PLAIN = 5
    POINT = 6
    COMMA = 7
    POINT_OR_GROUP = 8
    COMMA_OR_GROUP = 9


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    """Whether a cell is missing, text, a date, or else PLAIN for any number or duration."""
    kind = Kind(_core.io.read_cell(cell.encode(errors="replace"))[0])
    return kind if kind <= Kind.DATE else Kind.PLAIN


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a duration or a date."""
    return kind_of(cell) >= Kind.DATE


def decode(cell: bytes) -> str:
    """A cell in UTF-8, with any other bytes in the Western Windows code page."""
    text = cell.decode(errors="surrogateescape").translate(_WINDOWS)
    return unicodedata.normalize("NFC", text).strip()


def folded(name: str) -> str:
    """A name without regard to letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def listed(cells: list[str]) -> str:
    """The first few of some cells, as a message shows them."""
    return ", ".join(map(quoted, cells[:12])) + (f" and {len(cells) - 12:,} more" if len(cells) > 12 else "")
