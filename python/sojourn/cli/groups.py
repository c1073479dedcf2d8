"""Fitting the rows of a file, as a whole or with ``--by`` in groups whose names stay text."""

from __future__ import annotations

import argparse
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
    "tail_index": ("tail index", ".4g"),
    "loglik": ("log-likelihood", ",.3f"),
    "bic": ("BIC", ",.3f"),
}
_MOST_REMARKS = 5


def fit_rows(
    table: Table,
    by: int | None,
    missing: dict[int, NDArray[np.bool_]],
    fitter: Callable[[Rows], Result[Any]],
    subject: output.Subject,
    options: argparse.Namespace,
) -> int:
    """Fit the rows in which no column is `missing`, and deliver the results."""
    if by is None:
        rows = np.flatnonzero(table.complete_rows(missing))
        fit = fitter(rows)
        if remark := subject.remark(fit):
            table.notes.append(remark)
        report = _report(fit, subject, options, n_missing=len(table.lines) - len(rows))
        output.deliver(fit, report, options)
        if options.intervals and not options.json:
            print(f"\n{output.intervals_as_text(subject.figures(fit.model), report['intervals'])}")
        return 0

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
    options.workers = workers
    reports = {
        name: _report(fit, subject, options) if name in good else {"error": str(fit)}
        for name, fit in fits.items()
    }
    remarks = [f"group {name!r}: {remark}" for name, fit in good.items() if (remark := subject.remark(fit))]
    table.notes += remarks[:_MOST_REMARKS]
    if len(remarks) > _MOST_REMARKS:
        table.notes.append(f"there are such notes on {len(remarks) - _MOST_REMARKS:,} more groups")
    _write_files(good, reports, options)
    if options.json:
        output.print_json({"n_missing": len(table.lines) - len(rows), "groups": reports})
    elif good:
        print(_as_text(table.names[by], {name: reports[name] for name in good}))
    for name in fits:
        if name not in good:
            warnings.warn(f"group {name!r} failed: {fits[name]}", stacklevel=1)
    return int(len(good) < len(fits))


def _report(
    fit: Result[Any], subject: output.Subject, options: argparse.Namespace, **more: Any
) -> dict[str, Any]:
    # The summary of a single fit has its own facts.
    facts = subject.facts(fit) if options.json or options.by is not None else {}
    return output.describe(
        fit, **more, **facts, **(output.intervals(fit, subject, options) if options.intervals else {})
    )


def _flat(report: dict[str, Any]) -> dict[str, Any]:
    """A report as one row of a table."""
    row = {fact: value for fact, value in report.items() if not isinstance(value, dict | list)}
    row |= {
        f"coefficient_{part['covariate']}": part["coefficient"] for part in report.get("coefficients", ())
    }
    prefix = "coefficient_" if "coefficients" in report else ""
    for name, (low, high) in report.get("intervals", {}).items():
        row |= {f"{prefix}{name}_low": low, f"{prefix}{name}_high": high}
    return row


def _write_files(
    fits: dict[str, Any], reports: dict[str, dict[str, Any]], options: argparse.Namespace
) -> None:
    for name, suffix in zip(reports, file_names(reports), strict=True):
        if name in fits:
            output.write_files(fits[name].model, fits[name], options, name, f"-{suffix}")
    if options.csv:
        rows = [{"group": name, **_flat(report)} for name, report in reports.items()]
        facts = [*dict.fromkeys(fact for row in rows for fact in row if fact != "error"), "error"]
        output.write_csv(options.csv, {fact: [row.get(fact) for row in rows] for fact in facts})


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


def _as_text(heading: str, reports: dict[str, dict[str, Any]]) -> str:
    rows = {name: _flat(report) for name, report in reports.items()}
    known = dict.fromkeys(fact for row in rows.values() for fact in row if row[fact] is not None)
    shown = {fact: style for fact, style in _SHOWN.items() if fact in known}
    shown |= {
        fact: (fact.removeprefix("coefficient_"), ".4g") for fact in known if fact.startswith("coefficient_")
    }

    def cell(row: dict[str, Any], fact: str) -> str:
        if row.get(fact) is None:
            return ""
        if f"{fact}_low" in row:
            return f"{sj.Estimate(row[fact], row[f'{fact}_low'], row[f'{fact}_high'])}"
        return format(row[fact], shown[fact][1])

    header = [heading, *(name for name, _ in shown.values())]
    cells = [[output.printable(name), *(cell(row, fact) for fact in shown)] for name, row in rows.items()]
    return aligned(list(map(output.printable, header)), cells)
