"""Standard errors that allow for the baseline being estimated."""

from __future__ import annotations

import math

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn._warnings import AccuracyWarning, warn
from sojourn.fitting.regression.design import Design

# A baseline has directions in which the likelihood is flat, and an ascent ends near their maximum, not on it.
# Such a direction is credited with this share of the information that complete data would carry, or failing
# that with more.
_LEAST_SHARES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)


def standard_errors(outcome: _core.regression.Outcome, design: Design) -> tuple[Floats, float]:
    """Those of the coefficients, and that of the log of the tail index, which is infinite if unknown."""
    size, count = math.isqrt(len(outcome.information)), len(design.origin)
    covariance = _inverse(np.reshape(outcome.information, (size, size)), count) if size else None
    if covariance is None:
        if count:
            warn(
                "the likelihood is flat in some combination of the coefficients, so their standard errors "
                "are infinite; use fewer covariates or phases",
                AccuracyWarning,
            )
        return np.full(count, np.inf), math.inf
    variances = np.einsum("ij,ij->i", design.mixing @ covariance[:count, :count], design.mixing)
    tail = np.array(outcome.tail_gradient)
    return np.sqrt(variances), math.sqrt(abs(tail @ covariance @ tail)) if tail.size else math.inf


def _inverse(information: Floats, count: int) -> Floats | None:
    """The inverse of the observed information, whose first `count` rows are those of the coefficients.

    There is none unless the Schur complement, which is the curvature of their profile likelihood, is
    positive.
    """
    if not np.isfinite(information).all():
        return None
    information = (information + information.T) / 2
    shares, directions = np.linalg.eigh(information[count:, count:])
    cross = information[:count, count:] @ directions
    for least in _LEAST_SHARES:
        credited = np.maximum(np.abs(shares), least)
        if (np.linalg.eigvalsh(information[:count, :count] - cross / credited @ cross.T) > 0).all():
            information[count:, count:] = directions * credited @ directions.T
            return np.asarray(np.linalg.inv(information))
    return None
