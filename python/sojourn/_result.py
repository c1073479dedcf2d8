"""What every fitter returns."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from sojourn import _hooks
from sojourn._checks import Floats
from sojourn._model import Model
from sojourn._table import aligned
from sojourn._warnings import ConvergenceWarning, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

M = TypeVar("M", bound=Model)


class Summary(str):
    """Text that shows as itself at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC, Generic[M]):
    """A fitted model, and how the optimizer reached it.

    Attributes
    ----------
    model
        The fitted model.
    converged : bool
        False if the optimizer stopped at its iteration limit.
    n_iter : int
        The number of iterations of the start that won.
    history : ndarray
        The objective at that start and after each of its iterations.
    """

    model: M
    converged: bool
    n_iter: int
    history: Floats

    def __post_init__(self) -> None:
        if not self.converged:
            message = f"the fit stopped at its limit of {self.n_iter} iterations; raise max_iter or tol"
            warn(message, ConvergenceWarning)

    @property
    def stop_reason(self) -> str:
        """Why the optimizer stopped: ``"converged"`` or ``"max_iter"``."""
        return "converged" if self.converged else "max_iter"

    def summary(self) -> Summary:
        """A table of the fit and its parameters, as text.

        Examples
        --------
        >>> "log-likelihood" in sj.fit([1, 2, 4, 9, 30], 2).summary()
        True
        """
        ending = "converged" if self.converged else "stopped at max_iter"
        facts = [*self._facts(), ("iterations", f"{self.n_iter} ({ending})")]
        width = max(len(name) for name, _ in facts)
        lines = "\n".join(f"  {name:<{width}}  {value}" for name, value in facts)
        return Summary("\n\n".join([f"{self._title()}\n{lines}", *self._tables()]))

    def plot(self) -> Figure:
        """Draw the fit beside its data. It needs the ``plot`` extra."""
        figure: Figure = _hooks.plot(self)
        return figure

    def _resampler(self) -> Callable[[np.random.Generator], M]:
        """A function that resamples the data once and refits from `model`. Threads call it side by side."""
        raise ValueError(f"a {type(self).__name__} was not fitted to data, so it cannot be resampled")

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _tables(self) -> list[str]: ...

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LikelihoodResult(Result[M]):
    """A maximum-likelihood fit.

    Attributes
    ----------
    loglik : float
        The log-likelihood of `model` on all the data.
    n_observations : int or float
        The number of observations, or the sum of their weights.
    n_parameters : int
        The number of free parameters.
    """

    loglik: float
    n_observations: float
    n_parameters: int
    # The order, log-likelihood and number of parameters of each fit that an automatic choice compared.
    _compared: tuple[tuple[int, float, int], ...] = ()

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return information("aic", self.loglik, self.n_parameters, self.n_observations)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; lower is better."""
        return information("bic", self.loglik, self.n_parameters, self.n_observations)

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("observations", f"{self.n_observations:,.12g}"),
            ("log-likelihood", f"{self.loglik:,.3f}"),
            ("AIC", f"{self.aic:,.3f}"),
            ("BIC", f"{self.bic:,.3f}"),
        ]

    def _comparison(self, heading: str, chosen: int) -> list[str]:
        """The table of the orders compared, if there were any."""
        rows = [
            [
                f"{'* ' if order == chosen else ''}{order}",
                f"{loglik:,.3f}",
                *(f"{information(name, loglik, count, self.n_observations):,.3f}" for name in ("aic", "bic")),
            ]
            for order, loglik, count in self._compared
        ]
        return [aligned([heading, "log-likelihood", "AIC", "BIC"], rows)] if rows else []

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._title()}, loglik={self.loglik:.3f}>"


def resampler(result: Result[M]) -> Callable[[np.random.Generator], M]:
    """What makes one bootstrap replicate of a fit's model."""
    return result._resampler()


def information(criterion: str, loglik: float, n_parameters: int, n_observations: float) -> float:
    """The value of ``"aic"`` or ``"bic"``."""
    return n_parameters * penalty(criterion, n_observations) - 2 * loglik


def penalty(criterion: str, n_observations: float) -> float:
    """What a criterion charges for one parameter."""
    return 2.0 if criterion == "aic" else math.log(max(n_observations, 1))
