"""The general phase-type distribution, and the two canonical forms to which an acyclic one converts."""

from __future__ import annotations

import numbers
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._model import brief
from sojourn._runtime import Call
from sojourn.phase import closure, integrals
from sojourn.phase.base import Distribution
from sojourn.phase.central import central_moments
from sojourn.phase.evaluator import Evaluator, Scaled
from sojourn.phase.generator import Generator, checked_rates, first_phase, in_series
from sojourn.phase.quadrature import survival_areas
from sojourn.phase.representation import Representation
from sojourn.phase.stages import stages_of

# A CF1 is shown by its stages if it has more phases than an array shows, in no more stages than these.
_FEW_PHASES = 6
_FEW_STAGES = 8


class PhaseType(Distribution):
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

    def __init__(self, alpha: ArrayLike, T: Any, *, exit_rates: ArrayLike | None = None):
        self._build(alpha, Generator.from_matrix(T, exit_rates))

    def _build(self, alpha: ArrayLike, generator: Generator) -> None:
        self._adopt(Representation.checked(alpha, generator))

    def _adopt(self, form: Representation, evaluator: Evaluator | None = None) -> None:
        form.engine  # noqa: B018  (it is built now, since it refuses a chain that is never absorbed)
        self._form, self._evaluator = form, evaluator or form
        self._matrix: Any = None

    def _arguments(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "T": self.T, "exit_rates": self.exit_rates}

    def __repr__(self) -> str:
        if type(self) is PhaseType:
            return f"PhaseType(order={self.order}, mean={self.mean():.4g})"
        return super().__repr__()

    @property
    def alpha(self) -> Floats:
        """The probability of starting in each phase."""
        return self._form.alpha

    @property
    def T(self) -> Any:
        """The sub-generator: a `csr_array` if it was given sparse or built with over 2,000 phases."""
        if self._form.generator.sparse:
            return self._form.generator.matrix(sparse=True)
        if self._matrix is None:
            self._matrix = self._form.generator.matrix(sparse=False)
        return self._matrix

    @property
    def exit_rates(self) -> Floats:
        """The rate of absorption from each phase."""
        return self._form.generator.exits

    @property
    def order(self) -> int:
        """The number of phases."""
        return self._form.generator.order

    def laplace(self, s: ArrayLike) -> Any:
        """The Laplace transform ``E[exp(-s X)]`` at real or complex `s`. It is infinite where it diverges.

        Examples
        --------
        >>> sj.Erlang(2, 1.0).laplace([0.0, 1.0])
        array([1.  , 0.25])
        """
        return integrals.laplace(self._form, s)

    def to_cf1(self) -> CF1:
        """The same distribution in canonical form. The model must be acyclic, in any order of phases.

        Examples
        --------
        >>> sj.Hyperexponential([0.5, 0.5], [1.0, 4.0]).to_cf1()
        CF1(alpha=[0.375, 0.625], rates=[1, 4])
        """
        weights, rates = self._form.engine.canonical(Call())
        return CF1(closure.with_atom(weights[::-1], self._form.atom), rates[::-1])

    def to_coxian(self) -> Coxian:
        """The same distribution as a Coxian with falling rates. The model must be acyclic.

        Examples
        --------
        >>> sj.Hyperexponential([0.5, 0.5], [1.0, 4.0]).to_coxian()
        Coxian(rates=[4, 1], continue_probs=[0.375])
        """
        weights, rates = self._form.engine.canonical(Call())
        remaining = np.cumsum(weights[::-1])[::-1]
        used = remaining[:-1] > 0
        onward = np.divide(remaining[1:], remaining[:-1], out=np.zeros(len(used)), where=used)
        leaving = np.divide(weights[:-1], remaining[:-1], out=np.ones(len(used)), where=used)
        return Coxian(rates, continue_probs=onward, exit_probs=leaving, atom=self._form.atom)

    def _moment(self, order: int) -> float:
        return next(islice(self._form.moments(1.0), order, None))

    def _central_moments(self, highest: int) -> tuple[float, list[float]]:
        unit = self._form.time_unit()
        return unit, central_moments(self._form, unit, highest)

    def _limited_means(self, limits: Floats) -> Floats:
        return np.minimum(self._survival_areas(limits, upper=False), limits)

    def _upper_parts(self, levels: Floats) -> Floats:
        quantiles: Floats = self.ppf(levels)
        return (1 - levels) * quantiles + self._survival_areas(quantiles, upper=True)

    def _survival_areas(self, times: Floats, *, upper: bool) -> Floats:
        # With an evaluator of its own, the phases are slow to step through, or only stand in for the law.
        if self._evaluator is not self._form or not self.alpha.any():
            return survival_areas(self._evaluator, times, upper=upper)
        return self.mean() * self._form.equilibrium.evaluate("sf" if upper else "cdf", times)

    def __add__(self, other: PhaseType) -> PhaseType:
        if not isinstance(other, PhaseType):
            return NotImplemented
        return from_closure(closure.convolved(self._form, other._form))

    def __radd__(self, other: int) -> PhaseType:
        # The built-in sum starts from zero.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> PhaseType:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        scale = _checks.number("the factor", factor)
        own = None if self._evaluator is self._form else Scaled(self._evaluator, scale)
        return from_closure(closure.scaled(self._form, scale), own)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> PhaseType:
        return self * (1 / _checks.number("the divisor", divisor))


