"""Fitting many data sets at once, on every core or on any executor."""

from __future__ import annotations

import copy
import functools
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from sojourn import _checks
from sojourn._runtime import Call, inside_batch
from sojourn._warnings import ConvergenceWarning, collected, warn
from sojourn.fitting import fit, fit_regression

__all__ = ["fit_many"]

_POLL_SECONDS = 0.1
# Data sets travel in about this many chunks: enough to balance the load, few enough to cost little.
_CHUNKS = 256
_MAX_LOCAL_CHUNK = 16
_CHUNKS_AHEAD_PER_THREAD = 64

# A data set, and the options that it does not share with the others.
_Item = tuple[Any, dict[str, Any]]


def fit_many(
    datasets: Any,
    phases: int | str | None = None,
    *,
    fitter: Callable[..., Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    errors: str = "raise",
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Fit each of many data sets, in parallel, with the same bits as a loop would give.

    Parameters
    ----------
    datasets : sequence, mapping or pandas group-by
        The data sets, each in a form that `fitter` takes. A pandas frame counts as a mapping of its columns,
        and a polars frame as a sequence of them; its ``to_dict()`` is a mapping.
    phases : int or "auto", optional
        The phases or states of each model. If omitted, `fitter` chooses.
    fitter : callable, default `fit`
        Called as ``fitter(data, phases, **options)``: `fit_mmpp`, `approximate`, or your own function. For
        `fit_regression`, each data set is a pair of times and covariates, unless ``covariates=`` serves all.
    workers : int, optional
        The number of threads. The default is every core. Each fit runs on one of them.
    executor : concurrent.futures.Executor, optional
        Runs the fits in place of those threads: a process pool, or a Dask client's ``get_executor()``.
    errors : {"raise", "return"}
        With ``"raise"``, the first data set that fails ends the call. With ``"return"``, its exception takes
        the place of its result.
    progress : bool, optional
        Whether to show a bar. By default it shows on a terminal or in a notebook, after a moment.
    **options
        Passed to every call of `fitter`.

    Returns
    -------
    list or dict
        The results in order: a list for a sequence, and a dict for a mapping or a group-by.

    Warns
    -----
    ConvergenceWarning, UserWarning
        Once for each kind, with the data sets whose fits gave it.

    Examples
    --------
    >>> fits = sj.fit_many({"web": [1, 2, 6], "db": [10, 30], "broken": [-1]}, 1, errors="return")
    >>> round(fits["db"].model.mean(), 6)
    20.0
    >>> type(fits["broken"])
    <class 'ValueError'>
    """
    _checks.choice("errors", errors, ("raise", "return"))
    if fitter is not None and not callable(fitter):
        raise ValueError(f"fitter is {fitter!r}; it must be a function such as sj.fit")
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"executor is {executor!r}; give an Executor, such as a Dask client's get_executor()"
        )
    if executor is not None and workers is not None:
        raise ValueError("workers and executor are both given; set the number of workers on the executor")
    keys, data = _unpack(datasets)
    names = range(len(data)) if keys is None else keys
    if getattr(fitter, "func", fitter) is fit_regression:
        fitter = functools.partial(_regress, fitter)
    job = _Job(fitter or fit, () if phases is None else (phases,), options, errors == "raise")
    results: list[Any] = []
    warned: dict[type[Warning], dict[Any, str]] = {}
    with Call("fitting", workers, progress) as call, _Run(job, call, executor, len(data)) as run:
        for name, outcome in zip(names, run.outcomes(_items(data, options.get("rng"))), strict=True):
            if outcome.failed and job.stops_at_error:
                outcome.result.add_note(f"in data set {name!r}; errors='return' keeps the other fits")
                raise outcome.result
            for warning in outcome.warnings:
                warned.setdefault(type(warning), {}).setdefault(name, str(warning))
            results.append(outcome.result)
    for category, messages in warned.items():
        shown = ", ".join(map(repr, list(messages)[:5])) + (", ..." if len(messages) > 5 else "")
        first = next(iter(messages.values()))
        count = f"{len(messages)} of {len(data)} fits"
        if category is ConvergenceWarning and "max_iter" in first:
            warn(f"{count} stopped at their iteration limit ({shown}); raise max_iter or tol", category)
        else:
            warn(f"{count} gave a warning ({shown}); the first: {first}", category)
    return results if keys is None else dict(zip(keys, results, strict=True))


def _regress(fitter: Any, data: Any, *phases: Any, **options: Any) -> Any:
    """`fit_regression`, whose second argument is the covariates, called as the other fitters are."""
    if "covariates" not in options | getattr(fitter, "keywords", {}):
        if not isinstance(data, tuple) or len(data) != 2:
            raise ValueError(
                f"the data set is a {type(data).__name__}; for fit_regression give a pair (times, covariates)"
            )
        data, options["covariates"] = data
    return fitter(data, **options, **dict(zip(["phases"], phases, strict=False)))


def _unpack(datasets: Any) -> tuple[list[Any] | None, list[Any]]:
    """The keys, if there are any, and the data sets."""
    if isinstance(datasets, str | bytes) or not isinstance(datasets, Iterable):
        raise ValueError(
            f"datasets is {datasets!r}; give a sequence or a mapping of data sets, or a group-by"
        )
    keys = None
    if hasattr(type(datasets), "ngroups") or hasattr(datasets, "items"):
        pairs = list(datasets if hasattr(type(datasets), "ngroups") else datasets.items())  # type: ignore[attr-defined]
        keys, datasets = [key for key, _ in pairs], [data for _, data in pairs]
        if len(set(keys)) < len(keys):
            raise ValueError("datasets has the same key twice; give each data set its own, or pass a list")
    return keys, list(datasets)


def _items(data: list[Any], rng: Any) -> Iterator[_Item]:
    """Each data set with the state in which a loop would find a shared generator. A fit draws one seed."""
    for dataset in data:
        if isinstance(rng, np.random.Generator | np.random.RandomState):
            own = copy.deepcopy(rng)
            _checks.seed(rng)
            yield dataset, {"rng": own}
        else:
            yield dataset, {}


class _Outcome(NamedTuple):
    result: Any
    failed: bool = False
    warnings: tuple[Warning, ...] = ()


class _LocalEvent(threading.Event):
    """An event that reaches threads of this process. Another process gets a new one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _LocalEvent, ()


class _Job:
    """What is done to every data set."""

    def __init__(
        self,
        fitter: Callable[..., Any],
        arguments: tuple[Any, ...],
        options: dict[str, Any],
        stops_at_error: bool,
    ):
        self.fitter, self.arguments, self.options = fitter, arguments, options
        self.stops_at_error = stops_at_error
        self.cancelled = _LocalEvent()

    def fit(self, data: Any, own_options: dict[str, Any]) -> _Outcome:
        if self.cancelled.is_set():
            raise CancelledError
        try:
            with collected() as caught:
                result = self.fitter(data, *self.arguments, **self.options | own_options)
        except Exception as error:
            return _Outcome(error, failed=True)
        return _Outcome(result, warnings=tuple(caught))


class _Chunk:
    """One task. It is a callable without arguments, since Dask would search those for tasks of its own."""

    def __init__(self, job: _Job, items: list[_Item]):
        self.job, self.items = job, items

    def __call__(self) -> list[_Outcome]:
        outcomes = []
        with inside_batch(self.job.cancelled):
            for item in self.items:
                outcomes.append(self.job.fit(*item))
                if outcomes[-1].failed and self.job.stops_at_error:
                    break
        return outcomes


class _Run:
    """The chunks on their way through an executor. Leaving the context cancels what is left."""

    def __init__(self, job: _Job, call: Call, executor: Executor | None, total: int):
        self._job, self._call, self._total, self._done = job, call, total, 0
        self._owns_executor = executor is None
        self._executor = executor or ThreadPoolExecutor(call.workers, thread_name_prefix="sojourn")
        self._size, self._ahead = total // _CHUNKS + 1, _CHUNKS
        if executor is None:
            self._size = min(self._size, _MAX_LOCAL_CHUNK)
            self._ahead = _CHUNKS_AHEAD_PER_THREAD * call.workers
        self._pending: deque[tuple[_Chunk, Future[Any]]] = deque()

    def outcomes(self, items: Iterator[_Item]) -> Iterator[_Outcome]:
        """The outcome of each item, in order."""
        while True:
            while len(self._pending) < self._ahead and (batch := list(itertools.islice(items, self._size))):
                self._pending.append(self._submit(batch))
            if not self._pending:
                return
            chunk, future = self._pending[0]
            self._call.tick(self._done / self._total)
            if not wait([future], _POLL_SECONDS).done and not future.cancelled():
                continue
            self._pending.popleft()
            try:
                outcomes = future.result()
            except Exception as error:
                # The executor failed, as when something cannot be pickled. Find which data set is to blame.
                if len(chunk.items) > 1:
                    self._pending.extendleft(self._submit([item]) for item in reversed(chunk.items))
                    continue
                outcomes = [_Outcome(error, failed=True)]
            self._done += len(outcomes)
            yield from outcomes

    def _submit(self, items: list[_Item]) -> tuple[_Chunk, Future[Any]]:
        chunk = _Chunk(self._job, items)
        try:
            return chunk, self._executor.submit(chunk)
        except Exception as error:
            refused: Future[Any] = Future()
            refused.set_exception(error)
            return chunk, refused

    def __enter__(self) -> _Run:
        return self

    def __exit__(self, *exception: object) -> None:
        self._job.cancelled.set()
        running = [future for _, future in self._pending if not future.cancel()]
        if self._owns_executor:
            # The core stops at its next poll. A fitter written in Python may not, and must not hold us up.
            self._executor.shutdown(wait=not wait(running, 4 * _POLL_SECONDS).not_done)
