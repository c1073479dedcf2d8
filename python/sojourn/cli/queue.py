"""``sojourn queue``: waiting times, losses and buffer sizes from saved models."""

from __future__ import annotations

import argparse
import os
from typing import Any

import sojourn as sj
from sojourn.cli import arguments, output
from sojourn.io.saved import document
from sojourn.queues.report import LEVELS

SUMMARY = "solve a queue for its waiting times, losses or buffer size"
EXAMPLES = """
sojourn queue --arrivals arrivals.json --service service.json --servers 4
sojourn queue --arrivals arrivals.json --service 0.002 --capacity 100 --plot queue.png
sojourn queue --arrivals arrivals.json --service service.json --loss 1e-6
sojourn queue --arrivals 1.5 --service 2 --servers 4 --simulate 1e7 --json
"""

_MEASURES = ("utilization", "mean_wait", "mean_response", "mean_length", "loss_probability")


def add_arguments(parser: arguments.Parser) -> None:
    parser.add_argument(
        "--arrivals", required=True, metavar="A", help="a saved model, or the rate of Poisson arrivals"
    )
    parser.add_argument("--service", required=True, metavar="S", help="a saved distribution, or a fixed time")
    parser.add_argument(
        "--servers", type=arguments.count, default=1, metavar="C", help="the number of servers (default 1)"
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
    capacity = options.capacity
    if options.loss is not None:
        capacity = sj.required_capacity(arrivals, service, loss=options.loss, servers=options.servers)
    queue = sj.Queue(arrivals, service, servers=options.servers, capacity=capacity)
    answer = queue if options.simulate is None else queue.simulate(options.simulate, rng=options.seed)
    # The measures are computed when read, and no file is written for a queue that has no answer.
    report, text = (_report(queue, answer), "") if options.json else ({}, answer.summary())
    output.write_files(queue, queue, options)
    if options.json:
        output.print_json(report)
    elif options.loss is None:
        print(text)
    else:
        print(f"The least capacity for a loss of at most {options.loss:g} is {capacity:,}.\n\n{text}")
    return 0


def _model(flag: str, text: str) -> Any:
    try:
        number = float(text)
    except ValueError:
        if os.path.splitext(text)[1].lower() in (".csv", ".tsv", ".gz", ".xlsx"):
            raise ValueError(
                f"{flag} takes a model, not data; save one with sojourn fit {text} --out model.json"
            ) from None
        return sj.load(text)
    if not 0 < number < float("inf"):
        raise ValueError(f"{flag} is {text}; it must be a saved model or a positive number")
    return number


def _report(queue: sj.Queue, answer: Any) -> dict[str, Any]:
    """The measures as numbers. Those of a simulation have their bounds under ``intervals``."""
    measures = {name: getattr(answer, name) for name in _MEASURES}
    for name in ("wait", "response"):
        try:
            law = getattr(answer, name)
        except ValueError:  # no exact law, as with a fixed service time
            law = None
        measures |= {f"{name}_p{100 * level:g}": None if law is None else law.ppf(level) for level in LEVELS}
    report = {"servers": queue.servers, "capacity": queue.capacity}
    if answer is not queue:
        intervals = {name: [estimate.low, estimate.high] for name, estimate in measures.items()}
        measures = {name: estimate.value for name, estimate in measures.items()}
        measures |= {"intervals": intervals, "confidence": answer.confidence, "converged": answer.converged}
    return report | measures | {"model": document(queue)}
