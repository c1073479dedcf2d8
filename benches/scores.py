"""The log-likelihoods that score every fitted model, ours and the peers'. They use no part of sojourn."""

import numpy as np
from scipy import linalg


def occupancy(alpha, T, times):
    """The rows `alpha @ expm(T t)` of a triangular T, by the binary digits of each time."""
    rows, span = np.tile(alpha, (len(times), 1)), 2.0 ** np.floor(np.log2(2.0**-55 / -T.min()))
    power = np.eye(len(T)) + span * T
    while span <= times.max():
        np.fill_diagonal(power, np.exp(span * T.diagonal()))
        digit = times % (2 * span) >= span
        rows[digit] = rows[digit] @ power
        power, span = power @ power, 2 * span
        power[power < 1e-150] = 0
    return rows


def of_times(alpha, T, times, weights, seen=True):
    """Of weighted times, which are right-censored where they were not `seen`."""
    rows = occupancy(alpha, T, times)
    return weights @ np.log(
        np.maximum(np.where(seen, rows @ np.maximum(-T.sum(axis=1), 0), rows.sum(axis=1)), 1e-300)
    )


def of_gaps(D0, D1, gaps):
    """Of gaps from just after an arrival in steady state, by a tree of matrix products."""
    order, (values, places) = len(D0), np.unique(gaps, return_inverse=True)
    decay = np.linalg.eigvals(D0).real.max()
    steps = (linalg.expm((D0 - decay * np.eye(order)) * values[:, None, None]) @ D1)[places]
    total = decay * gaps.sum()
    while len(steps) > 1:
        sizes = steps.sum(axis=(1, 2), keepdims=True)
        total, steps = total + np.log(sizes).sum(), steps / sizes
        steps = np.concatenate([steps[:-1:2] @ steps[1::2], steps[len(steps) // 2 * 2 :]])
    balance = np.vstack([(D0 + D1).T / np.abs(D0).max(), np.ones(order)])
    flow = np.linalg.lstsq(balance, np.eye(order + 1)[order])[0] @ D1
    return total + np.log((flow @ steps[0]).sum() / flow.sum())
