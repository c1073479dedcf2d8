"""How closely models of real traces queue as the traces do, and what a fit costs."""

import bisect
import tempfile
import warnings

import numpy as np
from harness import before, in_own_process, load, print_table

import sojourn as sj
from sojourn.queues.simulate import replay

# The files, and whether their first column holds timestamps.
TRACES = {"azure_llm_code": True, "azure_llm_conv": True, "kth_jobs": True, "bellcore": False}
# The fit sees none of these laws of service, numbers of servers and loads together.
QUEUES = [
    (law * (load * servers), servers)
    for law, servers in [
        (sj.Erlang(4, 4.0), 1),
        (sj.Hyperexponential([0.9, 0.1], [1.8, 0.2]), 1),
        (sj.Exponential(1.0), 8),
    ]
    for load in (0.35, 0.55, 0.7, 0.85)
]
BUFFERS = [(0.6, 1e-3), (0.8, 1e-2), (0.8, 1e-3)]
_CUSTOMERS = 300_000
_TIMED = """
import time, numpy as np, sojourn as sj
gaps = np.load(sys.argv[1])
start, began = peak(), time.perf_counter()
sj.{}
figures = [time.perf_counter() - began, peak() - start]
"""


def _real_traces(options):
    """The gaps of each trace that is there, in units of their mean."""
    for name in list(TRACES)[: 1 if options.quick else None]:
        if (columns := load(options.data, name)) is not None:
            gaps = np.diff(columns[0]) if TRACES[name] else columns[0]
            yield name, gaps / gaps.mean()


def _cascade(events, bias=0.7, levels=18):
    """The gaps of a binomial cascade, which has bursts on every scale, as the requests to a disk have."""
    rng, weights = np.random.default_rng(0), np.ones(1)
    for _ in range(levels):
        shares = rng.choice([bias, 1 - bias], len(weights))
        weights = np.column_stack([weights * shares, weights * (1 - shares)]).ravel()
    slots = np.repeat(np.arange(len(weights)), rng.multinomial(events + 1, weights))
    gaps = np.diff(np.sort(slots + rng.random(len(slots))))
    return gaps / gaps.mean()


def _replayed(gaps):
    """The mean wait and the 99% quantile of the response in each of the queues."""
    arrivals, rows = np.cumsum(gaps), []
    for service, servers in QUEUES:
        times = service.rvs((max(1, _CUSTOMERS // len(gaps)), len(gaps)), rng=1)
        waits = np.array([replay(arrivals, row, servers) for row in times])
        rows.append([waits.mean(), np.quantile(waits + times, 0.99)])
    return np.array(rows)


def _factors(model, replayed):
    """The typical and the worst factor in the mean wait, and the typical one in the quantile."""
    if model.rate >= 1 / 0.85:
        return ["overloaded"] * 3
    queues = [sj.Queue(model, service, servers) for service, servers in QUEUES]
    errors = np.abs(np.log([[queue.mean_wait, queue.response.ppf(0.99)] for queue in queues] / replayed))
    return [f"{x:.2f}" for x in np.exp([errors[:, 0].mean(), errors[:, 0].max(), errors[:, 1].mean()])]


def _least_capacity(gaps, service, loss):
    """What a replay needs, with a fixed service time."""

    def is_enough(capacity):
        queue = sj.Queue(sj.Exponential(1.0), service, capacity=capacity)
        with warnings.catch_warnings(action="ignore"):
            return queue.simulate(gaps=gaps).loss_probability.value <= loss

    return bisect.bisect_left(range(1, len(gaps)), True, key=is_enough) + 1


def judge_accuracy(options):
    waits, buffers = [], []
    for name, gaps in [*_real_traces(options), *([] if options.quick else [("cascade", _cascade(100_000))])]:
        models, replayed = [sj.fit_traffic(gaps).model, sj.fit_mmpp(gaps, 4).model], _replayed(gaps)
        cells = [cell for model in models for cell in _factors(model, replayed)]
        waits.append([name, len(gaps), f"{type(models[0]).__name__}({models[0].order})", *cells])
        for rho, loss in BUFFERS * (name in TRACES):
            sized = [sj.required_capacity(m, rho, loss=loss) if m.rate * rho < 1 else "none" for m in models]
            buffers.append([name, rho, loss, _least_capacity(gaps, rho, loss), *sized])
    measures = ["typical", "worst", "99%"]
    header = ["trace", "events", "model", *measures, *(f"fit_mmpp(4): {name}" for name in measures)]
    print_table("The factor by which a model misses the replay, on twelve queues", header, waits)
    header = ["trace", "load", "loss", "replay", "fit_traffic", "fit_mmpp(4)"]
    print_table("The least capacity, for one server with a fixed time", header, buffers)


def measure_cost(options):
    sizes = [10**5, 10**6, 10**7][: 1 if options.quick else None]
    traces = [*_real_traces(options), *(("cascade", _cascade(events)) for events in sizes)]
    header = ["trace", "events", "s, 1 thread", "s, all", "MB", "released fit_mmpp(4), s: 1 / all", "ratio"]
    print_table("The time and the added memory of fit_traffic", header, (_costs(*trace) for trace in traces))


def _costs(name, gaps):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/gaps.npy", gaps)
        ours, old = [], []
        for workers in (1, None):
            ours.append(
                in_own_process(_TIMED.format(f"fit_traffic(gaps, {workers=})") + "print(*figures)", path)
            )
            if len(gaps) <= 10**6:
                old.append(before(_TIMED.format(f"fit_mmpp(gaps, 4, {workers=})") + "print(figures)", path))
    cells = [name, len(gaps), f"{ours[0][0]:.2f}", f"{ours[1][0]:.2f}", round(ours[1][1])]
    if not (old and all(old)):
        return [*cells, "", ""]
    ratios = (f"{new[0] / earlier[0]:.1f}" for new, earlier in zip(ours, old, strict=True))
    return [*cells, " / ".join(f"{earlier[0]:.2f}" for earlier in old), " / ".join(ratios)]
