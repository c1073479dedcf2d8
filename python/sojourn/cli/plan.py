"""``sojourn plan``: from a log to the number of servers, or to a roster."""

from __future__ import annotations

import argparse
import math

import numpy as np
from numpy.typing import NDArray

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.cli import arguments, output
from sojourn.io import columns
from sojourn.io.cells import SECONDS
from sojourn.io.instants import Instants
from sojourn.io.table import Table
from sojourn.planning.clock import Clock
from sojourn.planning.plan import Plan
from sojourn.planning.pool_plan import PoolPlan
from sojourn.planning.record import Record
from sojourn.planning.roster_plan import RosterPlan
from sojourn.planning.targets import Targets

# A spreadsheet counts days from 1900, so these are the years from 1954 to 2119.
_DAY_NUMBERS = 20_000, 80_000

SUMMARY = "find how many servers a log needs, or a roster for its daily or weekly cycle"
EXAMPLES = """
sojourn plan requests.csv --arrival time --duration took --wait 2s --share 0.99 --growth 1.5 2
sojourn plan jobs.csv --arrival submitted --end finished --waited queued --response 1h --plot plan.png
sojourn plan calls.csv --arrival time --duration talk --waited waited --abandoned hung_up \\
    --wait 20s --share 0.8 --period 7d --step 1h --csv roster.csv
"""

_TIME_FLAGS = "wait", "response", "period", "step"
MOST_GROWTH = 1000


def add_arguments(parser: arguments.Parser) -> None:
    arguments.add_log(parser)
    log = parser.add_argument_group("the columns, by name or position from 1")
    log.add_argument("--arrival", required=True, metavar="C", help="when each request, job or call arrived")
    service = log.add_mutually_exclusive_group(required=True)
    service.add_argument("--duration", metavar="C", help="how long it kept a server busy")
    service.add_argument("--end", metavar="C", help="when it ended")
    log.add_argument(
        "--waited", metavar="C", help="how long it waited; with --end, this is no part of the service"
    )
    log.add_argument(
        "--abandoned", metavar="C", help="whether it gave up waiting, as 1/0, true/false or yes/no"
    )
    log.add_argument("--sort", action="store_true", help="put the rows in order of arrival first")
    target = parser.add_argument_group(
        "the target (a time T is a number, or such as 250ms, 20s, 10min or 7d)"
    )
    limit = target.add_mutually_exclusive_group(required=True)
    limit.add_argument("--wait", metavar="T", help="the service must start within this time")
    limit.add_argument("--response", metavar="T", help="the service must end within this time")
    target.add_argument(
        "--share",
        type=_share,
        default=0.95,
        metavar="P",
        help="the share that must be on time (default 0.95)",
    )
    target.add_argument(
        "--growth", type=float, nargs="+", default=[], metavar="K", help="also plan for K times the users"
    )
    roster = parser.add_argument_group("a roster in place of one number")
    roster.add_argument("--period", metavar="T", help="the length of the cycle, such as 1d or 7d")
    roster.add_argument("--step", metavar="T", help="the length of an interval (default 1h, for whole days)")
    written = parser.add_argument_group("output")
    written.add_argument("--plot", metavar="IMAGE", help="draw the plan as PNG, PDF or SVG")
    written.add_argument(
        "--csv", metavar="CSV", help="write the roster, or the table of servers against waits"
    )
    written.add_argument("--json", action="store_true", help="print one JSON object in place of the text")
    arguments.add_format(parser, dates=True)
    simulation = parser.add_argument_group("the simulations")
    simulation.add_argument("--seed", type=arguments.count, metavar="N", help="try other random numbers")
    simulation.add_argument(
        "--workers", type=arguments.count, metavar="N", help="the cores to use (default all)"
    )


def _share(text: str) -> float:
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = math.nan
    if not 0 < share <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share; give one such as 0.95 or 95%")
    return share


def run(options: argparse.Namespace, notes: list[str]) -> int:
    _check_flags(options)
    output.check_destinations(options)
    texts = arguments.given(options, *_TIME_FLAGS)
    times = {
        flag: arguments.time_value(f"--{flag}", text, options.unit or "s") for flag, text in texts.items()
    }
    targets = Targets(wait=times.get("wait"), response=times.get("response"), share=options.share)
    names_a_unit = options.unit is not None or any(text.strip()[-1].isalpha() for text in texts.values())
    record = _read(options, notes, names_a_unit)
    seed = 0 if options.seed is None else _checks.seed(options.seed)
    plan: Plan
    with Call("plan", options.workers) as call:
        if options.period is None:
            plan = PoolPlan(record, targets, options.growth, seed, call)
        else:
            cycle = _checks.number("--period", times["period"]), times.get("step")
            plan = RosterPlan(record, targets, options.growth, cycle, seed, call)
    if options.csv:
        rows = plan.rows().items()
        output.write_csv(
            options.csv, {name: ["" if x != x else x for x in part.tolist()] for name, part in rows}
        )
    if options.plot:
        from sojourn.plot.figure import save_plot

        save_plot(plan, options.plot)
    if options.json:
        output.print_json(plan.report())
    else:
        print(plan.summary())
    return 0


