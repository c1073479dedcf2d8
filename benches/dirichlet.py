"""Speed, updates and memory of the discretized Dirichlet samplers, whose parameters run from 0.1 to 3."""

import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import best_times, duration, in_own_process, print_table

import sojourn as sj
from sojourn._runtime import Call, core_count

MEMORY = """
from dirichlet import law
law(int(sys.argv[1]), 100_000).rvs(int(sys.argv[2]), rng=1, method=sys.argv[3])
print(peak())
"""


def law(parts, total):
    return sj.DiscretizedDirichlet(np.linspace(0.1, 3, parts), total)


def timed(d, size, **options):
    return best_times([lambda: d.rvs(size, rng=1, **options)], 0)[0]


def compile_baseline(folder):
    source, program = Path(__file__).with_name("dirichlet_baseline.rs"), Path(folder, "baseline")
    options = ["--edition=2024", "-Copt-level=3", "-Ccodegen-units=1"]
    subprocess.run(["rustc", *options, source, "-o", program], check=True)
    return program


def run_baseline(program, d, size):
    """Seconds for the tables and for the draws, and the mean number of coupled steps."""
    output = subprocess.check_output([program, *map(str, [size, d.total, *d.alpha])])
    setup, drawing, steps, mean = map(float, output.split())
    if abs(mean - d.mean()[-1]) > 5 * math.sqrt(d.cov()[-1, -1] / size):
        sys.exit(f"the baseline's mean is {mean}, not {d.mean()[-1]}")
    return setup, drawing, steps


def speed(program, quick):
    """The best of three runs. The baseline's tables are not counted. Ours are: each run has a new model."""
    for parts, total, size in [(10, 100, 20_000), (30, 1000, 600)]:
        size //= 10 if quick else 1
        baseline = min(run_baseline(program, law(parts, total), size // 4)[1] for _ in range(3)) / (size // 4)
        runs = [[timed(law(parts, total), size, workers=w) / size for w in (1, 2)] for _ in range(3)]
        one, two = np.min(runs, axis=0)
        threads = [duration(two), f"{one / two:.2f}x"] if core_count() > 1 else ["one core", ""]
        yield [parts, total, size, duration(baseline), duration(one), f"{baseline / one:.1f}x", *threads]


def steps(program, quick):
    by_parts = [(parts, 1000) for parts in (3, 5, 10, 20, 40, 80)]
    by_total = [(5, total) for total in (10, 100, 10_000, 100_000)]
    for parts, total in by_parts[:4] + by_total[:2] if quick else by_parts + by_total:
        d, bound = law(parts, total), parts**3 * math.log(total)
        size = int(np.clip(3e6 / bound, 20, 200 if quick else 1000))
        meeting = d._law.sample_cftp(1, np.empty(size * parts, np.int64), Call()) / size
        plain = round(run_baseline(program, d, size)[2]) if total <= 1000 else "tables too large"
        yield [parts, total, round(bound), round(meeting), f"{meeting / bound:.2f}", plain]


def methods(quick):
    cases = [(2, 100), (2, 5000), (2, 100_000), (3, 100), (3, 5000), (3, 100_000), (5, 100), (10, 100)]
    for parts, total in cases if quick else [*cases, (10, 100_000), (30, 1000), (100, 1000)]:
        row = [parts, total]
        for method in "cftp", "direct":
            d, size = law(parts, total), 1
            first = timed(d, 1, method=method, workers=1)
            while timed(d, size, method=method, workers=1) < (0.02 if quick else 0.3):
                size *= 2
            row += [duration(first), duration(timed(d, size, method=method, workers=1) / size)]
        yield row


def memory(quick):
    for parts, size in [(3, 300)] if quick else [(3, 1000), (10, 100), (30, 4)]:
        peaks = [in_own_process(MEMORY, parts, size, method)[0] for method in ("cftp", "direct")]
        yield [parts, size, *(f"{peak:.0f} MB" for peak in peaks)]


def compare(options):
    quick = options.quick
    print_table("Peak memory for a total of 100,000", ["parts", "draws", "cftp", "direct"], memory(quick))
    header = [
        "parts",
        "total",
        "cftp, first draw",
        "cftp, each later",
        "direct, first draw",
        "direct, each later",
    ]
    print_table("The two methods on one thread", header, methods(quick))
    if shutil.which("rustc") is None:
        print("\nrustc is absent, so the comparisons with the baseline are left out.")
        return
    with tempfile.TemporaryDirectory() as folder:
        program = compile_baseline(folder)
        header = ["parts", "total", "draws", "baseline", "one thread", "gain", "two threads", "gain over one"]
        print_table("Time a draw, against plain Algorithm A", header, speed(program, quick))
        header = [
            "parts",
            "total",
            "n³ ln(total)",
            "updates to meet",
            "ratio",
            "updates of plain Algorithm A",
        ]
        print_table("Mean updates a draw, beside the paper's bound", header, steps(program, quick))
