"""A regression: its curves over the data's by group, its residuals and its coefficients."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from sojourn._bootstrap import bootstrap
from sojourn._checks import Floats
from sojourn.fitting.regression.columns import Column
from sojourn.fitting.regression.design import weights_of
from sojourn.fitting.regression.diagnosis import Groups, by_thirds, by_value, subset
from sojourn.fitting.regression.model import Regression, log_factors
from sojourn.fitting.regression.result import RegressionFit
from sojourn.plot.figure import DATA, GUIDE, MODEL, draw, label, new_figure
from sojourn.plot.sample import Sample

# Okabe and Ito's colours, which stay apart in every kind of colour blindness.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
# A group's curve is the mean over its rows, of which so many quantiles stand for all.
_ROWS_PER_CURVE = 100
_POINTS = 150
_MOST_COEFFICIENTS = 25
# Where the last time is more than this many medians, time gets a log axis.
_HEAVY = 15


@draw.register
def plot_regression(fit: RegressionFit, *, intervals: bool = False) -> Figure:
    """The figure of `RegressionFit.plot`."""
    groupings = _groupings(fit, weights_of(fit._problem.observations))
    top = (list(groupings) * 2)[:2]
    title = f"{fit._title()}, fitted to {fit.n_observations:,.12g} observations"
    height = max(3.2, 0.2 * min(len(fit.model.coefficients), _MOST_COEFFICIENTS))
    figure, axes = new_figure(title, [top, ["residuals", "coefficients"]], [3.6, height])
    curves = [
        curve for name, groups in groupings.items() for curve in _draw_groups(axes[name], fit, name, groups)
    ]
    if intervals:
        # One bootstrap serves every curve.
        band = bootstrap(lambda model: [curve(model) for *_, curve in curves], fit)
        for (panel, times, colour, _), low, high in zip(curves, band.low, band.high, strict=True):
            panel.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
    _draw_residuals(axes["residuals"], fit)
    _draw_coefficients(axes["coefficients"], fit)
    return figure


def _groupings(fit: RegressionFit, weights: Floats) -> dict[str, Groups]:
    """Up to two ways to divide the rows: by a column of few values, and by thirds of the fitted factor."""
    groupings = {}
    few = [(column, groups) for column in fit._columns if (groups := by_value(column, weights))]
    # A column with levels is likelier to be the one of interest.
    for column, groups in sorted(few, key=lambda pair: not pair[0].levels)[:1]:
        groupings[f"Survival by {_short(column.name)}"] = groups
    if not few or len(fit._columns) > 1:
        logs, names = log_factors(fit.model, fit._columns), ["shortest", "middle", "longest"]
        groupings["Survival in thirds, by predicted time"] = by_thirds(logs, weights, names)
    return groupings


def _draw_groups(
    panel: Axes, fit: RegressionFit, title: str, groups: Groups
) -> list[tuple[Axes, Floats, str, Callable[[Regression], Floats]]]:
    """Draw each group's data and model, and give the model's curves."""
    curves: list[tuple[Axes, Floats, str, Callable[[Regression], Floats]]] = []
    rows, handles = fit._problem.observations, []
    whole = Sample(rows)
    heavy = whole.last > _HEAVY * whole.positive_quantiles([0.5])[0]
    first = max(whole.origin, whole.positive_quantiles([0.01])[0] / 1.5 if heavy else 0)
    for (name, chosen), colour in zip(groups.items(), _COLOURS, strict=False):
        sample = Sample(subset(rows, chosen))
        times = (np.geomspace if heavy else np.linspace)(max(first, sample.origin), whole.last, _POINTS)
        curve = partial(_mean_survival, _typical_rows(fit, chosen), times, sample.origin)
        panel.plot(*sample.outline(), color=colour, linewidth=1, alpha=0.75)
        handles += panel.plot(times, curve(fit.model), color=colour, linewidth=2, label=_short(name))
        curves.append((panel, times, colour, curve))
    panel.set(xscale="log" if heavy else "linear", xlim=(first, whole.last), ylim=(0, 1.03))
    late = rows.entry is not None and rows.entry.min() > 0
    label(panel, title, "time t", "probability of more than t" + (", from first entry" * late), legend=None)
    handles.append(Line2D([], [], color=GUIDE, linewidth=1, label=whole.estimator))
    # Given one by one, a label may start with an underscore.
    names = [str(handle.get_label()) for handle in handles]
    panel.legend(handles, names, fontsize="small", framealpha=0.85, edgecolor="none")
    return curves


def _typical_rows(fit: RegressionFit, chosen: NDArray[np.bool_]) -> list[Column]:
    """The covariates of the group's rows at evenly spaced quantiles of their factor."""
    weights, members = weights_of(fit._problem.observations), np.flatnonzero(chosen)
    members = members[np.argsort(log_factors(fit.model, fit._columns)[members], kind="stable")]
    reached = np.cumsum(weights[members])
    members = members[
        np.searchsorted(reached, (np.arange(_ROWS_PER_CURVE) + 0.5) / _ROWS_PER_CURVE * reached[-1])
    ]
    return [Column(column.name, column.values[members], column.levels) for column in fit._columns]


