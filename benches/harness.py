"""What the benchmarks share: data, timing, peak memory, R peers and Markdown tables."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from sojourn._runtime import core_count

HERE = Path(__file__).parent
SHIPPED = HERE.parent / "examples" / "data"
TIMES = ["ms, 1 thread", f"ms, {core_count()} threads"]
# The status with which an R script says that its package is not installed.
ABSENT = 3
_HEADS = {"bellcore_1k": ("bellcore", 1000), "bellcore_100k": ("bellcore", 100_000)}
_PEAK = f"""
import sys
sys.path.insert(0, {str(HERE)!r})
def peak():
    try:
        return next(int(row.split()[1]) * 1024e-6 for row in open("/proc/self/status") if row[:5] == "VmHWM")
    except OSError:
        return float("nan")
"""

# The papers' cases are defined in the examples.
sys.path.append(str(HERE.parent / "examples"))


def load(folder, name):
    """The columns of a file in `folder` or among those that ship, or None."""
    stem, rows = _HEADS.get(name, (name, None))
    paths = [place / f"{stem}{ending}" for place in (folder, SHIPPED) for ending in (".csv", ".csv.gz")]
    path = next((path for path in paths if path.exists()), None)
    return path and np.loadtxt(path, skiprows=1, delimiter=",", max_rows=rows, ndmin=2).T


def chosen(options, usual, quick):
    """The name and the order of each case to run."""
    cases = options.cases or (quick if options.quick else usual)
    return [(name, int(order)) for name, order in (case.rsplit("-", 1) for case in cases)]


def print_table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        cells = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def duration(seconds):
    unit, scale = next((u, s) for u, s in [("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)] if seconds >= s)
    return f"{float(f'{seconds / (scale or 1e-9):.3g}'):g} {unit}"


def best_times(jobs, budget, rounds=1):
    """The least time of each job, and the last result. They take turns, so a busy moment hits all alike."""
    times = []
    while len(times) < rounds * len(jobs) or sum(times) < budget:
        for job in jobs:
            started = time.perf_counter()
            result = job()
            times.append(time.perf_counter() - started)
    return *np.reshape(times, (-1, len(jobs))).min(axis=0), result


def in_own_process(script, *arguments):
    """The numbers that a Python script prints. In it, `peak()` is its peak memory so far in MB."""
    output = subprocess.check_output([sys.executable, "-c", _PEAK + script, *map(str, arguments)])
    return [float(number) for number in output.split()]


def before(script, *arguments):
    """The JSON that a script prints under an earlier release, or None if there is none to compare with.

    The variable SOJOURN_BEFORE names a Python in which that release is installed.
    """
    if not (python := os.environ.get("SOJOURN_BEFORE")):
        return None
    command = [python, "-I", "-c", _PEAK + script, *map(str, arguments)]
    return json.loads(subprocess.check_output(command))


def peer(module):
    """A peer in Python, or None if it is not installed."""
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


class Peer:
    """A package of R, and how many times faster sojourn was than it, on one thread and on all."""

    def __init__(self, name, script, timeout):
        self.name, self.script, self.timeout = name, script, timeout
        self.ratios, self.stopped = [], 0

    def race(self, ours, job, data, *arguments):
        """The cells of its time and of the ratios to `ours`, and the rest of what it printed or None."""
        output = self._run(job, data, *arguments)
        if isinstance(output, str):
            return [output, ""], None
        seconds, bound = (self.timeout, "over ") if output is None else (output[0], "")
        self.stopped += output is None
        self.ratios.append([seconds / time for time in ours])
        cells = [bound + duration(seconds), bound + "{:,.0f} / {:,.0f}".format(*self.ratios[-1])]
        return cells, None if output is None else output[1:]

    def print_ratios(self):
        if not self.ratios:
            print(f"\n{self.name} is absent, failed or had no case, so it was not compared.")
            return
        one, every = np.exp(np.log(self.ratios).mean(axis=0))
        stopped = f" Lower bounds, since {self.stopped} were stopped." if self.stopped else ""
        print(
            f"\n{self.name}, {len(self.ratios)} cases: {one:,.0f} times as fast on one thread and "
            f"{every:,.0f} on all (geometric means), and at least {np.min(self.ratios):,.0f} times.{stopped}"
        )

    def _run(self, job, data, *arguments):
        if shutil.which("Rscript") is None:
            return "absent"
        with tempfile.TemporaryDirectory() as folder:
            np.asarray(data, float).tofile(f"{folder}/data")
            command = ["Rscript", HERE / self.script, job, f"{folder}/data", *map(str, arguments)]
            try:
                # The margin covers the start of R, which is no part of the peer's time.
                done = subprocess.run(command, capture_output=True, text=True, timeout=self.timeout + 5)
            except subprocess.TimeoutExpired:
                return None
        if done.returncode:
            return "absent" if done.returncode == ABSENT else "failed"
        return np.array(done.stdout.split(), dtype=float)
