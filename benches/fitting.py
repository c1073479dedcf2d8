"""Times fits, approximations, evaluation and sampling beside mapfit, matrixdist and actuar.

    python benches/fitting.py --quick
    python benches/fitting.py --data FOLDER [--only fits densities censored evaluation] [--cases NAME ...]

FOLDER holds CSV files with a heading: a column of times, and for censored data a second that is 1 for an event.
A case is `FILE-PHASES`, as in `danish_fire-10`, or for a density `WEI1-50`. Any file of the folder can be named
so. Every fitted model is scored by `occupancy`, which uses only numpy.
"""

import argparse
import sys
import threading
from pathlib import Path

import numpy as np
from harness import HERE, best_time, print_ratios, print_table, run_r

import sojourn as sj
from sojourn._runtime import core_count, inside_batch

sys.path.insert(0, str(HERE.parent / "examples"))
from okamura_dohi_table_2 import TARGETS

SHIPPED = HERE.parent / "examples" / "data"
# With the best log-likelihood known from mapfit and from many restarts of a prototype.
FITS = {
    "auto_claims-10": -57114.718,
    "auto_claims-20": -57110.022,
    "bellcore-10": -8873846.367,
    "bellcore-30": -8844480.835,
    "bellcore_1k-5": -8738.011,
    "bellcore_1k-20": -8653.667,
    "bellcore_1k-50": -8634.031,
    "danish_fire-10": -3627.199,
    "faithful_eruptions-50": -308.515,
    "faithful_waiting-100": -1045.138,
}
CENSORED = ["genfan-3", "lung-4", "veteran-3"]
DENSITIES = [f"{name}-{phases}" for name in TARGETS for phases in (10, 50, 100, 200)]
QUICK = ["faithful_eruptions-50", "genfan-3", "WEI1-10", "LOG1-10"]
TIMES = ["ms, 1 thread", f"ms, {core_count()} threads"]


def occupancy(alpha, T, times):
    """The rows `alpha @ expm(T t)` of a triangular T, by the binary digits of each time."""
    rows, span = np.tile(alpha, (len(times), 1)), 2.0 ** np.floor(np.log2(2.0**-55 / -T.min()))
    power = np.eye(len(T)) + span * T
    while span <= times.max():
        np.fill_diagonal(power, np.exp(span * T.diagonal()))
        digit = times % (2 * span) >= span
        rows[digit] = rows[digit] @ power
        power, span = power @ power, 2 * span
        power[power < 1e-150] = 0
    return rows


def loglik(alpha, T, times, weights, seen=True):
    rows = occupancy(alpha, T, times)
    return weights @ np.log(
        np.maximum(np.where(seen, rows @ np.maximum(-T.sum(axis=1), 0), rows.sum(axis=1)), 1e-300)
    )


def load(folder, name):
    """The columns of a file, or None. `bellcore_1k` is the first thousand rows of `bellcore`."""
    stem, rows = ("bellcore", 1000) if name == "bellcore_1k" else (name, None)
    paths = [place / f"{stem}{ending}" for place in (folder, SHIPPED) for ending in (".csv", ".csv.gz")]
    path = next((path for path in paths if path.exists()), None)
    return path and np.loadtxt(path, skiprows=1, delimiter=",", max_rows=rows, ndmin=2).T


def race(options, ratios, ours, score, *peer_job):
    """Our score, the cells with both times and their ratios, and the peer's score or None."""
    budget = 0.05 if options.quick else 0.5
    one, fit = best_time(lambda: ours(workers=1), budget)
    every, _ = best_time(lambda: ours(workers=None), budget)
    cells, result = (
        [f"{one * 1e3:.1f}", f"{every * 1e3:.1f}"],
        run_r("phase_peers.R", *peer_job, timeout=options.timeout),
    )
    if isinstance(result, str):
        return score(fit.model.alpha, fit.model.T), [*cells, result, ""], None
    ratios.append((result[0] / one, result[0] / every))
    model = result[1:].reshape(-1, fit.model.order)
    cells += [f"{result[0]:.2f}", "{:.0f} / {:.0f}".format(*ratios[-1])]
    return score(fit.model.alpha, fit.model.T), cells, score(model[0], model[1:])


def data_cases(options, usual, columns):
    for case in options.cases or usual:
        name, phases = case.rsplit("-", 1)
        data = load(options.data, name)
        if data is not None and len(data) == columns:
            yield case, data, int(phases)
        elif data is None and case in usual:
            print(f"{case} is left out: the folder lacks its file", file=sys.stderr)


