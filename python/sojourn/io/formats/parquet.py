"""Parquet files, through pyarrow. Only the columns that are used are read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn.io.cells import NO_ZONE, SECONDS, TIMED, Clock, Column, Kind, Numbers, Stamps
from sojourn.io.formats import container
from sojourn.io.formats.layout import SAMPLE_ROWS
from sojourn.io.formats.source import Source, record_layout

try:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq
except ImportError:
    raise ValueError(
        "reading Parquet needs pyarrow, which is the parquet extra: pip install pyarrow"
    ) from None


class Parquet(Source):
    """The table in a Parquet file. The fields of a struct are columns with names such as ``request.took``."""

    line_word = "row"

    def __init__(self, content: bytes):
        with _reporting_damage():
            self._file = pq.ParquetFile(pa.BufferReader(content))
            rows = self._file.metadata.num_rows
            container.check_size(8 * rows)
            schema = self._file.schema_arrow
            first = _flat(pa.Table.from_batches(islice(self._file.iter_batches(SAMPLE_ROWS), 1), schema))
            cells = [_as_text(_plain(column)).to_pylist() for column in first.columns]
        self.layout = record_layout(first.column_names, cells)
        self.lines = np.arange(1, rows + 1, dtype=np.uint32)
        # Each column's field at the top of the schema, and its place among that field's columns.
        self._places = [
            (field.name, place)
            for field in schema
            for place in range(_flat(pa.schema([field]).empty_table()).num_columns)
        ]

    def column(self, index: int) -> Column:
        field, place = self._places[index]
        with _reporting_damage():
            container.check_size(self._stored_size(field))
            values = _plain(_flat(self._file.read([field]).select([field])).column(place))
        if len(values) != len(self.lines):
            raise ValueError("the Parquet file is damaged: its columns differ in length")
        return _TypedColumn(values)

    def _stored_size(self, field: str) -> int:
        groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
        chunks = (group.column(index) for group in groups for index in range(group.num_columns))
        return sum(
            chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema.startswith(field)
        )


class _TypedColumn(Column):
    """Numbers and times are taken as they are stored, and anything else goes by its text."""

    def __init__(self, values: Any):
        self._values, self._type = values, values.type

    @cached_property
    def _cells(self) -> _core.io.Column:  # type: ignore[override]
        with _reporting_damage():
            cells = pc.replace_substring(_as_text(self._values), "\0", " ")
            row = pa.LargeListArray.from_arrays([0, len(cells)], cells)
            return _core.io.Column(
                pc.binary_join(row, pa.scalar("\0", cells.type))[0].as_buffer().to_pybytes()
            )

    def text(self, row: int) -> str:
        with _reporting_damage():
            return str(_as_text(self._values.slice(row, 1))[0].as_py())

    def numbers(self) -> Numbers:
        is_duration = pa.types.is_duration(self._type)
        if not (is_duration or pa.types.is_integer(self._type) or pa.types.is_floating(self._type)):
            return super().numbers()
        stored = self._values.view(pa.int64()) if is_duration else self._values
        values = stored.to_numpy(zero_copy_only=False).astype(np.float64)
        if is_duration:
            values /= round(1 / SECONDS[self._type.unit])
        code = np.uint8(Kind.PLAIN | (TIMED if is_duration else 0))
        return Numbers(code * ~np.isnan(values), values)

    def stamps(self, order: str = "dmy", year_digits: int = 0) -> Stamps:
        count = len(self._values)
        billionths, offsets = np.zeros(count, np.int32), np.full(count, NO_ZONE, np.int32)
        if pa.types.is_floating(self._type) and not year_digits:
            return Stamps(np.zeros(count, np.uint8), np.zeros(count, np.int64), billionths, offsets, False)
        if pa.types.is_signed_integer(self._type) and not year_digits:
            clock, whole = Clock.NUMBER, _integers(self._values)
        elif pa.types.is_timestamp(self._type):
            ticks, per_second = _integers(self._values), round(1 / SECONDS[self._type.unit])
            clock, whole = Clock.DATE, ticks // per_second
            billionths = ((ticks - whole * per_second) * (10**9 // per_second)).astype(np.int32)
            if self._type.tz is not None:
                with _reporting_damage():
                    ahead = (_integers(pc.local_timestamp(self._values)) - ticks) // per_second
                whole, offsets = whole + ahead, ahead.astype(np.int32)
        else:
            return super().stamps(order, year_digits)
        clocks = np.uint8(clock) * self._values.is_valid().to_numpy(zero_copy_only=False)
        return Stamps(clocks, whole, billionths, offsets, False)

    def labels(self) -> tuple[NDArray[np.uint32], list[bytes]]:
        with _reporting_damage():
            values = _as_text(self._values) if pa.types.is_nested(self._type) else self._values
            encoded = pc.dictionary_encode(values, null_encoding="encode")
            labels = [label.encode() for label in _as_text(encoded.dictionary).to_pylist()]
        return encoded.indices.to_numpy().astype(np.uint32), labels


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise ValueError(
            f"the Parquet file cannot be read ({error}); it may be damaged or cut short"
        ) from None


def _flat(table: Any) -> Any:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _plain(column: Any) -> Any:
    """One array, without a dictionary."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _integers(values: Any) -> NDArray[np.int64]:
    return np.asarray(values.cast(pa.int64()).fill_null(0))


def _as_text(values: Any) -> Any:
    """The cells as a CSV file would have them. Those that have no text, such as lists, show their type."""
    try:
        cells = values.cast(pa.large_string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.repeat(pa.scalar(f"<{values.type}>", pa.large_string()), len(values))
    if pa.types.is_duration(values.type):
        unit, nothing = (pa.scalar(text, cells.type) for text in (values.type.unit, ""))
        cells = pc.binary_join_element_wise(cells, unit, nothing)
    return cells.fill_null("")
