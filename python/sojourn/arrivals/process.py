"""The Markovian arrival process, and the Markov-modulated Poisson process as its special case."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn import _checks, _core
from sojourn._checks import Floats, Seed
from sojourn._model import Model
from sojourn._runtime import Call
from sojourn.arrivals import correlation, matrices, streams, traces
from sojourn.arrivals.traces import Traces, TracesLike
from sojourn.phase import PhaseType

# Drawing simulates every transition, so this many take minutes.
MAX_SIMULATED_JUMPS = 1e11
MAX_STATE_VALUES = 2_000_000_000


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

    def marginal(self) -> PhaseType:
        """The distribution of one gap in steady state.

        Examples
        --------
        >>> bursty = sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]])
        >>> round(bursty.marginal().mean() * bursty.rate, 9)
        1.0
        """
        return PhaseType(self._after_arrival, self._D0)

    def acf(self, lags: ArrayLike) -> Floats | np.float64:
        """The correlation between two gaps that are `lags` apart.

        Parameters
        ----------
        lags : int or array_like of int
            The result has their shape. Lag zero gives one.

        Examples
        --------
        >>> sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]]).acf([0, 1, 10]).round(3)
        array([1.   , 0.244, 0.016])
        """
        steps = _checks.floats("lags", lags)
        whole = np.isfinite(steps) & (steps >= 0) & (steps == np.floor(steps))
        _checks.require("lags", steps, whole, "it must be a whole number and not negative")
        return correlation.of_gaps(self._D0 / self._rate, self._D1 / self._rate, self._after_arrival, steps)[
            ()
        ]

    def idc(self, t: ArrayLike) -> Floats | np.float64:
        """The index of dispersion for counts: the variance of the count in time `t`, over its mean.

        Parameters
        ----------
        t : float or array_like
            The lengths of time. Zero and infinity give the limits.

        Examples
        --------
        >>> sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]]).idc([0, 1, np.inf]).round(3)
        array([1.   , 4.179, 8.406])
        """
        times = _checks.floats("t", t)
        _checks.require("t", times, times >= 0, "it must be a length of time, not negative")
        return correlation.of_counts(self._D0, self._D1, self._stationary, times)[()]

    def scaled(self, k: float) -> MAP:
        """The process of `k` times the users: arrivals come `k` times as fast, and the switching stays.

        Busy and quiet periods last as long as before. In a general MAP the stages of a gap, which are the
        hidden transitions that only an arrival can undo, speed up too, so regular gaps keep their shape.

        Parameters
        ----------
        k : float
            The factor on the mean rate.

        Examples
        --------
        >>> sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]]).scaled(2).rates
        array([20.,  2.])
        """
        k = self._checked_factor(k)
        grown = MAP(*streams.hastened(self._D0, self._D1, k))
        # Where arrivals also switch the state, the shares of the states move, and the mean rate with them.
        correction = k * self._rate / grown.rate
        return MAP(correction * grown.D0, correction * grown.D1)

    def _checked_factor(self, k: float) -> float:
        k = _checks.number("k", k)
        if not 1e-300 < k * self._rate <= k * float(-self._D0.min()) < 1e300:
            raise ValueError(f"k is {k:g}, which takes the rates out of range; give a factor nearer to one")
        return k

    def __add__(self, other: MAP) -> MAP:
        """Two independent streams merged. State ``i * other.order + j`` is state `i` here and `j` there.

        Examples
        --------
        >>> (sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]]) + sj.MMPP([5], [[0]])).rates
        array([15.,  6.])
        """
        if not isinstance(other, MAP):
            return NotImplemented
        if self.order * other.order > matrices.MAX_STATES:
            raise ValueError(
                f"the sum of processes with {self.order} and {other.order} states has "
                f"{self.order * other.order:,}; the limit is {matrices.MAX_STATES:,}, so merge the traces "
                "and fit them as one"
            )
        if isinstance(self, MMPP) and isinstance(other, MMPP):
            return MMPP(np.add.outer(self.rates, other.rates).ravel(), streams.kronecker_sum(self.Q, other.Q))
        return MAP(streams.kronecker_sum(self.D0, other.D0), streams.kronecker_sum(self.D1, other.D1))

    def __radd__(self, other: int) -> MAP:
        # The built-in sum() starts from zero.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def rvs(self, n: int, *, rng: Seed = None, random_state: Seed = None) -> Floats:
        """Draw successive gaps, starting just after an arrival in steady state.

        Parameters
        ----------
        n : int
            The number of gaps. Their cumulative sum gives the times of the arrivals.
        rng, random_state : int or numpy.random.Generator, optional
            The source of randomness, under either name.

        Examples
        --------
        >>> sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]]).rvs(1000, rng=1).shape
        (1000,)
        """
        n = _checks.whole_number("n", n, most=_checks.MAX_SAMPLE_VALUES)
        jumps = n * float(self._stationary @ -self._D0.diagonal()) / self._rate
        if jumps > MAX_SIMULATED_JUMPS:
            raise ValueError(
                f"n is {n:,}, which takes about {jumps:.0e} transitions of this process; the limit is "
                f"{MAX_SIMULATED_JUMPS:.0e}, so draw fewer gaps or merge the states that switch fastest"
            )
        gaps = np.empty(n)
        _core.arrivals.sample((self._D0, self._D1), None, _checks.draw_seed(rng, random_state), gaps, Call())
        return gaps

    def loglik(self, data: TracesLike) -> float:
        """The log-likelihood of a trace, or the sum over several.

        Gaps start just after an arrival in steady state, and bins at an arbitrary time in steady state.

        Parameters
        ----------
        data : array_like, Events or Binned, or several of them
            Successive gaps, timestamps, or counts per interval; or a list, mapping or group-by of traces.

        Examples
        --------
        >>> round(sj.MMPP([1], [[0]]).loglik([0.5, 2.0]), 9)
        -2.5
        """
        return _core.arrivals.loglik((self._D0, self._D1), traces.checked(data).rows, Call())

    def posterior(self, data: TracesLike) -> Floats:
        """The probability of each state at the end of each gap or bin, given the whole trace.

        Parameters
        ----------
        data : array_like, Events or Binned, or several of them
            Successive gaps, timestamps, or counts per interval; or a list, mapping or group-by of traces.

        Returns
        -------
        ndarray
            One row for each gap or bin, and one column for each state. For a gap it is the state just after
            the arrival that ends it. Several traces lie end to end.

        Examples
        --------
        >>> sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]]).posterior([0.1, 0.05, 3.0]).round(2)[:, 0]
        array([0.85, 0.8 , 0.2 ])
        """
        return self._by_trace(_core.arrivals.posterior, data, np.float64, (self.order,))

    def decode(self, data: TracesLike) -> NDArray[np.int64]:
        """The likeliest sequence of the states at the end of each gap or bin, by Viterbi's algorithm.

        Parameters
        ----------
        data : array_like, Events or Binned, or several of them
            Successive gaps, timestamps, or counts per interval; or a list, mapping or group-by of traces.

        Examples
        --------
        >>> sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]]).decode([0.1, 0.05, 0.1, 3.0, 2.0])
        array([0, 0, 0, 1, 1])
        """
        return self._by_trace(_core.arrivals.decode, data, np.int64, ())

    def _by_trace(
        self, fill: Callable[..., None], data: TracesLike, kind: type, shape: tuple[int, ...]
    ) -> NDArray[Any]:
        """An array with a row of this `shape` for each gap or bin, which `fill` writes trace by trace."""
        checked = traces.checked(data)
        if len(checked) * self.order > MAX_STATE_VALUES:
            raise ValueError(
                f"data has {len(checked):,} rows for {self.order} states; the limit is "
                f"{MAX_STATE_VALUES:,} values a call, so take the trace in parts"
            )
        result: NDArray[Any] = np.empty((len(checked), *shape), dtype=kind)
        for part, rows in zip(checked.parts, np.split(result, checked.ends[:-1]), strict=True):
            fill((self._D0, self._D1), Traces.of(part).rows, rows.reshape(-1), Call())
        return result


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

    def scaled(self, k: float) -> MMPP:
        """The process of `k` times the users: every rate times `k`, and the switching as before.

        Parameters
        ----------
        k : float
            The factor on the rates.

        Examples
        --------
        >>> sj.MMPP([10, 1], [[-1, 1], [0.25, -0.25]]).scaled(2).rates
        array([20.,  2.])
        """
        return MMPP(self._checked_factor(k) * self._rates, self._Q)
