"""The table of a survival function, from its Laplace transform.

This is the trapezoidal rule on the Bromwich integral, as in Abate and Whitt, "The Fourier-series method for
inverting transforms of probability distributions", with one smoothly ended series for each octave of times.
The line is moved left by the rate at which the tail falls at last, so that a far tail keeps its digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from sojourn._checks import Floats
from sojourn.queues.piecewise import DEGREE, nodes
from sojourn.queues.tabulated import Tabulated

Transform = Callable[[float, Floats], Any]

# In units of the octave's start. The images of the function, one period later, are damped by exp(-_DAMPING).
_PERIOD, _DAMPING = 8.0, 23.0
_PANELS = 16
_TERMS = 256, 512, 1024, 2048, 4096, 8192
# A series has enough terms once half as many miss it by less than this share of the chance of a positive
# time.
_SETTLED = 1e-7
# The longest series is refused if it misses by more than this.
_WORST = 1e-4
# The table ends where the tail is within this many times its error, or is this many nats down.
_NOISE_MARGIN, _DEPTH = 100.0, 650.0
# Toward zero, it ends where a straight line is right to this.
_STRAIGHT = 1e-9
_EDGES = np.linspace(1, 2, _PANELS + 1)


def tabulate(transform: Transform, positive: float, decay: float, kink: float, unit: float) -> Tabulated:
    """The law whose survival function is `positive` at zero and has this transform, in times of `unit`.

    The transform is asked at ``shift + i * frequencies``. At time one, the function's slope rises by `kink`.
    """

    def smooth(shift: float, frequencies: Floats) -> Any:
        s = shift + 1j * frequencies
        return transform(shift, frequencies) - kink * np.exp(-s) / (s + decay + 1) ** 2

    def octave(start: float) -> Floats:
        times, has_kink = nodes(start * _EDGES), kink and start <= 2
        tilted, error = _series(smooth if has_kink else transform, start, decay, positive)
        if has_kink:
            tilted += kink * np.maximum(times - 1, 0) * np.exp(decay + 1 - np.maximum(times, 1))
        is_known = (tilted > _NOISE_MARGIN * error) & (decay * times < _DEPTH)
        return np.log(np.where(is_known, tilted, np.nan)) - decay * times

    octaves: list[Floats] = []
    first = 1.0
    while True:
        first /= 2
        octaves.insert(0, octave(first))
        near, far = octaves[0][0, 0] - math.log(positive), octaves[0][-1, -1] - math.log(positive)
        if abs(far - 2 * near) < _STRAIGHT:
            break
        if first < 1e-30:
            raise ValueError("the transform of this wait cannot be inverted in double precision")
    for power in count():
        if np.isnan(octaves[-1]).any():
            break
        octaves.append(octave(2.0**power))
    edges = np.append([0.0, first], np.outer(first * 2.0 ** np.arange(len(octaves)), _EDGES[1:]))
    return Tabulated.continued(
        edges * unit, np.vstack([math.log(positive) + near * nodes(np.arange(2.0)), *octaves])
    )


def _series(transform: Transform, start: float, decay: float, scale: float) -> tuple[Floats, float]:
    """The function times ``exp(decay * t)`` at the nodes of one octave, and about how far it is off."""
    period, terms = _PERIOD * start, np.zeros(0, complex)
    for length in _TERMS:
        # Half steps keep clear of the real axis, on which the transform may have removable poles.
        frequencies = (np.arange(len(terms), length) + 0.5) * (math.tau / period)
        terms = np.append(terms, transform(_DAMPING / period - decay, frequencies) * (2 / period))
        waves = _waves(length)
        values, rougher = (
            (waves[:, :used] @ (terms[:used] * _window(used))).real for used in (length, length // 2)
        )
        miss = float(abs(values - rougher).max())
        if miss < _SETTLED * max(scale, values.min()):
            break
    if not miss < _WORST * max(scale, values.min()):
        raise ValueError("the law of this wait has bends too sharp for its transform to be inverted")
    # Once it converges, doubling the terms gains far more than this.
    return values.reshape(_PANELS, DEGREE + 1), 1e-3 * miss + 1e-12 * scale


@cache
def _waves(length: int) -> Any:
    times = nodes(_EDGES).ravel() / _PERIOD
    return np.exp(np.outer(times, _DAMPING + 1j * math.tau * (np.arange(length) + 0.5)))


@cache
def _window(length: int) -> Floats:
    """Weights that fall smoothly from one to zero."""
    return np.array([math.erfc(10 * (k + 0.5) / length - 5) / 2 for k in range(length)])
