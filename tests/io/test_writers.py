"""Whatever the common writers make of a table reads back as the same numbers, or is refused."""

import csv
import io
import os

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from sojourn.io import columns
from sojourn.io.instants import Instants

# More tables than this find more, as in SOJOURN_TABLES=2000 pytest tests/io/test_writers.py.
TABLES = int(os.environ.get("SOJOURN_TABLES", 40))
DATE_FORMS = [
    *(
        None,
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%y %H:%M:%S",
    ),
    *("%y-%m-%d %H:%M:%S", "%d %b %Y %H:%M:%S", "%Y-%m-%d %H:%M:%S %Z"),
]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def durations(rng, count):
    """A column, and its values in seconds."""
    values = rng.lognormal(rng.uniform(-3, 9), rng.uniform(0.1, 2), count).round(pick(rng, 0, 0, 1, 3, 3, 12))
    if rng.random() < 0.6:
        return pd.Series(values.astype(int) if np.all(values % 1 == 0) else values), values
    lengths = pd.to_timedelta(np.ceil(values) % 3000, pick(rng, "ms", "s", "h", "D"))
    return pd.Series(lengths), lengths.total_seconds().to_numpy()


def timestamps(rng, count):
    """A column, and its gaps in seconds."""
    steps = pick(rng, 1, 60, 3600, 86400) * rng.integers(0, pick(rng, 3, 100), count)
    start = 86400 * rng.integers(12000, 21000) + pick(rng, 0, rng.integers(86400))
    times = pd.Series(pd.to_datetime(start + np.cumsum(steps), unit="s", utc=True))
    return times.dt.tz_convert(pick(rng, None, None, "UTC", "Europe/Berlin", "America/New_York")), steps[1:]


def with_pandas(rng, frame):
    match rng.integers(8):
        case 0:
            return frame.rename(columns=str).to_parquet()
        case 1:
            return frame.to_json(
                orient="records", lines=rng.random() < 0.7, date_format="iso", double_precision=15
            )
    sep, decimal = pick(rng, ",.", ",.", ";,", "\t.", "\t,", "|.", " .", ",,")
    is_local = any(str(getattr(kind, "tz", "UTC")) != "UTC" for kind in frame.dtypes)
    return frame.to_csv(
        sep=sep,
        decimal=decimal,
        index=rng.random() < 0.5,
        header=rng.random() < 0.8,
        quoting=pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        # A wall clock without its zone no longer tells the time.
        date_format=pick(rng, None, DATE_FORMS[-1]) if is_local else pick(rng, *DATE_FORMS),
    )


def with_polars(rng, frame):
    table = pl.from_pandas(frame.rename(columns=str))
    if rng.random() < 0.3:
        table.write_parquet(content := io.BytesIO())
        return content.getvalue()
    if rng.random() < 0.3:
        return table.write_ndjson()
    table = table.with_columns(pl.col(pl.Duration).dt.to_string(pick(rng, "iso", "polars")))
    return table.write_csv(separator=pick(rng, *",;\t"), include_header=rng.random() < 0.8)


def rows(rng, frame):
    def plain(cell):
        if isinstance(cell, pd.Timestamp):
            return (cell.tz_convert(None) if cell.tz else cell).to_pydatetime()
        return cell.to_pytimedelta() if isinstance(cell, pd.Timedelta) else cell

    header = [list(frame)] if rng.random() < 0.8 else []
    return header + [list(map(plain, row)) for row in frame.itertuples(index=False)]


def with_csv(rng, frame):
    quoting, dialect = (
        pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC),
        pick(rng, "excel", "excel-tab", "unix"),
    )
    csv.writer(text := io.StringIO(), dialect, quoting=quoting).writerows(rows(rng, frame))
    return text.getvalue().encode(pick(rng, "utf-8", "utf-8-sig", "utf-16", "cp1252"))


def with_openpyxl(rng, frame):
    book = openpyxl.Workbook()
    for row in rows(rng, frame):
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("write", [with_pandas, with_polars, with_csv, with_openpyxl])
@pytest.mark.parametrize("make", [durations, timestamps])
def test_a_table_reads_back_the_same_or_is_refused(read, make, write):
    refused = 0
    for seed in range(TABLES):
        rng = np.random.default_rng(seed)
        count = pick(rng, 3, 5, 12, 40)
        column, expected = make(rng, count)
        others = {
            "id": rng.permutation(count) + 100,
            "note": rng.choice(["a", "b, c", 'say "1"', "x;y", "two\nlines", "é", "", "v 2"], count),
        }
        frame = pd.DataFrame({name: cells for name, cells in others.items() if rng.random() < 0.4})
        frame.insert(rng.integers(frame.shape[1] + 1), pick(rng, "time", "x", "how long", 0), column)
        content = write(rng, frame)
        try:
            table, index = read(content, content_kind=make.__name__)
            if make is durations:
                found = columns.numbers(table, index)
            else:
                found = Instants(table, index).gaps(np.arange(len(table.lines)), sort=False)
        except ValueError:
            refused += 1
        else:
            np.testing.assert_allclose(
                found, expected, 1e-9, 1e-12, err_msg=f"seed {seed}: {content[:200]!r}"
            )
    assert refused < TABLES / 2
