"""MMPP fits, beside the earlier release, HiddenMarkov and mapfit."""

import json
import sys
import tempfile

import numpy as np
import scores
from harness import TIMES, Peer, before, best_times, chosen, duration, load, print_table
from yamada_nakagawa import CASES

import sojourn as sj
from sojourn.arrivals.traces import read

MODELS = {f"mmpp_case{number}": case.truth for number, case in enumerate(CASES, 1)}
USUAL = [*(f"{name}-{model.order}" for name, model in MODELS.items()), "bellcore_100k-2", "bellcore_100k-4"]
# Files whose first column holds timestamps, and those where it holds gaps.
LOGS = ["azure_llm_code", "azure_llm_conv", "kth_jobs"]
GAP_FILES = ["bellcore"]
# The seconds after which the release is stopped. It needs many minutes for a million gaps.
PATIENCE = 100
RELEASE = """
import json, signal, time
import numpy as np
import sojourn as sj

gaps, states, patience = np.load(sys.argv[1]), json.loads(sys.argv[2]), float(sys.argv[3])
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, patience)
times = []
try:
    while sum(times) < 0.3:
        started = time.perf_counter()
        fit = sj.fit_mmpp(gaps, states)
        times.append(time.perf_counter() - started)
    signal.setitimer(signal.ITIMER_REAL, 0)
except KeyboardInterrupt:
    pass
print(json.dumps([min(times), fit.model.order, fit.bic] if times else [patience, None, None]))
"""


def released_fit(gaps, states, patience):
    """The release's seconds on all cores, its order and its BIC. A fit that was stopped has only seconds."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/gaps.npy", gaps)
        return before(RELEASE, f"{folder}/gaps.npy", json.dumps(states), patience)


def beside_release(case, gaps, states, options):
    jobs = [lambda: sj.fit_mmpp(gaps, states, workers=1), lambda: sj.fit_mmpp(gaps, states)]
    one, every, fit = best_times(jobs, 0.1 if options.quick else 0.5)
    row = [case, len(gaps), duration(one), duration(every), fit.model.order, f"{fit.bic:,.1f}"]
    if (released := released_fit(gaps, states, min(options.timeout, PATIENCE))) is None:
        return [*row, "absent", "", "", ""]
    seconds, order, bic = released
    bound, rest = ("over ", ["", ""]) if order is None else ("", [order, f"{bic - fit.bic:+,.1f}"])
    return [*row, bound + duration(seconds), f"{bound}{seconds / every:.1f}", *rest]


def real_traces(options):
    """The name and the gaps of each. Ties are undone here, so that both releases fit the same gaps."""
    for name in LOGS[:1] if options.quick else LOGS + GAP_FILES:
        if (data := load(options.data, name)) is None:
            print(f"{name} is left out: {options.data} lacks its file", file=sys.stderr)
            continue
        gaps = read(np.diff(data[0]) if name in LOGS else data[0]).dithered().times
        yield name, gaps[:1000] if options.quick else gaps


def compare_defaults(options):
    header = ["case", "gaps", "1 thread", "all threads", "states", "BIC"]
    header += ["before, all threads", "ratio", "its states", "our lead in BIC"]
    real = list(real_traces(options))
    rows = (beside_release(name, gaps, "auto", options) for name, gaps in real)
    print_table("fit_mmpp(gaps) on real traces, with the states chosen", header, rows)
    given = [*((f"{name}-4", gaps, 4) for name, gaps in real), *traces(options)]
    print_table("fit_mmpp(gaps, states)", header, (beside_release(*case, options) for case in given))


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
