"""The library's warnings, which point at the user's line and are collected inside a batch."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[Warning] | None] = ContextVar("collector", default=None)


class ConvergenceWarning(UserWarning):
    """A fit stopped at its iteration limit.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=sj.ConvergenceWarning):
    ...     sj.fit([1, 2, 4, 9, 30], 2, method="em", max_iter=2).converged
    False
    """


class AccuracyWarning(UserWarning):
    """An answer is less precise than usual, as when it comes from a simulation. The message says how precise.

    Examples
    --------
    >>> import warnings
    >>> queue = sj.Queue(sj.Erlang(2, 2.0), 1.0, servers=2, patience=3.0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     wait = queue.mean_wait
    >>> caught[0].category.__name__, queue.exact
    ('AccuracyWarning', False)
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside the library, or hand the warning to `collected`."""
    if (collector := _collector.get()) is not None:
        collector.append(category(message))
        return
    package, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    # Dataclasses compile their methods from strings, and a cached property is called from functools.
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith((package, "<string>"))
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """Gather what `warn` is given on this thread. Unlike `warnings.catch_warnings`, it is safe in threads."""
    caught: list[Warning] = []
    token = _collector.set(caught)
    try:
        yield caught
    finally:
        _collector.reset(token)
