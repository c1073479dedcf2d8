"""References that do not use the library: mpmath, and random models to try it on."""

import mpmath as mp
import numpy as np


def law(alpha, T, time, digits=120):
    """The logs of the density, the cdf and the survival function, from mpmath's matrix exponential."""
    with mp.workdps(digits):
        generator = mp.matrix(np.asarray(T, float).tolist())
        ones = mp.ones(generator.rows, 1)
        row = mp.matrix([list(alpha)]) * mp.expm(generator * time)
        survival = (row * ones)[0]
        return tuple(float(mp.log(value)) for value in (-(row * generator * ones)[0], 1 - survival, survival))


def random_model(seed, order, *, cyclic, decades=1.0):
    """A start and a sub-generator whose sums are exact in floating point, with the phases shuffled."""
    rng = np.random.default_rng(seed)
    jumps = rng.integers(1, 16, (order, order)) * (rng.random((order, order)) < 0.6)
    jumps = jumps * (1 - np.eye(order)) if cyclic else np.triu(jumps, 1)
    jumps = jumps + np.eye(order, k=1)
    exits = rng.integers(0, 3, order) + np.eye(order)[-1]
    speeds = 2.0 ** rng.integers(0, 1 + int(3.33 * decades), order)
    T = speeds[:, None] * (jumps - np.diag(jumps.sum(axis=1) + exits)) / 16
    alpha = rng.multinomial(8, rng.dirichlet(np.full(order, 0.5))) / 8
    shuffle = rng.permutation(order)
    return alpha[shuffle], T[np.ix_(shuffle, shuffle)]
