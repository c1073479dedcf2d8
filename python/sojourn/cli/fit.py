"""``sojourn fit``: a phase-type distribution for a column of durations."""

from __future__ import annotations

import argparse
import re
from typing import Any

import numpy as np

import sojourn as sj
from sojourn.cli import arguments, groups, output
from sojourn.io import columns
from sojourn.io.cells import Kind
from sojourn.io.table import Table

SUMMARY = "fit a phase-type distribution to durations"
EXAMPLES = """
sojourn fit times.csv
sojourn fit times.csv.gz --phases 10 --out service.json --plot fit.png
sojourn fit patients.csv --column days --observed status --event 2
sojourn fit residents.csv --column exit --entry entry --observed died
sojourn fit tickets.xlsx --column handling --unit min --by team --csv teams.csv
cut -f3 log.tsv | sojourn fit - --json
"""


def add_arguments(parser: arguments.Parser) -> None:
    arguments.add_file(parser, "durations")
    model = parser.add_argument_group("the model")
    model.add_argument("--phases", type=arguments.count_or_auto, metavar="N", help="the order (default auto)")
    model.add_argument("--criterion", choices=["bic", "aic"], help="what chooses the order (default bic)")
    model.add_argument(
        "--structure", choices=arguments.STRUCTURES, metavar="S", help=", ".join(arguments.STRUCTURES)
    )
    model.add_argument("--method", choices=["auto", "em"], help="em is the plain EM iteration")
    data = parser.add_argument_group("the observations")
    data.add_argument(
        "--observed", metavar="C", help="a column of 1/0, true/false or yes/no; false is censored"
    )
    data.add_argument(
        "--event", action="append", metavar="CODE", help="the code for an event, if not 1; may repeat"
    )
    data.add_argument("--entry", metavar="C", help="a column of the times at which observation began")
    data.add_argument(
        "--upper", metavar="C", help="a column of upper bounds, for times known to lie in a range"
    )
    data.add_argument("--weights", metavar="C", help="a column of counts or weights")
    data.add_argument("--resolution", type=float, metavar="STEP", help="the step to which times were rounded")
    arguments.add_output(parser, grouped=True)
    arguments.add_format(parser)
    arguments.add_search(parser)


def run(options: argparse.Namespace, notes: list[str]) -> int:
    if options.event and options.observed is None:
        raise ValueError("--event is a code in the column of --observed, so give that too")
    output.check_destinations(options)
    table, chosen = arguments.open_table(
        options, ["column", "observed", "entry", "upper", "weights", "by"], notes
    )
    if "column" not in chosen:
        hint = "" if options.observed else ", and a column of event flags with --observed"
        chosen["column"] = table.only_column([Kind.PLAIN], chosen.values(), hint)
    by = chosen.pop("by", None)
    values = {
        flag: columns.flags(table, column, options.event or ())
        if flag == "observed"
        else columns.numbers(table, column)
        for flag, column in chosen.items()
    }

    def fit(rows: groups.Rows) -> Any:
        parts: dict[str, Any] = {flag: all_rows[rows] for flag, all_rows in values.items()}
        if "observed" in parts:
            parts["observed"] = parts["observed"] == 1
        settings = arguments.given(options, "phases", "criterion", "structure", "method", "resolution")
        try:
            times = parts.pop("column")
            data = sj.Intervals(times, parts.pop("upper")) if "upper" in parts else times
            return sj.fit(data, **parts, **settings, **arguments.search_options(options))
        except ValueError as error:
            raise ValueError(_with_lines(str(error), table, chosen, rows)) from None

    missing = {chosen[flag]: np.isnan(all_rows) for flag, all_rows in values.items()}
    return groups.fit_rows(table, by, missing, fit, facts, options)


def facts(model: Any) -> dict[str, Any]:
    """What a report says about a distribution."""
    median, high = model.ppf([0.5, 0.99]).tolist()
    return {
        "phases": model.order,
        "mean": float(model.mean()),
        "std": float(model.std()),
        "median": median,
        "p99": high,
    }


def _with_lines(message: str, table: Table, chosen: dict[str, int], rows: groups.Rows) -> str:
    """The library's message, with a line of the file for each position such as ``entry[3]``."""

    def place(match: re.Match[str]) -> str:
        name = table.names[chosen.get(match[1], chosen["column"])]
        return f"{name!r} on line {table.lines[rows[int(match[2])]]}"

    return re.sub(r"\b(data|lower|upper|entry|weights|observed)\[(\d+)\]", place, message)
