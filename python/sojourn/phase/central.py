"""Central moments of a phase-type law that keep their digits however narrow it is."""

from __future__ import annotations

from itertools import islice
from math import comb

import numpy as np

from sojourn.phase.representation import Representation

# Below this squared coefficient of variation, raw moments would lose over 3 digits of the kurtosis.
_NARROW = 0.05


def central_moments(form: Representation, unit: float, highest: int) -> list[float]:
    """The central moments of ``X / unit``, from order zero to `highest`, which is at least 2."""
    raw = list(islice(form.moments(unit), highest + 1))
    if raw[2] >= (1 + _NARROW) * raw[1] ** 2:
        return from_raw(raw)
    return _by_phase(form, unit, highest)


def from_raw(raw: list[float]) -> list[float]:
    """The central moments that go with finite raw ones, both from order zero."""
    return [sum(comb(k, j) * raw[j] * (-raw[1]) ** (k - j) for j in range(k + 1)) for k in range(len(raw))]


def _by_phase(form: Representation, unit: float, highest: int) -> list[float]:
    """Centres the time left from each phase on its own mean, so that no large power is ever subtracted.

    With ``c_k`` the central moments of the time left and ``d_ij`` the change in its mean at a jump,
    ``-T c_k = sum_j T_ij (k d_ij (c_(k-1)[j] - c_(k-1)[i]) + sum_(l >= 2) C(k, l) d_ij^l c_(k-l)[j])``,
    where absorption counts as a jump to a phase with no time left.
    """
    generator, reached = form.generator, form.reached
    order, rank, kept = int(reached.sum()), np.cumsum(reached) - 1, reached[generator.sources]
    sources = np.append(rank[generator.sources[kept]], np.arange(order))
    targets = np.append(rank[generator.targets[kept]], np.full(order, order))
    rates = np.append(generator.rates[kept], generator.exits[reached])
    means = np.append(form.accrued(np.ones(order)) / unit, 0.0)
    change = means[targets] - means[sources]
    left = [np.ones(order + 1), np.zeros(order + 1)]
    for k in range(2, highest + 1):
        terms = k * change * (left[k - 1][targets] - left[k - 1][sources])
        terms += sum(comb(k, j) * change**j * left[k - j][targets] for j in range(2, k + 1))
        left.append(np.append(form.accrued(np.bincount(sources, rates * terms, order).astype(float)), 0.0))
    start = np.append(form.alpha[reached], form.atom)
    offset = means - start @ means
    return [
        float(sum(comb(k, j) * start @ (offset**j * left[k - j]) for j in range(k + 1)))
        for k in range(highest + 1)
    ]
