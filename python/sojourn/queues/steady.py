"""The steady state of a queue: the rates that give its means, and the law of its length."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import _checks
from sojourn._checks import Floats

_STRIDE_BITS = 8
_LONGEST = 2.0**62


@dataclass(frozen=True, kw_only=True)
class Means:
    """The mean number waiting, and the arrivals per mean service time that start, wait or are lost."""

    waiting: float
    prompt: float
    delayed: float
    lost: float

    @property
    def accepted(self) -> float:
        return self.prompt + self.delayed

    @property
    def delay_probability(self) -> float:
        return self.delayed / self.accepted

    @property
    def loss_probability(self) -> float:
        return self.lost / (self.accepted + self.lost)


@dataclass(frozen=True, kw_only=True)
class SteadyState(Means):
    """The means and the law of the length: `length`, and after it ``start @ ratio**j @ weights`` of `tail`.

    `delay` is the start, the jumps and the exit rates of a positive wait, where the solver gives them.
    """

    length: Floats
    tail: tuple[Floats, Floats, Floats] | None
    delay: tuple[Floats, Floats, Floats] | None = None

    def length_pmf(self, k: ArrayLike) -> Floats:
        lengths, chances = length_indices(k)
        listed = (lengths >= 0) & (lengths < len(self.length))
        chances[listed] = self.length[lengths[listed]]
        beyond = lengths >= len(self.length)
        if self.tail is not None and beyond.any():
            with np.errstate(under="ignore"):
                chances[beyond] = _geometric(*self.tail, lengths[beyond] - len(self.length))
        return chances


def length_indices(k: ArrayLike) -> tuple[NDArray[np.int64], Floats]:
    """The lengths as integers, -1 for what is none, and an array for the result: zeros, but NaN for NaN."""
    values = _checks.floats("k", k)
    valid = (values >= 0) & (values < _LONGEST) & (values == np.floor(values))
    return np.where(valid, values, -1).astype(np.int64), np.where(np.isnan(values), np.nan, 0.0)


def _geometric(start: Floats, ratio: Floats, weights: Floats, powers: NDArray[np.int64]) -> Floats:
    """``start @ ratio**power @ weights``: the low bits of a power act on `weights`, the others on `start`."""
    high, low = np.divmod(powers, 1 << _STRIDE_BITS)
    columns = [weights]
    for _ in range(low.max()):
        columns.append(ratio @ columns[-1])
    strides, place = np.unique(high, return_inverse=True)
    rows = np.tile(start, (len(strides), 1))
    if strides[-1]:
        for bit in range(-_STRIDE_BITS, int(strides[-1]).bit_length()):
            if bit >= 0:
                odd = (strides >> bit) & 1 == 1
                rows[odd] = rows[odd] @ ratio
            ratio = ratio @ ratio
    return np.asarray((rows @ np.transpose(columns))[place, low])
