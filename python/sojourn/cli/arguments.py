"""The flags that several commands share."""

from __future__ import annotations

import argparse
import sys
import textwrap
from collections.abc import Iterable
from dataclasses import fields
from typing import Any, NoReturn

from sojourn.io.columns import SECONDS
from sojourn.io.layout import DELIMITERS
from sojourn.io.table import Format, Table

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


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set, so that the others keep the library's defaults."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def add_file(parser: Parser, content: str) -> None:
    """The data file, its main column, and the column that groups its rows."""
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="CSV, TSV, plain text or xlsx; - is standard input"
    )
    parser.add_argument("--column", metavar="C", help=f"the column of {content}, by name or position from 1")
    parser.add_argument("--by", metavar="C", help="fit each group of rows that share a value in this column")


def add_format(parser: Parser) -> None:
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
        "--unit", choices=SECONDS, help="the unit to give durations such as 00:03:12, and dates (default s)"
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
    """Where the results go."""
    group = parser.add_argument_group("output")
    each = "; with --by, one file for each group" if grouped else ""
    group.add_argument("--out", metavar="JSON", help=f"save the model{each}")
    group.add_argument("--plot", metavar="IMAGE", help=f"draw the result as PNG, PDF or SVG{each}")
    group.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")
    if grouped:
        group.add_argument("--csv", metavar="CSV", help="with --by, write a table with a row for each group")


def open_table(
    options: argparse.Namespace, flags: Iterable[str], notes: list[str]
) -> tuple[Table, dict[str, int]]:
    """The data file, and the column that each of the given flags names."""
    if options.file in (None, "-") and (sys.stdin is None or (options.file is None and sys.stdin.isatty())):
        raise ValueError("no data: give a FILE, or pipe one in")
    names = given(options, *flags)
    format = Format(**given(options, *(field.name for field in fields(Format) if field.name in options)))
    table = Table("-" if options.file is None else options.file, format, names.values(), notes)
    columns: dict[str, int] = {}
    for flag, name in names.items():
        columns[flag] = table.find(name, f"--{flag}")
        if (twin := next(other for other in columns if columns[other] == columns[flag])) != flag:
            raise ValueError(f"--{twin} and --{flag} name the same column")
    return table, columns
