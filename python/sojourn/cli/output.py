"""Printing a result, and writing its model and its plot."""

from __future__ import annotations

import argparse
import csv
import inspect
import io
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._bootstrap import bootstrap
from sojourn._model import Model
from sojourn._result import LikelihoodResult, Result
from sojourn._table import aligned
from sojourn.io.atomic import replacing
from sojourn.io.saved import document

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Subject:
    """What a command tells about its kind of fit."""

    # The keys of a fit's report, beside those that all fits have.
    facts: Callable[[Any], dict[str, Any]]
    # The figures of a model that get confidence intervals.
    figures: Callable[[Any], dict[str, float]]
    # What the user should know about a fit, if anything.
    remark: Callable[[Any], str | None] = lambda fit: None


def printable(text: str) -> str:
    """Text from a file with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def check_destinations(options: argparse.Namespace) -> None:
    """Fail before a long computation if its results could not be written."""
    inputs = [getattr(options, name, None) for name in ("file", "arrivals", "service", "patience", "servers")]
    taken = {os.path.realpath(path) for path in inputs if isinstance(path, str)}
    for flag in ("out", "plot", "csv"):
        if (path := getattr(options, flag, None)) is None:
            continue
        if os.path.isdir(path) or not os.path.basename(path):
            raise ValueError(f"--{flag} is {path!r}; give the name of a file")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise ValueError(f"--{flag} is {path!r}, but the folder {os.path.dirname(path)!r} does not exist")
        if os.path.realpath(path) in taken:
            raise ValueError(
                f"--{flag} is {path!r}, which this command also reads or writes; give another name"
            )
        taken.add(os.path.realpath(path))
    if getattr(options, "csv", None) and "by" in options and options.by is None:
        raise ValueError("--csv writes a row for each group, so it needs --by")
    if getattr(options, "plot", None):
        from sojourn.plot.figure import image_format

        image_format(options.plot)


def print_json(report: dict[str, Any]) -> None:
    """Print one object of strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(report), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f":
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: str, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write a table, in which no text can run as a spreadsheet's formula."""
    text = io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    with replacing(path) as file:
        # Excel needs the byte-order mark to read anything but ASCII.
        file.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def intervals(fit: Result[Any], subject: Subject, options: argparse.Namespace) -> dict[str, Any]:
    """The part of a report that ``--intervals`` adds: the ends of each figure's interval."""
    found = bootstrap(
        lambda model: list(subject.figures(model).values()),
        fit,
        confidence=CONFIDENCE,
        rng=options.rng or 0,
        workers=options.workers,
    )
    ends = np.column_stack([found.low, found.high]).tolist()
    return {"intervals": dict(zip(subject.figures(fit.model), ends, strict=True)), "confidence": CONFIDENCE}


def intervals_as_text(figures: dict[str, float], ends: dict[str, list[float]]) -> str:
    rows = [[printable(name), *(f"{x:.6g}" for x in (figures[name], *ends[name]))] for name in figures]
    table = aligned(["", "estimate", "low", "high"], rows)
    return f"{CONFIDENCE:.0%} confidence intervals, from a bootstrap\n{table}"


def describe(result: Result[Any], **facts: Any) -> dict[str, Any]:
    """The JSON report of a fit, with the `facts` of its kind."""
    if isinstance(result, LikelihoodResult):
        size = float(result.n_observations)
        facts = {"n_observations": int(size) if size.is_integer() else size, **facts}
        facts |= {name: getattr(result, name) for name in ("loglik", "aic", "bic", "n_parameters")}
    facts |= {name: getattr(result, name) for name in ("converged", "stop_reason", "n_iter")}
    return facts | {"model": document(result.model)}


def write_files(
    model: Model, subject: Any, options: argparse.Namespace, group: str | None = None, suffix: str = ""
) -> None:
    """Save the model and the plot of `subject`, where asked to. `suffix` goes at the end of their names."""
    if options.out:
        model.save(suffix.join(os.path.splitext(options.out)))
    if options.plot:
        from sojourn.plot.figure import save_plot

        bands = {"intervals": True} if getattr(options, "intervals", False) and _draws_bands(subject) else {}
        save_plot(subject, suffix.join(os.path.splitext(options.plot)), group and printable(group), **bands)


def _draws_bands(subject: Any) -> bool:
    return "intervals" in inspect.signature(subject.plot).parameters


def deliver(result: Result[Any], report: dict[str, Any], options: argparse.Namespace) -> int:
    """Write the files that were asked for, then print the summary or the report."""
    write_files(result.model, result, options)
    if options.json:
        print_json(report)
    else:
        print(result.summary())
    return 0
