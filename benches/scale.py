"""Time and peak memory of one fit, as the data and the order grow.

Each case runs in a process of its own, whose peak includes the interpreter and the data.
"""

import time
from concurrent.futures import ThreadPoolExecutor

from harness import duration, in_own_process, print_table

from sojourn._runtime import core_count

_TIMED = """
from harness import best_times
*times, result = best_times([lambda: fit(workers=1), lambda: fit(workers=None)], 3)
print(*times, peak())
"""
_FIT = """
import numpy as np, sojourn as sj
size, phases, kind = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
rng = np.random.default_rng(1)
data, options = rng.lognormal(0, 0.6, size), {}
data[::3] *= 8
if kind == "right-censored":
    options = {"observed": rng.random(size) < 0.7}
elif kind == "rounded":
    data, options = data.round(2), {"resolution": 0.01}
elif kind == "intervals":
    data = sj.Intervals(data * rng.uniform(0.5, 1, size), data * rng.uniform(1, 2, size))
fit = lambda workers: sj.fit(data, phases, workers=workers, **options).loglik
"""
_MMPP = """
import numpy as np, sojourn as sj
truth = sj.MMPP([300, 60, 10, 1], (np.ones((4, 4)) - 4 * np.eye(4)) * [[2], [0.5], [0.1], [0.02]])
gaps = truth.rvs(int(sys.argv[1]), rng=1)
fit = lambda workers: sj.fit_mmpp(gaps, 4, workers=workers).loglik
"""
_CALL = """
import time, warnings, numpy as np, sojourn as sj
from harness import SHIPPED, best_times, load
warnings.simplefilter("ignore")
events, rng = sj.Events(load(SHIPPED, "azure_llm_code")[0]), np.random.default_rng(1)
times, covariates = rng.lognormal(0, 1, 5_000_000), rng.normal(size=(200_000, 10))
bursty, small = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]]), sj.fit(times[:5000])
call, workers, start = compile(sys.argv[1], "call", "eval"), int(sys.argv[2]), float(sys.argv[3])
time.sleep(max(start - time.time(), 0))
print(best_times([lambda: eval(call)], 2)[0])
"""
CALLS = {
    "fit, 5 million rows": "sj.fit(times, workers=workers)",
    "fit, 1,000 phases": "sj.fit(times[:100_000], 1000, workers=workers)",
    "fit_regression, 200,000 rows": "sj.fit_regression(times[:200_000], covariates, workers=workers)",
    "fit_mmpp, 8,819 requests": "sj.fit_mmpp(events, workers=workers)",
    "fit_traffic, 8,819 requests": "sj.fit_traffic(events, workers=workers)",
    "bootstrap, 1,000 replicates": "sj.bootstrap(lambda model: 0.0, small, n=1000, workers=workers)",
    "simulate, 20 million customers": "sj.Queue(bursty, 0.4).simulate(2 * 10**7, workers=workers)",
}
# The seconds in which a process gets ready, so that two of them start their calls together.
_READY = 2.5
_HEADER = ["1 thread", f"{core_count()} threads", "speed-up", "peak MB"]


def _cells(script, *arguments):
    one, every, peak = in_own_process(script + _TIMED, *arguments)
    return [duration(one), duration(every), f"{one / every:.2f}", f"{peak:.0f}"]


def measure_fits(options):
    cases = [(size, phases, "exact") for phases in (20, 200, 1000) for size in (10**5, 10**6, 10**7)]
    cases += [(10**6, 20, kind) for kind in ("right-censored", "rounded", "intervals")]
    rows = (
        [f"{size:,} {kind}", phases, *_cells(_FIT, size, phases, kind)]
        for size, phases, kind in cases[: 1 if options.quick else None]
    )
    print_table("A fit, as the data and the order grow", ["observations", "phases", *_HEADER], rows)


def measure_mmpp_fits(options):
    rows = (
        [events, *_cells(_MMPP, events)] for events in [10**5, 10**6, 10**7][: 1 if options.quick else None]
    )
    print_table("An MMPP of four states, as the trace grows", ["events", *_HEADER], rows)


def measure_cores(options):
    def times(call):
        with ThreadPoolExecutor() as pool:
            pair = max(
                pool.map(lambda start: in_own_process(_CALL, call, 1, start), [time.time() + _READY] * 2)
            )
        return *(in_own_process(_CALL, call, workers, 0)[0] for workers in (1, 2)), *pair

    def row(name, call):
        one, two, pair = map(min, zip(*(times(call) for _ in range(1 if options.quick else 2)), strict=True))
        # Noise alone can make two processes look more than twice as quick as one.
        reach = min(2 * one / pair, 2)
        return [name, duration(one), f"{one / two:.2f}", f"{reach:.2f}", f"{one / two / reach:.0%}"]

    header = ["call", "1 thread", "speed-up on 2 threads", "of 2 separate processes", "share"]
    rows = (row(*case) for case in list(CALLS.items())[: 1 if options.quick else None])
    print_table("The second core", header, rows)
