"""The results of fits to data and to densities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sojourn._checks import Floats
from sojourn._result import LikelihoodResult, Result
from sojourn._table import aligned
from sojourn.fitting.empirical import Curve
from sojourn.fitting.observations import Observations
from sojourn.fitting.target import Target
from sojourn.phase import CF1, Coxian, HyperErlang, Hyperexponential, PhaseType
from sojourn.phase.distribution import representation_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ROWS = 24


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(LikelihoodResult[PhaseType]):
    """What `fit` returns.

    Attributes
    ----------
    model : PhaseType
    loglik, aic, bic : float
        Of `model` on all the data.
    n_observations, n_parameters : int
    converged : bool
    stop_reason : str
    n_iter : int
    history : ndarray
        The log-likelihood through the final ascent.

    Examples
    --------
    >>> fit = sj.fit([1.0, 2.0, 6.0], 1)
    >>> round(fit.model.mean(), 6), round(fit.loglik, 3), fit.converged
    (3.0, -6.296, True)
    """

    _observations: Observations
    _chosen: int = 0

    def plot(self) -> Figure:
        """Draw the density, the tail, a Q-Q plot and the convergence. It needs the ``plot`` extra.

        Examples
        --------
        >>> figure = sj.fit([1.0, 2.0, 2.5, 6.0], 2).plot()
        """
        return super().plot()

    def _title(self) -> str:
        return _title(self.model)

    def _facts(self) -> list[tuple[str, str]]:
        distance = Curve.of(self._observations).distance(self.model)
        return [*super()._facts(), ("KS distance", f"{distance:.4g}"), *_shape(self.model)]

    def _tables(self) -> list[str]:
        return [_parameters(self.model), *self._comparison("phases", self._chosen)]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Approximation(Result[PhaseType]):
    """What `approximate` and `approximate_by_shape` return.

    Attributes
    ----------
    model : PhaseType
    kl : float
        The Kullback-Leibler divergence from the target to `model`.
    converged : bool
    stop_reason : str
    n_iter : int
    history : ndarray
        The divergence through the final descent.

    Examples
    --------
    >>> sj.approximate(lambda x: x * np.exp(-x), 2).kl < 1e-9
    True
    """

    kl: float
    _target: Target

    def plot(self) -> Figure:
        """Draw the model over its target. It needs the ``plot`` extra.

        Examples
        --------
        >>> figure = sj.approximate(lambda x: 2 * x * np.exp(-x * x), 5).plot()
        """
        return super().plot()

    def _title(self) -> str:
        return f"{_title(self.model)} for {self._target.name}"

    def _facts(self) -> list[tuple[str, str]]:
        return [("KL divergence", f"{self.kl:.4g}"), *_shape(self.model)]

    def _tables(self) -> list[str]:
        return [_parameters(self.model)]

    def __repr__(self) -> str:
        return f"<Approximation: {self._title()}, kl={self.kl:.4g}>"


def _title(model: PhaseType) -> str:
    return f"{type(model).__name__} with {model.order} phase{'s' * (model.order > 1)}"


def _shape(model: PhaseType) -> list[tuple[str, str]]:
    atom = [("atom at zero", f"{representation_of(model).atom:.6g}")] if representation_of(model).atom else []
    quantiles = ", ".join(f"{value:.6g}" for value in model.ppf([0.5, 0.9, 0.99]))
    return [
        ("mean", f"{model.mean():.6g}"),
        ("std", f"{model.std():.6g}"),
        ("50%, 90%, 99%", quantiles),
        *atom,
    ]


def _parameters(model: PhaseType) -> str:
    """A row for each branch or phase. Neighbours that differ in nothing but their start share a row."""
    totals = representation_of(model).generator.totals
    columns: dict[str, Floats] = {"alpha": model.alpha, "rate": totals, "exit rate": model.exit_rates}
    if isinstance(model, Hyperexponential | HyperErlang):
        shapes = {"shape": model.shapes.astype(float)} if isinstance(model, HyperErlang) else {}
        columns = {"weight": model.weights, **shapes, "rate": model.rates}
    elif isinstance(model, CF1):
        del columns["exit rate"]
    elif isinstance(model, Coxian):
        columns = {"rate": totals, "exit probability": np.append(model.exit_probs, 1)}
    cells = [[f"{value:.5g}" for value in row] for row in zip(*columns.values(), strict=True)]
    firsts = [
        i
        for i in range(len(cells))
        if not (isinstance(model, CF1) and i and cells[i] == ["0", cells[i - 1][1]])
    ]
    spans = [
        f"{a + 1}" if b == a + 1 else f"{a + 1}-{b}"
        for a, b in zip(firsts, [*firsts[1:], len(cells)], strict=True)
    ]
    rows = [[span, *cells[first]] for span, first in zip(spans, firsts, strict=True)]
    if len(rows) > _MAX_ROWS:
        rows = [*rows[: _MAX_ROWS // 2], ["..."] * len(rows[0]), *rows[-_MAX_ROWS // 2 :]]
    return aligned(["branch" if "weight" in columns else "phase", *columns], rows)
