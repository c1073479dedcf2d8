"""A likelihood fit of a trace: its decoded states, its correlation, and how it queues."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn._checks import Floats
from sojourn.arrivals import MAP
from sojourn.arrivals.traces import Traces
from sojourn.fitting.grouped import Binned
from sojourn.plot.figure import DATA, GUIDE, MODEL, draw, label, new_figure
from sojourn.plot.traffic import Timeline, draw_mean_wait, draw_rate, draw_tail
from sojourn.traffic.replay import Replay
from sojourn.traffic.result import ArrivalFit, cautions, check_of, traces_of

_MOST_SAMPLED_WINDOWS = 100_000
_MOST_BINS = 200_000
_MOST_LAG = 1000
_MOST_NAMED_STATES = 8


@draw.register
def plot_arrival_fit(fit: ArrivalFit, *, intervals: bool = False) -> Figure:
    """The figure of `ArrivalFit.plot`."""
    model, traces = fit.model, traces_of(fit).dithered()
    timeline = Timeline(traces)
    panels = [["rate", "rate"], ["states", "states"], ["correlation", "dispersion"], ["wait", "tail"]]
    title = f"{type(model).__name__} with {model.order} state{'s' * (model.order > 1)}"
    figure, axes = new_figure(
        f"{title}, fitted to {traces.n_events:,.0f} events", panels, [2.4, 1.3, 2.7, 2.9]
    )

    windows, rates = timeline.windows, model.D1.sum(axis=1)
    shares = _state_shares(model, traces, timeline.edges, windows)
    draw_rate(axes["rate"], timeline, ("rate of the decoded states", rates @ shares))
    axes["rate"].set_xlabel("")
    axes["states"].sharex(axes["rate"])
    _draw_states(axes["states"], shares, windows, rates)
    _draw_correlation(axes["correlation"], model, traces)
    _draw_dispersion(axes["dispersion"], model, timeline, traces.is_binned)
    draw_mean_wait(axes["wait"], check_of(fit), fit if intervals else None)
    draw_tail(axes["tail"], model, Replay.of(traces_of(fit)), 0.8)
    if caution := " ".join(cautions(fit)):
        figure.supxlabel(f"{caution[0].upper()}{caution[1:]}.", color=MODEL, fontsize="medium", wrap=True)
    return figure


def _state_shares(model: MAP, traces: Traces, edges: Floats, windows: Floats) -> Floats:
    """For each state, its posterior probability averaged over each window."""
    data: Traces | Binned = traces
    if not traces.is_binned:
        # States must be read at even times. At the arrivals, a silent state would never show.
        grid = np.linspace(0, edges[-1], np.clip(4 * len(traces), 1000, _MOST_BINS) + 1)
        data = Binned(grid, np.diff(np.searchsorted(edges[1:], grid[1:], side="right"), prepend=0))
        edges = grid
    spent = np.cumsum(model.posterior(data) * np.diff(edges)[:, None], axis=0)
    totals = [np.interp(windows, edges, np.append(0.0, times)) for times in spent.T]
    return np.asarray(np.diff(totals) / np.diff(windows))


def _draw_states(panel: Axes, shares: Floats, windows: Floats, rates: Floats) -> None:
    colours = colormaps["YlOrBr"](np.linspace(0.95, 0.2, len(rates)))
    below = np.zeros(shares.shape[1])
    for colour, state in zip(colours, np.argsort(-rates), strict=True):
        name = f"state {state + 1}: rate {rates[state]:.3g}"
        panel.stairs(below + shares[state], windows, baseline=below, fill=True, color=colour, label=name)
        below = below + shares[state]
    panel.set(ylim=(0, 1), yticks=[0, 1])
    panel.grid(visible=False)
    label(
        panel,
        "Decoded states" + (" (darker is faster)" if len(rates) > 4 else ""),
        "time",
        "probability",
        legend=None,
    )
    if len(rates) <= _MOST_NAMED_STATES:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        panel.legend(ncols=4, fontsize="small", frameon=False, handlelength=1, columnspacing=1, **place)


def _draw_correlation(panel: Axes, model: MAP, traces: Traces) -> None:
    series = traces.times if traces.counts is None else traces.counts / traces.times
    lags = np.unique(np.geomspace(1, np.clip(len(series) // 10, 1, _MOST_LAG), 50).round().astype(int))
    lags = lags[lags < len(series)]
    if np.ptp(series) > 0:
        excess = series / series.mean() - 1
        observed = [excess[lag:] @ excess[:-lag] / (excess @ excess) for lag in lags]
        panel.plot(lags, observed, "o", color=DATA, markersize=3.5, label="data")
    if traces.is_binned:
        # The covariance of two bins is half the second difference of the variance of a longer count.
        width = traces.times.mean()
        low, middle, high = ((lags + shift) * model.idc((lags + shift) * width) for shift in (-1, 0, 1))
        expected = (low - 2 * middle + high) / (2 * model.idc(width))
    else:
        expected = model.acf(lags)
    panel.plot(lags, expected, color=MODEL, label="model")
    noise = 1.96 / np.sqrt(len(series))
    panel.axhspan(-noise, noise, color=GUIDE, alpha=0.15, linewidth=0, label="95% if independent")
    if len(lags) and lags[-1] > 30:
        panel.set_xscale("log")
    else:
        panel.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    label(panel, f"Autocorrelation of {'counts' if traces.is_binned else 'gaps'}", "lag", "correlation")


def _draw_dispersion(panel: Axes, model: MAP, timeline: Timeline, binned: bool) -> None:
    edges, totals = timeline.edges, timeline.totals
    rows, span = len(edges) - 1, edges[-1] - edges[0]
    # Each window is some rows long on average, and at least 20 of them fit if the trace allows it.
    lengths = np.unique(np.geomspace(1, max(rows // 20, 1), 25).round().astype(int))
    observed = []
    for length in lengths:
        if binned:
            starts, stops = edges[:-length], edges[length:]
        else:
            starts = np.linspace(0, span * (1 - length / rows), min(rows, _MOST_SAMPLED_WINDOWS))
            stops = starts + span * length / rows
        counts = timeline.count(starts, stops)
        expected = totals[-1] / span * (stops - starts)
        observed.append(np.mean((counts - expected) ** 2 / expected))
    times = lengths * span / rows
    panel.plot(times, np.ma.masked_less_equal(observed, 0), "o", color=DATA, markersize=3.5, label="data")
    smooth = np.geomspace(times[0] / 1.5, times[-1] * 1.5, 60)
    panel.plot(smooth, model.idc(smooth), color=MODEL, label="model")
    panel.axhline(1, color=GUIDE, linestyle="--", linewidth=1, label="Poisson")
    panel.set(xscale="log", yscale="log")
    label(panel, "Burstiness at each scale", "length of window", "variance / mean of counts")