def compare_fits(options):
    ratios = []

    def row(case, data, phases):
        values, counts = np.unique(data[0], return_counts=True)
        ours, cells, peer = race(
            options,
            ratios,
            lambda workers: sj.fit(data[0], phases, workers=workers),
            lambda alpha, T: loglik(alpha, T, values, counts),
            *("fit", [values, counts], phases),
        )
        leads = [f"{ours - other:+.2f}" if other else "" for other in (peer, FITS.get(case))]
        return [case, f"{ours:.2f}", *leads, *cells]

    header = [
        "case",
        "log-likelihood",
        "over mapfit",
        "over best known",
        *TIMES,
        "mapfit, s",
        "ratio, 1 / all",
    ]
    print_table("CF1 fits", header, (row(*case) for case in data_cases(options, FITS, 1)))
    print_ratios("mapfit", ratios)


def compare_censored(options):
    ratios = []

    def row(case, data, phases):
        ours, cells, peer = race(
            options,
            ratios,
            lambda workers: sj.fit(data[0], phases, observed=data[1], workers=workers),
            lambda alpha, T: loglik(alpha, T, data[0], np.ones(len(data[0])), data[1] == 1),
            *("censored", data, phases),
        )
        return [case, f"{ours:.3f}", f"{ours - peer:+.3f}" if peer else "", *cells]

    header = ["case", "log-likelihood", "over matrixdist", *TIMES, "matrixdist, s", "ratio, 1 / all"]
    print_table("Censored fits", header, (row(*case) for case in data_cases(options, CENSORED, 2)))
    print_ratios("matrixdist", ratios)


def compare_densities(options):
    ratios = []

    def row(name, phases):
        target, logs = TARGETS[name], np.arange(-60, 10, 0.01)
        weights = 0.01 * np.exp(logs) * target.pdf(np.exp(logs))
        times, weights = np.exp(logs[weights > 1e-17]), weights[weights > 1e-17]
        shape, scale = target.args[0], target.kwds["scale"]
        family, parameters = (
            ("weibull", [shape, scale]) if name.startswith("WEI") else ("lognormal", [np.log(scale), shape])
        )
        ours, cells, peer = race(
            options,
            ratios,
            lambda workers: sj.approximate(target, phases, workers=workers),
            lambda alpha, T: weights @ target.logpdf(times) - loglik(alpha, T, times, weights),
            *("density", parameters, phases, family),
        )
        return [f"{name}-{phases}", f"{ours:.3e}", f"{peer:.3e}" if peer else "", *cells]

    cases = [case.rsplit("-", 1) for case in options.cases or DENSITIES]
    header = ["case", "KL", "mapfit's KL", *TIMES, "mapfit, s", "ratio, 1 / all"]
    print_table(
        "Densities of Table 2", header, (row(name, int(phases)) for name, phases in cases if name in TARGETS)
    )
    print_ratios("mapfit", ratios)


def compare_evaluation(options):
    alpha, rates = np.full(20, 0.05), np.linspace(1, 20, 20)
    times, draws = sj.CF1(alpha, rates).rvs(100_000, rng=1), 100_000 if options.quick else 1_000_000

    def row(name, peer, argument):
        # Each run builds its model, so that nothing is left from the run before.
        def job():
            return getattr(sj.CF1(alpha, rates), name)(argument)

        with inside_batch(threading.Event()):
            one, result = best_time(job, 0.3)
        every, _ = best_time(job, 0.3)
        cells = [name, f"{len(result):,}", f"{one * 1e3:.2f}", f"{every * 1e3:.2f}", peer]
        theirs = run_r("phase_peers.R", name, np.hstack([alpha, rates, argument]), len(rates))
        if isinstance(theirs, str):
            return [*cells, theirs, "", ""]
        ratio = f"{theirs[0] / one:.0f} / {theirs[0] / every:.0f}"
        return [*cells, f"{theirs[0] * 1e3:.0f}", ratio, f"{abs(result.mean() / theirs[1] - 1):.0e}"]

    jobs = [("pdf", "mapfit", times), ("cdf", "mapfit", times), ("rvs", "actuar", draws)]
    header = ["job", "points", *TIMES, "peer", "peer, ms", "ratio, 1 / all", "relative gap of the means"]
    print_table("A model of 20 phases", header, (row(*job) for job in jobs))


def main():
    sections = {
        "fits": compare_fits,
        "censored": compare_censored,
        "evaluation": compare_evaluation,
        "densities": compare_densities,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="a few small cases on the data that ship, in seconds"
    )
    parser.add_argument("--data", type=Path, default=SHIPPED, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--cases", nargs="+", metavar="NAME")
    parser.add_argument("--timeout", type=float, default=420, help="seconds after which a peer is stopped")
    options = parser.parse_args()
    options.cases = options.cases or (QUICK if options.quick else None)
    for name in options.only:
        sections[name](options)


if __name__ == "__main__":
    main()
