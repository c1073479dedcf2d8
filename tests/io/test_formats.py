"""Compressed files, workbooks, Parquet and JSON Lines."""

import bz2
import decimal
import gzip
import io
import lzma

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from sojourn.io import columns
from sojourn.io.instants import Instants


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_every_stream_is_read_or_the_file_is_refused(read, pack):
    first, second = pack(b"t\n1\n"), pack(b"5\n")
    for padding in (b"", bytes(4)):
        assert columns.numbers(*read(first + padding + second)).tolist() == [1, 5]
    for damaged in (second[:-6], b"xx" + second):
        with pytest.raises(ValueError, match="damaged or cut short"):
            read(first + damaged)


@pytest.mark.parametrize(
    "note", ['{\n ""a"": 1,\n ""b"": 2\n}', "7,8\n" * 500, "x\r\n\r\n"], ids=["json", "long", "blank"]
)
def test_quoted_cells_of_several_lines(read, note):
    assert columns.numbers(*read("note,t\n" + f'"{note}",1\n"{note}",5\n' * 40)).tolist() == [1, 5] * 40


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_hidden_sheet_is_read_only_by_name(read):
    book = openpyxl.Workbook()
    book.active.append([7])
    book.create_sheet("shown").append([3])
    book.worksheets[0].sheet_state, book.active = "hidden", 1
    assert columns.numbers(*read(saved(book))).tolist() == [3]
    assert columns.numbers(*read(saved(book), sheet="Sheet")).tolist() == [7]


def test_a_formula_needs_a_calculated_value(read):
    def written(*value):
        with xlsxwriter.Workbook(content := io.BytesIO()) as book:
            (sheet := book.add_worksheet()).write_column(0, 0, ["t", 1])
            sheet.write_formula(2, 0, "=A2+4", None, *value)
        return content.getvalue()

    book = openpyxl.Workbook()
    for cell in ("t", 1, "=A2+4"):
        book.active.append([cell])
    for content in (written(), saved(book)):
        with pytest.raises(ValueError, match=r"line 3.*never calculated"):
            columns.numbers(*read(content))
    assert columns.numbers(*read(written(5))).tolist() == [1, 5]


def parquet(**fields):
    pq.write_table(pa.table(fields), content := io.BytesIO(), row_group_size=2)
    return content.getvalue()


@pytest.mark.parametrize(
    "values",
    [
        pa.array([1, None, 5], pa.uint8()),
        pa.array([1, np.nan, 5], pa.float32()),
        pa.array([1000, None, 5000], pa.duration("ms")),
        pa.array([decimal.Decimal("1.000"), None, decimal.Decimal("5.000")]),
        pa.array(["1s", None, "5000 ms"]).dictionary_encode(),
        pa.array([{"took": 1}, None, {"took": 5}]),
    ],
    ids=lambda values: str(values.type),
)
def test_the_types_of_parquet(read, values):
    content = parquet(route=["a", "b", "c"], tags=[[1], [], None], t=values)
    np.testing.assert_array_equal(columns.numbers(*read(content)), [1, np.nan, 5])


def test_parquet_keeps_nanoseconds_and_the_wall_clock(read):
    ticks = pa.array([1700000000000000001, 1700000000000000501], pa.timestamp("ns", "Asia/Kolkata"))
    instants = Instants(*read(parquet(at=ticks), content_kind="timestamps"))
    assert instants.gaps(np.arange(2), sort=False).tolist() == [5e-7]
    assert str(instants.wall_clock(np.arange(2))[0]) == "2023-11-15T03:43:20.000000"


def test_json_records(read):
    lines = ['{"id": 1, "http": {"took": "1.500s"}}', '{"id": 2}', '{"http": {"took": "250ms"}, "id": 3}']
    for content in ("\n\n".join(lines), f"[{', '.join(lines)}]"):
        np.testing.assert_array_equal(columns.numbers(*read(content, "http.took")), [1.5, np.nan, 0.25])
    assert columns.numbers(*read('{"a": "x"}\n' * 300 + '{"late": 1.500}', "late"))[-1] == 1.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"t": 1}\n{"t": 5}\n{"t": 1', "line 3 is not a JSON object"),
        ('{"t": 1}\n{"t": 2}, {"t": 3}\n', "line 2"),
        ('// exported\n{"t": 1}\n{"t": 2}\n', "line 1 is not a JSON object"),
        ('{"t": {"0": 1, "1": 2}}', "whole columns"),
        ('{"t": 1}\n{"t": [2]}\n{"t": 3}\n', "line 2 has '<list>'"),
        ('[{"t": 1}, {"t"', "not one"),
        (parquet(t=[1.0, 2.0])[:-9], "damaged or cut short"),
    ],
    ids=lambda value: ascii(value)[-16:],
)
def test_a_bad_log_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        columns.numbers(*read(content))
