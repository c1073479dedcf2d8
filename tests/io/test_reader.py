import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sojourn import _core
from sojourn.io import columns
from sojourn.io.formats import container

VALUES = [1.5, 0.25, 1234.5, 12.0]
CLEAN = "id,time\na,1.5\nb,0.25\nc,1234.5\nd,12\n"


def zipped(text):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("times.csv", text)
    return archive.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


NAMED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "xlsx": workbook(times=[["March"], [], ["id", "Time"], *zip("abcd", VALUES, strict=True)]),
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "cp1252": "nom;TIME\né;1,5\nè;0,25\nç;1\xa0234,5\nà;12\n".encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "id   time\n a    1.5\n b   0.25\n c 1234.5\n d     12",
    "stray spaces": ' id , Time \na , 1.5\n \nb, "0.25"\n,\nc,1234.5 \nd,12,,\n\n\n',
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": 'id,time\na,"1,5"\nb,"0,25"\nc,"1.234,5"\nd,12\n',
    "swiss": CLEAN.replace("1234.5", "1'234.5"),
    "currency": "id;time\na;1,50 €\nb;0,25 €\nc;1.234,50 €\nd;12,00 €\n",
    "title": "Service desk, March\n\n" + CLEAN,
    "title right above": "Service desk\n" + CLEAN,
    "export details": "Report,Monthly\nExported,2025-03-04\nRows:,4\n\n" + CLEAN,
    "commas in titles": "One, two\nThree, four\n" + CLEAN.replace(",", ";").replace(".", ","),
    "units": CLEAN.replace("time\n", "time\n,(s)\n"),
    "total": CLEAN + "Total,1248.25\n",
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "line break in a cell": CLEAN.replace("b,", '"b\nand, more",'),
    "semicolons in text": "id,time\na;x,1.5\nb;x,0.25\nc;x,1234.5\nd;x,12\n",
    "pandas index": ",time\n0,1.5\n1,0.25\n2,1234.5\n3,12\n",
    "pandas index between spaces": " time\n0 1.5\n1 0.25\n2 1234.5\n3 12\n",
    "one column": "time\n1.5\n0.25\n1234.5\n12",
    "one column under a title": "Service desk, March\ntime\n1.5\n0.25\n1234.5\n12",
    "one column of decimal commas": "time\n1,5\n0,25\n1234,5\n12,0",
    "the same under a title": "Report, March\n\ntime\n1,5\n0,25\n1234,5\n12,0",
    "one column of thousands": "time\n1.5\n0.25\n1,234.5\n12",
    "savetxt": "# time\n1.5e+00\n2.5e-01\n1.2345e+03\n1.2e+01\n",
    "durations": "time\n00:00:01.5\n0:00:00.25\n0 days 00:20:34.5\n0:12",
}
UNNAMED = {
    "no header": "1.5\n0.25\n1234.5\n12\n",
    "no header, two columns": CLEAN.partition("\n")[2],
    "no header, decimal commas": "1,5\n0,25\n1234,5\n12\n",
    "no header, semicolons": "a;1,5\nb;0,25\nc;1234,5\nd;12,0\n",
    "no header, under a title": "Report, March\n\na;1,5\nb;0,25\nc;1234,5\nd;12,0\n",
    "name with spaces": "wait in s\n1.5\n0.25\n1234.5\n12\n",
}


