"""``sojourn queue``: waiting times, losses and buffer sizes from saved models."""

from __future__ import annotations

import argparse
import contextlib
import math
import os
from typing import Any

import sojourn as sj
from sojourn.arrivals import Schedule
from sojourn.cli import arguments, output
from sojourn.io.saved import document
from sojourn.queues.report import LEVELS

SUMMARY = "solve a queue for its waiting times, losses or buffer size"
EXAMPLES = """
sojourn queue --arrivals arrivals.json --service service.json --servers 4
sojourn queue --arrivals arrivals.json --service 0.002 --capacity 100 --plot queue.png
sojourn queue --arrivals arrivals.json --service service.json --loss 1e-6
sojourn queue --arrivals 0.8 --service exp:60 --servers 50 --patience exp:120 --wait 20
sojourn queue --arrivals 1.5 --service 2 --servers 4 --simulate 1e7 --json
"""

_MEASURES = (
    "utilization",
    "mean_wait",
    "mean_response",
    "mean_length",
    "loss_probability",
    "abandon_probability",
)
_TIME = "a saved distribution, a fixed time, or exp:MEAN for an exponential time with that mean"


def add_arguments(parser: arguments.Parser) -> None:
    parser.add_argument(
        "--arrivals", required=True, metavar="A", help="a saved model, or the rate of Poisson arrivals"
    )
    parser.add_argument("--service", required=True, metavar="S", help=f"the service time: {_TIME}")
    parser.add_argument("--patience", metavar="P", help=f"how long a customer waits at most: {_TIME}")
    parser.add_argument(
        "--servers",
        type=_servers,
        default=1,
        metavar="C",
        help="their number (default 1), or a saved schedule",
    )
    parser.add_argument(
        "--wait", type=float, metavar="T", help="also give the share that starts within this time"
    )
    room = parser.add_mutually_exclusive_group()
    room.add_argument(
        "--capacity", type=arguments.count, metavar="K", help="the most customers, with those in service"
    )
    room.add_argument(
        "--loss", type=float, metavar="P", help="find the least capacity that loses at most this share"
    )
    parser.add_argument(
        "--simulate", type=arguments.count, metavar="N", help="simulate N arrivals in place of solving"
    )
    parser.add_argument("--seed", type=arguments.count, metavar="N", help="makes the simulation repeatable")
    arguments.add_output(parser)


def run(options: argparse.Namespace, notes: list[str]) -> int:
    output.check_destinations(options)
    arrivals, service = _model("--arrivals", options.arrivals), _model("--service", options.service)
    if isinstance(arrivals, float):
        arrivals = sj.Exponential(arrivals)
    patience = None if options.patience is None else _model("--patience", options.patience)
    servers = _model("--servers", options.servers) if isinstance(options.servers, str) else options.servers
    if options.wait is not None and not 0 <= options.wait < math.inf:
        raise ValueError(f"--wait is {options.wait}; it must be a time of zero or more")
    capacity, lines = options.capacity, []
    if options.loss is not None:
        if patience is not None:
            raise ValueError("--loss finds a capacity for customers who never give up; leave out --patience")
        capacity = sj.required_capacity(arrivals, service, loss=options.loss, servers=servers)
        lines.append(f"The least capacity for a loss of at most {options.loss:g} is {capacity:,}.")
    queue = sj.Queue(arrivals, service, servers=servers, capacity=capacity, patience=patience)
    answer = queue if options.simulate is None else queue.simulate(options.simulate, rng=options.seed)
    # The measures are computed when read, and no file is written for a queue that has no answer.
    report = _report(queue, answer, options.wait) if options.json else {}
    if not options.json:
        lines.append(answer.summary())
        if options.wait is not None:
            level = float(answer.service_level(options.wait))
            lines.append(f"{100 * level:.4g}% of the arrivals start within {options.wait:g}.")
        if answer is queue and _has_schedule(queue):
            lines.append(repr(queue.timetable(options.wait or 0.0)))
    output.write_files(queue, queue, options)
    if options.json:
        output.print_json(report)
    else:
        print(*lines, sep="\n\n")
    return 0


def _servers(text: str) -> int | str:
    return text if os.path.isfile(text) and not text.isdecimal() else arguments.count(text)


def _has_schedule(queue: sj.Queue) -> bool:
    return isinstance(queue.arrivals, Schedule) or isinstance(queue.servers, Schedule)


def _model(flag: str, text: str) -> Any:
    is_exponential = text.startswith("exp:")
    try:
        number = float(text.removeprefix("exp:"))
    except ValueError:
        if os.path.splitext(text)[1].lower() in (".csv", ".tsv", ".gz", ".xlsx"):
            raise ValueError(
                f"{flag} takes a model, not data; save one with sojourn fit {text} --out model.json"
            ) from None
        if not is_exponential:
            return sj.load(text)
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError(
            f"{flag} is {text}; it must be a saved model, a positive number, or a mean as in exp:2.5"
        )
    return sj.Exponential(1 / number) if is_exponential else number


def _report(queue: sj.Queue, answer: Any, wait: float | None) -> dict[str, Any]:
    """The measures as numbers. Those of ``--simulate`` have their bounds under ``intervals``."""
    # A share that a simulation never saw stays null.
    measures: dict[str, Any] = dict.fromkeys(_MEASURES)
    measures["mean_wait"] = answer.mean_wait
    for name in _MEASURES:
        with contextlib.suppress(ValueError):
            measures[name] = getattr(answer, name)
    for name in ("wait", "response"):
        measures |= {f"{name}_p{100 * level:g}": getattr(answer, name).ppf(level) for level in LEVELS}
    if wait is not None:
        measures["service_level"] = answer.service_level(wait)
    if answer is not queue:
        intervals = {name: [estimate.low, estimate.high] for name, estimate in measures.items()}
        measures = {name: estimate.value for name, estimate in measures.items()}
        measures |= {"intervals": intervals, "confidence": answer.confidence, "converged": answer.converged}
    elif _has_schedule(queue):
        measures["timetable"] = queue.timetable(wait or 0.0)
    servers = queue.servers.values if isinstance(queue.servers, Schedule) else queue.servers
    report = {"servers": servers, "capacity": queue.capacity, "exact": answer is queue and queue.exact}
    return report | measures | {"model": document(queue)}
