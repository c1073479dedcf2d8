"""The spellings that the core tells apart in a cell, a column of cells, and the text of a cell."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

# The years 2001 to 2065, in seconds from 1970.
_EPOCH_RANGE = (1e9, 3e9)
EPOCH_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}

# The bits beside the kind in a cell's code, as in `io::cell::Cell`.
TIMED, CENSORED = 1 << 4, 1 << 5
# What stands in place of a timestamp's offset, if it has no zone or only the name of one.
NO_ZONE, NAMED_ZONE = -(2**31), 2**31 - 1

# The five bytes that cp1252 leaves out still have to keep names apart.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


class Kind(IntEnum):
    """The values of `io::cell::Kind`, which describes them."""

    MISSING = 0
    TEXT = 1
    DATE = 2
    FORMULA = 3
    MONTHS = 4
    CLOCK = 5
    SHORT_CLOCK = 6
    PLAIN = 7
    POINT = 8
    COMMA = 9
    POINT_OR_GROUP = 10
    COMMA_OR_GROUP = 11


class Clock(IntEnum):
    """The values of `io::instant::Clock`, and zero for a cell that is no timestamp."""

    NONE = 0
    NUMBER = 1
    TIME_OF_DAY = 2
    DATE = 3


class Numbers:
    """Cells read one by one as numbers. A cell that states a unit of time has its value in seconds."""

    def __init__(self, codes: NDArray[np.uint8], values: Floats):
        self.values, self._codes = values, codes
        self._flags = int(np.bitwise_or.reduce(codes)) & (TIMED | CENSORED)
        self.kinds: NDArray[np.uint8] = codes & np.uint8(TIMED - 1) if self._flags else codes

    def are(self, kind: Kind) -> NDArray[np.bool_]:
        return np.asarray(self.kinds == kind.value)

    def flagged(self, flag: int) -> NDArray[np.bool_] | None:
        """The cells that are `TIMED` or `CENSORED`, or None if none is."""
        return self._codes & flag != 0 if self._flags & flag else None


class Stamps(NamedTuple):
    """Cells read one by one as timestamps, with the fields of `io::instant::Instant`."""

    clocks: NDArray[np.uint8]
    whole: NDArray[np.int64]
    billionths: NDArray[np.int32]
    offsets: NDArray[np.int32]
    follow_order: bool

    def are(self, clock: Clock) -> NDArray[np.bool_]:
        return np.asarray(self.clocks == clock.value)


class Column:
    """The cells of a column, as text. A format that has types may give the same answers more directly."""

    def __init__(self, cells: _core.io.Column):
        self._cells = cells

    @staticmethod
    def of(cells: Sequence[str]) -> Column:
        text = "\0".join(cells)
        if text.count("\0") >= len(cells):
            text = "\0".join(cell.replace("\0", " ") for cell in cells)
        return Column(_core.io.Column(text.encode(errors="replace")))

    def text(self, row: int) -> str:
        return decode(self._cells.cell(row))

    def joined(self, other: Column) -> Column:
        """The cells of both columns, with a space between them."""
        return Column(self._cells.joined(other._cells))

    def numbers(self) -> Numbers:
        return Numbers(*self._cells.numbers(Call()))

    def stamps(self, order: str = "dmy", year_digits: int = 0) -> Stamps:
        """With `year_digits`, a cell that has nothing but digits is a date such as 20250304."""
        return Stamps(*self._cells.stamps(order, year_digits, Call()))

    def labels(self) -> tuple[NDArray[np.uint32], list[bytes]]:
        """Each row's index among the distinct cells, and those cells."""
        return self._cells.labels(Call())

    def zone_names(self, order: str) -> tuple[NDArray[np.uint32], list[str]]:
        """Like `labels`, for the name of each timestamp's zone, which is empty where it has none."""
        codes, names = self._cells.zone_names(order, Call())
        return codes, list(map(decode, names))


def read_cell(cell: str) -> tuple[Kind, int, float]:
    """A cell's kind, its flags and its value."""
    code, value = _core.io.read_cell(cell.encode(errors="replace"))
    return Kind(code % TIMED), code - code % TIMED, value


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    """Whether a cell is missing, text, a date, or else PLAIN for whatever stands for a number."""
    kind = read_cell(cell)[0]
    return kind if kind <= Kind.DATE else Kind.PLAIN


def epoch_unit(least: float, most: float) -> str | None:
    """The unit in which the numbers of a range are recent dates, counted from 1970, if there is one."""
    low, high = _EPOCH_RANGE
    return next(
        (unit for unit in EPOCH_UNITS if low / SECONDS[unit] <= least and most <= high / SECONDS[unit]), None
    )


def words(name: str) -> list[str]:
    """The words in a column's name, such as ``wait_ms``, ``waitMs`` or ``Wait (ms)``."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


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