@pytest.mark.parametrize("name", NAMED | UNNAMED)
def test_every_spelling_gives_the_clean_values(read, name):
    assert columns.numbers(*read((NAMED | UNNAMED)[name])).tolist() == VALUES
    if name in NAMED:
        assert columns.numbers(*read(NAMED[name], "time")).tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "message", "mend", "values"),
    [
        ("t\n1,234\n2,500\n17\n", "line 2 .*'1,234'.*--decimal", {"decimal": "."}, [1234, 2500, 17]),
        ('i,t\na,"1,234"\nb,17\n', "--decimal", {"decimal": ","}, [1.234, 17]),
        ("i;t\na;1.234\nb;17\n", "--decimal", {"decimal": ","}, [1234, 17]),
        ("a,b\n1,2\n3,4\n", "'a', 'b'.*--column", {"column": "B"}, [2, 4]),
        ("1,5\n2,25\n", "--delimiter none", {"delimiter": "none"}, [1.5, 2.25]),
        ("1,5\n2,25\n", "--column", {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n2,25\n", "--column", {"column": "2"}, [5, 25]),
        ("i,t\nRows,2\ni,x\na,1\nb,2\n", "line 3.*--header", {"header": 3}, [1, 2]),
        ("id,2023,2024\na,1,2\n", "several", {"column": "2024"}, [2]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, message, mend, values):
    with pytest.raises(ValueError, match=message):
        columns.numbers(*read(content))
    assert columns.numbers(*read(content, **mend)).tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t\n1\n\n\nabc\n2\n", "line 5 has 'abc'"),
        ("t\r\n1\r\n\r\nabc\r\n2\r\n", "line 4 has 'abc'"),
        ("time\nabc\n1\n2\n", "line 2 has 'abc'"),
        ("1.5x\n2\n3\n", "line 1 has '1.5x'"),
        ("i,t\na,oops\nb,2\nc,3\n", "line 2 has 'oops'"),
        ('i,t\n"a\nb",1\nc,#DIV/0!\nd,2\n', "line 4 has '#DIV/0!'"),
        ("t\n" + "1\n" * 500 + "1.2.3\n", "line 502"),
        ("i;t\na;1.5\nb;2.5\nc;3,5\n", "line 4 has '3,5'.*decimal point"),
        ("t\n$1\n$2\n€3\n", "line 4"),
        ("t\n00:01:00\n5\n", "line 3.*h:mm:ss"),
        ("i,t\na,1\nb,2,5\nc,3\n", "line 3 has 3 cells"),
        ("id note t\n7 a 1\n8  2\n" + "9 c 3\n" * 20, "line 3 has 2 cells.*NA"),
        ('i,t\na,1\n"b,2\nc,3\n', "line 3 opens a quote"),
        ("t\n2025-03-04\n2025-03-05\n", "--timestamps"),
        ("", "empty"),
        ("i,t\n", "no rows"),
        (bytes(range(256)), "not text"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (workbook(a=[[1]])[:-40], "damaged"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_a_bad_file_is_refused_with_the_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        columns.numbers(*read(content))


def test_missing_values_are_counted(read):
    table, column = read('t\nNA\n1\n""\n2\nn/a\n')
    values = columns.numbers(table, column)
    assert values[table.complete_rows({column: np.isnan(values)})].tolist() == [1, 2]
    assert table.notes[1:] == ["left out 3 of 5 rows for a missing value, first on line 2"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
def test_the_size_limit_counts_unpacked_bytes(read, monkeypatch, pack):
    monkeypatch.setattr(container, "MAX_BYTES", 10_000)
    monkeypatch.setattr(container, "_TRUSTED_BYTES", 100)
    monkeypatch.setattr(container, "_BLOCK", 64)
    assert len(read(pack(b"1\n" * 5000))[0].lines) == 5000
    with pytest.raises(ValueError, match="limit of 10,000 bytes"):
        read(pack(b"1\n" * 5001))


def test_a_workbook_has_sheets_and_durations(read):
    content = workbook(
        a=[["t"], [1.234], [2]], b=[["t"], [datetime.time(0, 3, 12)], [datetime.timedelta(2, 60)]]
    )
    assert columns.numbers(*read(content)).tolist() == [1.234, 2]
    assert columns.numbers(*read(content, sheet="B", unit="min")).tolist() == [3.2, 2881]
    with pytest.raises(ValueError, match=r"'a', 'b'.*--sheet"):
        read(content, sheet="c")


@given(st.floats(0, 1e15), st.sampled_from(["{!r}", "{:.17e}", "{:,.20f}"]), st.booleans())
def test_numbers_round_as_python_rounds_them(value, pattern, swapped):
    text = pattern.format(value)
    spelled = text.translate(str.maketrans(".,", ",.")) if swapped else text
    assert _core.io.read_cell(spelled.encode())[1] == float(text.replace(",", ""))


@pytest.mark.parametrize(
    ("cells", "events"),
    [
        ("1 0 1", []),
        ("1.0 0.0 1", []),
        ("TRUE false True", []),
        ("yes No y", []),
        ("2 1 2", ["2"]),
        ("a c B", "Ab"),
    ],
)
def test_event_flags(read, cells, events):
    table, column = read("t,e\n" + "".join(f"5,{cell}\n" for cell in cells.split()), "e")
    assert columns.flags(table, column, events).tolist() == [1, 0, 1]


def test_a_status_of_one_and_two_is_not_guessed(read):
    table, column = read("t,e\n5,1\n6,2\n", "e")
    with pytest.raises(ValueError, match="--event which of '1', '2'"):
        columns.flags(table, column, [])
    with pytest.raises(ValueError, match="--event is '3'"):
        columns.flags(table, column, ["3"])


def test_group_names_stay_text(read):
    codes, names = columns.groups(*read("g,t\n007,1\n7,1\nNA,1\n,1\n\xe9,1\ne\u0301 ,1\n", "g"))
    assert (codes.tolist(), names) == ([0, 1, 2, -1, 3, 3], ["007", "7", "NA", "é"])
    assert columns.groups(*read("g,t\nЮля,1\n".encode("cp1251"), "g", encoding="cp1251"))[1] == ["Юля"]


def test_any_text_gives_values_or_a_value_error(read):
    rng, outcomes = np.random.default_rng(0), set()
    pieces = [
        '""',
        *',,;\t \n\n\n"#:-.',
        "1",
        "25",
        "234",
        "t",
        "NA",
        "é",
        "\xa0",
        "Total",
        "2025-03-04",
        "inf",
    ]
    for _ in range(400):
        try:
            table, column = read("".join(rng.choice(pieces, rng.integers(1, 14))))
            outcomes.add(len(columns.numbers(table, column)) == len(table.lines))
        except ValueError as error:
            outcomes.add("line" in str(error) or "file" in str(error) or "column" in str(error) or str(error))
    assert outcomes == {True}


def test_long_and_wide_files_keep_every_cell(read):
    values = np.random.default_rng(2).lognormal(size=140_000).tolist()
    assert columns.numbers(*read("\n".join(map(repr, values)))).tolist() == values
    assert columns.numbers(*read(";".join(map(repr, values[:200])), "130")).tolist() == [values[129]]


@pytest.mark.parametrize("gap", [",1", "7,", "7", "NA,1"])
def test_two_columns_of_whole_numbers_are_not_one_with_decimal_commas(read, gap):
    with pytest.raises(ValueError, match="several columns"):
        read(f"days,died\n{gap}\n306,1\n455,0\n")


def test_a_wanted_name_settles_the_delimiter(read):
    assert columns.numbers(*read("id time\n1 234\n2 456\n", "time")).tolist() == [234, 456]
