"""Maximum-likelihood fits to durations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Seed
from sojourn._runtime import Call
from sojourn.fitting import engine
from sojourn.fitting.estimation import fit_observations
from sojourn.fitting.grouped import Binned, Intervals
from sojourn.fitting.observations import Observations
from sojourn.fitting.regression import fit_transformed
from sojourn.fitting.result import Fit
from sojourn.phase import PhaseType, Transformed

if TYPE_CHECKING:
    from scipy.stats import CensoredData


def fit(
    data: ArrayLike | Intervals | Binned | CensoredData,
    phases: int | Literal["auto"] = "auto",
    *,
    structure: str = "cf1",
    criterion: str = "bic",
    observed: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    resolution: float | None = None,
    transform: str | None = None,
    method: str = "auto",
    start: PhaseType | Transformed | None = None,
    max_iter: int = engine.MAX_ITERATIONS,
    tol: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a phase-type distribution to durations by maximum likelihood.

    Parameters
    ----------
    data : array_like, Intervals, Binned or scipy.stats.CensoredData
        Times of at least zero, in any unit.
    phases : int or "auto"
        The order of the model. By default `criterion` chooses among models of up to 2,000 phases that are
        made of Erlang stages, and charges each for the parameters that it has.
    structure : {"cf1", "coxian", "acyclic", "general", "hyperexponential", "hypererlang"}
        The first three are the same family in three forms. A mixture may leave some phases unused.
    criterion : {"bic", "aic"}
        What ``phases="auto"`` minimizes.
    observed : array_like of bool, optional
        False where a time is right-censored: the event came later.
    entry : array_like or float, optional
        Left truncation: the age at which each row came under observation.
    weights : array_like, optional
        How many times each row counts.
    resolution : float, optional
        The step to which the exact times were rounded. Without it, exact zeros become an atom at zero.
    transform : {"pareto", "weibull", "gompertz"}, optional
        Makes the model a `Transformed`, with that kind of tail. Its parameter is fitted too, and with
        ``"pareto"`` the result has a `tail_index`.
    method : {"auto", "em"}
        The default compresses the data, searches among many starts and accelerates. ``"em"`` is the plain
        iteration of Okamura and Dohi, on the uncompressed data.
    start : PhaseType or Transformed, optional
        The only start to try, in place of `structure`. Its zeros stay zero.
    max_iter : int
        The most iterations of the final ascent.
    tol : float, optional
        Stop once an iteration gains less log-likelihood than this for each observation.
    rng : int or numpy.random.Generator, optional
        Varies the starts. Without it a fit is deterministic.
    workers : int, optional
        The number of threads, every core by default. It never changes the result.
    progress : bool, optional
        Show or hide the progress bar. By default a long fit shows one on a terminal or in a notebook.

    Returns
    -------
    Fit
        With `model`, `loglik`, `aic`, `bic`, `converged`, `stop_reason`, `n_iter`, `history`, `summary()` and
        `plot()`. The summary says whether the model describes the data.

    Examples
    --------
    >>> times = sj.Erlang(3, 2.0).rvs(5000, rng=1)
    >>> fit = sj.fit(times)
    >>> fit.model.order, round(fit.model.mean(), 1)
    (3, 1.5)
    """
    transformed = start if isinstance(start, Transformed) else None
    base = start.base if isinstance(start, Transformed) else start
    options = engine.Options.read(structure, method, base, max_iter, tol, rng)
    order, criterion = options.order(phases), _checks.choice("criterion", criterion, ("bic", "aic"))
    call = Call("fit", workers, progress)
    observations = Observations.read(data, observed, entry, weights, resolution)
    if transformed is not None and transform is None:
        transform = transformed.transform
    if transform is not None:
        return fit_transformed(observations, order, criterion, options, call, transform, transformed)
    return fit_observations(observations, order, criterion, options, call)
