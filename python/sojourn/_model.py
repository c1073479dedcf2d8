"""What all models share: they are immutable, comparable, picklable and can be saved."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sojourn import _hooks


class Model(ABC):
    """A model is its class and the arguments that build it."""

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Keyword arguments with which the class builds this model again, bit for bit.

        The values are ints, floats, numpy arrays, sparse arrays, models or None.
        """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a JSON file, which `load` reads back bit for bit.

        Parameters
        ----------
        path : str or path-like
            The file to write. It is replaced in one step, so a reader never sees half of it.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sj.Erlang(3, 2.0).save(f"{folder}/service.json")
        ...     sj.load(f"{folder}/service.json")
        Erlang(k=3, rate=2)
        """
        _hooks.save(self, path)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{type(self).__name__} is immutable; build a new one to change {name}")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._arguments())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = self._arguments(), other._arguments()
        return mine.keys() == theirs.keys() and all(_same(mine[name], theirs[name]) for name in mine)

    def __hash__(self) -> int:
        plain = (value for value in self._arguments().values() if not hasattr(value, "nnz"))
        return hash((type(self), *(float(v.sum()) if isinstance(v, np.ndarray) else v for v in plain)))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={brief(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"


def _rebuild(kind: type[Model], arguments: dict[str, Any]) -> Model:
    return kind(**arguments)


def _same(left: Any, right: Any) -> bool:
    if hasattr(left, "nnz") or hasattr(right, "nnz"):
        return type(left) is type(right) and left.shape == right.shape and (left != right).nnz == 0
    return bool(np.array_equal(left, right) if isinstance(left, np.ndarray) else left == right)


def brief(value: Any) -> str:
    """A short text for a number or an array."""
    if isinstance(value, float):
        return f"{value:.4g}"
    if not getattr(value, "shape", ()):
        return str(value)
    if len(value.shape) > 1 and (hasattr(value, "nnz") or value.size > 9):
        return f"<{'x'.join(map(str, value.shape))}{' sparse' if hasattr(value, 'nnz') else ''}>"
    if len(value) > 6:
        return f"[{brief(value[0])}, {brief(value[1])}, ..., {brief(value[-1])}] ({len(value)})"
    return f"[{', '.join(map(brief, value))}]"