def _mean_survival(columns: list[Column], times: Floats, origin: float, model: Regression) -> Floats:
    logs, counts = np.unique(log_factors(model, columns), return_counts=True)
    inverses = np.exp(-logs)[:, None]
    reached = model.baseline.logsf(origin * inverses) if origin else 0.0
    return np.asarray(counts @ np.exp(model.baseline.logsf(times * inverses) - reached) / counts.sum())


def _draw_residuals(panel: Axes, fit: RegressionFit) -> None:
    """The residuals of Cox and Snell: under the model, their cumulative hazard is the diagonal."""
    sample = Sample(fit._residuals())
    times, tails = sample.quantile_points()
    modelled = -np.log(np.maximum(sample.curve.of_model(fit.model.baseline, times), 1e-300))
    panel.plot(modelled, -np.log(tails), "o", color=DATA, markersize=3.5)
    end = max(modelled.max(initial=0), -np.log(tails.min(initial=1)))
    panel.plot([0, end], [0, end], color=MODEL, linewidth=1, label="perfect fit")
    label(panel, "Cox-Snell residuals", "cumulative hazard of the model", "of the data", legend="upper left")


def _draw_coefficients(panel: Axes, fit: RegressionFit) -> None:
    """Time ratios. A column of many numbers, whose unit is arbitrary, is shown for about its spread."""
    table, names, steps = fit.table(), [], []
    for column in fit._columns:
        if column.levels:
            names += [f"{_short(column.name)}[{_short(level)}]" for level in column.levels[1:]]
            steps += [1.0] * (len(column.levels) - 1)
        else:
            values = np.unique(column.values)
            steps.append(float(f"{column.values.std():.1g}") if len(values) > 2 else values[1] - values[0])
            names.append(_short(column.name) + (f" + {steps[-1]:g}" if steps[-1] != 1 else ""))
    shown = np.sort(np.argsort(table["p_value"], kind="stable")[:_MOST_COEFFICIENTS])
    value, low, high = (
        np.exp(np.clip(table[name] * steps, -50, 50))[shown] for name in ("coefficient", "low", "high")
    )
    places = np.arange(len(shown))
    panel.axvline(1, color=GUIDE, linewidth=1)
    panel.hlines(places, low, high, color=MODEL)
    panel.plot(value, places, "o", color=MODEL)
    panel.set(xscale="log", ylim=(len(shown) - 0.4, -0.6))
    title = "Time ratios" if len(shown) == len(names) else f"The {len(shown)} clearest time ratios"
    label(panel, title, "factor on the time, with its 95% interval", "")
    panel.set_yticks(places, [names[i] for i in shown])


def _short(text: str) -> str:
    """A user's name, short enough to fit, and kept from being read as a formula."""
    return (text if len(text) <= 24 else f"{text[:23]}…").replace("$", r"\$")
