"""The general phase-type distribution."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase import closure, integrals
from sojourn.phase.generator import Generator, entries, probabilities
from sojourn.phase.pointwise import Pointwise

if TYPE_CHECKING:
    from sojourn.phase.families import CF1, Coxian

MAX_MOMENT = 10_000


class PhaseType(Pointwise):
    """The time until a Markov chain is absorbed.

    It behaves like a frozen `scipy.stats` distribution. ``a + b`` is the sum of independent times, and
    ``3.0 * a`` a time three times as long.

    Parameters
    ----------
    alpha : array_like
        The probability of starting in each phase. What they leave of one is an atom at zero.
    T : array_like or sparse matrix
        The sub-generator: rates between phases off the diagonal, and rows that sum to at most zero.
    exit_rates : array_like, optional
        Minus the row sums of `T`. Give them only if some would be lost in the rounding of the diagonal.

    Examples
    --------
    >>> d = sj.PhaseType([0.5, 0.5], [[-1, 1], [0, -4]])
    >>> d.mean(), round(d.ppf(0.99), 3)
    (0.75, 4.2)
    """

    # Makes numpy scalars leave ``np.float64(3) * d`` to `__rmul__`.
    __array_ufunc__ = None

    def __init__(self, alpha: ArrayLike, T: Any, *, exit_rates: ArrayLike | None = None):
        self._build(alpha, Generator.from_matrix(T, exit_rates))

    def _build(self, alpha: ArrayLike, generator: Generator) -> None:
        self._alpha, self._atom = probabilities("alpha", alpha, length=generator.order)
        self._generator = generator
        self._engine = _core.phase.Engine(self._alpha, self._atom, generator)
        self._matrix: Any = None
        self._times: Floats | None = None
        self._factors: Any = None

    @staticmethod
    def _from_parts(parts: closure.Parts) -> PhaseType:
        model = PhaseType.__new__(PhaseType)
        model._build(closure.with_atom(parts.alpha, parts.atom), parts.generator)
        return model

    @staticmethod
    def _from_jumps(alpha: ArrayLike, jumps: Any, exit_rates: ArrayLike) -> PhaseType:
        """From the rates off the diagonal of `jumps`, dense or sparse, and exact exit rates."""
        sources, targets, rates, diagonal = entries(jumps)
        exits = _checks.non_negative(
            "exit_rates", _checks.vector("exit_rates", exit_rates, length=len(diagonal))
        )
        totals = exits + np.bincount(sources, rates, len(exits))
        model = PhaseType.__new__(PhaseType)
        model._build(alpha, Generator.build(sources, targets, rates, exits, totals, hasattr(jumps, "nnz")))
        return model

    def _parts(self) -> closure.Parts:
        return closure.Parts(self._alpha, self._atom, self._generator)

    def _arguments(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "T": self.T, "exit_rates": self.exit_rates}

    def __repr__(self) -> str:
        if type(self) is PhaseType:
            return f"PhaseType(order={self.order}, mean={self.mean():.4g})"
        return super().__repr__()

    @property
    def alpha(self) -> Floats:
        """The probability of starting in each phase."""
        return self._alpha

    @property
    def T(self) -> Any:
        """The sub-generator: a `csr_array` if it was given sparse or built with over 2,000 phases."""
        if self._generator.sparse:
            return self._generator.matrix(sparse=True)
        if self._matrix is None:
            self._matrix = self._generator.matrix(sparse=False)
        return self._matrix

    @property
    def exit_rates(self) -> Floats:
        """The rate of absorption from each phase."""
        return self._generator.exits

    @property
    def order(self) -> int:
        """The number of phases."""
        return self._generator.order

    def moment(self, order: int) -> float:
        """The raw moment ``E[X ** order]``.

        Examples
        --------
        >>> sj.Exponential(2.0).moment(3)
        0.75
        """
        order = _checks.whole_number("order", order, most=MAX_MOMENT)
        return next(islice(self._moments(1.0), order, None))

    def mean(self) -> float:
        """The mean.

        Examples
        --------
        >>> sj.Erlang(3, 2.0).mean()
        1.5
        """
        return float(self._occupation().sum())

    def var(self) -> float:
        """The variance.

        Examples
        --------
        >>> round(sj.Erlang(3, 2.0).var(), 6)
        0.75
        """
        return self.std() * self.std()

    def std(self) -> float:
        """The standard deviation.

        Examples
        --------
        >>> sj.Erlang(4, 2.0).std()
        1.0
        """
        unit = self._unit()
        _, first, second = islice(self._moments(unit), 3)
        return unit * math.sqrt(second - first * first)

    def stats(self, moments: str = "mv") -> Any:
        """Some of the mean, variance, skewness and excess kurtosis, named by the letters of ``"mvsk"``.

        Examples
        --------
        >>> np.round(sj.Exponential(1.0).stats("mvsk"), 6)
        array([1., 1., 2., 6.])
        """
        if not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments is {moments!r}; use the letters of 'mvsk'")
        _, m1, m2, m3, m4 = islice(self._moments(self._unit()), 5)
        variance = (m2 - m1**2) or math.nan
        values = {
            "m": self.mean(),
            "v": self.var(),
            "s": (m3 - 3 * m1 * m2 + 2 * m1**3) / variance / math.sqrt(variance),
            "k": (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance / variance - 3,
        }
        chosen = tuple(value for letter, value in values.items() if letter in moments)
        return chosen if len(chosen) > 1 else chosen[0]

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
        return integrals.entropy(self)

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
        return integrals.expect(self, func or float, lb, ub, conditional)

    def laplace(self, s: ArrayLike) -> Any:
        """The Laplace transform ``E[exp(-s X)]`` at real or complex `s`. It is infinite where it diverges.

        Examples
        --------
        >>> sj.Erlang(2, 1.0).laplace([0.0, 1.0])
        array([1.  , 0.25])
        """
        return integrals.laplace(self, s)

    def to_cf1(self) -> CF1:
        """The same distribution in canonical form. The model must be acyclic, in any order of phases.

        Examples
        --------
        >>> sj.Hyperexponential([0.5, 0.5], [1.0, 4.0]).to_cf1()
        CF1(alpha=[0.375, 0.625], rates=[1, 4])
        """
        from sojourn.phase.families import CF1

        weights, rates = self._engine.canonical(Call())
        return CF1(closure.with_atom(weights[::-1], self._atom), rates[::-1])

    def to_coxian(self) -> Coxian:
        """The same distribution as a Coxian with falling rates. The model must be acyclic.

        Examples
        --------
        >>> sj.Hyperexponential([0.5, 0.5], [1.0, 4.0]).to_coxian()
        Coxian(rates=[4, 1], continue_probs=[0.375])
        """
        from sojourn.phase.families import Coxian

        weights, rates = self._engine.canonical(Call())
        remaining = np.cumsum(weights[::-1])[::-1]
        used = remaining[:-1] > 0
        onward = np.divide(remaining[1:], remaining[:-1], out=np.zeros(len(used)), where=used)
        leaving = np.divide(weights[:-1], remaining[:-1], out=np.ones(len(used)), where=used)
        return Coxian(rates, continue_probs=onward, exit_probs=leaving, atom=self._atom)

    def to_scipy(self) -> Any:
        """A `scipy.stats` random variable, for `truncate`, `Mixture` and `order_statistic`.

        Examples
        --------
        >>> from scipy import stats
        >>> round(stats.truncate(sj.Exponential(1.0).to_scipy(), lb=1.0).ccdf(2.0), 4)
        0.3679
        """
        from sojourn.phase.scipy_adapter import random_variable

        return random_variable(self)

    def __add__(self, other: PhaseType) -> PhaseType:
        if not isinstance(other, PhaseType):
            return NotImplemented
        return self._from_parts(closure.convolved(self._parts(), other._parts()))

    def __radd__(self, other: int) -> PhaseType:
        # The built-in sum starts from zero.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> PhaseType:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return self._from_parts(closure.scaled(self._parts(), _checks.number("the factor", factor)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> PhaseType:
        return self * (1 / _checks.number("the divisor", divisor))

    def _occupation(self) -> Floats:
        if self._times is None:
            self._times = self._times_from(self._alpha[self._engine.reached()])
        return self._times

    def _times_from(self, start: Floats) -> Floats:
        """``start @ inv(-T)`` on the phases that can be reached."""
        times = self._engine.occupation(start, Call())
        if times is not None:
            return times
        if self._factors is None:
            from scipy.sparse.linalg import splu

            self._factors = splu(-integrals.reached_matrix(self, sparse=True).T.tocsc())
        return np.asarray(self._factors.solve(start))

    def _unit(self) -> float:
        """A power of two near the mean, in which moments neither overflow nor underflow."""
        return math.ldexp(1.0, math.frexp(self.mean() / ((self._alpha.sum()) or 1.0))[1])

    def _moments(self, unit: float) -> Iterator[float]:
        """The raw moments of ``X / unit``, from order zero."""
        yield 1.0
        times, exponent = self._occupation(), 0
        for k in count(1):
            mantissa, shift = math.frexp(times.sum() / unit)
            exponent += shift
            yield math.ldexp(mantissa, exponent) if exponent <= 1024 else math.inf
            times = (k + 1) * self._times_from(np.ldexp(times / unit, -shift))
