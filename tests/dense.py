"""A dense likelihood and a dense EM step, which share no code with the library."""

import numpy as np
from scipy import linalg


def loglik(model, lower, upper=None, weights=1.0, entry=0.0):
    alpha, T = model.alpha, model.T

    def survival(t):
        return (alpha @ linalg.expm(T * t)).sum() if t < np.inf else 0.0

    def row(a, b, e):
        if a == b > 0:
            chance = alpha @ linalg.expm(T * a) @ -T.sum(axis=1)
        else:
            chance = (survival(a) if a > 0 or b == np.inf else 1.0) - survival(b)
        return np.log(chance / (survival(e) if e > 0 else 1.0))

    return np.sum(weights * np.vectorize(row)(lower, lower if upper is None else upper, entry))


def em_step(alpha, T, times):
    """Equations 7 to 14 of Okamura and Dohi, with the integral from the exponential of a block matrix."""
    n, exits = len(T), -T.sum(axis=1)
    starts, leaves, H = np.zeros(n), np.zeros(n), np.zeros((n, n))
    for t in times:
        both = linalg.expm(t * np.block([[T, np.outer(exits, alpha)], [np.zeros((n, n)), T]]))
        E = both[:n, :n]
        density = alpha @ E @ exits
        starts += alpha * (E @ exits) / density
        leaves += alpha @ E * exits / density
        H += both[:n, n:].T / density
    jumps = (T - np.diag(T.diagonal())) * H / H.diagonal()[:, None]
    return starts / len(times), jumps - np.diag(jumps.sum(axis=1) + leaves / H.diagonal())
