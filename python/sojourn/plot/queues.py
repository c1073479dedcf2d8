"""A queue: the tail of its wait, and its loss against its capacity."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn._warnings import ConvergenceWarning
from sojourn.plot.figure import DATA, GUIDE, MODEL, draw, label, new_figure
from sojourn.queues import Queue, report

# What has no exact answer is simulated, with a fixed seed, and labelled so.
_SIMULATED_ARRIVALS = 1_000_000
_SIMULATED_CAPACITIES = 8
_LEAST_TAIL = 1e-5
_LEAST_LOSS = 1e-9
_MOST_PLACES = 5000


@draw.register
def plot_queue(queue: Queue) -> Figure:
    """The figure of `Queue.plot`."""
    figure, axes = new_figure(report.title(queue._system), [["wait", "loss"]], [3.8])
    _draw_tails(axes["wait"], queue)
    try:
        _draw_exact_losses(axes["loss"], queue)
    except ValueError:
        _draw_simulated_losses(axes["loss"], queue)
    axes["loss"].xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    label(axes["loss"], "Loss against capacity", "capacity, with those in service", "share of arrivals lost")
    return figure


def _simulate(queue: Queue) -> Any:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return queue.simulate(_SIMULATED_ARRIVALS, rng=0, progress=False)


def _draw_tails(panel: Axes, queue: Queue) -> None:
    try:
        laws, title, least = (queue.wait, queue.response), "Tail of the wait", _LEAST_TAIL
    except ValueError:
        run = _simulate(queue)
        caveat = "" if run.converged else ", too short a run"
        laws, title, least = (
            (run.wait, run.response),
            f"Tail of the wait (simulated{caveat})",
            10 * _LEAST_TAIL,
        )
    times = np.linspace(0, float(laws[1].isf(least)), 300)
    for law, name, colour in zip(laws, ("wait", "response"), (MODEL, DATA), strict=True):
        tail: Any = law.sf(times)
        if hasattr(tail, "low"):
            panel.fill_between(times, tail.low, tail.high, color=colour, alpha=0.2, linewidth=0)
            tail = tail.value
        high = float(f"{float(law.isf(0.01)):.4g}")
        panel.plot(times, tail, color=colour, label=f"{name}: 99% within {high:,g}")
        if high > 0:
            panel.plot(high, 0.01, "o", color=colour, markersize=4)
    panel.set(xlim=(0, times[-1]), ylim=(least, 1.3))
    panel.set_yscale("log")
    label(panel, title, "time t", "probability of more than t")


def _draw_exact_losses(panel: Axes, queue: Queue) -> None:
    servers, own = queue.servers, queue.capacity or queue.servers
    # Losses fall to zero, or in overload to the share that the servers cannot take.
    floor = max(1 - 1 / queue._system.load, 0.0)
    limit = min(queue._solver.largest_capacity, max(servers + _MOST_PLACES, 2 * own))
    most = servers + len(queue._losses(limit, max(1.01 * floor, _LEAST_LOSS))) - 1
    most = min(max(most, own + (own - servers) // 4, servers + 5), limit)
    losses = np.ma.masked_less_equal(queue._losses(most), 0)
    panel.plot(np.arange(servers, most + 1), losses, color=MODEL, marker="." if len(losses) < 60 else "")
    if floor:
        panel.axhline(floor, color=GUIDE, linestyle="--", label=f"always lost in overload: {floor:.3g}")
    if queue.capacity is not None and (loss := queue.loss_probability) > 0:
        panel.plot(own, loss, "o", color="black", label=f"this queue: {loss:.3g} at {own:,}")
    panel.set_yscale("log")


def _draw_simulated_losses(panel: Axes, queue: Queue) -> None:
    servers, most = queue.servers, queue.capacity
    if most is None:
        most = servers + int(float(_simulate(queue).wait.isf(1e-3)) * servers / queue._system.mean_service)
    capacities = np.unique(
        np.linspace(servers, max(most, servers + 3), _SIMULATED_CAPACITIES).round()
    ).astype(int)
    runs = [_simulate(Queue(queue.arrivals, queue.service, servers, int(size))) for size in capacities]
    value, low, high = np.array(
        [(run.loss_probability.value, run.loss_probability.low, run.loss_probability.high) for run in runs]
    ).T
    seen = value > 0
    errors = (value - low)[seen], (high - value)[seen]
    panel.errorbar(
        capacities[seen], value[seen], errors, fmt="o-", color=MODEL, label="simulated, 95% intervals"
    )
    if not seen.all():
        panel.plot(capacities[~seen], high[~seen], "v", color=MODEL, label="no loss seen: upper bound")
    panel.set_yscale("log")
