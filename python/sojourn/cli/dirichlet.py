"""``sojourn dirichlet``: exact draws of the discretized Dirichlet distribution, as CSV."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

import sojourn as sj
from sojourn.cli import arguments, output
from sojourn.io.atomic import replacing

SUMMARY = "draw from the discretized Dirichlet distribution, as CSV"
EXAMPLES = """
sojourn dirichlet 0.5 1 2 --total 100 --size 1000
sojourn dirichlet 0 0 3 --total 50 --size 1e6 --seed 1 --method direct --out draws.csv
"""

_VALUES_PER_BLOCK = 100_000


def add_arguments(parser: arguments.Parser) -> None:
    parser.add_argument("alpha", nargs="+", type=float, metavar="ALPHA", help="a parameter for each part")
    parser.add_argument(
        "--total", type=arguments.count, required=True, metavar="N", help="the sum of the parts"
    )
    parser.add_argument(
        "--size", type=arguments.count, default=1, metavar="N", help="the number of draws (default 1)"
    )
    parser.add_argument("--method", choices=["cftp", "direct"], help="the sampler (default cftp)")
    parser.add_argument(
        "--seed", dest="rng", type=arguments.count, metavar="N", help="makes the draws repeatable"
    )
    parser.add_argument(
        "--workers", type=arguments.count, metavar="N", help="the number of cores to use (default all)"
    )
    destination = parser.add_mutually_exclusive_group()
    destination.add_argument("--out", metavar="CSV", help="write to this file in place of standard output")
    destination.add_argument("--json", action="store_true", help="print one JSON object in place of CSV")


def run(options: argparse.Namespace, notes: list[str]) -> int:
    output.check_destinations(options)
    law = sj.DiscretizedDirichlet(options.alpha, options.total)
    draws = law.rvs(options.size, **arguments.given(options, "rng", "method", "workers"))
    if options.json:
        output.print_json({"alpha": law.alpha, "total": law.total, "draws": draws})
    elif options.out:
        with replacing(options.out) as file:
            file.writelines(block.encode() for block in _as_csv(draws))
    else:
        sys.stdout.writelines(_as_csv(draws))
    return 0


def _as_csv(draws: NDArray[Any]) -> Iterator[str]:
    parts = draws.shape[1]
    yield ",".join(f"x{part + 1}" for part in range(parts)) + "\n"
    line, step = ",".join(["%d"] * parts) + "\n", _VALUES_PER_BLOCK // parts + 1
    for start in range(0, len(draws), step):
        block = draws[start : start + step]
        yield line * len(block) % tuple(block.ravel().tolist())
