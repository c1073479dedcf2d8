"""How a fitted arrival process queues, beside its trace and a Poisson stream."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn._checks import Floats
from sojourn.arrivals import MAP
from sojourn.arrivals.traces import Traces
from sojourn.phase import Exponential
from sojourn.plot.figure import DATA, DATA_FILL, GUIDE, MODEL, band, draw, label, new_figure
from sojourn.queues import Queue
from sojourn.traffic.check import EXPONENTIAL, LOADS, Check, queue_at
from sojourn.traffic.matching import MANY_SERVERS, TrafficFit
from sojourn.traffic.replay import Replay
from sojourn.traffic.result import TraceFit, check_of, traces_of

_MOST_WINDOWS = 300
_EVENTS_PER_WINDOW = 6
# The tail is drawn down to the share of this many of the trace's events, but not below `_RAREST`.
_FEWEST_IN_TAIL, _RAREST = 2, 1e-4
# The axis of the mean wait starts no lower than this share of the shortest service time.
_SHORTEST_WAIT = 1e-4
_POISSON: dict[str, Any] = {"color": GUIDE, "linestyle": "--", "linewidth": 1, "label": "Poisson"}


class Timeline:
    """The rows of some traces, end to end: their `edges`, and the `totals` of events up to each edge."""

    def __init__(self, traces: Traces):
        self.edges = np.append(0.0, np.cumsum(traces.times))
        self.totals = np.append(
            0.0, np.cumsum(np.ones(len(traces)) if traces.counts is None else traces.counts)
        )
        self.is_several = len(traces.parts) > 1
        count = int(np.clip(traces.n_events // _EVENTS_PER_WINDOW, 5, _MOST_WINDOWS))
        if traces.is_binned:
            if not self.is_several:
                self.edges += traces.parts[0].edges[0]
            self.windows = np.append(self.edges[: -1 : -(-len(traces) // count)], self.edges[-1])
        else:
            self.windows = np.linspace(0, self.edges[-1], count + 1)

    def count(self, starts: Floats, stops: Floats) -> Floats:
        """The events in each of some intervals."""
        first, last = (np.searchsorted(self.edges, times, side="right") - 1 for times in (starts, stops))
        return np.asarray(self.totals[last] - self.totals[first])


@draw.register
def plot_traffic_fit(fit: TrafficFit, *, intervals: bool = False) -> Figure:
    """The figure of `TrafficFit.plot`."""
    model, traces = fit.model, traces_of(fit)
    trace = Replay.of(traces)
    title = f"{type(model).__name__} with {model.order} state{'s' * (model.order > 1)}"
    panels = [["rate", "rate"], ["one", "many"], ["light", "heavy"]]
    figure, axes = new_figure(
        f"{title}, fitted to the queues of {traces.n_events:,.0f} events", panels, [2, 3, 3]
    )
    timeline = Timeline(traces)
    draw_rate(axes["rate"], timeline, ("mean rate", np.full(len(timeline.windows) - 1, model.rate)))
    draw_mean_wait(axes["one"], check_of(fit), fit if intervals else None)
    draw_mean_wait(axes["many"], Check.of(model, trace, servers=MANY_SERVERS))
    draw_tail(axes["light"], model, trace, 0.5)
    draw_tail(axes["heavy"], model, trace, 0.8)
    return figure


def draw_rate(panel: Axes, timeline: Timeline, modelled: tuple[str, Floats]) -> None:
    """The trace's rate in each window, under a named rate of the model."""
    windows, (name, rates) = timeline.windows, modelled
    observed = timeline.count(windows[:-1], windows[1:]) / np.diff(windows)
    panel.stairs(observed, windows, fill=True, color=DATA_FILL, label="data")
    panel.stairs(rates, windows, baseline=None, color=MODEL, linewidth=1, label=name)
    panel.set(xlim=windows[[0, -1]], ylim=(0, 1.25 * max(observed.max(), rates.max())))
    title = "Rate over time" + ", with the traces end to end" * timeline.is_several
    label(panel, title, "time", "events per unit of time", legend=None)
    panel.legend(loc="upper right", ncols=2, fontsize="small", frameon=False)


def draw_mean_wait(panel: Axes, check: Check, resampled: TraceFit | None = None) -> None:
    """The mean wait against the load, with a bootstrap band if a fit is given."""
    services = [Exponential(check.rate / (load * check.servers)) for load in LOADS]
    poisson = [Queue(Exponential(check.rate), service, check.servers).mean_wait for service in services]
    traced, is_short = np.where(check.mean.trace > 0, check.mean.trace, np.nan), check.is_short
    for shown, face, name in (~is_short, DATA, "trace"), (is_short, "white", "trace, too short to judge"):
        if shown.any():
            panel.plot(LOADS[shown], traced[shown], "o", color=DATA, mfc=face, label=name, zorder=3)
    panel.plot(LOADS, np.ma.masked_invalid(check.mean.model), color=MODEL, label="model")
    panel.plot(LOADS, poisson, **_POISSON)
    if resampled is not None:
        trace = Replay.of(traces_of(resampled))
        own_share = resampled.model.rate / traces_of(resampled).rate

        def waits(model: MAP) -> list[float]:
            # Each replicate is taken at its own loads, so the band shows what is unsure about the bursts.
            model = trace.thinned(model)
            rate = model.rate / own_share
            queues = (queue_at(model, rate, load) for load in LOADS)
            return [math.inf if queue is None else queue.mean_wait * rate / check.rate for queue in queues]

        band(panel, resampled, LOADS, waits)
    panel.set(xlim=(0, 1), yscale="log")
    panel.set_ylim(bottom=max(panel.get_ylim()[0], _SHORTEST_WAIT * services[0].mean()))
    servers = "one exponential server" if check.servers == 1 else f"{check.servers} exponential servers"
    label(panel, f"Mean wait for {servers}", "load", "mean wait")


def draw_tail(panel: Axes, model: MAP, trace: Replay, load: float) -> None:
    """The share of the arrivals that wait longer than each time, for one exponential server."""
    waits = trace.waits(trace.work(EXPONENTIAL), 1, load)
    rarest = min(max(_FEWEST_IN_TAIL / len(trace.gaps), _RAREST), 0.1)
    shares = np.geomspace(1, rarest, 40)
    quantiles, service = np.quantile(waits, 1 - shares), load / trace.rate
    panel.plot(
        np.ma.masked_equal(quantiles, 0), shares, "o", color=DATA, markersize=3.5, label="trace", zorder=3
    )
    times = np.geomspace(service / 3, 3 * max(quantiles[-1], service), 100)
    if (queue := queue_at(trace.thinned(model), trace.rate, load)) is not None:
        panel.plot(times, queue.wait.sf(times), color=MODEL, label="model")
    panel.plot(times, load * np.exp(-(1 - load) * times / service), **_POISSON)
    panel.set(xscale="log", yscale="log", xlim=times[[0, -1]], ylim=(rarest / 1.5, 1.3))
    label(
        panel,
        f"Tail of the wait at a load of {load:g}",
        "wait",
        "share that waits longer",
        legend="lower left",
    )
