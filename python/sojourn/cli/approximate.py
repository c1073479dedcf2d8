"""``sojourn approximate``: a phase-type distribution close to one of scipy's."""

from __future__ import annotations

import argparse
import difflib
import math
from typing import Any

import sojourn as sj
from sojourn.cli import arguments, output
from sojourn.cli.fit import facts

SUMMARY = "approximate a scipy.stats distribution by a phase-type one"
EXAMPLES = """
sojourn approximate lognorm s=1 --phases 20
sojourn approximate weibull_min c=0.5 scale=120 --phases 10 --out service.json --plot fit.png
sojourn approximate uniform loc=1 scale=2 --phases 30 --json
"""


def add_arguments(parser: arguments.Parser) -> None:
    parser.add_argument("name", metavar="NAME", help="a continuous distribution of scipy.stats")
    parser.add_argument("parameters", nargs="*", metavar="KEY=VALUE", help="its shapes, loc and scale")
    parser.add_argument("--phases", type=arguments.count, required=True, metavar="N", help="the order")
    parser.add_argument(
        "--structure", choices=arguments.STRUCTURES, metavar="S", help=", ".join(arguments.STRUCTURES)
    )
    parser.add_argument(
        "--quadrature",
        choices=["double-exponential", "simpson", "monte-carlo"],
        help="the rule of integration",
    )
    arguments.add_output(parser)
    arguments.add_search(parser)


def run(options: argparse.Namespace, notes: list[str]) -> int:
    output.check_destinations(options)
    settings = arguments.given(options, "structure", "quadrature") | arguments.search_options(options)
    fit = sj.approximate(_target(options.name, options.parameters), options.phases, **settings)
    return output.deliver(fit, output.describe(fit, kl=fit.kl, **facts(fit.model)), options)


def _target(name: str, assignments: list[str]) -> Any:
    from scipy import stats

    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if (family := families.get(name.lower())) is None:
        close = difflib.get_close_matches(name.lower(), families) or ["lognorm", "weibull_min", "gamma"]
        raise ValueError(f"{name!r} is no continuous distribution of scipy.stats; try {', '.join(close)}")
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    usage = " ".join([name, *(f"{shape}=NUMBER" for shape in shapes), "[loc=NUMBER] [scale=NUMBER]"])
    values: dict[str, float] = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if key not in (*shapes, "loc", "scale") or key in values or math.isnan(value):
            raise ValueError(f"{assignment!r} does not fit the pattern {usage}")
        values[key] = value
    if absent := [shape for shape in shapes if shape not in values]:
        raise ValueError(f"{name} needs {' and '.join(absent)}: {usage}")
    target = family(**values)
    if math.isnan(target.support()[0]):
        raise ValueError(f"{' '.join(assignments)} is outside the range of {name}; see scipy.stats.{name}")
    return target
