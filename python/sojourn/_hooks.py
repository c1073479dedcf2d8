"""The only two calls that lead upward: from a model to its file, and from a result to its figure.

They name their targets in strings, so that models and results depend on neither files nor matplotlib.
"""

from __future__ import annotations

import os
from importlib import import_module
from typing import Any


def save(model: object, path: str | os.PathLike[str]) -> None:
    import_module("sojourn.io.saved").save(model, path)


def plot(subject: object, **options: Any) -> Any:
    """The matplotlib figure that `sojourn.plot` has registered for the subject's class."""
    return import_module("sojourn.plot").draw(subject, **options)
