"""Where the table is in a file: its delimiter, its header and its first row of data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from sojourn import _core
from sojourn._runtime import Call
from sojourn.io.cells import Kind, decode, folded, is_value, kind_of

# In order of preference. A file of one column is split at a character that no text has.
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "none": "\x1f", "space": " "}

SAMPLE_ROWS = 200
_SAMPLE_BYTES = 1 << 20
_QUOTED_SAMPLE_BYTES = 1 << 24
_SPOILED = re.compile(r"#\S+[!?]|([-+<>~]|about|approx\.?|ca\.?|over)? ?\d[\d.,:]* ?\S{0,3}", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[](?![-\d.,]+[)\]]).*[)\]]|[-%$€£#]?|[nµμum]?s|(milli|micro|nano)?sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?"
    r"|weeks?|months?|y|yrs?|years?|usd|eur|gbp|k?m|cycles|bytes|count|units?|(hh?:)?mm:ss",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def next_line(self) -> int:
        return self.line + 1 + sum(cell.count("\n") for cell in self.cells)

    @property
    def numbered(self) -> list[int]:
        """The columns that this row would name, were it the header that pandas writes for unnamed ones."""
        found = [column for column, cell in enumerate(self.cells) if is_value(cell)]
        return found if all(self.cells[column] == str(n) for n, column in enumerate(found)) else []


@dataclass(frozen=True)
class Layout:
    """The first rows of a file, split at one delimiter."""

    delimiter: str
    header: Row | None
    units: Row | None
    above: list[Row]
    data: list[Row]

    @property
    def is_headed(self) -> bool:
        """Whether a header stands right above the data. One that stands apart may be a title."""
        top = self.units or self.header
        return bool(top and self.data and top.next_line == self.data[0].line)

    @property
    def may_split_one_column(self) -> bool:
        """Whether rows were split at spaces below one word, which may be the name of all that they hold."""
        is_open = self.delimiter == " " and self.header is None and self.above and self.width > 1
        return bool(
            is_open and len(self.above[-1].cells) == 1 and self.above[-1].next_line == self.data[0].line
        )

    @property
    def may_split_numbers(self) -> bool:
        """Whether each row, split at commas, could as well be one number."""
        is_open = self.delimiter == "," and self.width > 1 and not self.is_headed
        return is_open and all(is_value(",".join(row.cells)) for row in self.data)

    @property
    def width(self) -> int:
        return len(self.header.cells) if self.header else _usual_width(self.data)


def split(text: bytes, delimiter: str, call: Call) -> _core.io.Table:
    """The cells of the text."""
    return _core.io.Table(text.replace(b"\t", b" ") if delimiter == " " else text, ord(delimiter), call)


def find_layout(text: bytes, delimiters: list[str], header: int | None, names: Collection[str]) -> Layout:
    """The most convincing layout. `header` is its line, 0 for none; `names` are columns to expect."""
    start = len(text) - len(text.lstrip()) if text[:2].isspace() else 0
    count = SAMPLE_ROWS + (header or 0) + text.count(b"\n", 0, start)
    lines = text[: start + _SAMPLE_BYTES].split(b"\n", min(count, len(text)))
    if len(lines) > count or len(text) > start + _SAMPLE_BYTES:
        lines.pop()
    if not lines:
        raise ValueError(f"line 1 is longer than {_SAMPLE_BYTES:,} bytes; put one observation on each line")
    sample = b"\n".join(lines)
    samples = _whole_records(text, delimiters, count) if any(line.count(b'"') % 2 for line in lines) else {}
    samples = samples or dict.fromkeys(delimiters, sample)
    present = [mark for mark in samples if mark.encode() in samples[mark] or mark == DELIMITERS["none"]]
    layouts = [_arrange(_rows(samples[mark], mark), mark, header, names) for mark in present or samples]
    wanted = set(map(folded, names))

    def found(layout: Layout) -> int:
        return len(wanted.intersection(map(folded, layout.header.cells))) if layout.header else 0

    return max(layouts, key=lambda layout: (found(layout), _conviction(layout)))


def _whole_records(text: bytes, delimiters: list[str], count: int) -> dict[str, bytes]:
    """The first records, for each delimiter that makes them valid CSV with a cell of several lines."""
    window, found = text[:_QUOTED_SAMPLE_BYTES], {}
    for delimiter in delimiters:
        mark = re.escape(delimiter.encode())
        cell = rb'(?>"(?:[^"]++|"")*+" *?(?=%b|\n|\Z)|[^"\n%b]*+)' % (mark, mark)
        record = re.compile(rb"%b(?:%b%b)*+(?:\n|\Z)" % (cell, mark, cell))
        end = records = 0
        while records < count and end < len(window) and (match := record.match(window, end)):
            end, records = match.end(), records + 1
        if window.count(b"\n", 0, max(end - 1, 0)) >= records > 0:
            found[delimiter] = window[:end]
    # A delimiter that comes to a stray quote before another does is not the file's.
    longest = max(map(len, found.values()), default=0)
    return {delimiter: sample for delimiter, sample in found.items() if len(sample) == longest}


def _rows(sample: bytes, delimiter: str) -> list[Row]:
    try:
        table = split(sample, delimiter, Call())
    except ValueError:  # a stray quote, which is reported once the delimiter is known
        table = split(sample.replace(b'"', b""), delimiter, Call())
    return [
        Row(int(line), list(map(decode, table.row(index))) or [""])
        for index, line in enumerate(table.lines())
    ]


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _conviction(layout: Layout) -> tuple[int, ...]:
    """Whether most rows have values and a regular shape, the digits they cover, and the header."""
    rows, width = layout.data, _usual_width(layout.data)
    covered = [sum(map(str.isalnum, "".join(filter(is_value, row.cells)))) for row in rows]
    regular = sum(len(row.cells) == width for row in rows)
    is_split = max(width, layout.width) > 1 and any(len(row.cells) > 1 for row in rows)
    is_split |= layout.delimiter == DELIMITERS["none"]
    is_table = is_split and 2 * sum(map(bool, covered)) > len(rows) and 2 * regular >= len(rows)
    fits = is_table and (layout.width >= width if layout.header else regular == len(rows))
    # Spaces also stand between the words of a text, so they must split nearly every row alike.
    if layout.delimiter == " " and (regular < 0.9 * len(rows) or layout.width > width):
        fits = False
    # After the row numbers of pandas, as in "0 214" and "1 800", a space cannot be grouping thousands.
    is_indexed = len(rows) > 2 and all(row.cells[0] == str(number) for number, row in enumerate(rows))
    is_marked = is_table and (layout.delimiter != " " or is_indexed)
    # The header ",0" that pandas gives a Series must not count in favour of decimal commas.
    numbered = len(layout.header.numbered) if layout.header else 0
    return (
        is_table,
        fits,
        is_marked,
        is_indexed and layout.delimiter == " ",
        is_split,
        sum(covered) + numbered,
        fits and layout.is_headed,
    )


def _arrange(rows: list[Row], delimiter: str, header_line: int | None, names: Collection[str]) -> Layout:
    body = [row for row in rows if any(map(is_value, row.cells))]
    body = body[len(body) // 2 :]
    kinds = _value_columns(body)
    first = next((index for index, row in enumerate(rows) if _is_data(row, kinds, _usual_width(body))), None)
    if header_line == 0:
        at = None
    elif header_line is not None:
        at = next((index for index, row in enumerate(rows) if row.line == header_line), None)
        if at is None:
            raise ValueError(f"--header is {header_line}, but the file has no text on that line")
    elif rows and _is_numbered_header(rows[0], kinds, names):
        at = 0
    elif delimiter in " \t" and _has_row_names(rows):
        return Layout(delimiter, Row(rows[0].line, ["", *rows[0].cells]), None, [], rows[1:])
    else:
        at = _named_header(rows, names, kinds, first)
        if at is None:
            at = 0 if first is None and rows else _likely_header(rows[:first], kinds)
    if at is None:
        # Rows without a usable value may come first. They are data too, and must be reported.
        start = first or 0
        while start and header_line is None and _is_spoiled_data(rows[start - 1], kinds):
            start -= 1
        return Layout(delimiter, None, None, rows[:start], rows[start:])
    below = rows[at + 1 :]
    units = below.pop(0) if below and _is_units(below[0]) else None
    return Layout(delimiter, _without_comment_mark(rows[at], delimiter), units, rows[:at], below)


def _value_columns(rows: list[Row]) -> dict[int, Kind]:
    """The usual kind in each column that holds numbers or dates."""
    counts: dict[int, Counter[Kind]] = {}
    for row in rows:
        for column, kind in enumerate(map(kind_of, row.cells)):
            if kind != Kind.MISSING:
                counts.setdefault(column, Counter())[kind] += 1
    usual = {
        column: max(sorted(count, reverse=True), key=count.__getitem__) for column, count in counts.items()
    }
    return {column: kind for column, kind in usual.items() if kind != Kind.TEXT}


def _under(row: Row, kinds: dict[int, Kind]) -> list[str]:
    """The cells of a row in the columns of values."""
    return [row.cells[column] if column < len(row.cells) else "" for column in kinds]


def _is_data(row: Row, kinds: dict[int, Kind], width: int) -> bool:
    is_remark = row.cells[0].endswith(":") or row.cells[0].partition(" ")[0] == "#"
    found = list(map(kind_of, _under(row, kinds)))
    matches = sum(kind == usual for kind, usual in zip(found, kinds.values(), strict=True))
    is_long = 2 * len(row.cells) > width or matches == len(row.cells)
    return is_long and not is_remark and matches >= max(found.count(Kind.TEXT), 1)


def _is_spoiled_data(row: Row, kinds: dict[int, Kind]) -> bool:
    """Whether the values of a row are all missing or mistyped, as in ``n/a`` or ``1.5x``."""
    cells = _under(row, kinds)
    is_full = len(row.cells) > max(kinds, default=0) and all(cells)
    return is_full and all(kind_of(cell) == Kind.MISSING or _SPOILED.fullmatch(cell) for cell in cells)


def _is_units(row: Row) -> bool:
    return all(map(_UNIT.fullmatch, row.cells)) and any(kind_of(cell) == Kind.TEXT for cell in row.cells)


def _is_numbered_header(row: Row, kinds: dict[int, Kind], names: Collection[str]) -> bool:
    """Whether a row such as ``0``, ``,0,1`` or ``day,0`` cannot be data."""
    if not row.numbered:
        return False
    has_name = any(kind_of(cell) == Kind.TEXT for cell in _under(row, kinds))
    is_above_dates = any(kinds.get(column) == Kind.DATE for column in row.numbered)
    return not row.cells[0] or has_name or is_above_dates or "0" in names


def _has_row_names(rows: list[Row]) -> bool:
    """Whether the rows are numbered in a first column that the header leaves out, as R writes a table."""
    if len(rows) < 3 or any(map(is_value, rows[0].cells)) or rows[1].cells[0] not in ("0", "1"):
        return False
    return all(
        len(row.cells) == len(rows[0].cells) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(rows[1:], int(rows[1].cells[0]))
    )


def _named_header(
    rows: list[Row], names: Collection[str], kinds: dict[int, Kind], first: int | None
) -> int | None:
    """The row that has the most of the wanted names. A small number is a position, not a name."""
    wanted = {folded(name) for name in names if not (name.isdecimal() and len(name) < 4)}
    if first is not None and all(map(is_value, wanted)):
        rows = rows[: first + 1]
    scores = [
        (len(wanted & set(map(folded, row.cells))), len(row.cells) > max(kinds, default=0)) for row in rows
    ]
    best = max(scores, default=(0, False))
    if not best[0]:
        return None
    # A title may repeat the name. A header that is repeated among the data must not hide what is above it.
    found = [index for index, score in enumerate(scores) if score == best]
    return max((index for index in found if index < (first or 0)), default=found[0])


def _likely_header(rows: list[Row], kinds: dict[int, Kind]) -> int | None:
    """The row that names the columns, among those above the data."""
    usable = [
        index
        for index, row in enumerate(rows)
        if len(row.cells) > max(kinds)
        and any(_under(row, kinds))
        and not _is_spoiled_data(row, kinds)
        and not (index and _is_units(row))
    ]
    if not usable:
        return None
    if max(len(rows[index].cells) for index in usable[-3:]) == 1:
        # One word right above another is more likely a name above a bad cell than a title above a name.
        *_, upper, lower = [rows[index] for index in (usable[0], *usable)]
        is_name = upper.line + 1 == lower.line and upper.cells[0].isidentifier()
        return rows.index(upper if is_name else lower)
    # Of the last block of rows, take the first with the most names: a mistyped row of data may follow it.
    block = [usable.pop()]
    while usable and rows[usable[-1]].line + 1 == rows[block[0]].line:
        block.insert(0, usable.pop())

    def name_count(index: int) -> int:
        cells = rows[index].cells
        is_remark = cells[0].endswith(":") or (cells[0].startswith("#") and index != block[-1])
        return 0 if is_remark else len({cell for cell in cells if kind_of(cell) == Kind.TEXT})

    return max(block if len(kinds) == 1 else reversed(block), key=name_count)


def _without_comment_mark(header: Row, delimiter: str) -> Row:
    """The header without the ``#`` that numpy and gnuplot put before it."""
    first, *rest = header.cells
    if first == "#":
        return Row(header.line, rest) if delimiter == " " else header
    return Row(header.line, [first.removeprefix("# "), *rest])
