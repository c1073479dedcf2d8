"""The file reader beside pandas, and the scaling and memory of fit_many.

Run ``python benches/everyday.py [--quick] [--only reader|batch]``.
"""

import argparse
import gzip
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sojourn as sj
from sojourn._runtime import core_count
from sojourn.io import columns
from sojourn.io.instants import Instants
from sojourn.io.table import Format, Table

# A process of its own, since the peak of memory never comes down.
MEMORY = """
import re, sys, numpy as np, sojourn as sj
peak = lambda: 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
data = list(np.random.default_rng(1).lognormal(size=(int(sys.argv[1]), 200)))
sj.fit_many(data[:20], 3)
before = peak()
fits = sj.fit_many(data, 3) if sys.argv[2] == "batch" else [sj.fit(part, 3) for part in data]
print((peak() - before) / 1e6)
"""


def least_times(jobs, repeats):
    """The shortest wall time of each job. They take turns, so that a busy moment hits all alike."""
    times = np.empty((repeats, len(jobs)))
    for index in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[index[1]]()
        times[index] = time.perf_counter() - start
    return times.min(axis=0)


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


def reader(quick):
    try:
        import pandas as pd
    except ImportError:
        print("pandas is not installed, so the reader has nothing to be compared with.\n")
        return
    rows = 50_000 if quick else 1_000_000
    print(f"Reading {rows:,} rows. pandas {pd.__version__} is told the format; sojourn finds it.\n")
    print("| file | sojourn (ms) | pandas (ms) | time over pandas |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        for name, (content, options, convert) in files(rows).items():
            path.write_bytes(content)

            def read(convert=convert):
                table = Table(str(path), Format(), ["time"], [])
                return convert(table, table.find("time", "--column"))

            ours, theirs = least_times([read, lambda options=options: pd.read_csv(path, **options)], 5)
            print(f"| {name} | {1e3 * ours:.0f} | {1e3 * theirs:.0f} | {ours / theirs:.2f} |")
    print()


def batch(quick):
    count = 50 if quick else 1000
    print(f"Fitting {count:,} lognormal data sets, on a machine with {core_count()} cores.\n")
    print("| rows | phases | loop on one core (s) | one worker (s) | two workers (s) | speed-up |")
    print("| ---: | ---: | ---: | ---: | ---: | ---: |")
    for rows, phases in [(50, 2), (200, 3), (200, 5)]:
        data = list(np.random.default_rng(1).lognormal(size=(count, rows)))
        jobs = [
            lambda data=data, phases=phases: [sj.fit(part, phases, workers=1) for part in data],
            *(
                lambda d=data, p=phases, w=workers: sj.fit_many(d, p, workers=w, progress=False)
                for workers in (1, 2)
            ),
        ]
        loop, one, two = least_times(jobs, 1 if quick else 3)
        print(f"| {rows} | {phases} | {loop:.2f} | {one:.2f} | {two:.2f} | {one / two:.2f} |")
    if sys.platform != "linux":
        print("\nMemory is measured on Linux only.")
        return
    print("\nGrowth of peak memory over the inputs, with 200 rows and 3 phases. A loop keeps only results.\n")
    print("| data sets | loop (MB) | fit_many (MB) |\n| ---: | ---: | ---: |")
    for size in (count, 4 * count):
        loop, many = (
            float(subprocess.check_output([sys.executable, "-c", MEMORY, str(size), way]))
            for way in ("loop", "batch")
        )
        print(f"| {size:,} | {loop:.1f} | {many:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, for a check that it runs")
    parser.add_argument("--only", choices=["reader", "batch"])
    arguments = parser.parse_args()
    for part in (reader, batch):
        if arguments.only in (None, part.__name__):
            part(arguments.quick)
