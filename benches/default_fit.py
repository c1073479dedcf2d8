"""`sj.fit` with no options: on real data beside the last release, and on known laws beside the truth."""

import tempfile
import warnings
from typing import NamedTuple

import numpy as np
from harness import SHIPPED, TIMES, before, best_times, print_table
from scipy import special, stats

import sojourn as sj
from sojourn.fitting.result import complaint

# The file, the column of times, and the columns of the other arguments. "gaps" are those of the first column.
REAL = [
    ("auto_claims", "paid", {}),
    ("azure_llm_code", "context_tokens", {}),
    ("azure_llm_code", "generated_tokens", {}),
    ("azure_llm_code", "gaps", {}),
    ("azure_llm_conv", "context_tokens", {}),
    ("azure_llm_conv", "generated_tokens", {}),
    ("azure_llm_conv", "gaps", {}),
    ("bank_calls", "service", {}),
    ("bank_calls", "waited", {"observed": "abandoned"}),
    ("bellcore", None, {}),
    ("breast_cancer", "days", {"observed": "recurred"}),
    ("channing", "exit", {"observed": "died", "entry": "entry"}),
    ("coal", "gaps", {}),
    ("danish_fire", "loss", {}),
    ("faithful_eruptions", "minutes", {}),
    ("faithful_waiting", "minutes", {}),
    ("genfan", "hours", {"observed": "failed"}),
    ("kth_jobs", "run", {}),
    ("lung", "days", {"observed": "died"}),
    ("veteran", "days", {"observed": "died"}),
]
TIME_BEFORE = """
import json, time, numpy as np, sojourn as sj
from harness import best_times
arguments = dict(np.load(sys.argv[1]))
seconds, fit = best_times([lambda: sj.fit(**arguments)], 0.5)
print(json.dumps([seconds, fit.bic, fit.model.order]))
"""


def read_arguments(folder, name, column, others):
    """The arguments of `sj.fit` for one real data set, or None if its file is absent."""
    paths = [place / f"{name}{ending}" for place in (folder, SHIPPED) for ending in (".csv", ".csv.gz")]
    if not (path := next((path for path in paths if path.exists()), None)):
        return None
    names = list(np.loadtxt(path, str, delimiter=",", max_rows=1, ndmin=1))

    def read(column):
        place = names.index(column) if column in names else 0
        return np.loadtxt(
            path, skiprows=1, delimiter=",", usecols=place, converters=lambda text: float(text or "nan")
        )

    times = np.diff(read(None)) if column == "gaps" else read(column)
    arguments = {"data": times, **{key: read(other) for key, other in others.items()}}
    # This also leaves out the empty cells, such as the service of a caller who hung up.
    kept = times >= arguments.get("entry", 0)
    return {key: values[kept] for key, values in arguments.items()}


def time_real_data(options):
    ratios = []

    def row(name, column, arguments):
        jobs = [lambda: sj.fit(**arguments, workers=1), lambda: sj.fit(**arguments)]
        *times, fit = best_times(jobs, 0.1 if options.quick else 1)
        cells = [f"{name} {column or ''}", len(arguments["data"]), fit.model.order, fit.n_parameters]
        cells += [f"{fit._verdict().distance:.3f}", *(f"{time * 1e3:.0f}" for time in times)]
        with tempfile.TemporaryDirectory() as folder:
            np.savez(f"{folder}/arguments.npz", **arguments)
            if not (earlier := before(TIME_BEFORE, f"{folder}/arguments.npz")):
                return [*cells, "", "", ""]
        ratios.append(earlier[0] / times[1])
        return [*cells, f"{earlier[0] * 1e3:.0f}", f"{ratios[-1]:.1f}", f"{fit.bic - earlier[1]:+,.0f}"]

    cases = [case for case in REAL if not options.quick or case[0].startswith("faithful")]
    found = ((*case[:2], read_arguments(options.data, *case)) for case in cases)
    header = [
        "data",
        "rows",
        "phases",
        "parameters",
        "KS distance",
        *TIMES,
        "ms before",
        "ratio",
        "change of BIC",
    ]
    print_table("The default fit on real data", header, (row(*case) for case in found if case[2]))
    if ratios:
        print(f"\nSpeed-up: {stats.gmean(ratios):.1f} (geometric mean), at least {min(ratios):.1f}.")


class Mixture(NamedTuple):
    weights: list
    parts: list

    def sf(self, times):
        return sum(weight * part.sf(times) for weight, part in zip(*self, strict=True))

    def rvs(self, size, random_state):
        chosen = random_state.choice(len(self.parts), size, p=self.weights)
        return np.choose(chosen, [part.rvs(size, random_state=random_state) for part in self.parts])


def lognormal_peaks(weights, medians, spread):
    return Mixture(weights, [stats.lognorm(spread, scale=median) for median in medians])


