"""Fitting by shape against EM at 12 phases, as in Table 1 of Ebe, Imai and Tsunoyama.

The paper does not give its target. This one has the form that the paper describes: a falling head, two bumps
and a tail. The errors are mean absolute errors on an even grid. Pass a file name to save a plot as well.
"""

import sys
import time

import numpy as np
from scipy import stats

import sojourn as sj

PHASES = 12
PARTS = [
    (0.25, stats.weibull_min(0.9, scale=0.15)),
    (0.35, stats.lognorm(0.4, scale=1.5)),
    (0.35, stats.lognorm(0.35, scale=7)),
    (0.05, stats.lomax(4, scale=40)),
]


def pdf(x):
    return sum(weight * part.pdf(x) for weight, part in PARTS)


def sf(x):
    return sum(weight * part.sf(x) for weight, part in PARTS)


FITTERS = {
    "shape, splits given": lambda: sj.approximate_by_shape(
        pdf, PHASES, splits=[0.5, 3.7, 15], peaks=[1.3, 6.2]
    ),
    "shape, splits found": lambda: sj.approximate_by_shape(pdf, PHASES),
    "shape, polished": lambda: sj.approximate_by_shape(pdf, PHASES, polish=True),
    "EM": lambda: sj.approximate(pdf, PHASES, workers=1),
}

grid = np.linspace(0.02, 20, 1000)
models = {}
sj.approximate_by_shape(pdf, 1)  # loads scipy's modules, so that no row is charged for them
print(f"{'method':<20} {'phases':>6} {'pdf error':>10} {'tail error':>10} {'KL':>10} {'seconds':>8}")
for name, fitter in FITTERS.items():
    started = time.perf_counter()
    fit = fitter()
    seconds = time.perf_counter() - started
    model = models[name] = fit.model
    pdf_error, tail_error = abs(model.pdf(grid) - pdf(grid)).mean(), abs(model.sf(grid) - sf(grid)).mean()
    print(
        f"{name:<20} {model.order:>6} {pdf_error:>10.2e} {tail_error:>10.2e} {fit.kl:>10.2e} {seconds:>8.2f}"
    )

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(layout="constrained")
    axes.fill_between(grid, pdf(grid), color="0.85", label="target")
    for (name, model), style in zip(models.items(), ["-", "--", ":", "-"], strict=True):
        axes.plot(grid, model.pdf(grid), style, label=name)
    axes.set(xlabel="x", ylabel="density", xlim=(0, 15), ylim=(0, 0.4), title=f"{PHASES} phases")
    axes.legend()
    figure.savefig(sys.argv[1])
