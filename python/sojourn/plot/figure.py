"""The frame and the colours that all figures share, and their files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from functools import singledispatch
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sojourn._bootstrap import bootstrap
from sojourn._checks import Floats
from sojourn._result import Result
from sojourn.io.atomic import replacing
from sojourn.planning.clock import Clock

# Blue and vermilion stay apart in every kind of colour blindness.
DATA, DATA_FILL, MODEL, GUIDE = "#0072b2", "#b9d7ea", "#d55e00", "#777777"


@singledispatch
def draw(subject: object, **options: Any) -> Figure:
    """The figure of a result or a queue. Each module of this package registers the classes that it draws."""
    raise TypeError(f"a {type(subject).__name__} has no plot")


class _InlineFigure(Figure):
    """A notebook would show a figure twice: as the value of a cell, and as one that pyplot holds open."""

    def _repr_html_(self) -> None:
        pyplot.close(self)


def new_figure(title: str, panels: list[list[str]], heights: list[float]) -> tuple[Figure, dict[str, Axes]]:
    """A figure whose panels are laid out by name, in rows of some heights in inches."""
    kind = _InlineFigure if "inline" in matplotlib.get_backend() else Figure
    figure = pyplot.figure(figsize=(10, sum(heights) + 0.4), layout="constrained", FigureClass=kind)
    axes = figure.subplot_mosaic(panels, height_ratios=heights)  # type: ignore[arg-type]
    figure.suptitle(title, fontweight="bold", parse_math=False, wrap=True)
    for panel in axes.values():
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def label(panel: Axes, title: str, x: str, y: str, *, legend: Any = "best") -> None:
    """Name a finished panel and its axes, and keep its tick labels short and apart."""
    panel.set(xlabel=x, ylabel=y)
    panel.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    if legend and panel.get_legend_handles_labels()[0]:
        panel.legend(loc=legend, fontsize="small", framealpha=0.85, edgecolor="none")
    for axis in (panel.xaxis, panel.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high < 300 * low:
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5)) if high > 6 * low else ticker.MaxNLocator(5)
            )
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_locator(ticker.NullLocator())
        elif axis.get_scale() == "linear" and type(axis.get_major_locator()) is ticker.AutoLocator:
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
            formatter = ticker.ScalarFormatter(useOffset=False, useMathText=True)
            formatter.set_powerlimits((-3, 6))
            axis.set_major_formatter(formatter)


def band(panel: Axes, fit: Result[Any], x: Floats, curve: Callable[[Any], Any], colour: str = MODEL) -> None:
    """Shade the pointwise 95% bootstrap interval of `curve(model)`, which gives a height for each `x`."""
    interval = bootstrap(curve, fit)
    named = "95% interval" in panel.get_legend_handles_labels()[1]
    style: dict[str, Any] = {"color": colour, "alpha": 0.2, "linewidth": 0}
    panel.fill_between(x, interval.low, interval.high, label=None if named else "95% interval", **style)


def image_format(path: str) -> str:
    """The format that a file's name asks for."""
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in FigureCanvasBase.get_supported_filetypes() or suffix == "pgf":
        raise ValueError(f"the plot {path!r} has no known format; end its name in .png, .pdf or .svg")
    return suffix


def save_plot(subject: Any, path: str, heading: str | None = None, **options: Any) -> None:
    """Write the plot of a result or a queue without opening a window. A `heading` is shown as plain text."""
    matplotlib.use("agg")
    figure = subject.plot(**options)
    try:
        if heading is not None:
            figure.suptitle(
                f"{heading[:80]}\n{figure.get_suptitle()}", fontweight="bold", parse_math=False, wrap=False
            )
        with replacing(path) as file, warnings.catch_warnings(record=True, action="default") as caught:
            figure.savefig(file, format=image_format(path), dpi=130)
    finally:
        pyplot.close(figure)
    # A font that lacks a script would otherwise be reported once for each letter.
    for warning in caught[:1]:
        warnings.warn(warning.message, stacklevel=1)


def period_axis(panel: Axes, clock: Clock, period: float) -> str:
    """Mark the days or the hours, where they are known. Returns the name of the axis."""
    days = clock.days(period)
    panel.set_xlim(0, period)
    if days == 1:
        panel.set_xticks(np.linspace(0, period, 9), [f"{hour:02}:00" for hour in range(0, 25, 3)])
    elif 1 < days <= 14:
        panel.set_xticks(np.linspace(0, period, days + 1), [""] * (days + 1))
        names = [clock.day(day, period) for day in range(days)]
        panel.set_xticks((np.arange(days) + 0.5) * period / days, names, minor=True)
        panel.tick_params(axis="x", which="minor", length=0, pad=7)
    else:
        return "time in the period"
    return "" if clock.is_dated else "time in the period, which starts at the log's time 0"
