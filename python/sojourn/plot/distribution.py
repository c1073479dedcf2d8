"""A distribution by itself: its density, its tail and its hazard."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from sojourn.phase.base import Distribution
from sojourn.plot.figure import MODEL, draw, label, new_figure

_POINTS = 500
# Shares of the positive times that lie above: the ends and the middle of the body, and the ends of the tail.
_BODY, _TAIL = [0.998, 0.5, 0.01, 0.001], [0.9, 1e-6]
# Where the 99th percentile is more than this many medians, time gets a log axis.
_HEAVY = 11
# The times that a log axis can show.
_RANGE = 1e-100, 1e100


@draw.register
def plot_distribution(law: Distribution) -> Figure:
    """The figure of `Distribution.plot`."""
    if not (mass := float(law.sf(0))):
        raise ValueError("this time is always zero, so there is nothing to draw")
    figure, axes = new_figure(repr(law), [["density", "tail", "hazard"]], [3.2])
    low, median, high, end, first, last = np.clip(law.isf(mass * np.array(_BODY + _TAIL)), *_RANGE)
    heavy, margin = high > _HEAVY * median, 0.1 * (end - low)
    edges = np.linspace(max(low - margin, 0), end + margin, _POINTS)
    times = np.geomspace(low, end, _POINTS) if heavy else (edges[1:] + edges[:-1]) / 2
    scale = "log" if heavy else "linear"

    # On a log axis it is the density of log time, so that area is still probability.
    axes["density"].plot(times, law.pdf(times) * (times * np.log(10) if heavy else 1), color=MODEL)
    axes["density"].set(xscale=scale, ylim=(0, None))
    title = f"Density, with {1 - mass:.3g} at zero" if law.cdf(0) else "Density"
    label(axes["density"], title, "time t", "probability per decade of t" if heavy else "density")

    far = np.geomspace(first / 1.2, 1.05 * last, _POINTS)
    axes["tail"].loglog(far, law.sf(far), color=MODEL)
    axes["tail"].set(ylim=(mass * _TAIL[1], 1.5 * mass))
    label(axes["tail"], "Tail", "time t", "probability of more than t")

    hazards = law.hazard(times)
    axes["hazard"].plot(times, hazards, color=MODEL)
    axes["hazard"].set(
        xscale=scale, **({"yscale": "log"} if heavy else {"ylim": (0, 1.1 * hazards.max() or 1)})
    )
    label(axes["hazard"], "Hazard", "time t", "rate of ending at t")
    return figure
