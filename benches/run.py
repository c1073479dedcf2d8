"""Times sojourn and each installed peer in one run, on the same data, and prints Markdown tables.

    python benches/run.py --quick
    python benches/run.py --data FOLDER --only fits mmpp
    python benches/run.py --data FOLDER --cases danish_fire-10 lung-4 WEI1-50

FOLDER holds CSV files with a heading: a column of times, and for censored data a second that is 1 for an
event. A case is FILE-ORDER for any file there or in examples/data, or a density such as WEI1-50.

The peers are optional. In R: mapfit, HiddenMarkov, matrixdist and actuar. In Python: pandas, lifelines,
line-solver (which carries BuTools), most-queue, simpy, ciw and pyworkforce. To compare with an earlier
release, set SOJOURN_BEFORE to a Python in which it is installed.
"""

import argparse
import platform
import re
from pathlib import Path

import default_fit
import evaluation
import everyday
import intervals
import planning
import regression
import scale
import search
import traffic
from harness import SHIPPED

import arrivals
import dirichlet
import fitting
import queues
import sojourn as sj
from sojourn._runtime import core_count

SECTIONS = {
    "default": default_fit.time_real_data,
    "fits": fitting.compare_fits,
    "censored": fitting.compare_censored,
    "densities": fitting.compare_densities,
    "evaluation": evaluation.compare,
    "mmpp-default": arrivals.compare_defaults,
    "mmpp": arrivals.compare_fits,
    "truth": default_fit.judge_against_truth,
    "traffic": traffic.judge_accuracy,
    "traffic-cost": traffic.measure_cost,
    "search": search.judge_fits,
    "mmpp-search": search.judge_mmpp_fits,
    "scale": scale.measure_fits,
    "mmpp-scale": scale.measure_mmpp_fits,
    "cores": scale.measure_cores,
    "regression": regression.compare_matrixdist,
    "lifelines": regression.compare_lifelines,
    "regression-scale": regression.measure_growth,
    "coverage": intervals.measure_coverage,
    "bootstrap": intervals.measure_cost,
    "batch": everyday.measure_batch,
    "reader": everyday.compare_reader,
    "queues": queues.compare,
    "fixed-service": queues.against_earlier,
    "simulation": planning.compare_simulation,
    "planning": planning.compare,
    "dirichlet": dirichlet.compare,
}


def case(text):
    if not re.fullmatch(r".+-[1-9]\d*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not FILE-ORDER, as in danish_fire-10")
    return text


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.machine()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a few small cases, on the data that ship")
    parser.add_argument("--data", type=Path, default=SHIPPED, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, metavar="PART", help=", ".join(SECTIONS))
    parser.add_argument("--cases", nargs="+", type=case, help="for fits, censored and densities, or for mmpp")
    parser.add_argument("--timeout", type=float, default=420, help="seconds after which an R peer is stopped")
    parser.add_argument("--samples", type=int, default=25, help="of each kind, to judge a search on")
    options = parser.parse_args()
    if not options.data.is_dir():
        parser.error(f"--data is {options.data}, which is no folder")
    print(f"sojourn {sj.__version__} on {processor()}, {core_count()} cores")
    for name in options.only or (["fits", "censored", "densities"] if options.cases else SECTIONS):
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
