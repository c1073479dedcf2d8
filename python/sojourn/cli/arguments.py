"""The flags that several commands share."""

from __future__ import annotations

import argparse
import math
import sys
import textwrap
from collections.abc import Iterable
from dataclasses import fields
from typing import Any, NoReturn

from sojourn.io.cells import SECONDS, TIMED, Kind, read_cell
from sojourn.io.formats.layout import DELIMITERS
from sojourn.io.formats.source import Format
from sojourn.io.instants.dates import ORDERS
from sojourn.io.table import Table

STRUCTURES = ("cf1", "coxian", "acyclic", "general", "hyperexponential", "hypererlang")


class Parser(argparse.ArgumentParser):
    """A parser whose help ends in examples, and whose errors take one line."""

    def __init__(self, *, examples: str, **settings: Any):
        super().__init__(
            epilog="examples:" + textwrap.indent(examples, "  "),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            **settings,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sojourn: error: {' '.join(message.split())}; see {self.prog} --help\n")


def count(text: str) -> int:
    """A whole number that is not negative. It may be written as ``1e6``."""
    try:
        value = int(text) if text.isdecimal() else float(text)
        if value >= 0 and value % 1 == 0:
            return int(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")


def count_or_auto(text: str) -> int | str:
    """A whole number, or ``auto``."""
    return "auto" if text.lower() == "auto" else count(text)


def time_value(flag: str, text: str, unit: str) -> float:
    """A length of time in `unit`, from a bare number or from a duration such as ``1m30s``."""
    kind, flags, value = read_cell(text.strip())
    is_number = kind >= Kind.CLOCK and kind != Kind.COMMA_OR_GROUP and flags in (0, TIMED)
    if not is_number or not 0 <= value < math.inf:
        raise ValueError(f"{flag} is {text!r}; give a length of time such as 20, 250ms, 1m30s, 1.5h or 7d")
    return value / SECONDS[unit] if flags else value


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set, so that the others keep the library's defaults."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def add_log(parser: Parser, name: str = "LOG") -> None:
    """The data file."""
    formats = "CSV, TSV, plain text, JSON Lines, Parquet or xlsx; - is standard input"
    parser.add_argument("file", nargs="?", metavar=name, help=formats)


def add_file(parser: Parser, content: str) -> None:
    """The data file, its main column, and the column that groups its rows."""
    add_log(parser, "FILE")
    parser.add_argument("--column", metavar="C", help=f"the column of {content}, by name or position from 1")
    parser.add_argument("--by", metavar="C", help="fit each group of rows that share a value in this column")


def add_format(parser: Parser, *, dates: bool = False) -> None:
    """The flags that settle what a file leaves open."""
    group = parser.add_argument_group("reading the file (needed only where it is ambiguous)")
    marks = " ".join(DELIMITERS)
    group.add_argument(
        "--delimiter", type=_delimiter, choices=DELIMITERS, metavar="D", help=f"one of {marks}"
    )
    group.add_argument(
        "--decimal", type=_decimal, choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,"
    )
    group.add_argument(
        "--header", type=count, metavar="LINE", help="the line of the column names; 0 for none"
    )
    group.add_argument("--encoding", metavar="NAME", help="a code page, such as cp1251 or gbk")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument(
        "--unit", choices=SECONDS, help="the unit to give durations such as 250ms, and dates (default s)"
    )
    if dates:
        add_date_order(group)


def add_date_order(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--date-order",
        choices=[*ORDERS, "none"],
        help="how to read a date such as 03/04/25; none makes 20250304 a plain number",
    )


def _delimiter(text: str) -> str:
    return {"\t": "tab", "\\t": "tab", " ": "space", "comma": ",", "semicolon": ";"}.get(text, text)


def _decimal(text: str) -> str:
    return {"comma": ",", "point": "."}.get(text, text)


def add_search(parser: Parser) -> None:
    """The flags that every fitter takes."""
    group = parser.add_argument_group("the search")
    group.add_argument("--max-iter", type=count, metavar="N", help="the most iterations")
    group.add_argument("--tol", type=float, metavar="X", help="the gain below which the search stops")
    group.add_argument("--seed", dest="rng", type=count, metavar="N", help="try other random starts")
    group.add_argument("--workers", type=count, metavar="N", help="the number of cores to use (default all)")


def search_options(options: argparse.Namespace) -> dict[str, Any]:
    """What the flags of `add_search` pass to a fitter."""
    return given(options, "max_iter", "tol", "rng", "workers")


def add_output(parser: Parser, *, grouped: bool = False) -> None:
    """Where the results go. A command that is `grouped` fits a file through `groups.fit_rows`."""
    group = parser.add_argument_group("output")
    each = "; with --by, one file for each group" if grouped else ""
    group.add_argument("--out", metavar="JSON", help=f"save the model{each}")
    group.add_argument("--plot", metavar="IMAGE", help=f"draw the result as PNG, PDF or SVG{each}")
    group.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")
    if grouped:
        group.add_argument("--csv", metavar="CSV", help="with --by, write a table with a row for each group")
        group.add_argument(
            "--intervals", action="store_true", help="add 95%% confidence intervals, from a bootstrap"
        )


def open_table(
    options: argparse.Namespace, flags: Iterable[str], notes: list[str], others: Iterable[str] = ()
) -> tuple[Table, dict[str, int]]:
    """The data file, and the column that each of the given flags names. `others` are more names to expect."""
    if options.file in (None, "-") and (sys.stdin is None or (options.file is None and sys.stdin.isatty())):
        raise ValueError("no data: give a FILE, or pipe one in")
    names = given(options, *flags)
    format = Format(**given(options, *(field.name for field in fields(Format) if field.name in options)))
    table = Table("-" if options.file is None else options.file, format, [*names.values(), *others], notes)
    columns: dict[str, int] = {}
    for flag, name in names.items():
        columns[flag] = table.find(name, f"--{flag}")
        if (twin := next(other for other in columns if columns[other] == columns[flag])) != flag:
            raise ValueError(f"--{twin} and --{flag} name the same column")
    return table, columns
