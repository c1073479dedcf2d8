"""``sojourn traffic``: an arrival process that queues as a trace does."""

from __future__ import annotations

import argparse
from typing import Any

import sojourn as sj
from sojourn.cli import arguments, trace

SUMMARY = "fit an arrival process that queues as a trace does, for waits and buffers"
EXAMPLES = """
sojourn traffic requests.csv --timestamps --column time --out arrivals.json --plot fit.png
sojourn traffic gaps.csv
sojourn traffic per_minute.csv --column requests --counts 60
"""


def add_arguments(parser: arguments.Parser) -> None:
    arguments.add_file(parser, "gaps, timestamps or counts")
    parser.add_argument_group("the model").add_argument(
        "--states", type=arguments.count_or_auto, metavar="N", help="the order, up to 16 (default auto)"
    )
    trace.add_arguments(parser)
    arguments.add_output(parser, grouped=True)
    arguments.add_format(parser)
    arguments.add_search(parser)


def run(options: argparse.Namespace, notes: list[str]) -> int:
    def fit(data: Any) -> Any:
        settings = arguments.given(options, "states", "resolution")
        return sj.fit_traffic(data, **settings, **arguments.search_options(options))

    return trace.fit_file(options, notes, fit, _facts)


def _facts(model: Any) -> dict[str, Any]:
    return {"states": model.order, "rate": float(model.rate)}
