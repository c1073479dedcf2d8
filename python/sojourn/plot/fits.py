"""A fit or an approximation: its density, its tail, its quantiles and its convergence."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn._checks import Floats
from sojourn.fitting.result import Approximation, Fit
from sojourn.phase.base import Distribution
from sojourn.plot.figure import DATA, DATA_FILL, GUIDE, MODEL, band, draw, label, new_figure
from sojourn.plot.sample import Sample

_PANELS, _HEIGHTS = [["body", "tail"], ["quantiles", "convergence"]], [3.4, 3.2]
# Where the 99th percentile is more than this many medians, time gets a log axis.
_HEAVY = 11
_POINTS = 500
_ROUNDING = 1e-13
_LEAST_TARGET_TAIL = 1e-6


@draw.register
def plot_fit(fit: Fit, intervals: bool = False) -> Figure:
    """The figure of `Fit.plot`."""
    if not fit._observations.has_positive_time():
        raise ValueError("every observation is zero, so there is nothing to draw")
    sample, model = Sample(fit._observations), fit.model
    title = f"{fit._title()}, fitted to {fit.n_observations:,.12g} observations"
    figure, axes = new_figure(title, _PANELS, _HEIGHTS)
    median, high = sample.positive_quantiles([0.5, 0.99])
    heavy, atom = bool(high > _HEAVY * median), float(model.cdf(0))
    chance = "probability of more than t" + (f", given {sample.origin:g}" if sample.origin else "")

    def shade(panel: str, times: Floats, curve: Callable[[Distribution], Floats]) -> None:
        if intervals:
            band(axes[panel], fit, times, curve)

    if sample.has_histogram:
        edges, heights = sample.histogram(heavy)
        axes["body"].stairs(heights, edges, fill=True, color=DATA_FILL, label="data")
        # Mass that the model puts beside the data must show too.
        low, high = model.isf((1 - atom) * np.array([0.995, 0.01]))
        low, high = np.clip(low, edges[0] / 4, edges[0]), np.clip(high, edges[-1], 1.5 * edges[-1])
        times = _spaced(low, high, heavy)
        name = f"model, with {atom:.3g} at zero" if atom else "model"
        shade("body", times, lambda law: law.pdf(times) * (times * np.log(10) if heavy else 1))
        _finish_density(axes["body"], times, model.pdf(times), heights.max(), heavy, name)
    else:
        times = _spaced(sample.first if heavy else sample.origin, sample.last, heavy)
        axes["body"].plot(*sample.outline(), color=DATA, label=sample.estimator)
        if len(censored := sample.censoring_times()):
            axes["body"].plot(censored, sample.sf(censored), "|", color=DATA, label="censored")
        axes["body"].plot(times, sample.curve.of_model(model, times), color=MODEL, label="model")
        shade("body", times, lambda law: sample.curve.of_model(law, times))
        axes["body"].set(xscale="log" if heavy else "linear", ylim=(0, 1.03))
        label(axes["body"], "Survival", "time t", chance)

    # The tail starts at the bulk of the data, and ends a little past them.
    times = np.geomspace(
        max(sample.positive_quantiles([0.1])[0] / 1.2, sample.origin), 1.2 * sample.last, _POINTS
    )
    if sample.is_exact:
        axes["tail"].plot(*sample.outline(), color=DATA, label="data")
    else:
        axes["tail"].plot(*sample.known_points(), "o", color=DATA, markersize=3.5, label="data")
    shade("tail", times, lambda law: sample.curve.of_model(law, times))
    _finish_tail(axes["tail"], times, sample.curve.of_model(model, times), sample.least_survival / 5, chance)

    observed, tails = sample.quantile_points()
    reach = float(model.sf(sample.origin)) if sample.origin else 1.0
    _draw_quantiles(axes["quantiles"], model.isf(tails * reach), observed, heavy, "data")
    _draw_convergence(axes["convergence"], fit, "log-likelihood", f"{fit.loglik:,.3f}")
    return figure


@draw.register
def plot_approximation(fit: Approximation) -> Figure:
    """The figure of `Approximation.plot`."""
    target, model = fit._target, fit.model
    figure, axes = new_figure(fit._title(), _PANELS, _HEIGHTS)
    low, tenth, median, high, far = target.ppf(np.array([0.002, 0.1, 0.5, 0.99, 1 - _LEAST_TARGET_TAIL]))
    heavy = bool(high > _HEAVY * median)
    if heavy:
        times = _spaced(low, target.ppf(np.array(0.9995)), heavy)
    else:
        margin = 0.25 * (high - low)
        times = _spaced(max(min(low - margin, float(model.ppf(0.002))), 0), high + margin, heavy)
    heights = target.pdf(times) * (times * np.log(10) if heavy else 1)
    axes["body"].fill_between(times, heights, color=DATA_FILL, linewidth=0, label="target")
    # A density that is unbounded at zero must not flatten the rest.
    top = heights[times >= (low if heavy else times[-1] / 100)].max()
    _finish_density(axes["body"], times, model.pdf(times), top, heavy, "model")

    times = np.geomspace(tenth / 1.2, 1.5 * far, _POINTS)
    axes["tail"].plot(times, target.sf(times), color=DATA_FILL, linewidth=5, label="target")
    _finish_tail(axes["tail"], times, model.sf(times), _LEAST_TARGET_TAIL, "probability of more than t")

    levels = 1 / (1 + np.exp(np.linspace(7, -7, 60)))
    _draw_quantiles(axes["quantiles"], model.ppf(levels), target.ppf(levels), heavy, "target")
    _draw_convergence(axes["convergence"], fit, "KL divergence", f"{fit.kl:.4g}")
    return figure


def _spaced(low: float | Floats, high: float | Floats, logarithmic: bool) -> Floats:
    times = np.geomspace(low, high, _POINTS) if logarithmic else np.linspace(low, high, _POINTS)
    return np.asarray(times[times > 0])


def _finish_density(panel: Axes, times: Floats, density: Floats, top: float, heavy: bool, name: str) -> None:
    """Draw the model's density. On a log axis it is that of log time, so that area is still probability."""
    heights = density * times * np.log(10) if heavy else density
    panel.plot(times, heights, color=MODEL, label=name)
    panel.set(xscale="log" if heavy else "linear", ylim=(0, 1.1 * np.clip(heights.max(), top, 1.6 * top)))
    panel.margins(x=0.02)
    label(panel, "Density", "time t", "probability per decade of t" if heavy else "density")


