"""The Markovian arrival process, and the Markov-modulated Poisson process as its special case."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks, _core
from sojourn._checks import Floats
from sojourn._model import Model
from sojourn.arrivals import matrices


class MAP(Model):
    """A Markovian arrival process: a Markov chain, some of whose transitions are arrivals.

    Parameters
    ----------
    D0 : array_like
        The rates of the transitions without an arrival. Its diagonal makes the rows of ``D0 + D1`` sum to
        zero.
    D1 : array_like
        The rates of the transitions with an arrival, those from a state to itself included.

    Examples
    --------
    >>> erlang_gaps = sj.MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]])
    >>> erlang_gaps.rate
    1.0
    """

    def __init__(self, D0: ArrayLike, D1: ArrayLike):
        hidden = matrices.square("D0", D0)
        arriving = _checks.non_negative("D1", matrices.square("D1", D1, len(hidden)))
        self._define(matrices.balanced("D0", hidden, arriving.sum(axis=1), "D0 + D1"), arriving, "D1")

    def _define(self, D0: Floats, D1: Floats, source: str) -> None:
        self._D0, self._D1 = _checks.frozen(D0), _checks.frozen(D1)
        self._stationary = _checks.frozen(_core.arrivals.stationary(D0 + D1))
        flow = self._stationary @ D1
        self._rate = float(flow.sum())
        if not self._rate > 0:
            raise ValueError(
                f"{source} gives no arrivals in the long run; give a recurrent state a positive rate"
            )
        # The stationary law of the state just after an arrival.
        self._after_arrival: Floats = _checks.frozen(flow / self._rate)

    def _arguments(self) -> dict[str, Any]:
        return {"D0": self._D0, "D1": self._D1}

    @property
    def D0(self) -> Floats:
        """The rates of the transitions without an arrival."""
        return self._D0

    @property
    def D1(self) -> Floats:
        """The rates of the transitions with an arrival."""
        return self._D1

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self._D0)

    @property
    def rate(self) -> float:
        """The mean number of arrivals per unit of time."""
        return self._rate

    @property
    def stationary(self) -> Floats:
        """The share of time spent in each state."""
        return self._stationary


class MMPP(MAP):
    """A Markov-modulated Poisson process: Poisson arrivals whose rate follows a Markov chain.

    Parameters
    ----------
    rates : array_like
        The arrival rate in each state. Some may be zero.
    Q : array_like
        The generator of the chain.

    Examples
    --------
    >>> bursty = sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]])
    >>> round(bursty.rate, 6)
    2.8
    """

    def __init__(self, rates: ArrayLike, Q: ArrayLike):
        self._rates = _checks.frozen(_checks.non_negative("rates", _checks.vector("rates", rates)))
        self._Q = _checks.frozen(matrices.balanced("Q", matrices.square("Q", Q, len(self._rates)), 0.0, "Q"))
        arriving = np.diag(self._rates)
        self._define(self._Q - arriving, arriving, "rates")

    def _arguments(self) -> dict[str, Any]:
        return {"rates": self._rates, "Q": self._Q}

    @property
    def rates(self) -> Floats:
        """The arrival rate in each state."""
        return self._rates

    @property
    def Q(self) -> Floats:
        """The generator of the chain that modulates the rate."""
        return self._Q
