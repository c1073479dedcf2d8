"""``sojourn fit``: a phase-type distribution for a column of durations."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sojourn as sj
from sojourn._checks import Floats
from sojourn.cli import arguments, groups, output
from sojourn.fitting.result import complaint
from sojourn.io import choice, columns
from sojourn.io.table import Table

SUMMARY = "fit a phase-type distribution to durations"
EXAMPLES = """
sojourn fit times.csv
sojourn fit times.csv.gz --phases 10 --out service.json --plot fit.png
sojourn fit patients.csv --column days --observed status --event 2
sojourn fit patients.csv --column days --observed died --covariates age treatment
sojourn fit claims.csv --transform pareto --intervals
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
    model.add_argument(
        "--transform", choices=["pareto", "weibull", "gompertz"], help="gives a tail that is not exponential"
    )
    model.add_argument(
        "--covariates",
        nargs="+",
        action="extend",
        metavar="C",
        help="columns that stretch or shrink the times",
    )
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
    if options.covariates and options.method == "em":
        raise ValueError("a regression has no plain EM iteration; leave out --method or --covariates")
    output.check_destinations(options)
    flags = ["column", "observed", "entry", "upper", "weights", "by"]
    table, chosen = arguments.open_table(options, flags, notes, options.covariates or ())
    covariates = _read_covariates(table, chosen, options.covariates or ())
    if "column" not in chosen:
        hint = "" if options.observed else ", and a column of event flags with --observed"
        chosen["column"] = choice.only_column(table, "durations", hint)
    by = chosen.pop("by", None)
    values = _read_observations(table, chosen, options)

    def fit(rows: groups.Rows) -> Any:
        parts: dict[str, Any] = {flag: all_rows[rows] for flag, all_rows in values.items()}
        parts |= arguments.given(options, "phases", "criterion", "structure", "resolution", "transform")
        parts |= arguments.search_options(options)
        try:
            times = parts.pop("column")
            data = sj.Intervals(times, parts.pop("upper")) if "upper" in parts else times
            if not covariates:
                return sj.fit(data, **parts, **arguments.given(options, "method"))
            named = {table.names[column]: cells[rows] for column, (cells, _) in covariates.items()}
            return sj.fit_regression(data, named, **parts)
        except ValueError as error:
            raise ValueError(_with_lines(str(error), table, chosen, rows)) from None

    missing = {column: np.isnan(values[flag]) for flag, column in chosen.items() if flag in values}
    missing |= {column: gaps for column, (_, gaps) in covariates.items()}
    if covariates:
        subject = output.Subject(_regression_facts, lambda model: model.coefficients, complaint)
    else:
        subject = output.Subject(
            lambda fit: facts(fit.model) | _transform_facts(fit, fit.model), _figures, complaint
        )
    return groups.fit_rows(table, by, missing, fit, subject, options)


def _read_covariates(
    table: Table, chosen: dict[str, int], names: Iterable[str]
) -> dict[int, tuple[NDArray[Any], NDArray[np.bool_]]]:
    """For each covariate's column, its values and where they are missing."""
    found = [table.find(name, "--covariates") for name in names]
    for flag, column in chosen.items():
        # The age at entry may well be a covariate too.
        if column in found and flag != "entry":
            raise ValueError(f"--{flag} and --covariates name the same column")
    if len({table.names[column] for column in found}) < len(found):
        raise ValueError("--covariates has two columns of one name; give each once, under a name of its own")
    return {column: columns.covariate(table, column) for column in found}


def _read_observations(
    table: Table, chosen: dict[str, int], options: argparse.Namespace
) -> dict[str, Floats]:
    """The arguments of the fit for all rows, by the flag that names each one's column. NaN is missing."""
    times = {
        flag: columns.amounts(table, chosen[flag]) for flag in ("column", "upper", "entry") if flag in chosen
    }
    censored = times["column"].censored
    values: dict[str, Floats] = {flag: read.values for flag, read in times.items()}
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
        values["observed"] = (~censored).astype(float)
    table.notes.append(
        f"{table.place(int(censored.argmax()), column)}: took each time with a plus as "
        f"right-censored ({censored.sum():,} in all)"
    )


def _open_bounds(table: Table, chosen: dict[str, int], lower: Floats, upper: Floats) -> None:
    """Take one missing bound as open, as R does. A row that lacks both stays missing."""
    lower[lower == -np.inf] = 0
    ends = [("upper", upper, lower, np.inf, "right"), ("column", lower, upper, 0.0, "left")]
    for flag, bounds, others, end, side in ends:
        if (is_open := np.isnan(bounds) & np.isfinite(others)).any():
            bounds[is_open] = end
            table.notes.append(
                f"took a row without a value in column {table.name(chosen[flag])} as {side}-censored "
                f"({is_open.sum():,} in all, first on {table.line(int(is_open.argmax()))})"
            )


def _figures(model: Any) -> dict[str, float]:
    median, high = model.ppf([0.5, 0.99]).tolist()
    return {"mean": float(model.mean()), "median": median, "p99": high}


def facts(model: Any) -> dict[str, Any]:
    """What a report says about a distribution."""
    figures = _figures(model)
    return {"phases": _order(model), "mean": figures["mean"], "std": float(model.std()), **figures}


def _order(law: Any) -> int:
    return int(law.base.order if isinstance(law, sj.Transformed) else law.order)


def _transform_facts(fit: Any, law: Any) -> dict[str, Any]:
    if not isinstance(law, sj.Transformed):
        return {}
    return {"transform": law.transform, "parameter": law.parameter, "tail_index": fit.tail_index}


def _regression_facts(fit: Any) -> dict[str, Any]:
    table, baseline = fit.table(), fit.model.baseline
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    return {"phases": _order(baseline), **_transform_facts(fit, baseline), "coefficients": rows}


def _with_lines(message: str, table: Table, chosen: dict[str, int], rows: groups.Rows) -> str:
    """The library's message, with a line of the file for each position such as ``entry[3]``."""

    def place(match: re.Match[str]) -> str:
        name = table.names[chosen.get(match[1], chosen["column"])]
        return f"{name!r} on {table.line(rows[int(match[2])])}"

    message = re.sub(r"\bin row (\d+)\b", lambda match: f"on {table.line(rows[int(match[1])])}", message)
    return re.sub(r"\b(data|lower|upper|entry|weights|observed)\[(\d+)\]", place, message)
