"""What the commands that fit a trace share: reading gaps, timestamps or counts from a file."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sojourn as sj
from sojourn._result import Result
from sojourn.cli import arguments, groups, output
from sojourn.io import choice, columns
from sojourn.io.instants import Instants
from sojourn.io.table import Table

# So many gaps do not all rise by chance.
_TELLING_GAPS = 20


def add_arguments(parser: arguments.Parser) -> None:
    """The flags that say what the column holds."""
    data = parser.add_argument_group("the trace (gaps, unless a flag says otherwise)")
    form = data.add_mutually_exclusive_group()
    form.add_argument("--timestamps", action="store_true", help="each row is the date or time of an event")
    form.add_argument(
        "--counts", type=float, metavar="WIDTH", help="each row counts the events in this much time"
    )
    data.add_argument("--sort", action="store_true", help="put the timestamps in order first")
    data.add_argument(
        "--resolution", metavar="TIME", help="the tick of the clock (default: found from the data)"
    )
    arguments.add_date_order(data)


def fit_file(
    options: argparse.Namespace,
    notes: list[str],
    fitter: Callable[[Any], Result[Any]],
    facts: Callable[[Any], dict[str, Any]],
) -> int:
    """Fit the file's trace, or each of its groups, and deliver the results. `facts` describes a model."""
    if options.sort and not options.timestamps:
        raise ValueError("--sort orders timestamps, so it needs --timestamps")
    if options.counts is not None and not 0 < options.counts < np.inf:
        raise ValueError(f"--counts is {options.counts}; give the length of the interval that one row counts")
    if options.resolution is not None:
        options.resolution = arguments.time_value("--resolution", options.resolution, options.unit or "s")
    output.check_destinations(options)
    table, chosen = arguments.open_table(options, ["column", "by"], notes)
    content: choice.Content = (
        "timestamps" if options.timestamps else "gaps" if options.counts is None else "counts"
    )
    if "column" not in chosen:
        is_sorted = options.timestamps and not options.sort and options.by is None
        chosen["column"] = choice.only_column(table, content, is_sorted=is_sorted)
    column = chosen["column"]
    missing, trace = _read(table, column, options)
    subject = output.Subject(lambda fit: facts(fit.model), lambda model: {"rate": model.rate})
    return groups.fit_rows(
        table, chosen.get("by"), {column: missing}, lambda rows: fitter(trace(rows)), subject, options
    )


def _read(
    table: Table, column: int, options: argparse.Namespace
) -> tuple[NDArray[np.bool_], Callable[[groups.Rows], Any]]:
    """Which rows are missing, and what turns some rows into data for the fitter."""
    if options.timestamps:
        instants = Instants(table, column)
        return instants.missing, lambda rows: instants.gaps(rows, options.sort)
    if options.counts is not None:
        counts = columns.counts(table, column)
        return np.isnan(counts), lambda rows: sj.Binned(
            options.counts * np.arange(len(rows) + 1), counts[rows]
        )
    values = columns.durations(table, column).values
    known = values[~np.isnan(values)]
    if len(known) >= _TELLING_GAPS and known[0] < known[-1] and np.all(known[1:] >= known[:-1]):
        raise ValueError(
            "the values only rise, so they cannot be successive gaps; give --timestamps if they are times"
        )
    return np.isnan(values), lambda rows: values[rows]
