"""Under atheris: any bytes give values or a ValueError, as data (`table`) and as a saved model (`load`)."""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["sojourn"]):
    import sojourn as sj
    from sojourn.io import choice, columns
    from sojourn.io.formats.source import Format
    from sojourn.io.instants import Instants
    from sojourn.io.table import Table


def durations(table):
    assert len(columns.amounts(table, choice.only_column(table, "durations")).values) == len(table.lines)


def timestamps(table):
    column = choice.only_column(table, "timestamps")
    instants = Instants(table, column)
    rows = np.flatnonzero(table.complete_rows({column: instants.missing}))
    assert np.all(instants.gaps(rows, sort=True) >= 0)
    instants.wall_clock(rows)
    instants.until(Instants(table, len(table.names) - 1))


def labels(table):
    assert len(columns.covariate(table, 0)[0]) == len(columns.flags(table, 0, ())) == len(table.lines)


def table(path):
    for read in (durations, timestamps, labels):
        with contextlib.suppress(ValueError):
            read(Table(str(path), Format(), [], []))


def load(path):
    try:
        model = sj.load(path)
    except ValueError:
        return
    model.save(path)
    assert sj.load(path) == model


if __name__ == "__main__":
    check = {"table": table, "load": load}[sys.argv.pop(1)]
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        atheris.Setup(sys.argv, lambda content: (path.write_bytes(content), check(path)))
        atheris.Fuzz()