def _check_flags(options: argparse.Namespace) -> None:
    if options.step is not None and options.period is None:
        raise ValueError("--step cuts a period into intervals, so it needs --period, such as 1d or 7d")
    if options.abandoned is not None and options.waited is None:
        raise ValueError("--abandoned needs --waited, since the waits tell how patient the customers are")
    for growth in options.growth:
        if not 1 / MOST_GROWTH <= growth <= MOST_GROWTH:
            raise ValueError(
                f"--growth is {growth:g}; give a factor from {1 / MOST_GROWTH:g} to {MOST_GROWTH:,}, "
                "such as 1.5 for half as many users again"
            )


def _read(options: argparse.Namespace, notes: list[str], names_a_unit: bool) -> Record:
    """The rows that hold all that they need. One that gave up needs no duration."""
    table, chosen = arguments.open_table(
        options, ["arrival", "duration", "end", "waited", "abandoned"], notes
    )
    arrivals = Instants(table, chosen["arrival"])
    read = {flag: columns.durations(table, chosen[flag]) for flag in ("duration", "waited") if flag in chosen}
    has_unit = {"arrival": arrivals.has_unit} | {flag: found.is_timed for flag, found in read.items()}
    bare = [chosen[flag] for flag in has_unit if not has_unit[flag]]
    is_mixed = names_a_unit or any(has_unit.values())
    unit = SECONDS[table.format.unit] if is_mixed else _shared_unit(table, bare)

    def converted(flag: str, values: Floats) -> Floats:
        is_bare = is_mixed and not has_unit[flag]
        return columns.in_common_unit(table, chosen[flag], values) if is_bare else values

    lengths = {flag: converted(flag, found.values) for flag, found in read.items()}
    missing = {chosen["arrival"]: arrivals.missing}
    waited, gave_up = lengths.get("waited"), np.zeros(len(arrivals.missing), bool)
    if waited is not None:
        missing[chosen["waited"]] = np.isnan(waited)
    if "abandoned" in chosen:
        flags = columns.flags(table, chosen["abandoned"], (), None)
        missing[chosen["abandoned"]], gave_up = np.isnan(flags), flags == 1
    if "duration" in chosen:
        column, services = chosen["duration"], lengths["duration"]
    else:
        column = chosen["end"]
        services = converted("arrival", arrivals.until(Instants(table, column)))
        if waited is None:
            notes.append(
                "took all the time from --arrival to --end as service; if some was waiting, give --waited"
            )
        else:
            too_early = (services < waited) & ~np.isclose(services, waited, atol=0) & ~gave_up
            table.refuse(too_early, column, "which is before its start, the arrival plus the wait")
            services = np.maximum(services - waited, 0)
    missing[column] = np.isnan(services) & ~gave_up
    rows = arrivals.ordered(np.flatnonzero(table.complete_rows(missing)), options.sort)
    if missing[column].any() and "abandoned" not in chosen:
        notes.append("if the rows without a duration gave up waiting, give --waited and --abandoned")
    if len(rows) < 2:
        raise ValueError("the log has only one row; a plan needs at least two")
    wall_clock = arrivals.wall_clock(rows) if options.period is not None else None
    times = converted("arrival", arrivals.times(rows))
    if not has_unit["arrival"] and 0 < np.ptp(times) < np.nansum(services[rows]) / len(rows):
        _refuse_day_numbers(table, chosen["arrival"], rows)
    return Record(
        times=times,
        services=services[rows],
        clock=Clock(unit, wall_clock is not None),
        wall_clock=wall_clock,
        waited=None if waited is None else waited[rows],
        abandoned=gave_up[rows] if "abandoned" in chosen else None,
        left_out=len(table.lines) - len(rows),
    )


def _refuse_day_numbers(table: Table, column: int, rows: NDArray[np.intp]) -> None:
    """A log that is shorter than one service may hold a spreadsheet's dates, which count days."""
    numbers = columns.durations(table, column).values[rows]
    if _DAY_NUMBERS[0] < numbers.min() and numbers.max() < _DAY_NUMBERS[1]:
        raise ValueError(
            f"column {table.name(column)} has numbers such as {numbers[0]:g}, which look like the dates "
            "of a spreadsheet: in the unit of the durations, the whole log is shorter than one service; save "
            "the column as dates and times, or, if the unit is right, count the times from the first arrival"
        )


def _shared_unit(table: Table, bare: list[int]) -> float | None:
    """The seconds in the unit that the headings state, where no cell and no flag does."""
    units = {column: columns.heading_unit(table, column) for column in bare}
    lengths = {columns.unit_length(unit) if unit else None for unit in units.values()}
    if len(lengths) == 1 or lengths == {None, 1.0}:
        return max(filter(None, lengths), default=None)
    stated = ", ".join(
        f"{table.name(column)} in {unit or 'no stated unit'}" for column, unit in units.items()
    )
    raise ValueError(
        f"the columns may differ in their unit ({stated}); give --unit, with the unit of the target and of "
        "any column that states none"
    )
