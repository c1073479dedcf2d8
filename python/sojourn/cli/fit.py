"""``sojourn fit``: a phase-type distribution for a column of durations."""

from __future__ import annotations

import argparse
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sojourn as sj
from sojourn._checks import Floats
from sojourn.cli import arguments, groups, output
from sojourn.io import choice, columns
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
        "--upper",
        metavar="C",
        help="a column of upper bounds, for times known to lie in a range; empty is open",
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
        chosen["column"] = choice.only_column(table, "durations", hint)
    by = chosen.pop("by", None)
    values = _read_observations(table, chosen, options)

    def fit(rows: groups.Rows) -> Any:
        parts: dict[str, Any] = {flag: all_rows[rows] for flag, all_rows in values.items()}
        settings = arguments.given(options, "phases", "criterion", "structure", "method", "resolution")
        try:
            times = parts.pop("column")
            data = sj.Intervals(times, parts.pop("upper")) if "upper" in parts else times
            return sj.fit(data, **parts, **settings, **arguments.search_options(options))
        except ValueError as error:
            raise ValueError(_with_lines(str(error), table, chosen, rows)) from None

    missing = {column: np.isnan(values[flag]) for flag, column in chosen.items() if flag in values}
    subject = output.Subject(lambda fit: facts(fit.model), _figures)
    return groups.fit_rows(table, by, missing, fit, subject, options)


def _read_observations(
    table: Table, chosen: dict[str, int], options: argparse.Namespace
) -> dict[str, Floats]:
    """The arguments of the fit for all rows, by the flag that names each one's column. NaN is missing."""
    times = {
        flag: columns.amounts(table, chosen[flag]) for flag in ("column", "upper", "entry") if flag in chosen
    }
    censored = times["column"].censored
    values = {flag: read.values for flag, read in times.items()}
    for flag, read in times.items():
        if flag != "column":
            columns.uncensored(table, chosen[flag], read)
        if not read.is_timed and any(other.is_timed for other in times.values()):
            values[flag] = columns.in_common_unit(table, chosen[flag], read.values)
    if "weights" in chosen:
        values["weights"] = columns.numbers(table, chosen["weights"])
    if "observed" in chosen:
        values["observed"] = columns.flags(table, chosen["observed"], options.event or ())
    if censored is not None:
        _censor(table, chosen["column"], values, censored)
    if "upper" in values:
        _open_bounds(table, chosen, values["column"], values["upper"])
    return values


def _censor(table: Table, column: int, values: dict[str, Floats], censored: NDArray[np.bool_]) -> None:
    """Take a time such as ``14+`` as right-censored, as R prints one."""
    if "upper" in values:
        table.refuse(
            censored & np.isfinite(values["upper"]), column, "which is censored, but has an upper bound"
        )
    elif "observed" in values:
        table.refuse(
            censored & (values["observed"] == 1), column, "which is censored, but --observed has an event"
        )
        values["observed"][censored] = 0
    else:
        values["observed"] = 1.0 - censored
    table.notes.append(
        f"{table.place(int(censored.argmax()), column)}: took each time with a plus as "
        f"right-censored ({censored.sum():,} in all)"
    )


def _open_bounds(table: Table, chosen: dict[str, int], lower: Floats, upper: Floats) -> None:
    """Take one missing bound as open, as R does. A row that lacks both stays missing."""
    ends = [("upper", upper, lower, np.inf, "right"), ("column", lower, upper, 0.0, "left")]
    for flag, bounds, others, end, side in ends:
        if (is_open := np.isnan(bounds) & np.isfinite(others)).any():
            bounds[is_open] = end
            table.notes.append(
                f"took a row without a value in column {table.name(chosen[flag])} as {side}-censored "
                f"({is_open.sum():,} in all, first on {table.line(int(is_open.argmax()))})"
            )


def _figures(model: Any) -> dict[str, float]:
    return dict(
        zip(["mean", "median", "p90", "p99"], [model.mean(), *model.ppf([0.5, 0.9, 0.99])], strict=True)
    )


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
        return f"{name!r} on {table.line(rows[int(match[2])])}"

    return re.sub(r"\b(data|lower|upper|entry|weights|observed)\[(\d+)\]", place, message)
