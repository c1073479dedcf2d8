"""Durations with their units, and the choice of their column."""

import numpy as np
import pytest

from sojourn.io import columns

DAY = 86400
SECONDS = {
    "250ms": 0.25,
    "1.5 s": 1.5,
    "12µs": 12e-6,
    "1e3 ns": 1e-6,
    "1m30s": 90,
    "1h 0m 0.5s": 3600.5,
    "25 days": 25 * DAY,
    "2 days 01:00:00": 49 * 3600,
    "1 day, 0:00:01": DAY + 1,
    "3 weeks": 21 * DAY,
    "PT1M30S": 90,
    "P1DT0,5H": DAY + 1800,
    "P0Y0M1D": DAY,
    "2-00:00:01": 2 * DAY + 1,
    "1:30": 90,
    "1 hour and 5 minutes": 3900,
    "-1 days +23:59:59": -1,
}


@pytest.mark.parametrize("cell", SECONDS)
def test_a_duration_with_its_unit(read, cell):
    for content in (f'id,took\n7,"{cell}"\n8,0\n', f"took\n{cell}\n{cell}\n"):
        assert columns.numbers(*read(content))[0] == pytest.approx(SECONDS[cell], rel=1e-15)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("P1M P2M", "no fixed length"),
        ("5M 6M", "not a number"),
        ("1s 2", "without a unit"),
        ("3 14+", "exact"),
    ],
)
def test_a_doubtful_duration_is_refused(read, cells, message):
    with pytest.raises(ValueError, match=message):
        columns.numbers(*read("\n".join(["took", *cells.split()])))


def test_a_plus_marks_a_censored_time(read):
    found = columns.amounts(*read("stay\n1d\n14d+\n3+ days\n", unit="d"))
    assert (found.values.tolist(), found.censored.tolist()) == ([1, 14, 3], [False, True, True])


def test_units_in_a_column_of_their_own(read):
    assert columns.numbers(*read("took,unit\n250,ms\n2,s\n")).tolist() == [0.25, 2]


rng = np.random.default_rng(0)
IDS = {
    "": rng.permutation(20),
    "Unnamed: 0": range(20),
    "n": range(1, 21),
    "PatientID": rng.integers(0, 9999, 20),
    "ticket": rng.permutation(20) + 5000,
    "ref": np.sort(rng.choice(10**6, 20, replace=False)),
}


def beside(name, ids, heading, form):
    return "".join([f"{name},{heading}\n", *(f"{id},{form.format(n % 7 + 2)}\n" for n, id in enumerate(ids))])


@pytest.mark.parametrize("name", IDS)
def test_an_index_or_an_id_is_never_chosen(read, name):
    table, column = read(beside(name, IDS[name], "x", "{} days"))
    assert (column, table.notes) == (1, ["took the durations from column 'x'"])
    with pytest.raises(ValueError, match=r"looks like an index.*--column"):
        read(beside(name, IDS[name], "x", "{} sleeps"))


def test_no_other_column_stands_in_for_durations_that_cannot_be_read(read):
    with pytest.raises(ValueError, match="line 2 has '2 sleeps' in column 'stay'"):
        read(beside("ward", [3, 1, 3, 2], "stay", "{} sleeps"))


@pytest.mark.parametrize(
    "content",
    [
        ",0\n0,34\n1,25\n2,8\n",
        ' "how long"\n0 34\n1 25\n2 8\n',
        "day,0\n2025-03-04,34\n2025-03-05,25\n2025-03-06,8\n",
    ],
)
def test_a_series_with_its_index_is_two_columns(read, content):
    assert columns.numbers(*read(content)).tolist() == [34, 25, 8]


@pytest.mark.parametrize("content", ["0\n10.5\n20.5\n", "0\n3\n0\n", "0,note\n3,a\n9,b\n"])
def test_a_zero_on_the_first_line_may_be_a_header(read, content):
    with pytest.raises(ValueError, match=r"--header 1 if it is.*--header 0"):
        columns.numbers(*read(content))
    assert [len(columns.numbers(*read(content, header=line))) for line in (0, 1)] == [3, 2]


def test_whole_numbers_do_not_stand_in_for_amounts_in_an_unknown_unit(read):
    rows = "".join(f"{20 + n % 9},{n}.5 Tage\n" for n in range(30))
    with pytest.raises(ValueError, match=r"'0.5 Tage' in column 'Dauer'.*--column"):
        read("Alter,Dauer\n" + rows)


def test_seconds_from_1970_are_not_chosen_as_durations(read):
    stamps = 1_741_000_000 + np.cumsum(np.arange(20) % 3)
    assert read(beside("time", stamps, "x", "{}.5"))[1] == 1
    for content in (beside("time", stamps, "x", "a{}"), "\n".join(map(str, stamps))):
        with pytest.raises(ValueError, match=r"holds dates.*--timestamps"):
            read(content)


def test_a_number_in_brackets_is_no_row_of_units(read):
    with pytest.raises(ValueError, match=r"line 2 has '\(5\)'"):
        columns.numbers(*read("took\n(5)\n6\n7\n"))
