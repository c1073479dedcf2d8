"""Threads, cancellation and the progress bar of a call into the core."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from sojourn._checks import whole_number

QUIET_SECONDS = 1.0
_BAR_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"

_batch_cancelled: ContextVar[threading.Event | None] = ContextVar("batch_cancelled", default=None)


def core_count() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def inside_batch(cancelled: threading.Event) -> Iterator[None]:
    """Make calls on this thread use one core, show no bar, and stop once `cancelled` is set."""
    token = _batch_cancelled.set(cancelled)
    try:
        yield
    finally:
        _batch_cancelled.reset(token)


def _someone_watches() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


class Call:
    """How one call runs. The core reads `workers`, and calls `tick` every 100 ms.

    With a `label`, use it as a context manager, which removes the bar at the end. ``progress=None`` shows a
    bar on a terminal or in a notebook once the call has taken a moment; True and False force the choice.
    """

    def __init__(self, label: str | None = None, workers: int | None = None, progress: bool | None = None):
        self._cancelled = _batch_cancelled.get()
        if workers is not None:
            self.workers = min(whole_number("workers", workers, least=1), core_count())
        else:
            self.workers = core_count() if self._cancelled is None else 1
        self._label = label if self._cancelled is None and progress is not False else None
        self._forced = bool(progress)
        self._started = time.monotonic()
        self._bar: Any = None

    def tick(self, fraction: float, order: int = 0) -> None:
        """Show the fraction done and the order being tried, or raise if the batch was interrupted."""
        if self._cancelled is not None and self._cancelled.is_set():
            raise CancelledError
        if self._bar is None and self._label is not None and self._is_due():
            from tqdm import tqdm

            self._bar = tqdm(desc=self._label, total=1.0, leave=False, miniters=0, bar_format=_BAR_FORMAT)
        if self._bar is not None:
            if order:
                self._bar.set_description_str(f"{self._label}, order {order}", refresh=False)
            self._bar.update(max(fraction - self._bar.n, 0.0))

    def _is_due(self) -> bool:
        return self._forced or (time.monotonic() - self._started >= QUIET_SECONDS and _someone_watches())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
