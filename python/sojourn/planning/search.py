"""The least whole number that passes a test, and Erlang's formula, which gives a first guess."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def least(passes: Callable[[int], bool], guess: int, low: int, high: int) -> int | None:
    """The least number from `low` to `high` that passes, or None. Larger ones must pass too.

    Steps that double lead away from the `guess`, so a right guess costs two tests.
    """
    failed, passed, step = low - 1, high + 1, 1
    trial = min(max(guess, low), high)
    while passed - failed > 1:
        if passes(trial):
            passed, trial = trial, trial - step
        else:
            failed, trial = trial, trial + step
        step *= 2
        if failed >= low and passed <= high:
            trial = (failed + passed) // 2
        trial = min(max(trial, failed + 1), passed - 1)
    return passed if passed <= high else None


def erlang_c_late(servers: ArrayLike, load: ArrayLike, wait: float) -> Any:
    """The share who wait over `wait` mean services in M/M/c, where `load` servers are busy on average."""
    from scipy.special import gammaln, pdtr, xlogy

    servers, load = np.broadcast_arrays(np.asarray(servers, float), np.asarray(load, float))
    spare = np.maximum(servers - load, 0)
    with np.errstate(all="ignore"):
        blocked = np.exp(xlogy(servers, load) - load - gammaln(servers + 1)) / pdtr(servers, load)
        late = blocked * servers / (spare + load * blocked) * np.exp(-spare * wait)
    return np.where(load == 0, 0.0, np.where(spare > 0, late, 1.0))[()]


def erlang_c_servers(load: ArrayLike, wait: float, late: float) -> Any:
    """For each load, the fewest servers with which `erlang_c_late` is at most `late`."""
    load = np.asarray(load, float)
    # So many deviations above the load, the share delayed is below any that can be asked for.
    failed, passed = np.floor(load) - (load == 0), np.ceil(load + 12 * np.sqrt(load) + 24)
    while (passed - failed > 1).any():
        middle = np.ceil((failed + passed) / 2)
        passes = erlang_c_late(middle, load, wait) <= late
        failed, passed = np.where(passes, failed, middle), np.where(passes, middle, passed)
    return passed.astype(np.int64)[()]
