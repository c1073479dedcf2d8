"""The bootstrap: how often its intervals hold the true value, and what it costs."""

import warnings

import numpy as np
from harness import best_times, duration, load, print_table
from scipy import stats

import sojourn as sj

# Each line of the coverage table has this many trials for each of --samples.
TRIALS_PER_SAMPLE = 8
LAWS = {"gamma(3)": stats.gamma(3, scale=1 / 3), "lognormal(1)": stats.lognorm(1, scale=np.exp(-0.5))}
LOAD = 0.6
BURSTS = sj.MMPP([1.0, 0.2], [[-0.05, 0.05], [0.05, -0.05]])


def durations(law, rows):
    def statistic(model):
        # Pollaczek and Khinchine's formula, which Queue would give too, but for an overloaded replicate.
        idle = 1 - LOAD * model.mean()
        return [model.mean(), model.ppf(0.99), LOAD * model.moment(2) / (2 * idle) if idle > 0 else np.inf]

    def trial(rng):
        return sj.bootstrap(statistic, sj.fit(law.rvs(rows, random_state=rng)), rng=rng)

    return ["mean", "99th percentile", "M/G/1 wait"], statistic(law), trial


def regression(rows):
    def trial(rng):
        treated = np.arange(rows) % 2
        times, ends = rng.weibull(1.5, rows) * np.exp(0.5 * treated), rng.uniform(0, 4, rows)
        fit = sj.fit_regression(np.minimum(times, ends), {"treated": treated}, observed=times < ends)
        both = (
            fit.coefficients["treated"],
            sj.bootstrap(lambda model: np.log(model.factor({"treated": [1]})[0]), fit, rng=rng),
        )
        return sj.Estimate(*np.array([[each.value, each.low, each.high] for each in both]).T)

    return ["coefficient, from the summary", "coefficient"], [0.5, 0.5], trial


def arrivals(fitter, events):
    def wait(process, service):
        return [sj.Queue(process, service).mean_wait]

    def trial(rng):
        fits = fitter(BURSTS.rvs(events, rng=rng)), sj.fit(rng.gamma(3, 1 / 3, 1000), 3)
        return sj.bootstrap(wait, *fits, rng=rng)

    return ["MMPP/G/1 wait"], wait(BURSTS, sj.Erlang(3, 3.0)), trial


def measure_coverage(options):
    cases = {f"{rows:,} times, {name}": durations(LAWS[name], rows) for name in LAWS for rows in (100, 1000)}
    cases["200 censored Weibull lives"] = regression(200)
    cases["5,000 gaps, fit_mmpp"] = arrivals(lambda gaps: sj.fit_mmpp(gaps, 2), 5000)
    cases["5,000 gaps, fit_traffic"] = arrivals(sj.fit_traffic, 5000)
    trials = 4 if options.quick else TRIALS_PER_SAMPLE * options.samples

    def rows():
        for data, (names, truth, trial) in cases.items():
            with warnings.catch_warnings(action="ignore"):
                found = sj.fit_many(range(trials), fitter=lambda seed: trial(np.random.default_rng(seed)))  # noqa: B023
            below = np.mean([each.high < truth for each in found], axis=0)
            above = np.mean([each.low > truth for each in found], axis=0)
            for name, low, high in zip(names, below, above, strict=True):
                yield data, name, f"{1 - low - high:.1%}", f"{low:.1%}", f"{high:.1%}"

    header = ["data", "statistic", "covered", "too low", "too high"]
    print_table(f"Coverage of 95% intervals in {trials} trials", header, rows())


def measure_cost(options):
    (minutes,), (days, died) = load(options.data, "faithful_eruptions"), load(options.data, "lung")
    stamps, _, tokens = load(options.data, "azure_llm_conv")
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(1000, 3))
    lives = rng.lognormal(covariates @ [0.3, 0, -0.2])
    fitters = {
        "fit, Old Faithful": lambda: sj.fit(minutes),
        "fit, censored lives": lambda: sj.fit(days, observed=died),
        "fit, 19,366 counts of tokens": lambda: sj.fit(tokens, resolution=1),
        "fit_regression, 1,000 rows": lambda: sj.fit_regression(lives, covariates),
        "fit_mmpp, 19,366 requests": lambda: sj.fit_mmpp(sj.Events(stamps)),
        "fit_traffic, 19,366 requests": lambda: sj.fit_traffic(sj.Events(stamps)),
    }

    def rows():
        for name, fitter in fitters.items():
            fit = fitter()
            one, many, _ = best_times([fitter, lambda fit=fit: sj.bootstrap(lambda _: 0.0, fit)], 1)
            yield name, duration(one), duration(many), f"{many / one:.0f}"

    print_table("200 bootstrap replicates", ["default fit", "one fit", "200 replicates", "in fits"], rows())
