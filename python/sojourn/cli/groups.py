"""Fitting the rows of a file, as a whole or with ``--by`` in groups whose names stay text."""

from __future__ import annotations

import argparse
import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sojourn as sj
from sojourn._result import Result
from sojourn._table import aligned
from sojourn.cli import output
from sojourn.io import columns
from sojourn.io.atomic import replacing
from sojourn.io.table import Table

Rows = NDArray[np.intp]

# The facts of a report that the table of groups shows, where they exist, and how.
_SHOWN = {
    "n_observations": ("observations", ",.12g"),
    "phases": ("phases", "d"),
    "states": ("states", "d"),
    "rate": ("rate", ".6g"),
    "mean": ("mean", ".6g"),
    "std": ("std", ".6g"),
    "median": ("median", ".6g"),
    "p99": ("99%", ".6g"),
    "loglik": ("log-likelihood", ",.3f"),
    "bic": ("BIC", ",.3f"),
}


def fit_rows(
    table: Table,
    by: int | None,
    missing: dict[int, NDArray[np.bool_]],
    fitter: Callable[[Rows], Result[Any]],
    facts: Callable[[Any], dict[str, Any]],
    options: argparse.Namespace,
) -> int:
    """Fit the rows in which no column is `missing`, and deliver the results. `facts` describes a model."""
    if by is None:
        rows = np.flatnonzero(table.complete_rows(missing))
        fit = fitter(rows)
        extra = facts(fit.model) if options.json else {}
        return output.deliver(
            fit, output.describe(fit, n_missing=len(table.lines) - len(rows), **extra), options
        )

    codes, names = columns.groups(table, by)
    rows = np.flatnonzero(table.complete_rows(missing | {by: codes < 0}))
    ends = np.cumsum(np.bincount(codes[rows], minlength=len(names)))
    parts = np.split(rows[np.argsort(codes[rows], kind="stable")], ends[:-1])

    def fit_group(part: Rows) -> Result[Any]:
        if not len(part):
            raise ValueError("every row of the group lacks a value")
        return fitter(part)

    workers, options.workers = options.workers, None  # the batch shares out the cores
    fits = sj.fit_many(
        dict(zip(names, parts, strict=True)), fitter=fit_group, workers=workers, errors="return"
    )
    good = {name: fit for name, fit in fits.items() if not isinstance(fit, Exception)}
    reports = {
        name: output.describe(fit, **facts(fit.model)) if name in good else {"error": str(fit)}
        for name, fit in fits.items()
    }
    _write_files(good, reports, options)
    if options.json:
        output.print_json({"n_missing": len(table.lines) - len(rows), "groups": reports})
    elif good:
        print(_as_text(table.names[by], {name: reports[name] for name in good}))
    for name in fits:
        if name not in good:
            warnings.warn(f"group {name!r} failed: {fits[name]}", stacklevel=1)
    return int(len(good) < len(fits))


def _write_files(
    fits: dict[str, Any], reports: dict[str, dict[str, Any]], options: argparse.Namespace
) -> None:
    for name, suffix in zip(reports, file_names(reports), strict=True):
        if name in fits:
            output.write_files(fits[name].model, fits[name], options, name, f"-{suffix}")
    if options.csv:
        facts = dict.fromkeys(
            fact for report in reports.values() for fact in report if fact not in ("model", "error")
        )
        text = io.StringIO()
        writer = csv.DictWriter(text, ["group", *facts, "error"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows({"group": _inert(name), **report} for name, report in reports.items())
        with replacing(options.csv) as file:
            # Excel needs the byte-order mark to read anything but ASCII.
            file.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def file_names(names: Iterable[str]) -> list[str]:
    """For each group a part of a file name: no path, and distinct even where letter case is ignored."""
    chosen: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w+-]", "_", name).encode()[:100].decode(errors="ignore")
        candidate, copy = stem, 1
        while candidate.casefold() in chosen:
            copy += 1
            candidate = f"{stem}-{copy}"
        chosen[candidate.casefold()] = candidate
    return list(chosen.values())


def _inert(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _as_text(heading: str, reports: dict[str, dict[str, Any]]) -> str:
    facts = [fact for fact in _SHOWN if fact in next(iter(reports.values()))]
    rows = [
        [output.printable(name), *(format(report[fact], _SHOWN[fact][1]) for fact in facts)]
        for name, report in reports.items()
    ]
    return aligned([output.printable(heading), *(_SHOWN[fact][0] for fact in facts)], rows)
