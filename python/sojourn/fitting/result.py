"""The results of fits to data and to densities."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sojourn import _hooks
from sojourn._checks import Floats
from sojourn._result import LikelihoodResult, Result
from sojourn._table import aligned
from sojourn.fitting import engine, forms
from sojourn.fitting.empirical import Curve
from sojourn.fitting.observations import Observations
from sojourn.fitting.resampling import refitter
from sojourn.fitting.target import Target
from sojourn.fitting.verdict import Verdict, judge, reservations
from sojourn.phase import CF1, Coxian, HyperErlang, Hyperexponential, PhaseType
from sojourn.phase.distribution import representation_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ROWS = 24
_TEXT_WIDTH = 100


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
    _options: engine.Options | None = None
    # What a parameter was charged, if a criterion chose the order.
    _penalty: float | None = None
    # The model in the form whose parameters were counted.
    _fitted: forms.Packed | None = None

    def plot(self, *, intervals: bool = False) -> Figure:
        """Draw the density, the tail, a Q-Q plot and the convergence. It needs the ``plot`` extra.

        Parameters
        ----------
        intervals : bool
            Shade the pointwise 95% bootstrap intervals of the model's curves.

        Examples
        --------
        >>> figure = sj.fit([1.0, 2.0, 2.5, 6.0], 2).plot()
        """
        figure: Figure = _hooks.plot(self, intervals=intervals)
        return figure

    def _resampler(self) -> Callable[[np.random.Generator], PhaseType]:
        # A result of an earlier release knows only its model.
        options = self._options or engine.Options("cf1", "auto", engine.MAX_ITERATIONS, None, 0, self.model)
        return refitter(self._observations, self.model, self._fitted, options, self._penalty)

    def _stages(self) -> forms.Packed | None:
        """The stages that were chosen, where they say more than the model's own parameters."""
        fitted = self._fitted
        if fitted is None or fitted.form == "chain" or isinstance(self.model, Hyperexponential | HyperErlang):
            return None
        return fitted if len(fitted.parameters) < 3 * self.model.order else None

    @cached_property
    def _judged(self) -> tuple[Verdict, list[str]]:
        structure = "cf1" if self._options is None else self._options.structure
        curve, is_chosen = Curve.of(self._observations), bool(self._compared)
        verdict = judge(curve, self.model, self._chosen, is_chosen=is_chosen, structure=structure)
        notes = reservations(curve, self.model)
        if is_chosen and self._observations.has_weights_unlike_counts():
            notes.append(
                "Each row counts as often as its weight; if the weights are no counts, scale them to a mean "
                "of 1, or the model will follow single rows."
            )
        return verdict, notes

    def _verdict(self) -> Verdict:
        return self._judged[0]

    def _title(self) -> str:
        if (stages := self._stages()) is None:
            return title(self.model)
        count = len(stages.parameters) // 3
        return f"{title(self.model)} in {count} {'stage' if count == 1 else stages.form}"

    def _facts(self) -> list[tuple[str, str]]:
        distance = ("KS distance", f"{self._verdict().distance:.4g}")
        return [*super()._facts(), ("parameters", str(self.n_parameters)), distance, *shape(self.model)]

    def _tables(self) -> list[str]:
        table = parameters(self.model) if (stages := self._stages()) is None else stage_table(stages)
        return [self._verdict_text(), table, *self._comparison("phases", self._chosen)]

    def _verdict_text(self) -> str:
        verdict, notes = self._judged
        return textwrap.fill(" ".join([f"Verdict: {str(verdict).rstrip('.')}.", *notes]), _TEXT_WIDTH)


def complaint(fit: Fit) -> str | None:
    """Why a fit does not describe its data, and the mend. None if it does."""
    return fit._verdict().complaint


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
        return f"{title(self.model)} for {self._target.name}"

    def _facts(self) -> list[tuple[str, str]]:
        return [("KL divergence", f"{self.kl:.4g}"), *shape(self.model)]

    def _tables(self) -> list[str]:
        return [parameters(self.model)]

    def __repr__(self) -> str:
        return f"<Approximation: {self._title()}, kl={self.kl:.4g}>"


def title(model: PhaseType) -> str:
    return f"{type(model).__name__} with {model.order} phase{'s' * (model.order > 1)}"


def shape(model: PhaseType) -> list[tuple[str, str]]:
    """The facts of a summary that describe a law."""
    atom = float(model.cdf(0))
    quantiles = ", ".join(f"{value:.6g}" for value in model.ppf([0.5, 0.9, 0.99]))
    facts = [("mean", f"{model.mean():.6g}"), ("std", f"{model.std():.6g}"), ("50%, 90%, 99%", quantiles)]
    return [*facts, ("atom at zero", f"{atom:.6g}")] if atom else facts


def stage_table(stages: forms.Packed) -> str:
    """A row for each Erlang stage, under a line that says how they are joined."""
    weights, speeds, sizes = stages.parameters.reshape(3, -1)
    if stages.form == "stages":
        rank = np.arange(len(sizes))[::-1]
        heading = "A time starts in one of these Erlang stages, and passes through it and all those below."
    else:
        rank = np.argsort(-speeds)
        heading = "A time is drawn from one of these Erlang laws."
    columns = np.array([weights, sizes, 1 / speeds, 1 / (speeds * np.sqrt(sizes))])[:, rank]
    rows = [[str(place + 1), *(f"{value:.5g}" for value in row)] for place, row in enumerate(columns.T)]
    header = ["stage" if stages.form == "stages" else "branch", "weight", "phases", "mean", "std"]
    return f"{heading}\n{aligned(header, rows)}"


def parameters(model: PhaseType) -> str:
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
