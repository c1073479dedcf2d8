"""The named families of phase-type distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats
from sojourn.phase.distribution import CF1, Coxian, PhaseType, WithRates
from sojourn.phase.generator import (
    MAX_ORDER,
    Generator,
    Indices,
    check_size,
    checked_rates,
    first_phase,
    in_series,
    probabilities,
)

# Old pickles look for the canonical forms here too.
__all__ = ["CF1", "Coxian", "Erlang", "Exponential", "HyperErlang", "Hyperexponential", "Hypoexponential"]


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
        self._build([1.0], in_series(np.array([_checks.number("rate", rate)])))

    @property
    def rate(self) -> float:
        """The rate of the phase."""
        return float(self._form.generator.totals[0])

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
        self._build(first_phase(k), in_series(np.full(k, _checks.number("rate", rate))))

    @property
    def k(self) -> int:
        """The number of phases."""
        return self.order

    @property
    def rate(self) -> float:
        """The rate of each phase."""
        return float(self._form.generator.totals[0])

    def _arguments(self) -> dict[str, Any]:
        return {"k": self.k, "rate": self.rate}


class Hypoexponential(WithRates):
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
        checked = checked_rates(rates)
        self._build(first_phase(len(checked)), in_series(checked))

    def _arguments(self) -> dict[str, Any]:
        return {"rates": self.rates}


class Hyperexponential(WithRates):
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
        checked = checked_rates(rates)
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
        self._rates = checked_rates(rates)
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
