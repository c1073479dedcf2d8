"""A fitted schedule, and the two kinds of plan."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn._checks import Floats
from sojourn.planning.clock import percent
from sojourn.planning.pool_plan import PoolPlan
from sojourn.planning.roster_plan import RosterPlan
from sojourn.planning.schedule_fit import ScheduleFit, periods_of
from sojourn.planning.search import erlang_c_late
from sojourn.plot.figure import DATA, DATA_FILL, GUIDE, MODEL, draw, label, new_figure, period_axis

_TIME_BINS = 240
_CURVE_POINTS = 14
_MOST_PERIODS_DRAWN = 60
# A legend stands in one row above the data, which leave it this much room.
_HEADROOM = 1.25


@draw.register
def plot_schedule(fit: ScheduleFit) -> Figure:
    """The figure of `ScheduleFit.plot`: the schedule among the counts of the single periods."""
    from scipy.stats import poisson

    (periods, clock), edges = periods_of(fit), fit.model.edges
    figure, axes = new_figure(fit._title(), [["counts"]], [4.0])
    panel, expected = axes["counts"], fit.model.values * periods.step
    rows = np.unique(np.linspace(0, len(periods.counts) - 1, _MOST_PERIODS_DRAWN).astype(int))
    counts = np.where(periods.coverage[rows] > 0.99 * periods.step, periods.counts[rows], np.nan)
    low, high = poisson.interval(0.95, expected)
    panel.stairs(high, edges, baseline=low, fill=True, color=MODEL, alpha=0.2, label="95% of Poisson counts")
    middles = np.broadcast_to(edges[:-1] + periods.step / 2, counts.shape)
    panel.plot(
        middles.ravel(), counts.ravel(), ".", color=DATA, ms=3.5, alpha=0.6, label="one period of the log"
    )
    panel.stairs(expected, edges, color=MODEL, linewidth=1.6, zorder=3, label="schedule")
    _finish(
        panel,
        "Arrivals through the period",
        period_axis(panel, clock, periods.period),
        f"arrivals in {clock.length(periods.step)}",
    )
    return figure


@draw.register
def plot_pool(plan: PoolPlan) -> Figure:
    """The log's need through time, the share that is late, and the growth or the waits."""
    figure, axes = new_figure(plan.answer()[:-1], [["need", "need"], ["late", "side"]], [3.1, 3.5])
    _draw_need(axes["need"], plan)
    most = max(plan.servers, plan.model.servers)
    fewest = min(plan.erlang_servers, max(plan.servers - 2, 1), int(plan.trials.work) + 1)
    spread = np.linspace(fewest, max(1.15 * most, most + 3), _CURVE_POINTS).round().astype(int)
    counts = np.unique([*spread, plan.servers, plan.model.servers, plan.erlang_servers]).tolist()
    _draw_late(axes["late"], plan, counts)
    if len(plan.growth["growth"]) > 1:
        _draw_growth(axes["side"], plan)
    else:
        _draw_waits(axes["side"], plan, counts)
    return figure


def _draw_need(panel: Axes, plan: PoolPlan) -> None:
    """How many servers would be busy if nobody had to wait."""
    starts, ends = plan.log.times, np.sort(plan.log.times + plan.services)
    edges = np.linspace(0, starts[-1], _TIME_BINS + 1)

    def busy(times: Floats) -> Any:
        return np.searchsorted(starts, times, "right") - np.searchsorted(ends, times, "right")

    def time_since(events: Floats) -> Any:
        count = np.searchsorted(events, edges)
        return count * edges - np.append(0, np.cumsum(events))[count]

    peaks = busy(edges[:-1])
    np.maximum.at(peaks, np.searchsorted(edges[1:-1], starts), busy(starts))
    means = np.diff(time_since(starts) - time_since(ends)) / np.diff(edges)
    unit, size = plan.clock.scale(starts[-1])
    panel.stairs(peaks, edges / size, fill=True, color=DATA_FILL, label="peak")
    panel.stairs(means, edges / size, fill=True, color=DATA, label="mean")
    panel.axhline(plan.servers, color="black", linewidth=1.5, label=f"the plan: {plan.servers:,}")
    panel.axhline(
        plan.erlang_servers, color=GUIDE, linestyle="--", label=f"Erlang C: {plan.erlang_servers:,}"
    )
    panel.set_xlim(0, starts[-1] / size)
    _finish(panel, "Servers that the log would keep busy if nobody waited", _in("time", unit), "servers")


def _draw_late(panel: Axes, plan: PoolPlan, counts: list[int]) -> None:
    allowed = 1 - plan.targets.share or 1 / len(plan.services)
    replayed = np.array([1 - plan.on_time(plan.log.outcome(count)) for count in counts])
    modelled = np.array([1 - plan.model_on_time(count) for count in counts])
    every = np.unique(np.linspace(counts[0], counts[-1], 200).round())
    erlang = erlang_c_late(every, plan.trials.work, plan.erlang_wait)
    panel.plot(counts, replayed, "o-", color=DATA, ms=4, label="the log, replayed")
    panel.plot(counts, modelled, color=MODEL, label=f"the model (needs {plan.model.servers:,})")
    panel.plot(every, erlang, "--", color=GUIDE, label=f"Erlang C (says {plan.erlang_servers:,})")
    panel.axhline(allowed, color="black", linestyle=":", linewidth=1, label="target")
    panel.set(yscale="log", ylim=(allowed / 30, 1.3))
    _mark(panel, plan.servers, max(replayed[counts.index(plan.servers)], allowed / 25), f"{plan.servers:,}")
    label(
        panel,
        f"Late, against a {plan.measure} of {plan.clock.length(plan.limit)}",
        "servers",
        "share of arrivals",
    )
    panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
    _whole_ticks(panel.xaxis)


