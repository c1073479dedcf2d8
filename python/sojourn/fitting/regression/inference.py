"""Standard errors of the coefficients that allow for the baseline being estimated."""

from __future__ import annotations

import numpy as np

from sojourn._checks import Floats

# A baseline has directions in which the likelihood is flat, and an ascent ends near their maximum, not on it.
# Such a direction is credited with this share of the information that complete data would carry, or failing
# that with more.
_LEAST_SHARES = (1e-6, 1e-5, 1e-4, 1e-3)


def covariance(information: Floats, count: int) -> Floats | None:
    """The first `count` rows and columns of the inverse of the observed information, if it is positive.

    That is the inverse of the Schur complement, which is the curvature of the profile likelihood.
    """
    if not np.isfinite(information).all():
        return None
    information = (information + information.T) / 2
    shares, directions = np.linalg.eigh(information[count:, count:])
    cross = information[:count, count:] @ directions
    for least in _LEAST_SHARES:
        profile = information[:count, :count] - cross / np.maximum(np.abs(shares), least) @ cross.T
        if np.linalg.eigvalsh(profile)[0] > 0:
            return np.asarray(np.linalg.inv(profile))
    return None
