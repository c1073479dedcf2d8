"""The named families of phase-type distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats
from sojourn._model import brief
from sojourn.phase.distribution import PhaseType
from sojourn.phase.generator import MAX_ORDER, Generator, Indices, check_size, probabilities


def _rates(rates: ArrayLike) -> Floats:
    array = _checks.vector("rates", rates)
    check_size("rates", len(array))
    return _checks.frozen(_checks.positive("rates", array))


def _in_series(rates: Floats) -> Generator:
    return Generator.series(rates, rates[:-1], np.append(np.zeros(len(rates) - 1), rates[-1]))


def _first_phase(order: int) -> Floats:
    return np.append(1.0, np.zeros(order - 1))


class Exponential(PhaseType):
    """One phase.

    Parameters
    ----------
    rate : float
        The inverse of the mean.

    Examples
    --------
    >>> sj.Exponential(4.0).mean()
    0.25
    """

    def __init__(self, rate: float):
        self._build([1.0], _in_series(np.array([_checks.number("rate", rate)])))

    @property
    def rate(self) -> float:
        """The rate of the phase."""
        return float(self._generator.totals[0])

    def _arguments(self) -> dict[str, Any]:
        return {"rate": self.rate}


class Erlang(PhaseType):
    """Equal phases in a row.

    Parameters
    ----------
    k : int
        The number of phases.
    rate : float
        The rate of each, so the mean is ``k / rate``.

    Examples
    --------
    >>> sj.Erlang(3, 2.0).mean()
    1.5
    """

    def __init__(self, k: int, rate: float):
        k = _checks.whole_number("k", k, least=1, most=MAX_ORDER)
        self._build(_first_phase(k), _in_series(np.full(k, _checks.number("rate", rate))))

    @property
    def k(self) -> int:
        """The number of phases."""
        return self.order

    @property
    def rate(self) -> float:
        """The rate of each phase."""
        return float(self._generator.totals[0])

    def _arguments(self) -> dict[str, Any]:
        return {"k": self.k, "rate": self.rate}


class _WithRates(PhaseType):
    @property
    def rates(self) -> Floats:
        """The rate of each phase."""
        return self._generator.totals


class Hypoexponential(_WithRates):
    """Phases in a row, each with its own rate.

    Parameters
    ----------
    rates : array_like
        In any order. They may repeat.

    Examples
    --------
    >>> sj.Hypoexponential([1.0, 4.0]).mean()
    1.25
    """

    def __init__(self, rates: ArrayLike):
        checked = _rates(rates)
        self._build(_first_phase(len(checked)), _in_series(checked))

    def _arguments(self) -> dict[str, Any]:
        return {"rates": self.rates}


class Hyperexponential(_WithRates):
    """A mixture of exponentials.

    Parameters
    ----------
    weights : array_like
        The probability of each. What they leave of one is an atom at zero.
    rates : array_like
        The rate of each.

    Examples
    --------
    >>> sj.Hyperexponential([0.5, 0.5], [1.0, 4.0]).mean()
    0.625
    """

    def __init__(self, weights: ArrayLike, rates: ArrayLike):
        checked = _rates(rates)
        alpha, _ = probabilities("weights", weights, length=len(checked))
        self._build(alpha, Generator.series(checked, np.zeros(len(checked) - 1), checked))

    @property
    def weights(self) -> Floats:
        """The probability of each exponential."""
        return self.alpha

    def _arguments(self) -> dict[str, Any]:
        return {"weights": self.weights, "rates": self.rates}


class HyperErlang(PhaseType):
    """A mixture of Erlangs.

    Parameters
    ----------
    weights : array_like
        The probability of each. What they leave of one is an atom at zero.
    shapes : array_like of int
        The number of phases of each.
    rates : array_like
        The rate of each one's phases.

    Examples
    --------
    >>> sj.HyperErlang([0.5, 0.5], [1, 3], [1.0, 2.0]).mean()
    1.25
    """

    def __init__(self, weights: ArrayLike, shapes: ArrayLike, rates: ArrayLike):
        self._rates = _rates(rates)
        self._weights, _ = probabilities("weights", weights, length=len(self._rates))
        counts = _checks.positive("shapes", _checks.vector("shapes", shapes, length=len(self._rates)))
        _checks.require("shapes", counts, counts % 1 == 0, "it must be a whole number")
        check_size("shapes", counts.sum())
        self._shapes: Indices = _checks.frozen(counts.astype(np.int64))
        totals, ends = np.repeat(self._rates, self._shapes), np.cumsum(self._shapes)
        alpha, exits = np.zeros((2, len(totals)))
        alpha[ends - self._shapes], exits[ends - 1] = self._weights, self._rates
        self._build(alpha, Generator.series(totals, (totals - exits)[:-1], exits))

    @property
    def weights(self) -> Floats:
        """The probability of each Erlang."""
        return self._weights

    @property
    def shapes(self) -> Indices:
        """The number of phases of each Erlang."""
        return self._shapes

    @property
    def rates(self) -> Floats:
        """The rate of each Erlang's phases."""
        return self._rates

    def _arguments(self) -> dict[str, Any]:
        return {"weights": self.weights, "shapes": self.shapes, "rates": self.rates}


class Coxian(_WithRates):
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
        checked = _rates(rates)
        self._onward, self._leaving = _branches(continue_probs, exit_probs, len(checked) - 1)
        self._skipping = _checks.number("atom", atom, zero=True)
        if self._skipping > 1:
            raise ValueError(f"atom is {atom}; it must lie between 0 and 1")
        generator = Generator.series(
            checked, checked[:-1] * self._onward, checked * np.append(self._leaving, 1)
        )
        self._build((1 - self._skipping) * _first_phase(len(checked)), generator)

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


class CF1(_WithRates):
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
        checked = _rates(rates)
        mend = "the rates must rise; for another order, use sj.PhaseType(alpha, T).to_cf1()"
        _checks.require("rates", checked, checked == np.maximum.accumulate(checked), mend)
        self._build(alpha, _in_series(checked))

    def _arguments(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "rates": self.rates}
