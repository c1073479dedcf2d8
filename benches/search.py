"""Judges the searches of `sj.fit` and `sj.fit_mmpp` on seeded data that they were not developed on."""

from dataclasses import replace

import numpy as np
import scores
from harness import print_table

import sojourn as sj
from sojourn._runtime import Call
from sojourn.arrivals.fit import _fit
from sojourn.fitting import engine
from sojourn.fitting.estimation import fit_observations

# The searches were developed on seeds below this one.
FIRST_UNSEEN_SEED = 2000
SHORTFALLS = ["0.1 nat below 100 times the starts", "1 nat below", "worst, nats"]


def unseen_seeds(options, kinds=1):
    return range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + kinds * (1 if options.quick else options.samples))


def count_shortfalls(gaps):
    return [np.sum(np.greater(gaps, 0.1)), np.sum(np.greater(gaps, 1)), f"{max(gaps):.2f}"]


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


def judge_fits(options):
    def row(name, family):
        failures, gaps, pairs = [], [], 0
        for seed in unseen_seeds(options):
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
        return [name, len(gaps), worse, *count_shortfalls(gaps)]

    families = {
        "phase-type": random_model,
        "heavy-tailed": heavy_tailed,
        "multi-modal": multi_modal,
        "tied": tied,
    }
    header = ["samples", "number", "below the truth, or below fewer phases", *SHORTFALLS]
    print_table("The search of fit, on unseen data", header, map(row, families, families.values()))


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


def judge_mmpp_fits(options):
    shortfalls = {}
    for seed in unseen_seeds(options, 2):
        truth, gaps = random_trace(seed)
        thorough = _fit(sj.MMPP, gaps, truth.order, "auto", None, None, 10_000, None, 1, Call(), effort=100)
        default, fewer = (sj.fit_mmpp(gaps, states).model for states in (truth.order, truth.order - 1))
        ours, *others = (
            scores.of_gaps(model.D0, model.D1, gaps) for model in (default, truth, thorough.model, fewer)
        )
        shortfalls.setdefault(truth.order, []).append(np.array(others) - ours)
    shortfalls["all"] = [row for rows in shortfalls.values() for row in rows]

    def row(states):
        truth, thorough, fewer = np.transpose(shortfalls[states])
        return [states, len(truth), np.sum(truth > 0), np.sum(fewer > 0.01), *count_shortfalls(thorough)]

    header = ["states", "traces", "below the truth", "below one state fewer", *SHORTFALLS]
    print_table("The search of fit_mmpp, on unseen data", header, map(row, shortfalls))
