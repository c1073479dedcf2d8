"""The methods that every distribution has, all of which rest on its evaluator."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _hooks
from sojourn._checks import Floats, Seed, Size
from sojourn._model import Model
from sojourn.phase import integrals
from sojourn.phase.evaluator import Evaluator, Function
from sojourn.phase.scipy_adapter import random_variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_MOMENT = 10_000


class Distribution(Model):
    """The law of a time.

    Shapes, scalars, NaN and values outside the support behave as in a frozen scipy distribution.
    """

    _evaluator: Evaluator

    # Makes numpy scalars leave ``np.float64(3) * d`` to `__rmul__`.
    __array_ufunc__ = None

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
            The same seed gives the same draws, on any number of cores. Without one, they follow
            `numpy.random.seed`.
        random_state : optional
            Another name for `rng`.

        Examples
        --------
        >>> sj.Erlang(3, 2.0).rvs((2, 5), rng=1).shape
        (2, 5)
        """
        seed = _checks.draw_seed(rng, random_state)
        shape = _checks.sample_shape(size)
        return self._evaluator.sample(seed, math.prod(shape)).reshape(shape)[()]

    def moment(self, order: int) -> float:
        """The raw moment ``E[X ** order]``, which is `inf` if it does not exist.

        Examples
        --------
        >>> sj.Exponential(2.0).moment(3)
        0.75
        """
        return self._moment(_checks.whole_number("order", order, most=MAX_MOMENT))

    def mean(self) -> float:
        """The mean.

        Examples
        --------
        >>> sj.Erlang(3, 2.0).mean()
        1.5
        """
        return self._moment(1)

    def var(self) -> float:
        """The variance.

        Examples
        --------
        >>> round(sj.Erlang(3, 2.0).var(), 6)
        0.75
        """
        deviation = self.std()
        return deviation * deviation

    def std(self) -> float:
        """The standard deviation.

        Examples
        --------
        >>> sj.Erlang(4, 2.0).std()
        1.0
        """
        unit, central = self._central_moments(2)
        return unit * math.sqrt(central[2])

    def stats(self, moments: str = "mv") -> Any:
        """Some of the mean, variance, skewness and excess kurtosis, named by the letters of ``"mvsk"``.

        One that does not exist is `inf`, or NaN if it is a ratio to an infinite variance.

        Examples
        --------
        >>> np.round(sj.Exponential(1.0).stats("mvsk"), 6)
        array([1., 1., 2., 6.])
        """
        if not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments is {moments!r}; use the letters of 'mvsk'")
        values = {"m": self.mean(), "v": self.var()}
        if set(moments) & set("sk"):
            _, (_, _, second, third, fourth) = self._central_moments(4)
            variance = second or math.nan
            values |= {"s": third / variance / math.sqrt(variance), "k": fourth / variance / variance - 3}
        chosen = tuple(value for letter, value in values.items() if letter in moments)
        return chosen if len(chosen) > 1 else chosen[0]

    def limited_mean(self, t: ArrayLike) -> Any:
        """The mean of ``min(X, t)``: the restricted mean of a trial, or the cost of capped claims.

        Parameters
        ----------
        t : array_like
            Limits. The cost of the layer from a to b is ``limited_mean(b) - limited_mean(a)``.

        Examples
        --------
        >>> sj.Exponential(1.0).limited_mean([1.0, np.inf]).round(4)
        array([0.6321, 1.    ])
        """
        limits = _checks.floats("t", t)
        means, inside = limits.copy(), (limits > 0) & (limits < np.inf)
        if inside.any():
            means[inside] = self._limited_means(limits[inside])
        if np.isposinf(limits).any():
            means[np.isposinf(limits)] = self.mean()
        return means[()]

    def tail_mean(self, p: ArrayLike) -> Any:
        """The mean beyond the `p` quantile: the expected shortfall, or tail value at risk.

        It is the mean of the highest share ``1 - p`` of the times, so zeros count if an atom passes `p`.

        Parameters
        ----------
        p : array_like
            Probabilities, such as 0.99 for the worst one in a hundred.

        Examples
        --------
        >>> round(sj.Exponential(1.0).tail_mean(0.99), 4)
        5.6052
        """
        levels = _checks.floats("p", p)
        _checks.require("p", levels, ~((levels < 0) | (levels > 1)), "it must lie between 0 and 1")
        means, inside = levels.copy(), levels < 1
        if inside.any():
            means[inside] = self._upper_parts(levels[inside]) / (1 - levels[inside])
        if (levels == 1).any():
            means[levels == 1] = self.ppf(1.0)
        return means[()]

    def median(self) -> float:
        """The median.

        Examples
        --------
        >>> round(sj.Exponential(1.0).median(), 4)
        0.6931
        """
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The range that holds this share of the mass, with equal tails on both sides.

        Examples
        --------
        >>> np.round(sj.Exponential(1.0).interval(0.95), 3)
        array([0.025, 3.689])
        """
        share = _checks.floats("confidence", confidence)
        _checks.require("confidence", share, ~((share < 0) | (share > 1)), "it must lie between 0 and 1")
        return self.ppf((1 - share) / 2), self.isf((1 - share) / 2)

    def support(self) -> tuple[float, float]:
        """The ends of the support.

        Examples
        --------
        >>> sj.Exponential(1.0).support()
        (0.0, inf)
        """
        return 0.0, math.inf

    def entropy(self) -> float:
        """The differential entropy, the integral of ``-pdf * logpdf``. An atom at zero adds nothing.

        Examples
        --------
        >>> round(sj.Exponential(1.0).entropy(), 8)
        1.0
        """
        return integrals.entropy(self._evaluator)

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        *,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """The expected value of a function of the time, by quadrature. An atom at zero counts.

        Parameters
        ----------
        func : callable, optional
            A function of one number. The default is the time itself.
        lb, ub : float, optional
            Count only the times between these bounds.
        conditional : bool
            Divide by the probability of the bounds.

        Examples
        --------
        >>> round(sj.Exponential(1.0).expect(lb=3, conditional=True), 8)
        4.0
        """
        lower, upper = -math.inf if lb is None else float(lb), math.inf if ub is None else float(ub)
        if not lower <= upper:
            raise ValueError(f"lb is {lb} and ub is {ub}; lb must be a number of at most ub")
        if conditional and integrals.log_probability(self._evaluator, lower, upper) == -math.inf:
            raise ValueError(
                f"lb is {lb} and ub is {ub}, which leaves no probability to condition on; widen them"
            )
        return self._expect(func, lower, upper, conditional)

    def to_scipy(self) -> Any:
        """A `scipy.stats` random variable, for `truncate`, `Mixture` and `order_statistic`.

        Examples
        --------
        >>> from scipy import stats
        >>> round(stats.truncate(sj.Exponential(1.0).to_scipy(), lb=1.0).ccdf(2.0), 4)
        0.3679
        """
        return random_variable(self, self._evaluator.atom)

    def plot(self) -> Figure:
        """Draw the density, the tail and the hazard. It needs the ``plot`` extra.

        Examples
        --------
        >>> len(sj.Erlang(3, 2.0).plot().axes)
        3
        """
        figure: Figure = _hooks.plot(self)
        return figure

    @abstractmethod
    def _moment(self, order: int) -> float:
        """A raw moment."""

    @abstractmethod
    def _central_moments(self, highest: int) -> tuple[float, list[float]]:
        """A unit that keeps them in range, and the central moments of ``X / unit`` from order zero."""

    @abstractmethod
    def _limited_means(self, limits: Floats) -> Floats:
        """`limited_mean` at positive, finite limits."""

    @abstractmethod
    def _upper_parts(self, levels: Floats) -> Floats:
        """The part of the mean that lies beyond the quantile of each level below one."""

    def _expect(
        self, func: Callable[[float], float] | None, lower: float, upper: float, given: bool
    ) -> float:
        return integrals.expect(self._evaluator, func or float, lower, upper, given)

    def _evaluate(self, function: Function, x: ArrayLike) -> Any:
        times = _checks.floats("x", x)
        return self._evaluator.evaluate(function, times.reshape(-1)).reshape(times.shape)[()]

    def _invert(self, q: ArrayLike, *, upper: bool) -> Any:
        levels = _checks.floats("q", q)
        return self._evaluator.invert(levels.reshape(-1), upper=upper).reshape(levels.shape)[()]


def evaluator_of(model: Distribution) -> Evaluator:
    """The method behind a distribution, for the rest of the library."""
    return model._evaluator
