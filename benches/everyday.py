"""The file reader beside pandas, and the scaling and memory of fit_many."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
from harness import best_times, duration, in_own_process, peer, print_table

import sojourn as sj
from sojourn.io import columns
from sojourn.io.formats.source import Format
from sojourn.io.instants import Instants
from sojourn.io.table import Table

MEMORY = """
import numpy as np, sojourn as sj
data = list(np.random.default_rng(1).lognormal(size=(int(sys.argv[1]), 200)))
sj.fit_many(data[:20], 3)
before = peak()
fits = sj.fit_many(data, 3) if sys.argv[2] == "batch" else [sj.fit(part, 3) for part in data]
print(peak() - before)
"""


def files(rows):
    """For each case: the content, the options that pandas needs, and how sojourn reads the column."""
    rng = np.random.default_rng(1)
    values = rng.lognormal(5, 2, rows).tolist()
    stamps = np.datetime64("2025-03-04", "ms") + np.cumsum(rng.integers(0, 5000, rows))

    def text(header, lines):
        return "\n".join([header, *lines, ""]).encode()

    def gaps(table, column):
        return Instants(table, column).gaps(np.arange(len(table.lines)), sort=False)

    def with_flags_and_groups(table, column):
        return columns.numbers(table, column), columns.flags(table, 3, ()), columns.groups(table, 1)

    whole = text("time", (f"{value:.0f}" for value in values))
    wide = text("id,team,time,closed", (f"{n},team {n % 7},{v:.4f},{v < 900}" for n, v in enumerate(values)))
    german = text(
        "id;time", (f"r{n};{v:_.2f}".replace(".", ",").replace("_", ".") for n, v in enumerate(values))
    )
    return {
        "whole numbers": (whole, {}, columns.numbers),
        "whole numbers, gzipped": (gzip.compress(whole, 6), {"compression": "gzip"}, columns.numbers),
        "floats of 17 digits": (text("time", map(repr, values)), {}, columns.numbers),
        "four columns with flags and groups": (wide, {}, with_flags_and_groups),
        "the same in UTF-16": (wide.decode().encode("utf-16"), {"encoding": "utf-16"}, with_flags_and_groups),
        "semicolons and 1.234,56": (german, {"sep": ";", "decimal": ",", "thousands": "."}, columns.numbers),
        "ISO timestamps": (text("time", stamps.astype(str)), {"parse_dates": ["time"]}, gaps),
    }


def compare_reader(options):
    if not (pd := peer("pandas")):
        print("\npandas is absent, so the reader was not compared.")
        return

    def row(name, case):
        content, arguments, convert = case
        path.write_bytes(content)

        def read():
            table = Table(str(path), Format(), ["time"], [])
            return convert(table, table.find("time", "--column"))

        ours, theirs, _ = best_times([read, lambda: pd.read_csv(path, **arguments)], 0, rounds=5)
        return [name, duration(ours), duration(theirs), f"{ours / theirs:.2f}"]

    rows = 50_000 if options.quick else 1_000_000
    title = f"Reading {rows:,} rows; pandas {pd.__version__} is told the format, and sojourn finds it"
    with tempfile.TemporaryDirectory() as folder:
        path, cases = Path(folder) / "data", files(rows)
        print_table(title, ["file", "sojourn", "pandas", "time over pandas"], map(row, cases, cases.values()))


def measure_batch(options):
    count = 50 if options.quick else 1000

    def row(rows, phases):
        data = list(np.random.default_rng(1).lognormal(size=(count, rows)))
        jobs = [
            lambda w=workers: sj.fit_many(data, phases, workers=w, progress=False) for workers in (1, None)
        ]
        one, every, _ = best_times(jobs, 0, rounds=1 if options.quick else 3)
        return [rows, phases, duration(one), duration(every), f"{one / every:.2f}"]

    header = ["rows", "phases", "1 worker", "all workers", "speed-up"]
    print_table(f"fit_many on {count:,} lognormal data sets", header, map(row, [50, 200, 200], [2, 3, 5]))
    rows = (
        [size, *(f"{in_own_process(MEMORY, size, way)[0]:.1f} MB" for way in ("loop", "batch"))]
        for size in (count, 4 * count)
    )
    print_table(
        "Memory beyond the inputs, with 200 rows and 3 phases", ["data sets", "a loop", "fit_many"], rows
    )
