"""What the benchmarks share: timing, peak memory, R peers and Markdown tables."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
ABSENT = 3
_PEAK = """
try:
    print(next(int(line.split()[1]) / 1024 for line in open("/proc/self/status") if line.startswith("VmHWM")))
except OSError:
    print("nan")
"""


def print_table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def best_time(job, budget):
    """The least time of the runs that fit in `budget` seconds, and the result."""
    times = []
    while sum(times) < budget:
        started = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - started)
    return min(times), result


def in_own_process(script, *arguments):
    """The numbers that a Python script prints, and last its peak memory in MB."""
    output = subprocess.check_output([sys.executable, "-c", script + _PEAK, *map(str, arguments)])
    return [float(number) for number in output.split()]


def run_r(script, job, data, *arguments, timeout=None):
    """The numbers that an R script prints for a file of doubles, or why there are none."""
    if shutil.which("Rscript") is None:
        return "absent"
    with tempfile.TemporaryDirectory() as folder:
        np.asarray(data, float).tofile(f"{folder}/data")
        command = ["Rscript", HERE / script, job, f"{folder}/data", *map(str, arguments)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
        except subprocess.TimeoutExpired:
            return f"over {timeout:.0f} s"
    if done.returncode:
        return "absent" if done.returncode == ABSENT else "failed"
    return np.array(done.stdout.split(), dtype=float)


def print_ratios(peer, pairs):
    """Sums up pairs of speed ratios, on one thread and on all."""
    if not pairs:
        print(f"\n{peer} is absent or failed, so it was not compared.")
        return
    (one, every), least = np.exp(np.log(pairs).mean(axis=0)), np.min(pairs)
    print(
        f"\n{peer}, {len(pairs)} cases: {one:.0f} times on one thread and {every:.0f} on all (geometric means); least {least:.0f}."
    )
