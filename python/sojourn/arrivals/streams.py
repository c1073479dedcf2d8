"""The matrices of a stream that has grown, and of two streams that have merged."""

from __future__ import annotations

import numpy as np

from sojourn._checks import Floats


def kronecker_sum(first: Floats, second: Floats) -> Floats:
    """The rates of two independent chains, on the pairs of their states."""
    return np.asarray(np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second))


def hastened(D0: Floats, D1: Floats, factor: float) -> tuple[Floats, Floats]:
    """The matrices with arrivals and stages `factor` times as fast, and the switching as it was.

    A stage is a hidden transition that only an arrival can undo, such as a phase of an Erlang gap.
    """
    from scipy.sparse.csgraph import connected_components

    _, classes = connected_components(D0 > 0, connection="strong")
    hidden = np.where(classes[:, None] == classes, D0, factor * D0)
    np.fill_diagonal(hidden, 0.0)
    np.fill_diagonal(hidden, -hidden.sum(axis=1) - factor * D1.sum(axis=1))
    return hidden, factor * D1
