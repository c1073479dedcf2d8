"""Regressions and transformed fits beside matrixdist and lifelines, and their time as the rows grow."""

import importlib.util
import sys
from functools import partial

import numpy as np
import scores
from harness import SHIPPED, TIMES, Peer, best_times, duration, print_table

import sojourn as sj

# The file, its columns of times and of events, the covariates, the phases and the transform. matrixdist
# multiplies the rates by a row's factor, which is our model without a transform and with Weibull's.
CASES = [
    ("veteran_trial", "time", "status", ["trt", "prior", "karno"], 3, None),
    ("veteran_trial", "time", "status", ["trt", "prior", "karno"], 2, "weibull"),
    ("breast_cancer", "days", "recurred", ["group"], 3, None),
    ("danish_fire", "loss", None, [], 5, "pareto"),
    ("auto_claims", "paid", None, [], 5, "pareto"),
    ("lung", 0, 1, [], 3, "weibull"),
    ("lung", 0, 1, [], 3, "gompertz"),
]
# matrixdist is stopped once it is this near to our log-likelihood, or has had so many seconds.
AS_GOOD, PEER_SECONDS = 0.05, 20
COLUMNS = 10
# For each transform: the phase-type time, and the log of its derivative.
CHANGES = {
    None: lambda t, _: (t, 0 * t),
    "pareto": lambda t, s: (np.log1p(t / s), -np.log(s + t)),
    "weibull": lambda t, k: (t**k, np.log(k) + (k - 1) * np.log(t)),
    "gompertz": lambda t, b: (np.expm1(b * t) / b, b * t),
}


def read(folder, name, time, event, covariates):
    """The times, the flags of events and the design, all at the scale that matrixdist's start suits."""
    path = next((path for place in (folder, SHIPPED) if (path := place / f"{name}.csv").exists()), None)
    if path is None:
        print(f"{name} is left out: {folder} lacks its file", file=sys.stderr)
        return None
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")

    def column(key):
        return rows[rows.dtype.names[key] if isinstance(key, int) else key]

    design = [np.empty((len(rows), 0))]
    for values in map(column, covariates):
        is_text = values.dtype.kind == "U"
        design.append(
            values[:, None] == np.unique(values)[1:] if is_text else (values - values.mean()) / values.std()
        )
    observed = np.ones(len(rows), bool) if event is None else column(event) == 1
    return column(time) / column(time).mean(), observed, np.column_stack(design).astype(float)


def loglik(times, observed, log_factors, transform, parameter, alpha, T):
    y, log_slopes = CHANGES[transform](times * np.exp(-log_factors), parameter)
    return (
        scores.of_times(alpha, T, y, np.ones(len(y)), observed) + (log_slopes - log_factors)[observed].sum()
    )


def compare_matrixdist(options):
    peer = Peer("matrixdist", "regression_peers.R", options.timeout)

    def row(name, times, observed, design, phases, transform):
        columns = design.shape[1]

        def ours(workers):
            given = {"phases": phases, "observed": observed, "transform": transform, "workers": workers}
            return sj.fit_regression(times, design, **given) if columns else sj.fit(times, **given)

        *seconds, fit = best_times([lambda: ours(1), lambda: ours(None)], 0.1 if options.quick else 0.5)
        law = fit.model.baseline if columns else fit.model
        base, parameter = (law.base, law.parameter) if transform else (law, 1)
        logs = np.log(fit.model.factor(design)) if columns else 0 * times
        score = loglik(times, observed, logs, transform, parameter, base.alpha, base.T)
        limits = len(times), phases, score - AS_GOOD, 1 if options.quick else PEER_SECONDS
        cells, found = peer.race(seconds, transform or "none", [times, observed, *design.T], *limits)
        steps = lead = ""
        if found is not None:
            (steps, parameter), B, alpha, T = np.split(found, np.cumsum([2, columns, phases]))
            logs = -design @ B / (parameter if transform == "weibull" else 1)
            theirs = loglik(times, observed, logs, transform, parameter, alpha, T.reshape(phases, phases))
            steps, lead = int(steps), f"{score - theirs:+.2f}"
        case = [f"{name}-{phases}", columns, transform or ""]
        return [*case, lead, *(f"{each * 1e3:.1f}" for each in seconds), steps, *cells]

    def rows():
        for name, *columns, phases, transform in CASES[: 1 if options.quick else None]:
            if data := read(options.data, name, *columns):
                yield row(name, *data, phases, transform)

    header = ["case", "coefficients", "transform", "log-likelihood over matrixdist", *TIMES]
    print_table("Regressions and transforms", [*header, "its steps", "matrixdist", "ratio, 1 / all"], rows())
    peer.print_ratios()


def simulated(rows, errors):
    """Lives that depend on ten covariates, of which about a quarter are censored."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(rows, COLUMNS))
    noise = rng.weibull(1.5, rows) if errors == "Weibull" else rng.lognormal(-0.4, 0.8, rows)
    lives, ends = noise * np.exp(design @ np.linspace(-0.3, 0.3, COLUMNS)), rng.uniform(0, 4, rows)
    return np.minimum(lives, ends), design, lives < ends


def compare_lifelines(options):
    if importlib.util.find_spec("lifelines") is None:
        print("\nlifelines is absent, so it was not compared.")
        return
    import pandas as pd
    from lifelines import WeibullAFTFitter

    count = 5000 if options.quick else 100_000
    models = {"default": {}, "Weibull": {"phases": 1, "transform": "weibull"}, "5 phases": {"phases": 5}}

    def rows():
        for errors in ("Weibull", "lognormal"):
            times, design, observed = simulated(count, errors)
            frame = pd.DataFrame(design).add_prefix("x").assign(time=times, observed=observed)
            theirs, peer = best_times([lambda: WeibullAFTFitter().fit(frame, "time", "observed")], 0, 2)  # noqa: B023
            for name, given in models.items():
                fit_with = partial(sj.fit_regression, times, design, observed=observed, **given)
                jobs = [partial(fit_with, workers=workers) for workers in (1, None)]
                *ours, fit = best_times(jobs, 0, 2)
                lead = f"{fit.loglik - peer.log_likelihood_:+,.2f}"
                ratios = " / ".join(f"{theirs / each:.1f}" for each in ours)
                yield errors, name, lead, *(f"{each * 1e3:,.0f}" for each in ours), duration(theirs), ratios

    header = ["true law", "our model", "log-likelihood over lifelines", *TIMES, "lifelines", "ratio, 1 / all"]
    print_table(f"{count:,} rows with {COLUMNS} covariates, beside WeibullAFTFitter", header, rows())


def measure_growth(options):
    def rows():
        for count in (10**3, 10**4) if options.quick else (10**3, 10**4, 10**5, 10**6):
            times, design, observed = simulated(count, "lognormal")
            seconds, fit = best_times([lambda: sj.fit_regression(times, design, observed=observed)], 0.5)  # noqa: B023
            yield count, fit.model.baseline.order, duration(seconds), duration(seconds / count)

    print_table(
        f"The default regression on {COLUMNS} covariates", ["rows", "phases", "time", "a row"], rows()
    )
