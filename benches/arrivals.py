"""Times the MMPP fits beside HiddenMarkov and mapfit, judges the search, and measures scale.

    python benches/arrivals.py --quick
    python benches/arrivals.py --data FOLDER [--only peers search scale] [--cases NAME ...] [--peers NAME ...]

FOLDER may hold mmpp_case1.csv to mmpp_case6.csv and bellcore.csv.gz, each a column of gaps under a heading.
A case of Yamada and Nakagawa that it lacks is simulated. Every fitted model is scored by `score`, which uses
only numpy and scipy.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from harness import best_time, in_own_process, print_ratios, print_table, run_r
from scipy import linalg

import sojourn as sj
from sojourn._runtime import Call, core_count
from sojourn.arrivals.fit import _fit

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from yamada_nakagawa import CASES

PEERS = ["HiddenMarkov", "mapfit"]
# The search was developed on seeds below this one.
FIRST_UNSEEN_SEED = 1000


def score(D0, D1, gaps):
    """The log-likelihood of gaps from just after an arrival in steady state, by a tree of matrix products."""
    order, (values, places) = len(D0), np.unique(gaps, return_inverse=True)
    decay = np.linalg.eigvals(D0).real.max()
    steps = (linalg.expm((D0 - decay * np.eye(order)) * values[:, None, None]) @ D1)[places]
    total = decay * gaps.sum()
    while len(steps) > 1:
        sizes = steps.sum(axis=(1, 2), keepdims=True)
        total, steps = total + np.log(sizes).sum(), steps / sizes
        steps = np.concatenate([steps[:-1:2] @ steps[1::2], steps[len(steps) // 2 * 2 :]])
    balance = np.vstack([(D0 + D1).T / np.abs(D0).max(), np.ones(order)])
    flow = np.linalg.lstsq(balance, np.eye(order + 1)[order])[0] @ D1
    return total + np.log((flow @ steps[0]).sum() / flow.sum())


def traces(folder):
    """The name, the gaps and the number of states of each case."""
    for number, case in enumerate(CASES, 1):
        path = folder and folder / f"mmpp_case{number}.csv"
        if path and path.exists():
            yield path.stem, np.loadtxt(path, skiprows=1), case.truth.order
        else:
            yield f"simulated_case{number}", case.truth.rvs(10_000, rng=number), case.truth.order
    if folder and (folder / "bellcore.csv.gz").exists():
        gaps = np.loadtxt(folder / "bellcore.csv.gz", skiprows=1, max_rows=100_000)
        yield from (("bellcore_100k", gaps, states) for states in (2, 4))


def compare_with_peers(options):
    ratios = {peer: [] for peer in options.peers}

    def row(name, gaps, states):
        budget = 0.05 if options.quick else 1.0
        one, fit = best_time(lambda: sj.fit_mmpp(gaps, states, workers=1), budget)
        every, _ = best_time(lambda: sj.fit_mmpp(gaps, states), budget)
        loglik = score(fit.model.D0, fit.model.D1, gaps)
        cells = [name, states, f"{loglik:.3f}", f"{one * 1e3:.2f}", f"{every * 1e3:.2f}"]
        for peer in options.peers:
            result = run_r("arrivals_peers.R", peer, gaps, states, 1 if options.quick else 3)
            if isinstance(result, str):
                cells += [result, "", ""]
                continue
            ratios[peer].append((result[0] / one, result[0] / every))
            ratio = "{:.0f} / {:.0f}".format(*ratios[peer][-1])
            theirs = score(*result[1:].reshape(2, states, states), gaps)
            cells += [f"{result[0] * 1e3:.0f}", ratio, f"{loglik - theirs:+.4f}"]
        return cells

    header = ["data", "states", "log-likelihood", "ms, 1 thread", f"ms, {core_count()} threads"]
    header += [name for peer in options.peers for name in (f"{peer}, ms", "ratio, 1 / all", "our lead, nats")]
    chosen = (case for case in traces(options.data) if any(part in case[0] for part in options.cases))
    print_table("The default fit, search included, beside the peers", header, (row(*case) for case in chosen))
    for peer, pairs in ratios.items():
        print_ratios(peer, pairs)


def random_trace(seed):
    """A process of 2 to 5 states, with rates over up to 3 decades and stays of 1 to 1,000 events."""
    rng = np.random.default_rng(seed)
    states = 2 + seed % 4
    rates = 10 ** (rng.uniform(0.7, 3) * rng.random(states))
    switching = rng.dirichlet(np.full(states, 0.7), states) + 1e-3
    np.fill_diagonal(switching, 0)
    switching *= (rates / 10 ** rng.uniform(0, 3, states) / switching.sum(axis=1))[:, None]
    if rng.random() < 0.2:
        rates[rates.argmin()] = 0
    truth = sj.MMPP(rates, switching - np.diag(switching.sum(axis=1)))
    return truth, truth.rvs(int(10 ** rng.uniform(3, 4.7)), rng=rng)


def judge_search(options):
    shortfalls = {}
    for seed in range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + (2 if options.quick else options.traces)):
        truth, gaps = random_trace(seed)
        thorough = _fit(sj.MMPP, gaps, truth.order, "auto", None, None, 10_000, None, 1, Call(), effort=100)
        default, fewer = (sj.fit_mmpp(gaps, states).model for states in (truth.order, truth.order - 1))
        ours, *others = (score(model.D0, model.D1, gaps) for model in (default, truth, thorough.model, fewer))
        shortfalls.setdefault(truth.order, []).append(np.array(others) - ours)
    shortfalls["all"] = [row for rows in shortfalls.values() for row in rows]

    def row(states):
        truth, thorough, fewer = np.transpose(shortfalls[states])
        counts = [np.sum(truth > 0), np.sum(fewer > 0.01), np.sum(thorough > 0.1), np.sum(thorough > 1)]
        return [states, len(truth), *counts, f"{thorough.max():.2f}"]

    header = [
        "states",
        "traces",
        "below the truth",
        "below one state fewer",
        "0.1 nat below 100 times the starts",
    ]
    print_table(
        "The search on random processes", [*header, "1 nat below", "worst, nats"], map(row, shortfalls)
    )


# Each size runs in a process of its own, whose peak memory includes the interpreter and the gaps.
SCALE_SCRIPT = """
import sys, time, numpy as np, sojourn as sj
truth = sj.MMPP([300, 60, 10, 1], (np.ones((4, 4)) - 4 * np.eye(4)) * [[2], [0.5], [0.1], [0.02]])
gaps = truth.rvs(int(sys.argv[1]), rng=1)
started = time.perf_counter()
fit = sj.fit_mmpp(gaps, 4, workers=int(sys.argv[2]))
seconds = time.perf_counter() - started
print(seconds, fit.loglik - truth.loglik(gaps))
"""


def measure_scale(options):
    def row(events):
        one = in_own_process(SCALE_SCRIPT, events, 1)[0]
        every, lead, peak = in_own_process(SCALE_SCRIPT, events, core_count())
        return [
            f"{events:,}",
            f"{one:.3f}",
            f"{every:.3f}",
            f"{one / every:.2f}",
            f"{peak:.0f}",
            f"{lead:+.1f}",
        ]

    header = [
        "events",
        "s, 1 thread",
        f"s, {core_count()} threads",
        "speed-up",
        "peak MB",
        "nats above the truth",
    ]
    print_table(
        "Four states, as the trace grows",
        header,
        map(row, [10**5, 10**6, 10**7][: 1 if options.quick else 3]),
    )


def main():
    sections = {"peers": compare_with_peers, "search": judge_search, "scale": measure_scale}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a few small cases, in seconds")
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument(
        "--cases", nargs="+", metavar="NAME", help="the cases whose names contain one of these"
    )
    parser.add_argument("--peers", nargs="*", choices=PEERS)
    parser.add_argument("--traces", type=int, default=40, help="the number of random processes")
    options = parser.parse_args()
    options.cases = options.cases or (["case1", "case2"] if options.quick else [""])
    if options.peers is None:
        options.peers = PEERS[: 1 if options.quick else None]
    for name in options.only:
        sections[name](options)


if __name__ == "__main__":
    main()
