"""The bootstrap of a likelihood fit: blocks of its traces, drawn with replacement."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sojourn import _core
from sojourn._runtime import Call
from sojourn.arrivals.process import MAP, MMPP
from sojourn.arrivals.traces import Rows, Traces
from sojourn.traffic import plan

# A block should outlast the process's memory this many times, so that blocks are nearly independent.
_MEMORIES_PER_BLOCK = 5
# Fewer blocks give too rough an interval, and more lose too much of what neighbours say of each other.
_FEWEST_BLOCKS, _MOST_BLOCKS = 12, 64
# A replicate lies half a nat for each parameter from the fit, so it need not be found to more than this.
_TOLERANCE_NATS = 2e-3
_MAX_ITERATIONS = 500


def resampler(model: MAP, traces: Traces, method: str) -> Callable[[np.random.Generator], MAP]:
    """A function that refits `model` to blocks drawn from its traces, each of them as a trace of its own.

    Blocks keep whatever dependence the model has missed, which draws from the model would not.
    """
    traces = traces.dithered()
    family = MMPP if isinstance(model, MMPP) else MAP
    rows = len(traces)
    length = block_length(model, rows, traces.duration)
    lengths = np.diff(traces.ends, prepend=0)
    blocks = [
        slice(block[0], block[-1] + 1)
        for end, size in zip(traces.ends, lengths, strict=True)
        for block in np.array_split(np.arange(end - size, end), max(1, size // length))
    ]
    is_slotted = method in ("mmgp", "mmbp")
    refit = plan.Plan(
        family=family.__name__,
        algorithm=(method if is_slotted else "auto", None),
        orders=(model.order, model.order),
        penalty=0.0,
        start=(model.D0, model.D1),
        max_iter=_MAX_ITERATIONS,
        tolerance=rows * plan.TOLERANCES[method] if is_slotted else _TOLERANCE_NATS,
        seed=0,
    )

    def replicate(rng: np.random.Generator) -> MAP:
        drawn = [blocks[index] for index in rng.integers(len(blocks), size=len(blocks)).tolist()]
        data = Rows(
            np.concatenate([traces.times[block] for block in drawn]),
            None if traces.counts is None else np.concatenate([traces.counts[block] for block in drawn]),
            np.cumsum([block.stop - block.start for block in drawn]),
        )
        return plan.model_of(family, _core.arrivals.fit(data, refit, Call())[0][0])

    return replicate


def block_length(model: MAP, rows: int, duration: float) -> int:
    """The rows in a block of a trace that has so many in this time."""
    memory = _relaxation_time(model) * rows / duration
    return max(1, int(np.clip(_MEMORIES_PER_BLOCK * memory, rows / _MOST_BLOCKS, rows / _FEWEST_BLOCKS)))


def _relaxation_time(model: MAP) -> float:
    """The time in which the chain's slowest mode decays by a factor of e."""
    decays = np.sort(-np.linalg.eigvals(model.D0 + model.D1).real)[1:]
    return 1 / max(float(decays.min(initial=np.inf)), 1e-30 * model.rate)