def representation_of(model: PhaseType) -> Representation:
    """What the rest of the library may know of a model beyond its public members."""
    return model._form


def phase_type(form: Representation, evaluator: Evaluator | None = None) -> PhaseType:
    """The model of a representation, which an `evaluator` of the same law may evaluate in its place."""
    model = PhaseType.__new__(PhaseType)
    model._adopt(form, evaluator)
    return model


def from_closure(form: Representation, evaluator: Evaluator | None = None) -> PhaseType:
    """The model of a computed representation, whose `alpha` and atom may disagree by rounding."""
    alpha = closure.with_atom(form.alpha, form.atom)
    return phase_type(Representation.checked(alpha, form.generator), evaluator)


class WithRates(PhaseType):
    """A family whose parameters include the rate of each phase."""

    @property
    def rates(self) -> Floats:
        """The rate of each phase."""
        return self._form.generator.totals


class Coxian(WithRates):
    """Phases in a row, which the chain may leave after any of them.

    Parameters
    ----------
    rates : array_like
        The rate of each of the n phases.
    continue_probs, exit_probs : array_like
        For each phase but the last, the probability of going on, or that of leaving. Give either, by keyword,
        since other libraries disagree on which comes by position. If both are given they must sum to one.
    atom : float, optional
        The probability of a time of zero.

    Examples
    --------
    >>> sj.Coxian([1.0, 4.0], continue_probs=[0.5]).mean()
    1.125
    """

    def __init__(
        self,
        rates: ArrayLike,
        *,
        continue_probs: ArrayLike | None = None,
        exit_probs: ArrayLike | None = None,
        atom: float = 0.0,
    ):
        checked = checked_rates(rates)
        self._onward, self._leaving = _branches(continue_probs, exit_probs, len(checked) - 1)
        self._skipping = _checks.number("atom", atom, zero=True)
        if self._skipping > 1:
            raise ValueError(f"atom is {atom}; it must lie between 0 and 1")
        generator = Generator.series(
            checked, checked[:-1] * self._onward, checked * np.append(self._leaving, 1)
        )
        self._build((1 - self._skipping) * first_phase(len(checked)), generator)

    @property
    def continue_probs(self) -> Floats:
        """The probability of going on from each phase but the last."""
        return self._onward

    @property
    def exit_probs(self) -> Floats:
        """The probability of leaving from each phase but the last."""
        return self._leaving

    def _arguments(self) -> dict[str, Any]:
        branches = {"continue_probs": self._onward, "exit_probs": self._leaving}
        return {"rates": self.rates, **branches, "atom": self._skipping}

    def __repr__(self) -> str:
        atom = f", atom={brief(self._skipping)}" if self._skipping else ""
        return f"Coxian(rates={brief(self.rates)}, continue_probs={brief(self._onward)}{atom})"


def _branches(onward: ArrayLike | None, leaving: ArrayLike | None, length: int) -> tuple[Floats, Floats]:
    """Both kinds of probability. Each is kept as given, since one minus the other loses a tiny one."""

    def checked(name: str, values: ArrayLike) -> Floats:
        array = _checks.vector(name, values, length=length)
        _checks.require(name, array, (array >= 0) & (array <= 1), "it must lie between 0 and 1")
        return array

    if onward is None and leaving is None and length > 0:
        raise ValueError(f"continue_probs and exit_probs are both missing; give either, with {length} values")
    if leaving is None:
        going = checked("continue_probs", [] if onward is None else onward)
        ending = 1 - going
    else:
        ending = checked("exit_probs", leaving)
        going = 1 - ending if onward is None else checked("continue_probs", onward)
    mend = "it must be one minus continue_probs, so give only one of the two"
    _checks.require("exit_probs", ending, abs(going + ending - 1) < 1e-12, mend)
    return _checks.frozen(going), _checks.frozen(ending)


class CF1(WithRates):
    """Canonical form 1: phases in a row with rising rates, entered anywhere and left at the end.

    Every acyclic phase-type distribution has this form (Okamura and Dohi, equations 4 and 5).

    Parameters
    ----------
    alpha : array_like
        The probability of starting in each phase. What they leave of one is an atom at zero.
    rates : array_like
        The rate of each phase, in rising order.

    Examples
    --------
    >>> sj.CF1([0.5, 0.5], [1.0, 4.0]).mean()
    0.75
    """

    def __init__(self, alpha: ArrayLike, rates: ArrayLike):
        checked = checked_rates(rates)
        mend = "the rates must rise; for another order, use sj.PhaseType(alpha, T).to_cf1()"
        _checks.require("rates", checked, checked == np.maximum.accumulate(checked), mend)
        self._build(alpha, in_series(checked))

    def _arguments(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "rates": self.rates}

    def __repr__(self) -> str:
        if self.order <= _FEW_PHASES:
            return super().__repr__()
        count = np.count_nonzero(np.diff(self.rates)) + 1
        if count == self.order:
            return super().__repr__()
        if count > _FEW_STAGES:
            return f"CF1({self.order} phases in {count} stages, mean={self.mean():.4g})"
        stages = ", ".join(
            f"{stage.phases} at rate {stage.rate:.4g}" for stage in stages_of(self.alpha, self.rates)
        )
        return f"CF1({self.order} phases: {stages}; mean={self.mean():.4g})"
