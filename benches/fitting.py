"""Fits, approximations, evaluation and sampling, beside mapfit, matrixdist and actuar."""

import sys

import numpy as np
import scores
from harness import TIMES, Peer, best_times, chosen, load, print_table
from okamura_dohi_table_2 import TARGETS

import sojourn as sj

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
RATIO = "ratio, 1 / all"


def race(options, peer, ours, score, *peer_job):
    """Our score, the cells with the times and their ratios, and the peer's score or None."""
    *times, fit = best_times(
        [lambda: ours(workers=1), lambda: ours(workers=None)], 0.1 if options.quick else 1
    )
    cells, model = peer.race(times, *peer_job)
    theirs = (
        None
        if model is None
        else score(model[: fit.model.order], model[fit.model.order :].reshape(fit.model.T.shape))
    )
    return score(fit.model.alpha, fit.model.T), [*(f"{time * 1e3:.1f}" for time in times), *cells], theirs


def data_cases(options, usual, quick, columns):
    for name, phases in chosen(options, usual, quick):
        data = load(options.data, name)
        if data is not None and len(data) == columns:
            yield f"{name}-{phases}", data, phases
        elif data is None and name not in TARGETS and (columns == 1 or not options.cases):
            print(f"{name}-{phases} is left out: {options.data} lacks its file", file=sys.stderr)


def compare_fits(options):
    peer = Peer("mapfit", "phase_peers.R", options.timeout)

    def row(case, data, phases):
        values, counts = np.unique(data[0], return_counts=True)
        ours, cells, theirs = race(
            options,
            peer,
            lambda workers: sj.fit(data[0], phases, workers=workers),
            lambda alpha, T: scores.of_times(alpha, T, values, counts),
            *("fit", [values, counts], phases),
        )
        leads = [f"{ours - other:+.2f}" if other else "" for other in (theirs, FITS.get(case))]
        return [case, f"{ours:,.2f}", *leads, *cells]

    header = ["case", "log-likelihood", "over mapfit", "over best known", *TIMES, "mapfit", RATIO]
    cases = list(data_cases(options, FITS, ["faithful_eruptions-50"], 1))
    print_table("CF1 fits", header, (row(*case) for case in cases))
    peer.print_ratios()


def compare_censored(options):
    peer = Peer("matrixdist", "phase_peers.R", options.timeout)

    def row(case, data, phases):
        ours, cells, theirs = race(
            options,
            peer,
            lambda workers: sj.fit(data[0], phases, observed=data[1], workers=workers),
            lambda alpha, T: scores.of_times(alpha, T, data[0], np.ones(len(data[0])), data[1] == 1),
            *("censored", data, phases),
        )
        return [case, f"{ours:,.3f}", f"{ours - theirs:+.3f}" if theirs else "", *cells]

    header = ["case", "log-likelihood", "over matrixdist", *TIMES, "matrixdist", RATIO]
    cases = list(data_cases(options, CENSORED, CENSORED[:1], 2))
    print_table("Censored fits", header, (row(*case) for case in cases))
    peer.print_ratios()


def compare_densities(options):
    peer = Peer("mapfit", "phase_peers.R", options.timeout)

    def row(name, phases):
        target, logs = TARGETS[name], np.arange(-60, 10, 0.01)
        weights = 0.01 * np.exp(logs) * target.pdf(np.exp(logs))
        times, weights = np.exp(logs[weights > 1e-17]), weights[weights > 1e-17]
        shape, scale = target.args[0], target.kwds["scale"]
        family, parameters = (
            ("weibull", [shape, scale]) if name.startswith("WEI") else ("lognormal", [np.log(scale), shape])
        )
        ours, cells, theirs = race(
            options,
            peer,
            lambda workers: sj.approximate(target, phases, workers=workers),
            lambda alpha, T: weights @ target.logpdf(times) - scores.of_times(alpha, T, times, weights),
            *("density", parameters, phases, family),
        )
        return [f"{name}-{phases}", f"{ours:.3e}", f"{theirs:.3e}" if theirs else "", *cells]

    cases = chosen(options, DENSITIES, ["WEI1-10", "LOG1-10"])
    header = ["case", "KL", "mapfit's KL", *TIMES, "mapfit", RATIO]
    print_table("Densities of Table 2", header, (row(*case) for case in cases if case[0] in TARGETS))
    peer.print_ratios()
