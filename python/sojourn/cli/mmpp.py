"""``sojourn mmpp``: a Markov-modulated Poisson process for a trace of events."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sojourn as sj
from sojourn.cli import arguments, groups, output
from sojourn.io import columns
from sojourn.io.cells import Kind
from sojourn.io.instants import Instants
from sojourn.io.table import Table

SUMMARY = "fit a Markov-modulated Poisson process to gaps, timestamps or counts"
EXAMPLES = """
sojourn mmpp gaps.csv --states 2
sojourn mmpp requests.csv --timestamps --column time --out arrivals.json --plot trace.png
sojourn mmpp per_minute.csv --column requests --counts 60
sojourn mmpp log.csv --timestamps --date-order dmy --sort --by host --json
"""


def add_arguments(parser: arguments.Parser) -> None:
    arguments.add_file(parser, "gaps, timestamps or counts")
    model = parser.add_argument_group("the model")
    model.add_argument(
        "--states", type=arguments.count_or_auto, metavar="N", help="the order (default auto, by BIC)"
    )
    model.add_argument(
        "--method", choices=["auto", "em", "mmgp", "mmbp"], help="auto is exact maximum likelihood"
    )
    model.add_argument("--slot", type=float, metavar="TIME", help="the slot of mmgp and mmbp")
    data = parser.add_argument_group("the trace (gaps, unless a flag says otherwise)")
    form = data.add_mutually_exclusive_group()
    form.add_argument("--timestamps", action="store_true", help="each row is the date or time of an event")
    form.add_argument(
        "--counts", type=float, metavar="WIDTH", help="each row counts the events in this much time"
    )
    data.add_argument("--sort", action="store_true", help="put the timestamps in order first")
    data.add_argument("--date-order", choices=["dmy", "mdy"], help="how to read a date such as 03/04/2025")
    arguments.add_output(parser, grouped=True)
    arguments.add_format(parser)
    arguments.add_search(parser)


def run(options: argparse.Namespace, notes: list[str]) -> int:
    if options.sort and not options.timestamps:
        raise ValueError("--sort orders timestamps, so it needs --timestamps")
    if options.counts is not None and not 0 < options.counts < np.inf:
        raise ValueError(f"--counts is {options.counts}; give the length of the interval that one row counts")
    output.check_destinations(options)
    table, chosen = arguments.open_table(options, ["column", "by"], notes)
    if "column" not in chosen:
        kinds = [Kind.DATE, Kind.PLAIN] if options.timestamps else [Kind.PLAIN]
        chosen["column"] = table.only_column(kinds, chosen.values())
    missing, trace = _read_trace(table, chosen["column"], options)

    def fit(rows: groups.Rows) -> Any:
        settings = arguments.given(options, "states", "method", "slot") | arguments.search_options(options)
        return sj.fit_mmpp(trace(rows), **settings)

    return groups.fit_rows(table, chosen.get("by"), {chosen["column"]: missing}, fit, _facts, options)


def _read_trace(
    table: Table, column: int, options: argparse.Namespace
) -> tuple[NDArray[np.bool_], Callable[[groups.Rows], Any]]:
    """Which rows are missing, and what turns some rows into data for the fitter."""
    if options.timestamps:
        instants = Instants(table, column)
        return instants.missing, lambda rows: instants.gaps(rows, options.sort)
    values = columns.numbers(table, column)
    table.refuse((values < 0) | np.isinf(values), column, "but it must be finite and not negative")
    if options.counts is not None:
        table.refuse(values % 1 != 0, column, "but every interval needs a whole count")
        return np.isnan(values), lambda rows: sj.Binned(
            options.counts * np.arange(len(rows) + 1), values[rows]
        )
    known = values[~np.isnan(values)]
    if len(known) >= 20 and known[0] < known[-1] and np.all(known[1:] >= known[:-1]):
        raise ValueError(
            "the values only rise, so they cannot be successive gaps; give --timestamps if they are times"
        )
    return np.isnan(values), lambda rows: values[rows]


def _facts(model: Any) -> dict[str, Any]:
    return {"states": model.order, "rate": float(model.rate)}