def _draw_waits(panel: Axes, plan: PoolPlan, counts: list[int]) -> None:
    waits = np.array([plan.log.outcome(count).mean_wait for count in counts])
    chosen = waits[counts.index(plan.servers)]
    unit, size = plan.clock.scale(chosen or waits.max())
    panel.plot(counts, waits / size, "o-", color=DATA, ms=4)
    if chosen > 0:
        panel.set(yscale="log", ylim=(chosen / size / 100, 2 * waits.max() / size))
    _mark(panel, plan.servers, chosen / size, plan.clock.length(chosen))
    label(panel, "Mean wait in the replay", "servers", _in("wait", unit))
    if chosen > 0:
        panel.yaxis.set_major_formatter("{x:,g}")
    _whole_ticks(panel.xaxis)


def _draw_growth(panel: Axes, plan: PoolPlan) -> None:
    table, places = plan.growth, np.arange(len(plan.growth["growth"]))
    for shift, name, colour, legend in (
        (-0.2, "servers", DATA, "the plan"),
        (0.2, "erlang_c", "#bbbbbb", "Erlang C"),
    ):
        panel.bar_label(panel.bar(places + shift, table[name], 0.38, color=colour, label=legend), padding=2)
    panel.set_xticks(
        places, ["today" if k == 1 else f"\N{MULTIPLICATION SIGN}{k:g}" for k in table["growth"]]
    )
    panel.grid(False, axis="x")
    _finish(panel, "With growth", "users", "servers")


@draw.register
def plot_roster(plan: RosterPlan) -> Figure:
    """The roster over the work, and the share that is on time in each interval."""
    figure, axes = new_figure(plan.answer()[:-1], [["staff"], ["level"]], [3.9, 2.5])
    panel, edges = axes["staff"], plan.edges
    panel.stairs(plan.staff, edges, fill=True, color=DATA_FILL)
    panel.stairs(plan.staff, edges, color=DATA, linewidth=1.6, zorder=3, label="the roster")
    panel.stairs(plan.model.load, edges, fill=True, color=DATA, alpha=0.55, label="mean work offered")
    panel.stairs(plan.erlang_staff, edges, color=GUIDE, linestyle="--", linewidth=0.9, label="Erlang C")
    for rank, (growth, staff) in enumerate(plan.grown.items(), 1):
        name = f"\N{MULTIPLICATION SIGN}{growth:g} users"
        panel.stairs(
            staff, edges, color=MODEL, alpha=0.3 + 0.7 * rank / len(plan.grown), linewidth=1, label=name
        )
    period_axis(panel, plan.clock, plan.period)
    _finish(panel, "Servers on duty", "", "servers")
    _draw_levels(axes["level"], plan)
    return figure


def _draw_levels(panel: Axes, plan: RosterPlan) -> None:
    replayed, edges, share = plan.by_interval(), plan.edges, plan.targets.share
    levels, counts = plan.on_time(replayed)[plan.is_open], replayed.arrivals[plan.is_open]
    middles = (edges[:-1] + edges[1:])[plan.is_open] / 2
    name = "the log, replayed (a larger dot has more arrivals)"
    panel.scatter(middles, levels, 4 + 30 * counts / counts.max(), DATA, linewidths=0, zorder=3, label=name)
    panel.axhline(share, color="black", linestyle=":", linewidth=1, label="target")
    depth = 1 - min(levels.min(), share)
    panel.set_ylim(1 - 1.1 * depth, 1 + 0.3 * depth)
    title = f"On time: {percent(plan.on_time(plan.overall(plan.staff)))} of the log in all"
    label(panel, title, period_axis(panel, plan.clock, plan.period), "share of arrivals", legend=None)
    _legend(panel)
    ticks = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(1 - depth, 1)
    panel.set_yticks([tick for tick in ticks if panel.get_ylim()[0] <= tick <= 1 + 1e-9])
    panel.yaxis.set_major_formatter(lambda level, _: f"{100 * level:.6g}%")


def _finish(panel: Axes, title: str, x: str, y: str) -> None:
    """Name a panel of counts, and give its legend room."""
    panel.set_ylim(0, _HEADROOM / 1.05 * panel.get_ylim()[1])
    label(panel, title, x, y, legend=None)
    _whole_ticks(panel.yaxis)
    _legend(panel)


def _legend(panel: Axes) -> None:
    panel.legend(loc="upper left", ncols=6, fontsize="small", framealpha=0.85, edgecolor="none")


def _mark(panel: Axes, x: float, y: float, text: str) -> None:
    panel.plot(x, y, "o", color="black", ms=7, zorder=4)
    panel.annotate(
        text, (x, y), (-7, -7), textcoords="offset points", fontweight="bold", ha="right", va="top"
    )


def _whole_ticks(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))


def _in(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
