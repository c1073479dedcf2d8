"""Slow, plain computations that do not use the library's core, and the processes that the tests share."""

import numpy as np
from scipy import linalg

import sojourn as sj

BURSTY = sj.MMPP([10, 1], [[-1, 1], [0.1, -0.1]])
ON_OFF = sj.MMPP([10, 0], [[-1, 1], [0.1, -0.1]])
THREE = sj.MMPP([100, 50, 10], [[-8, 5, 3], [3, -5, 2], [2, 1, -3]])
ERLANG = sj.MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]])


def random_map(order, seed):
    D0, D1 = np.random.default_rng(seed).lognormal(0, 1.5, (2, order, order)) / order
    np.fill_diagonal(D0, 0)
    return sj.MAP(D0 - np.diag((D0 + D1).sum(axis=1)), D1)


def start_and_steps(process, data):
    """The law of the first state, and the matrix of each observation, from scipy's expm."""
    D0, D1, order = process.D0, process.D1, process.order
    law = linalg.null_space((D0 + D1).T)[:, 0]
    if not isinstance(data, sj.Binned):
        return law @ D1 / (law @ D1).sum(), linalg.expm(D0 * np.reshape(data, (-1, 1, 1))) @ D1
    levels = int(data.counts.max()) + 1
    counting = np.kron(np.eye(levels), D0) + np.kron(np.eye(levels, k=1), D1)
    widths = np.diff(data.edges)
    rows = {
        width: linalg.expm(counting * width)[:order].reshape(order, levels, order) for width in set(widths)
    }
    return law / law.sum(), [
        rows[width][:, int(count)] for width, count in zip(widths, data.counts, strict=True)
    ]


def loglik(process, data):
    row, steps = start_and_steps(process, data)
    total = 0.0
    for step in steps:
        row = row @ step
        total += np.log(row.sum())
        row /= row.sum()
    return total


def binned(gaps, width):
    times = np.cumsum(gaps)
    edges = width * np.arange(times[-1] // width + 1)
    return sj.Binned(edges, np.histogram(times, edges)[0])


def largest_gain_nearby(model, data, step=1e-3):
    """The most that changing one rate by a small factor adds to the log-likelihood."""
    rates = np.stack([model.D0 - np.diag(model.D0.diagonal()), model.D1])
    scores = []
    for index in map(tuple, np.argwhere(rates)):
        for factor in (1 - step, 1 + step):
            moved = rates.copy()
            moved[index] *= factor
            scores.append(sj.MAP(moved[0] - np.diag(moved.sum(axis=(0, 2))), moved[1]).loglik(data))
    return max(scores) - model.loglik(data)
