"""Evaluation, quantiles and sampling: beside mapfit and actuar, and beside an earlier release."""

import inspect
import threading
import time

import numpy as np
from harness import TIMES, Peer, before, best_times, duration, print_table
from scipy import sparse

import sojourn as sj
from sojourn._runtime import inside_batch


def build(kind, n):
    """A model of `n` phases, made anew for each run so that nothing is left from the run before."""
    rng, start = np.random.default_rng(1), np.eye(1, n)[0]
    if kind == "CF1":
        return sj.CF1(np.full(n, 1 / n), np.linspace(1, n, n))
    if kind == "three stages":
        rates = np.repeat([n / 4, n / 3, n], [n // 2, n // 4, n // 4])
        return sj.CF1(np.bincount([0, n // 2], minlength=n) / 2, rates)
    if kind == "wait for a cyclic service":
        service = sj.PhaseType([0.6, 0.4, 0], [[-9, 6, 1.5], [1, -2, 0.7], [0.5, 0.5, -12]])
        arrivals = sj.MMPP([1.6, 0.3], [[-0.001, 0.001], [0.001, -0.001]])
        return sj.Queue(arrivals, service / service.mean(), capacity=n // 3 + 1).wait
    rates, exits = np.linspace(1, 2, n), np.zeros(n)
    if kind == "ring":
        jumps, exits[-1] = sparse.diags_array([rates[:-1], [1.0]], offsets=[1, 1 - n]), 1.0
    elif kind == "birth and death":
        jumps, exits[-1] = sparse.diags_array([1.02 * rates[:-1], rates[1:]], offsets=[1, -1]), 2.0
    elif kind == "random graph":
        # A ring with two more jumps from each phase, and rare exits.
        sources = np.tile(np.arange(n), 3)
        targets = (sources + np.append(np.ones(n, int), rng.integers(1, n, 2 * n))) % n
        jumps, exits = sparse.csr_array((rates[sources], (sources, targets))), 3e-4 * rates
    else:
        jumps = rng.random((n, n)) * (1 - np.eye(n)) * np.geomspace(1e-3, 1e3, n)[:, None] / n
        return sj.PhaseType(np.full(n, 1 / n), jumps - np.diag(jumps.sum(axis=1) + 1e-3))
    return sj.PhaseType(start, jumps - sparse.diags_array(jumps.sum(axis=1) + exits))


def seconds(kind, n, call):
    """The least processor time of a call on a new model, on one thread."""
    least, started = np.inf, time.process_time()
    x = np.random.default_rng(1).gamma(2, 0.5, 100_000)
    while least == np.inf or time.process_time() - started < 0.3:
        scope = {"d": build(kind, int(n)), "x": x}
        with inside_batch(threading.Event()):
            called = time.process_time()
            eval(call, scope)
            least = min(least, time.process_time() - called)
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
    ("CF1", 20, "d.pdf(x)"),
    ("CF1", 20, "d.cdf(x)"),
    ("CF1", 20, "d.rvs(10**6, rng=1)"),
    ("three stages", 2000, "d.ppf(0.99)"),
    ("three stages", 2000, "d.rvs(10**5, rng=1)"),
    ("three stages", 10_000, "d.ppf(0.99)"),
    ("wait for a cyclic service", 3000, "d.ppf(0.99)"),
    ("wait for a cyclic service", 12_000, "d.ppf(0.99)"),
    ("ring", 12_000, "d.ppf(0.99)"),
    ("birth and death", 4000, "d.ppf(0.99)"),
    ("random graph", 4000, "d.ppf(0.99)"),
    ("dense and stiff", 800, "d.ppf(0.99)"),
]


def against_peers(options):
    model = build("CF1", 20)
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
    def row(kind, n, call):
        now, earlier = seconds(kind, n, call), before(EARLIER, kind, n, call)
        compared = [duration(earlier), f"{earlier / now:,.1f}"] if earlier else ["", ""]
        return [kind, n, f"`{call}`", duration(now), *compared]

    title = "The first call on a model, on one thread; x is 100,000 times"
    header = ["model", "phases", "call", "time", "earlier release", "ratio"]
    print_table(title, header, (row(*case) for case in CASES[: 4 if options.quick else None]))


def compare(options):
    against_peers(options)
    against_earlier(options)
