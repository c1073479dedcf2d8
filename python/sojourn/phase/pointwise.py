"""The methods of a distribution that map an array through the core."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _core
from sojourn._checks import Floats, Seed, Size
from sojourn._model import Model
from sojourn._runtime import Call


class Pointwise(Model):
    """Shapes, scalars, NaN and values outside the support behave as in a frozen scipy distribution."""

    _engine: _core.phase.Engine

    @abstractmethod
    def _occupation(self) -> Floats:
        """The expected time in each phase that can be reached."""

    def pdf(self, x: ArrayLike) -> Any:
        """The density. An atom at zero is no part of it.

        Parameters
        ----------
        x : array_like
            Times.

        Examples
        --------
        >>> round(sj.Erlang(2, 1.0).pdf(1.0), 4)
        0.3679
        """
        return self._evaluate("pdf", x)

    def logpdf(self, x: ArrayLike) -> Any:
        """The log of the density, finite where `pdf` underflows.

        Parameters
        ----------
        x : array_like
            Times.

        Examples
        --------
        >>> round(sj.Erlang(2, 1.0).logpdf(1000.0), 2)
        -993.09
        """
        return self._evaluate("logpdf", x)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a time of at most `x`.

        Parameters
        ----------
        x : array_like
            Times.

        Examples
        --------
        >>> sj.Exponential(2.0).cdf([0.0, 0.5]).round(4)
        array([0.    , 0.6321])
        """
        return self._evaluate("cdf", x)

    def logcdf(self, x: ArrayLike) -> Any:
        """The log of `cdf`, finite where that underflows.

        Parameters
        ----------
        x : array_like
            Times.

        Examples
        --------
        >>> round(sj.Erlang(200, 1.0).logcdf(1.0), 2)
        -864.23
        """
        return self._evaluate("logcdf", x)

    def sf(self, x: ArrayLike) -> Any:
        """The probability of a time above `x`.

        Parameters
        ----------
        x : array_like
            Times.

        Examples
        --------
        >>> f"{sj.Exponential(1.0).sf(100.0):.3e}"
        '3.720e-44'
        """
        return self._evaluate("sf", x)

    def logsf(self, x: ArrayLike) -> Any:
        """The log of `sf`, finite where that underflows.

        Parameters
        ----------
        x : array_like
            Times.

        Examples
        --------
        >>> round(sj.Exponential(2.0).logsf(1e6))
        -2000000
        """
        return self._evaluate("logsf", x)

    def hazard(self, x: ArrayLike) -> Any:
        """The failure rate, ``pdf(x) / sf(x)``.

        Parameters
        ----------
        x : array_like
            Times.

        Examples
        --------
        >>> round(sj.Erlang(2, 1.0).hazard(3.0), 4)
        0.75
        """
        return self._evaluate("hazard", x)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile: the least time at which `cdf` reaches `q`.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Examples
        --------
        >>> round(sj.Exponential(1.0).ppf(0.99), 4)
        4.6052
        """
        return self._invert(q, upper=False)

    def isf(self, q: ArrayLike) -> Any:
        """The least time at which `sf` falls to `q`. Use it for tiny tail probabilities.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Examples
        --------
        >>> round(sj.Exponential(1.0).isf(1e-50), 4)
        115.1293
        """
        return self._invert(q, upper=True)

    def rvs(self, size: Size = None, *, rng: Seed = None, random_state: Seed = None) -> Any:
        """Random draws.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. Without it, one number.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same draws, on any number of cores.
        random_state : optional
            Another name for `rng`.

        Examples
        --------
        >>> sj.Erlang(3, 2.0).rvs((2, 5), rng=1).shape
        (2, 5)
        """
        seed = _checks.seed(rng, random_state)
        draws = np.empty(_checks.sample_shape(size))
        self._engine.sample(seed, self._occupation(), draws.reshape(-1), Call())
        return draws[()]

    def _evaluate(self, name: str, x: ArrayLike) -> Any:
        times = _checks.floats("x", x)
        values = np.zeros(times.shape)
        self._engine.evaluate(name, times.reshape(-1), values.reshape(-1), Call())
        return values[()]

    def _invert(self, q: ArrayLike, *, upper: bool) -> Any:
        values = _checks.floats("q", q).copy()
        self._engine.invert(values.reshape(-1), upper, self._occupation().sum(), Call())
        return values[()]
