"""``sojourn mmpp``: a Markov-modulated Poisson process for a trace of events."""

from __future__ import annotations

import argparse
from typing import Any

import sojourn as sj
from sojourn.cli import arguments, trace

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
    trace.add_arguments(parser)
    arguments.add_output(parser, grouped=True)
    arguments.add_format(parser)
    arguments.add_search(parser)


def run(options: argparse.Namespace, notes: list[str]) -> int:
    def fit(data: Any) -> Any:
        settings = arguments.given(options, "states", "method", "slot", "resolution")
        return sj.fit_mmpp(data, **settings, **arguments.search_options(options))

    return trace.fit_file(options, notes, fit, _facts)


def _facts(model: Any) -> dict[str, Any]:
    return {"states": model.order, "rate": float(model.rate)}
