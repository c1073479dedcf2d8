"""Evaluation, quantiles and sampling: beside mapfit and actuar, and beside an earlier release."""

import inspect
import threading
import time

import numpy as np
from harness import TIMES, Peer, before, best_times, duration, print_table
from scipy import sparse

import sojourn as sj
from sojourn._runtime import inside_batch


def build(name):
    """A model, made anew for each run so that nothing is left from the run before."""
    if name == "CF1 of 20 phases":
        return sj.CF1(np.full(20, 0.05), np.linspace(1, 20, 20))
    n = int(name.split()[-1].replace(",", ""))
    if name.startswith("three stages"):
        rates = np.repeat([n / 4, n / 3, n], [n // 2, n // 4, n // 4])
        return sj.CF1(np.bincount([0, n // 2], minlength=n) / 2, rates)
    rates, start = np.linspace(1, 2, n) if "uneven" in name else np.ones(n), np.eye(1, n)[0]
    if "ring" in name:
        return sj.PhaseType(
            start, sparse.diags_array([-rates, rates[:-1], rates[-1:] / 2], offsets=[0, 1, 1 - n])
        )
    # A ring with two more jumps from each phase to random ones, and rare exits.
    sources = np.tile(np.arange(n), 3)
    targets = (sources + np.append(np.ones(n, int), np.random.default_rng(1).integers(1, n, 2 * n))) % n
    jumps = sparse.csr_array((rates[sources], (sources, targets)))
    return sj.PhaseType(start, jumps - sparse.diags_array(3.003 * rates))


def seconds(name, call):
    """The processor time of a call on a new model, on one thread."""
    least, spent = np.inf, 0
    while spent < 0.3:
        d = build(name)
        scope = {"d": d, "x": np.random.default_rng(1).gamma(4, 0.5, 100_000)}
        with inside_batch(threading.Event()):
            started = time.process_time()
            eval(call, scope)
            taken = time.process_time() - started
        least, spent = min(least, taken), spent + taken + 0.01
    return least


EARLIER = f"""
import threading, time, numpy as np, sojourn as sj
from scipy import sparse
from sojourn._runtime import inside_batch
{inspect.getsource(build)}
{inspect.getsource(seconds)}
print(seconds(*sys.argv[1:]))
"""
CASES = [
    ("CF1 of 20 phases", "d.pdf(x)"),
    ("CF1 of 20 phases", "d.rvs(10**6, rng=1)"),
    ("three stages of 2,000", "d.pdf(x)"),
    ("three stages of 2,000", "d.ppf(0.99)"),
    ("three stages of 2,000", "d.rvs(10**6, rng=1)"),
    ("three stages of 10,000", "d.ppf(0.99)"),
    ("ring of 5,000", "d.ppf(0.99)"),
    ("uneven ring of 5,000", "d.ppf(0.99)"),
    ("random graph of 5,000", "d.ppf(0.99)"),
]
# These take the earlier release minutes, so they run only when they are named.
LARGE = [(f"{kind} of 20,000", "d.ppf(0.99)") for kind in ("ring", "uneven ring")]


def against_peers(options):
    model = build("CF1 of 20 phases")
    points, draws = model.rvs(100_000, rng=1), 100_000 if options.quick else 1_000_000

    def row(name, package, argument):
        def job():
            return getattr(sj.CF1(model.alpha, model.rates), name)(argument)

        def on_one_thread():
            with inside_batch(threading.Event()):
                return job()

        *times, result = best_times([on_one_thread, job], 0.6)
        peer = Peer(package, "phase_peers.R", options.timeout)
        cells, mean = peer.race(times, name, np.hstack([model.alpha, model.rates, argument]), model.order)
        gap = "" if mean is None else f"{abs(result.mean() / mean[0] - 1):.0e}"
        return [name, len(result), *(f"{taken * 1e3:.2f}" for taken in times), package, *cells, gap]

    jobs = [("pdf", "mapfit", points), ("cdf", "mapfit", points), ("rvs", "actuar", draws)]
    header = ["job", "points", *TIMES, "peer", "its time", "ratio, 1 / all", "relative gap of the means"]
    print_table("A model of 20 phases", header, (row(*job) for job in jobs))


def against_earlier(options):
    def row(name, call):
        now, earlier = seconds(name, call), before(EARLIER, name, call)
        return [
            name,
            f"`{call}`",
            duration(now),
            *([duration(earlier), f"{earlier / now:,.1f}"] if earlier else [""] * 2),
        ]

    cases = LARGE if "large" in (options.cases or []) else CASES[:3] if options.quick else CASES
    header = ["model", "call", "time", "earlier release", "ratio"]
    print_table(
        "The first call on a model, on one thread; x is 100,000 times", header, (row(*case) for case in cases)
    )


def compare(options):
    against_peers(options)
    against_earlier(options)
