"""The correlation of the gaps and of the counts of a process."""

from __future__ import annotations

import numpy as np

from sojourn._checks import Floats

# After this many of its slowest time constants, a chain has forgotten its state.
_FORGOTTEN = 1e17


def of_gaps(D0: Floats, D1: Floats, after_arrival: Floats, lags: Floats) -> Floats:
    """The autocorrelation of the gaps at whole `lags`, for a process whose rate is one."""
    sojourns = np.linalg.inv(-D0)
    weights, means = after_arrival @ sojourns, sojourns.sum(axis=1)
    variance = 2 * weights @ means - 1
    # Without its limit, the powers of the embedded chain decay to zero and leave no rounding error behind.
    chain = sojourns @ D1 - after_arrival
    distinct, places = np.unique(lags, return_inverse=True)
    values, reached, excess = np.ones(len(distinct)), 0, means - 1
    for index, lag in enumerate(map(int, distinct)):
        if lag > 0:
            excess, reached = np.linalg.matrix_power(chain, lag - reached) @ excess, lag
            values[index] = weights @ excess / variance
    return values[places].reshape(lags.shape)


def of_counts(D0: Floats, D1: Floats, stationary: Floats, times: Floats) -> Floats:
    """The index of dispersion, ``1 + 2 a t phi(Q t) v`` with ``phi(x) = (exp(x) - 1 - x) / x**2``.

    Here `a` is the law after an arrival, and `v` holds the states' arrival rates less their mean.
    """
    from scipy.linalg import expm

    order, flow = len(D0), stationary @ D1
    switching = D0 + D1
    np.fill_diagonal(switching, 0.0)
    speed = switching.sum(axis=1).max()
    if speed == 0:
        return np.ones(times.shape)
    # On vectors of mean zero this acts as the generator, and it can be inverted.
    generator = (switching - np.diag(switching.sum(axis=1))) / speed - stationary
    excess = (D1.sum(axis=1) - flow.sum()) / speed
    limit = np.linalg.solve(-generator, excess)
    longest = _FORGOTTEN * np.abs(np.linalg.inv(generator)).max() / speed
    block = np.zeros((order + 2, order + 2))
    block[order, order + 1] = 1.0
    values = np.empty(times.shape)
    for index, time in np.ndenumerate(times):
        span = min(time, longest) * speed
        block[:order, :order], block[:order, order] = generator * span, excess
        values[index] = flow @ (limit if time >= longest else span * expm(block)[:order, -1])
    return np.asarray(1 + 2 * values / flow.sum())