LAWS = {
    "exponential": stats.expon(),
    "gamma(0.3)": stats.gamma(0.3),
    "gamma(2.5)": stats.gamma(2.5),
    "gamma(400)": stats.gamma(400),
    "normal(120, 6)": stats.truncnorm(-8, 8, 120, 6),
    "normal(100, 1)": stats.truncnorm(-8, 8, 100, 1),
    "half normal": stats.halfnorm(),
    "Weibull(0.5)": stats.weibull_min(0.5),
    "Weibull(1.5)": stats.weibull_min(1.5),
    "Weibull(6)": stats.weibull_min(6),
    "Gompertz": stats.gompertz(3e-4, scale=10),
    "lognormal(0.2)": stats.lognorm(0.2),
    "lognormal(1)": stats.lognorm(1),
    "lognormal(2.5)": stats.lognorm(2.5),
    "inverse Gaussian": stats.invgauss(1),
    "log-logistic(3)": stats.fisk(3),
    "Lomax(1.2)": stats.lomax(1.2),
    "Pareto(1.5)": stats.pareto(1.5),
    "Frechet(2)": stats.invweibull(2),
    "0.2 + exponential": stats.expon(0.2),
    "5 + exponential(2)": stats.expon(5, 2),
    "10 + lognormal(1)": stats.lognorm(1, 10),
    "3 + gamma(2)": stats.gamma(2, 3),
    "uniform(0, 1)": stats.uniform(),
    "uniform(1, 3)": stats.uniform(1, 2),
    "triangular": stats.triang(0.3, 2, 8),
    "beta(5, 2)": stats.beta(5, 2),
    "beta(0.5, 0.5)": stats.beta(0.5, 0.5),
    "exponential cut at 2": stats.truncexpon(2),
    "two peaks": lognormal_peaks([0.35, 0.65], [2, 4.3], 0.12),
    "four peaks": lognormal_peaks([0.4, 0.3, 0.2, 0.1], [1, 10, 30, 1000], 0.25),
    "cache and disk": Mixture([0.9, 0.1], [stats.gamma(20, scale=0.01), stats.lognorm(0.8, 5, 10)]),
    "peak on a slope": Mixture([0.8, 0.2], [stats.expon(0, 20), stats.truncnorm(-8, 8, 30, 1.5)]),
    "bathtub": Mixture([0.15, 0.85], [stats.weibull_min(0.6), stats.weibull_min(5, scale=20)]),
}
# These are also fitted with a third of the rows right-censored.
CENSORED = ["Weibull(1.5)", "Gompertz", "lognormal(1)", "5 + exponential(2)", "two peaks", "bathtub"]
FAMILIES = [stats.gamma, stats.lognorm, stats.weibull_min]


def best_family(times, seen):
    """The survival function of the best by AIC of scipy's three families, which have two parameters each."""
    data = times if seen.all() else stats.CensoredData.right_censored(times, ~seen)
    with warnings.catch_warnings(action="ignore"):
        laws = [family(*family.fit(data, floc=0)) for family in FAMILIES]
        scores = [law.logpdf(times[seen]).sum() + law.logsf(times[~seen]).sum() for law in laws]
    return laws[np.nanargmax(scores)].sf


def kernel_estimate(times, seen):
    """That of a normal kernel on log time, with Silverman's bandwidth, over the steps of Kaplan and Meier."""
    rank = np.argsort(times)
    survival = np.cumprod(1 - seen[rank] / np.arange(len(times), 0, -1))
    steps, logs = -np.diff(survival, prepend=1), np.log(times[rank])
    width = 0.9 * min(logs.std(), stats.iqr(logs) / 1.34) * seen.sum() ** -0.2
    return lambda at: 1 - np.array([steps @ special.ndtr((log - logs) / width) for log in np.log(at)])


def distances(law, is_censored, size, seed):
    """The largest error in probability of the default and of its two rivals, and whether the fit warns."""
    rng = np.random.default_rng(seed)
    grid = np.quantile(law.rvs(20_000, random_state=rng), np.linspace(0.005, 0.995, 199))
    times = law.rvs(size, random_state=rng)
    limits = np.where(rng.random(size) < 2 / 3 * is_censored, law.rvs(size, random_state=rng), np.inf)
    times, seen = np.minimum(times, limits), times <= limits
    fit = sj.fit(times, observed=seen)
    estimates = [fit.model.sf, best_family(times, seen), kernel_estimate(times, seen)]
    return [*(abs(sf(grid) - law.sf(grid)).max() for sf in estimates), complaint(fit) is not None]


def judge_against_truth(options):
    sizes = [100] if options.quick else [100, 1000, 100_000]
    cases = [(name, False) for name in LAWS] + [(name, True) for name in CENSORED]
    scores = []

    def row(seed, name, is_censored):
        scores.append([distances(LAWS[name], is_censored, size, [seed, size]) for size in sizes])
        cells = ("{:.3f}{star} / {:.3f} / {:.3f}".format(*each, star="*" * each[3]) for each in scores[-1])
        return [name + ", censored" * is_censored, *cells]

    title = "The distance to the true law: default / best of three families / kernel. A star is a complaint"
    rows = (row(seed, *case) for seed, case in enumerate(cases[:: 10 if options.quick else 1]))
    print_table(title, ["law", *(f"{size:,} rows" for size in sizes)], rows)

    def summary(size, ours, family, kernel, _):
        means = (f"{stats.gmean(each):.4f}" for each in (ours, family, kernel))
        counts = (f"{sum(1.5 * ours < rival)} / {sum(ours > 1.5 * rival)}" for rival in (family, kernel))
        return [size, *means, *counts]

    header = ["rows", "default", "families", "kernel", "wins / losses to the families", "to the kernel"]
    rows = (summary(size, *each) for size, each in zip(sizes, np.transpose(scores, (1, 2, 0)), strict=True))
    print_table("Geometric means of those distances, and wins and losses by a factor of 1.5", header, rows)
