"""A queue: the tail of its wait beside its losses or its service level, or else its timetable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.planning.clock import DAY, WEEK, Clock
from sojourn.plot.figure import DATA, DATA_FILL, GUIDE, MODEL, draw, label, new_figure, period_axis
from sojourn.queues import Queue, report
from sojourn.queues.capacity import simulated_loss

_SIMULATED_ARRIVALS = 1_000_000
_SIMULATED_CAPACITIES = 8
_LEAST_TAIL, _LEAST_SIMULATED_TAIL = 1e-5, 1e-4
_LEAST_LOSS = 1e-9
_MOST_PLACES = 5000
_POINTS = 400


@draw.register
def plot_queue(queue: Queue) -> Figure:
    """The figure of `Queue.plot`."""
    title = report.title(queue._system)
    if queue._system.cycle is not None:
        return _plot_timetable(queue, title if queue.exact else f"{title} (simulated)")
    figure, axes = new_figure(title, [["wait", "loss"]], [3.8])
    _draw_tails(axes["wait"], queue)
    if queue.patience is not None:
        _draw_fates(axes["loss"], queue)
        return figure
    try:
        _draw_exact_losses(axes["loss"], queue)
    except ValueError:
        _draw_simulated_losses(axes["loss"], queue)
    axes["loss"].set_yscale("log")
    axes["loss"].xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    label(axes["loss"], "Loss against capacity", "capacity, with those in service", "share of arrivals lost")
    return figure


def _draw_tails(panel: Axes, queue: Queue) -> None:
    is_exact = queue._has(lambda method: method.response)
    least = _LEAST_TAIL if is_exact else _LEAST_SIMULATED_TAIL
    times = np.linspace(0, 1.02 * queue.response.isf(least), _POINTS)
    for law, name, colour in ((queue.wait, "wait", MODEL), (queue.response, "response", DATA)):
        high = float(f"{law.isf(0.01):.{4 if is_exact else 3}g}")
        panel.plot(
            times, np.maximum(law.sf(times), least / 10), color=colour, label=f"{name}: 99% within {high:,g}"
        )
        if high > 0:
            panel.plot(high, 0.01, "o", color=colour, markersize=4)
    panel.set(xlim=(0, times[-1]), yscale="log", ylim=(least, 1.3))
    label(
        panel,
        "Tail of the wait" + ("" if is_exact else " (simulated)"),
        "time t",
        "probability of more than t",
    )


def _draw_fates(panel: Axes, queue: Queue) -> None:
    times = np.linspace(
        0, 1.1 * queue.wait.isf(1e-3 * queue.wait.sf(0) or 1.0) or queue.mean_response, _POINTS
    )
    panel.plot(times, 100 * queue.service_level(times), color=MODEL, label="service has started")
    served = 100 * queue.service_level(np.inf)
    fates = "give up" if queue.capacity is None else "give up or are lost"
    panel.axhline(
        served, color=GUIDE, linestyle="--", label=f"served in the end: {100 - served:.3g}% {fates}"
    )
    panel.set(xlim=(0, times[-1]), ylim=(0, 102))
    label(panel, "Service level", "time t", "% of arrivals within t", legend="lower right")


def _draw_exact_losses(panel: Axes, queue: Queue) -> None:
    servers = queue._system.most_servers
    own = queue.capacity or servers
    # Losses fall to zero, or in overload to the share that the servers cannot take.
    floor = max(1 - 1 / queue._system.load, 0.0)
    limit = max(servers + _MOST_PLACES, 2 * own)
    losses = queue._exact.losses(limit, max(1.01 * floor, _LEAST_LOSS))
    if (wanted := min(max(own + (own - servers) // 4, servers + 5), limit)) >= servers + len(losses):
        losses = queue._exact.losses(wanted)
    marker = "." if len(losses) < 60 else ""
    panel.plot(
        servers + np.arange(len(losses)), np.ma.masked_less_equal(losses, 0), color=MODEL, marker=marker
    )
    if floor:
        panel.axhline(floor, color=GUIDE, linestyle="--", label=f"always lost in overload: {floor:.3g}")
    if queue.capacity is not None and queue.exact and (loss := queue.loss_probability) > 0:
        panel.plot(own, loss, "o", color="black", label=f"this queue: {loss:.3g} at {own:,}")


def _draw_simulated_losses(panel: Axes, queue: Queue) -> None:
    system, servers = queue._system, queue._system.most_servers
    reach = servers + int(queue.wait.isf(1e-3) * servers / system.mean_service)
    most = max(min(queue.capacity or reach, 2 * reach), servers + 3)
    capacities = np.unique(np.linspace(servers, most, _SIMULATED_CAPACITIES).round()).astype(int)
    runs = [simulated_loss(replace(system, capacity=int(size)), _SIMULATED_ARRIVALS) for size in capacities]
    value, low, high = np.array([(run.value, run.low, run.high) for run in runs]).T
    seen = value > 0
    errors = (value - low)[seen], (high - value)[seen]
    panel.errorbar(
        capacities[seen], value[seen], errors, fmt="o-", color=MODEL, label="simulated, 95% intervals"
    )
    if not seen.all():
        panel.plot(capacities[~seen], high[~seen], "v", color=MODEL, label="no loss seen: upper bound")


def _plot_timetable(queue: Queue, title: str) -> Figure:
    table = queue.timetable()
    edges, is_open = np.append(table["start"], table["end"][-1]), table["arrivals"] > 0
    figure, axes = new_figure(title, [["staff"], ["wait"], ["shares"]], [2.4, 1.8, 1.8])

    def steps(panel: str, values: np.ndarray, colour: str, name: str | None = None) -> None:
        axes[panel].stairs(
            np.where(is_open, values, np.nan), edges, baseline=None, color=colour, lw=1.5, label=name
        )

    work = table["arrivals"] / np.diff(edges) * queue._system.mean_service
    axes["staff"].stairs(work, edges, fill=True, color=DATA_FILL, label="work that arrives")
    axes["staff"].stairs(table["servers"], edges, baseline=None, color=MODEL, lw=1.5, label="servers")
    steps("wait", table["mean_wait"], MODEL)
    steps("shares", 100 * (1 - table["service_level"]), DATA, "not served at once")
    if queue.patience is not None:
        steps("shares", 100 * table["abandon_probability"], MODEL, "give up")
    for panel in axes.values():
        panel.set(xlim=(edges[0], edges[-1]), ylim=(0, None))
        # A schedule has no unit, but these two periods mean seconds.
        if edges[0] == 0 and edges[-1] in (DAY, WEEK):
            period_axis(panel, Clock(unit=1.0), edges[-1])
    label(axes["staff"], "Staff and work", "", "servers")
    label(axes["wait"], "Mean wait", "", "time")
    label(axes["shares"], "Delays", "time of arrival in the period", "% of arrivals")
    return figure