def _finish_tail(panel: Axes, times: Floats, survival: Floats, least: float, name: str) -> None:
    panel.plot(times, survival, color=MODEL, label="model")
    panel.set(xlim=times[[0, -1]], ylim=(least, 1.3))
    panel.set(xscale="log", yscale="log")
    label(panel, "Tail", "time t", name, legend="lower left")


def _draw_quantiles(panel: Axes, modelled: Floats, observed: Floats, heavy: bool, name: str) -> None:
    shown = np.isfinite(modelled) & ((modelled > 0) & (observed > 0) | (not heavy))
    panel.plot(modelled[shown], observed[shown], "o", color=DATA, markersize=3.5)
    if shown.any():
        both = np.append(modelled[shown], observed[shown])
        panel.plot(*[[both.min(), both.max()]] * 2, color=MODEL, linewidth=1, label="perfect fit")
        if heavy:
            panel.set(xscale="log", yscale="log")
    label(panel, "Q-Q plot", "quantile of the model", f"quantile of the {name}", legend="upper left")


def _draw_convergence(panel: Axes, fit: Fit | Approximation, objective: str, final: str) -> None:
    left = np.abs(fit.history - fit.history[-1])
    steps = np.flatnonzero((left > _ROUNDING * max(abs(fit.history[-1]), 1)) & np.isfinite(left))
    title = f"Convergence to {final}" if fit.converged else f"Stopped by max_iter at {final}"
    if len(steps):
        panel.semilogy(steps, left[steps], color=DATA, marker="o" if len(steps) < 40 else "", markersize=3.5)
        panel.set_xlim(-0.03 * fit.n_iter - 0.1, len(left) - 1)
        panel.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    else:
        panel.text(0.5, 0.5, "no step changed the result", ha="center", va="center", color=GUIDE)
    label(panel, title, "iteration", f"gap to the final {objective}")
    if not len(steps):
        panel.set(xticks=[], yticks=[])
