"""Under atheris: any bytes give values or a ValueError, as data (`table`) and as a saved model (`load`)."""

import contextlib
import json
import random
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

ODD_VALUES = [
    0,
    -1,
    0.5,
    1e-320,
    1e308,
    float("inf"),
    float("nan"),
    10**4,
    10**9,
    10**30,
    None,
    True,
    "",
    [],
    [[]],
    {},
]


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


def mutate_json(content, most, seed):
    """Change one value of a document, since most changes of a byte only break its syntax."""
    rng, places = random.Random(seed), []

    def visit(node):
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            places.append((node, key))
            visit(node[key])

    with contextlib.suppress(ValueError, RecursionError):
        visit(document := json.loads(content))
    if not places or rng.random() < 0.2:
        return atheris.Mutate(content, most)
    (node, key), (other, other_key) = rng.choices(places, k=2)
    node[key] = json.loads(json.dumps(rng.choice([*ODD_VALUES, *[other[other_key], [node[key]]] * 3])))
    return json.dumps(document).encode()[:most]


if __name__ == "__main__":
    check = {"table": table, "load": load}[sys.argv.pop(1)]
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        mutator = {"custom_mutator": mutate_json} if check is load else {}
        atheris.Setup(sys.argv, lambda content: (path.write_bytes(content), check(path)), **mutator)
        atheris.Fuzz()
