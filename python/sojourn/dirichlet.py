"""The discretized Dirichlet distribution and its perfect samplers."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import _checks, _core
from sojourn._checks import Floats, Seed, Size
from sojourn._model import Model
from sojourn._runtime import Call

__all__ = ["DiscretizedDirichlet"]


class DiscretizedDirichlet(Model):
    """Positive integers ``x`` that add up to `total`, with weight ``prod(x ** (alpha - 1))``.

    ``x / total`` is a Dirichlet vector on a grid. Every part is at least one step of the grid, so parameters
    of zero are allowed.

    Parameters
    ----------
    alpha : array_like
        One parameter for each part, in any order, from 0 to 1e9. There are 2 to 5,000 parts.
    total : int
        The sum of the parts. It is at least their number and at most 10,000,000, and the product of the two
        is at most 50,000,000.

    References
    ----------
    Matsui and Kijima, "Polynomial time perfect sampler for discretized Dirichlet distribution".

    Examples
    --------
    >>> d = sj.DiscretizedDirichlet([0.5, 1, 2], 100)
    >>> d.rvs(4, rng=1).sum(axis=1)
    array([100, 100, 100, 100])
    """

    def __init__(self, alpha: ArrayLike, total: int):
        self._alpha: Floats = _checks.frozen(_checks.non_negative("alpha", _checks.vector("alpha", alpha)))
        self._total = _checks.whole_number(
            "total", total, least=len(self._alpha), most=_core.dirichlet.MAX_TOTAL
        )
        self._law = _core.dirichlet.Law(self._alpha.tolist(), self._total)

    def _arguments(self) -> dict[str, Any]:
        return {"alpha": self._alpha, "total": self._total}

    @property
    def alpha(self) -> Floats:
        """The parameters, in the order given."""
        return self._alpha

    @property
    def total(self) -> int:
        """The sum of the parts."""
        return self._total

    def mean(self) -> Floats:
        """The mean of each part.

        Examples
        --------
        >>> sj.DiscretizedDirichlet([2, 1], 4).mean().round(3)
        array([2.333, 1.667])
        """
        return self._law.means(Call())

    def cov(self) -> Floats:
        """The covariance matrix of the parts.

        Examples
        --------
        >>> sj.DiscretizedDirichlet([1, 1], 3).cov()
        array([[ 0.25, -0.25],
               [-0.25,  0.25]])
        """
        return self._law.covariance(Call())

    def marginal_pmf(self, i: int) -> Floats:
        """The distribution of one part.

        Parameters
        ----------
        i : int
            The index of the part. A negative index counts from the end.

        Returns
        -------
        ndarray of length ``total + 1``
            Entry ``k`` is the probability that the part equals ``k``.

        Examples
        --------
        >>> sj.DiscretizedDirichlet([2, 1], 5).marginal_pmf(0)
        array([0. , 0.1, 0.2, 0.3, 0.4, 0. ])
        """
        parts = len(self._alpha)
        return self._law.marginal(_checks.whole_number("i", i, least=-parts, most=parts - 1) % parts, Call())

    def logpmf(self, x: ArrayLike) -> Floats | np.float64:
        """The logarithm of `pmf`, which stays finite where that underflows.

        Parameters
        ----------
        x : array_like
            States, with the parts along the last axis.

        Examples
        --------
        >>> sj.DiscretizedDirichlet([2000, 1], 5).logpmf([1, 4]).round(1)
        -2771.2
        """
        states = _checks.floats("x", x)
        if states.shape[-1:] != self._alpha.shape:
            raise ValueError(
                f"x has shape {states.shape}; its last axis must hold the {len(self._alpha)} parts"
            )
        typical, log_normalizer = self._law.log_normalizer(Call())
        with np.errstate(all="ignore"):
            possible = ((states >= 1) & (states % 1 == 0)).all(axis=-1) & (states.sum(axis=-1) == self._total)
            # Ratios to typical values keep the digits that large parameters would cancel.
            ratios = states / typical
            logs = np.where(ratios < 0.5, np.log(ratios), np.log1p((states - typical) / typical))
            inside = np.minimum(logs @ (self._alpha - 1) - log_normalizer, 0.0)
        outside = np.where(np.isnan(states).any(axis=-1), np.nan, -np.inf)
        return np.where(possible, inside, outside)[()]

    def pmf(self, x: ArrayLike) -> Floats | np.float64:
        """The probability of each state, which is zero outside the support.

        Parameters
        ----------
        x : array_like
            States, with the parts along the last axis.

        Examples
        --------
        >>> sj.DiscretizedDirichlet([2, 1], 5).pmf([[3, 2], [3, 3]])
        array([0.3, 0. ])
        """
        return np.exp(self.logpmf(x))

    def rvs(
        self,
        size: Size = None,
        *,
        rng: Seed = None,
        method: Literal["cftp", "direct"] = "cftp",
        workers: int | None = None,
        random_state: Seed = None,
    ) -> NDArray[np.int64]:
        """Independent draws from the exact distribution, with no burn-in to choose.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The number of draws. The default is a single draw.
        rng : int or numpy.random.Generator, optional
            The source of randomness. A seed gives the same draws for any number of workers.
        method : {"cftp", "direct"}
            Monotone coupling from the past, or splitting the total by convolved weights. The time of
            ``"cftp"`` grows with the cube of the number of parts, so prefer ``"direct"`` for many parts.
        workers : int, optional
            The number of threads. The default is every core.
        random_state : optional
            Another name for `rng`.

        Returns
        -------
        ndarray of integers
            Of shape ``(*size, len(alpha))``, with the parts in the order of `alpha`.

        Examples
        --------
        >>> sj.DiscretizedDirichlet([0, 3, 1e-5], 50).rvs(1000, rng=1, method="direct").shape
        (1000, 3)
        """
        samplers = {"cftp": self._law.sample_cftp, "direct": self._law.sample_direct}
        sample = samplers[_checks.choice("method", method, samplers)]
        shape = _checks.sample_shape(size, width=len(self._alpha))
        call = Call(workers=workers)
        draws = np.empty((*shape, len(self._alpha)), dtype=np.int64)
        sample(_checks.draw_seed(rng, random_state), draws.reshape(-1), call)
        return draws
