"""Judges the search of `sj.fit` on seeded data that it was not developed on, and measures how a fit scales.

python benches/search.py [--quick] [--only search scale]
"""

import argparse
from dataclasses import replace

import numpy as np
from harness import in_own_process, print_table

import sojourn as sj
from sojourn._runtime import Call, core_count
from sojourn.fitting import engine
from sojourn.fitting.durations import fit_observations

# The search was developed on seeds below this one.
FIRST_UNSEEN_SEED = 1000


def random_model(rng):
    """An acyclic model of 2 to 12 phases: a sparse triangular one, or a mixture of Erlangs."""
    if rng.random() < 0.5:
        shapes = rng.integers(1, 5, rng.integers(2, 4))
        return sj.HyperErlang(
            rng.dirichlet(np.ones(len(shapes))), shapes, shapes * rng.lognormal(0, 1.5, len(shapes))
        )
    order = rng.integers(2, 11)
    moves = rng.dirichlet(np.full(order + 1, 0.3), order) + 1e-3
    jumps = np.triu(moves[:, :-1], 1)
    T = (jumps / (jumps.sum(axis=1) + moves[:, -1])[:, None] - np.eye(order)) * rng.lognormal(
        0, 1.5, (order, 1)
    )
    return sj.PhaseType(rng.dirichlet(np.full(order, 0.3)), T)


def heavy_tailed(rng, size):
    kinds = [rng.pareto(rng.uniform(0.8, 2.5), size), rng.lognormal(0, rng.uniform(1, 2.5), size)]
    return [*kinds, rng.weibull(rng.uniform(0.3, 0.8), size)][rng.integers(3)]


def multi_modal(rng, size):
    modes = rng.integers(2, 6)
    mode = rng.choice(modes, size, p=rng.dirichlet(np.full(modes, 2.0)))
    return rng.lognormal(np.cumsum(rng.uniform(0.5, 2, modes))[mode], rng.uniform(0.1, 0.5, modes)[mode])


def tied(rng, size):
    return np.ceil(rng.gamma(rng.uniform(0.5, 4), rng.uniform(0.7, 4), size))


def shortfall(data, fit):
    """What a hundred times the starts gain, in nats, or in 1e-5 for each observation if that is more."""
    options = replace(engine.Options.read("cf1", "auto", None, engine.MAX_ITERATIONS, None, 1), effort=100)
    thorough = fit_observations(fit._observations, fit.model.order, "bic", options, Call())
    return (thorough.loglik - fit.loglik) / max(1, 1e-5 * len(data))


def judge_search(options):
    def row(name, family):
        failures, gaps, pairs = [], [], 0
        for seed in range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + (2 if options.quick else options.samples)):
            rng = np.random.default_rng(seed)
            size = int(10 ** rng.uniform(2.3, 4.7))
            if family is random_model:
                truth = random_model(rng)
                data = truth.rvs(size, rng=rng)
                fit = sj.fit(data, truth.order)
                drops = np.array([truth.logpdf(data).sum() - fit.loglik])
            else:
                data = family(rng, size)
                fits = [sj.fit(data, phases) for phases in (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 30)]
                fit, logliks = fits[rng.integers(2, len(fits))], np.array([fit.loglik for fit in fits])
                drops = np.maximum.accumulate(logliks)[:-1] - logliks[1:]
            failures.extend(drops[drops > 0.01])
            pairs += len(drops)
            gaps.append(shortfall(data, fit))
        worse = f"{len(failures)} of {pairs}" + (f" (worst {max(failures):.2f})" if failures else "")
        return [
            name,
            len(gaps),
            worse,
            np.sum(np.greater(gaps, 0.1)),
            np.sum(np.greater(gaps, 1)),
            f"{max(gaps):.2f}",
        ]

    families = {
        "phase-type": random_model,
        "heavy-tailed": heavy_tailed,
        "multi-modal": multi_modal,
        "tied": tied,
    }
    header = [
        "samples",
        "number",
        "below the truth, or below fewer phases",
        "0.1 nat below 100 times the starts",
    ]
    print_table(
        "The search on unseen data",
        [*header, "1 nat below", "worst, nats"],
        map(row, families, families.values()),
    )


# The peak memory includes the interpreter and the data.
SCALE_SCRIPT = """
import sys, time, numpy as np, sojourn as sj
size, phases, workers, kind = *map(int, sys.argv[1:4]), sys.argv[4]
rng = np.random.default_rng(1)
data, options = rng.lognormal(0, 0.6, size), {}
data[::3] *= 8
if kind == "right-censored":
    options = {"observed": rng.random(size) < 0.7}
elif kind == "rounded":
    data, options = data.round(2), {"resolution": 0.01}
elif kind == "intervals":
    data = sj.Intervals(data * rng.uniform(0.5, 1, size), data * rng.uniform(1, 2, size))
times = []
while sum(times) < 1:
    started = time.perf_counter()
    sj.fit(data, phases, workers=workers, **options)
    times.append(time.perf_counter() - started)
print(min(times))
"""


def measure_scale(options):
    def row(size, phases, kind="exact"):
        (one, _), (every, peak) = (
            in_own_process(SCALE_SCRIPT, size, phases, n, kind) for n in (1, core_count())
        )
        return [f"{size:,} {kind}", phases, f"{one:.3f}", f"{every:.3f}", f"{one / every:.2f}", f"{peak:.0f}"]

    cases = [(10**5, 20), (10**6, 20), (10**7, 20), (10**6, 200), (10**6, 1000)]
    cases += [(10**6, 20, kind) for kind in ("right-censored", "rounded", "intervals")]
    header = ["observations", "phases", "s, 1 thread", f"s, {core_count()} threads", "speed-up", "peak MB"]
    print_table(
        "A fit, as the data and the order grow",
        header,
        (row(*case) for case in cases[: 1 if options.quick else None]),
    )


def main():
    sections = {"search": judge_search, "scale": measure_scale}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a few small cases, in seconds")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--samples", type=int, default=25, help="the number of samples of each kind")
    options = parser.parse_args()
    for name in options.only:
        sections[name](options)


if __name__ == "__main__":
    main()
