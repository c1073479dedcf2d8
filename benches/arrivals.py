"""MMPP fits, beside HiddenMarkov and mapfit."""

import sys

import scores
from harness import TIMES, Peer, best_times, chosen, load, print_table
from yamada_nakagawa import CASES

import sojourn as sj

MODELS = {f"mmpp_case{number}": case.truth for number, case in enumerate(CASES, 1)}
USUAL = [*(f"{name}-{model.order}" for name, model in MODELS.items()), "bellcore_100k-2", "bellcore_100k-4"]


def traces(options):
    """The name, the gaps and the states of each case. One of Yamada and Nakagawa is simulated if need be."""
    for name, states in chosen(options, USUAL, USUAL[:2]):
        if (data := load(options.data, name)) is not None:
            yield f"{name}-{states}", data[0], states
        elif name in MODELS:
            yield f"{name}-{states}, simulated", MODELS[name].rvs(10_000, rng=1), states
        else:
            print(f"{name}-{states} is left out: {options.data} lacks its file", file=sys.stderr)


def compare_fits(options):
    names = ["HiddenMarkov", "mapfit"][: 1 if options.quick else None]
    peers = [Peer(name, "arrivals_peers.R", options.timeout) for name in names]

    def row(case, gaps, states):
        jobs = [lambda: sj.fit_mmpp(gaps, states, workers=1), lambda: sj.fit_mmpp(gaps, states)]
        *times, fit = best_times(jobs, 0.1 if options.quick else 1)
        ours = scores.of_gaps(fit.model.D0, fit.model.D1, gaps)
        row = [case, f"{ours:,.3f}", *(f"{time * 1e3:.2f}" for time in times)]
        for peer in peers:
            cells, model = peer.race(times, peer.name, gaps, states)
            theirs = None if model is None else scores.of_gaps(*model.reshape(2, states, states), gaps)
            row += [*cells, f"{ours - theirs:+.4f}" if theirs else ""]
        return row

    header = ["case", "log-likelihood", *TIMES]
    header += [heading for name in names for heading in (name, "ratio, 1 / all", "our lead, nats")]
    print_table("MMPP fits", header, (row(*case) for case in list(traces(options))))
    for peer in peers:
        peer.print_ratios()
