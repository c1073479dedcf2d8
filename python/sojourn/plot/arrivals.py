"""An arrival fit: the rate over time with the decoded states, and the correlation of data and model."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn._checks import Floats
from sojourn.arrivals import MAP
from sojourn.fitting.grouped import Binned
from sojourn.plot.figure import DATA, DATA_FILL, GUIDE, MODEL, draw, label, new_figure
from sojourn.traffic.result import ArrivalFit

_MOST_WINDOWS = 300
_EVENTS_PER_WINDOW = 6
_MOST_SAMPLED_WINDOWS = 100_000
_MOST_BINS = 200_000
_MOST_LAG = 1000
_MOST_NAMED_STATES = 8


@draw.register
def plot_arrival_fit(fit: ArrivalFit) -> Figure:
    """The figure of `ArrivalFit.plot`."""
    model, data = fit.model, fit._data
    if isinstance(data, Binned):
        edges, counts = data.edges, data.counts
    else:
        edges, counts = np.append(0.0, np.cumsum(data)), np.ones(len(data))
    # A row is a gap or a bin. These are the events up to the end of each.
    totals = np.append(0.0, np.cumsum(counts))
    panels = [["rate", "rate"], ["states", "states"], ["correlation", "dispersion"]]
    figure, axes = new_figure(f"{fit._title()}, fitted to {totals[-1]:,.0f} events", panels, [2.7, 1.3, 2.9])

    count = int(np.clip(totals[-1] // _EVENTS_PER_WINDOW, 5, _MOST_WINDOWS))
    if isinstance(data, Binned):
        windows = np.append(edges[: -1 : -(-len(counts) // count)], edges[-1])
    else:
        windows = np.linspace(0, edges[-1], count + 1)
    shares = _state_shares(model, data, edges, windows)
    rates = model.D1.sum(axis=1)
    observed = np.diff(_events_until(windows, edges, totals)) / np.diff(windows)
    axes["rate"].stairs(observed, windows, fill=True, color=DATA_FILL, label="data")
    axes["rate"].stairs(
        rates @ shares, windows, baseline=None, color=MODEL, linewidth=1, label="rate of the decoded states"
    )
    axes["rate"].set(xlim=windows[[0, -1]], ylim=(0, 1.2 * max(observed.max(), (rates @ shares).max())))
    label(axes["rate"], "Rate over time", "", "events per unit of time", legend=None)
    axes["rate"].legend(loc="upper right", ncols=2, fontsize="small", frameon=False)
    axes["states"].sharex(axes["rate"])
    _draw_states(axes["states"], shares, windows, rates)
    _draw_correlation(axes["correlation"], model, data)
    _draw_dispersion(axes["dispersion"], model, edges, totals, isinstance(data, Binned))
    return figure


def _events_until(times: Floats, edges: Floats, totals: Floats) -> Floats:
    return totals[np.searchsorted(edges, times, side="right") - 1]


def _state_shares(model: MAP, data: Floats | Binned, edges: Floats, windows: Floats) -> Floats:
    """For each state, its posterior probability averaged over each window."""
    if not isinstance(data, Binned):
        # States must be read at even times. At the arrivals, a silent state would never show.
        grid = np.linspace(0, edges[-1], np.clip(4 * len(data), 1000, _MOST_BINS) + 1)
        data = Binned(grid, np.diff(np.searchsorted(edges[1:], grid[1:], side="right"), prepend=0))
    spent = np.cumsum(model.posterior(data) * np.diff(data.edges)[:, None], axis=0)
    totals = [np.interp(windows, data.edges, np.append(0.0, times)) for times in spent.T]
    return np.asarray(np.diff(totals) / np.diff(windows))


def _draw_states(panel: Axes, shares: Floats, windows: Floats, rates: Floats) -> None:
    colours = colormaps["YlOrBr"](np.linspace(0.95, 0.2, len(rates)))
    below = np.zeros(shares.shape[1])
    for colour, state in zip(colours, np.argsort(-rates), strict=True):
        name = f"state {state}: rate {rates[state]:.3g}"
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


def _draw_correlation(panel: Axes, model: MAP, data: Floats | Binned) -> None:
    series = data.counts / np.diff(data.edges) if isinstance(data, Binned) else data
    lags = np.unique(np.geomspace(1, np.clip(len(series) // 10, 1, _MOST_LAG), 50).round().astype(int))
    lags = lags[lags < len(series)]
    if np.ptp(series) > 0:
        excess = series / series.mean() - 1
        observed = [excess[lag:] @ excess[:-lag] / (excess @ excess) for lag in lags]
        panel.plot(lags, observed, "o", color=DATA, markersize=3.5, label="data")
    if isinstance(data, Binned):
        # The covariance of two bins is half the second difference of the variance of a longer count.
        width = np.diff(data.edges).mean()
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
    label(
        panel, f"Autocorrelation of {'counts' if isinstance(data, Binned) else 'gaps'}", "lag", "correlation"
    )


def _draw_dispersion(panel: Axes, model: MAP, edges: Floats, totals: Floats, binned: bool) -> None:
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
        counts = _events_until(stops, edges, totals) - _events_until(starts, edges, totals)
        expected = totals[-1] / span * (stops - starts)
        observed.append(np.mean((counts - expected) ** 2 / expected))
    times = lengths * span / rows
    panel.plot(times, np.ma.masked_less_equal(observed, 0), "o", color=DATA, markersize=3.5, label="data")
    smooth = np.geomspace(times[0] / 1.5, times[-1] * 1.5, 60)
    panel.plot(smooth, model.idc(smooth), color=MODEL, label="model")
    panel.axhline(1, color=GUIDE, linestyle="--", linewidth=1, label="Poisson")
    panel.set(xscale="log", yscale="log")
    label(panel, "Burstiness at each scale", "length of window", "variance / mean of counts")
