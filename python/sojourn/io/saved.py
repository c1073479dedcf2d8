"""Models as JSON files that keep every bit."""

from __future__ import annotations

import json
import os
from typing import Any

import numpy as np

from sojourn import arrivals, dirichlet, fitting, phase, queues
from sojourn._core import __version__
from sojourn._model import Model
from sojourn.io.atomic import replacing

VERSION = 2
MAX_BYTES = 1_000_000_000
# A sparse matrix takes memory for each row, however few entries the file lists.
_MAX_SPARSE_ROWS = 10_000_000

# The classes and arguments of version 1. A model that needs no more is saved so, for older releases to open.
_FIRST_VERSION: dict[type[Model], set[str]] = {
    phase.PhaseType: {"alpha", "T", "exit_rates"},
    phase.Exponential: {"rate"},
    phase.Erlang: {"k", "rate"},
    phase.Hypoexponential: {"rates"},
    phase.Hyperexponential: {"weights", "rates"},
    phase.HyperErlang: {"weights", "shapes", "rates"},
    phase.Coxian: {"rates", "continue_probs", "exit_probs", "atom"},
    phase.CF1: {"alpha", "rates"},
    arrivals.MAP: {"D0", "D1"},
    arrivals.MMPP: {"rates", "Q"},
    queues.Queue: {"arrivals", "service", "servers", "capacity"},
    dirichlet.DiscretizedDirichlet: {"alpha", "total"},
}
_LATER: tuple[type[Model], ...] = (arrivals.Schedule, phase.Transformed, fitting.Regression)
# Loading builds nothing but these.
CLASSES = {kind.__name__: kind for kind in (*_FIRST_VERSION, *_LATER)}


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model, replacing the file in one step."""
    text = json.dumps(document(model), allow_nan=False)
    with replacing(path) as file:
        file.write(f"{text}\n".encode())


def document(model: Model) -> dict[str, Any]:
    """What `save` writes, before it is turned into text."""
    return {"format": "sojourn", "version": _least_version(model), **_encode(model)}


def _least_version(model: Model) -> int:
    arguments = model._arguments()
    if not arguments.keys() <= _FIRST_VERSION.get(type(model), set()):
        return 2
    return max((_least_version(part) for part in arguments.values() if isinstance(part, Model)), default=1)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that ``model.save(path)`` or the command line wrote.

    Parameters
    ----------
    path : str or path-like
        A JSON file. Loading it runs no code, and the model is checked like any other.

    Returns
    -------
    model
        The model, of the class that was saved, and equal to it in every bit.

    Raises
    ------
    ValueError
        If the file is damaged, is no saved model, or needs a newer version of sojourn.

    Examples
    --------
    >>> import tempfile
    >>> model = sj.Hyperexponential([0.9, 0.1], [3.0, 0.1])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/service.json")
    ...     sj.load(f"{folder}/service.json") == model
    True
    """
    name = os.fspath(path)
    with open(name, "rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_BYTES:
            raise ValueError(f"{name} is larger than the limit of {MAX_BYTES:,} bytes for a saved model")
        try:
            content = json.loads(file.read(MAX_BYTES))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{name} is damaged or is no saved model: it is not JSON ({error})") from None
    if isinstance(content, dict) and "format" not in content:
        content = content.get("model")  # the report of a command's --json
    if not isinstance(content, dict) or content.get("format") != "sojourn":
        raise ValueError(f'{name} is no saved model: it lacks "format": "sojourn"')
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{name} is damaged: its format version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, but sojourn {__version__} reads only up to "
            f"version {VERSION}; install a newer sojourn"
        )
    try:
        with np.errstate(over="ignore"):  # the model's own checks refuse what overflows
            return _decode_model(content)
    except KeyError as error:
        raise ValueError(f"{name} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None


def _encode(value: Any) -> Any:
    if isinstance(value, Model):
        kind = type(value).__name__
        if CLASSES.get(kind) is not type(value):
            raise ValueError(
                f"{kind} is not one of sojourn's own classes, so it could not be loaded; use pickle"
            )
        return {
            "class": kind,
            "arguments": {name: _encode(part) for name, part in value._arguments().items()},
        }
    if hasattr(value, "nnz"):
        entries = value.tocoo()
        parts = {"rows": entries.row, "columns": entries.col, "values": entries.data}
        return {"shape": list(value.shape), **{name: part.tolist() for name, part in parts.items()}}
    if isinstance(value, list | tuple):
        return list(map(_encode, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _decode_model(content: dict[str, Any]) -> Any:
    kind, arguments = content["class"], content["arguments"]
    if not isinstance(kind, str) or kind not in CLASSES:
        raise ValueError(f"its class is {kind!r}, which sojourn {__version__} does not have")
    if not isinstance(arguments, dict):
        raise ValueError("its arguments have no names")
    may_hold_text = CLASSES[kind] not in _FIRST_VERSION
    return CLASSES[kind](
        **{
            name: value if may_hold_text and _is_text(value) else _decode(name, value)
            for name, value in arguments.items()
        }
    )


def _is_text(value: Any) -> bool:
    """Whether a value is a text, or lists of any depth that hold nothing else."""
    return isinstance(value, str) or (isinstance(value, list) and all(map(_is_text, value)))


def _decode(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return _decode_sparse(value) if "shape" in value else _decode_model(value)
    if value is None or type(value) in (int, float):
        return value
    array = np.array(value)
    if array.dtype.kind not in "if":
        raise ValueError(f"{name} holds something other than numbers")
    return array


def _decode_sparse(content: dict[str, Any]) -> Any:
    from scipy.sparse import csr_array

    shape, rows, columns, values = (
        np.array(content[part]) for part in ("shape", "rows", "columns", "values")
    )
    if any(part.dtype.kind != "i" for part in (shape, rows, columns)) or shape.max() > _MAX_SPARSE_ROWS:
        raise ValueError(f"a sparse matrix needs whole numbers up to {_MAX_SPARSE_ROWS:,} for its positions")
    return csr_array((values.astype(np.float64), (rows, columns)), shape=tuple(shape))
