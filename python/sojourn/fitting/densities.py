"""Phase-type approximations of a density."""

from __future__ import annotations

from typing import Any

import numpy as np

from sojourn import _checks
from sojourn._checks import Floats, Seed
from sojourn._runtime import Call
from sojourn.fitting import engine
from sojourn.fitting.observations import Observations
from sojourn.fitting.result import Approximation
from sojourn.fitting.target import Target, density_of
from sojourn.phase import PhaseType

_DEFAULT_POINTS = {"double-exponential": 0, "simpson": 2_000, "monte-carlo": 100_000}
_MAX_POINTS = 100_000_000


def approximate(
    target: Any,
    phases: int | None = None,
    *,
    structure: str = "cf1",
    quadrature: str = "double-exponential",
    points: int | None = None,
    method: str = "auto",
    start: PhaseType | None = None,
    max_iter: int = engine.MAX_ITERATIONS,
    tol: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Approximation:
    """Find the phase-type distribution with the least Kullback-Leibler divergence from a density.

    Parameters
    ----------
    target : scipy distribution or callable
        A continuous distribution on the positive times, old or new style, or its density function.
    phases : int
        The order of the model. A `start` has its own.
    structure : str
        As in `fit`.
    quadrature : {"double-exponential", "simpson", "monte-carlo"}
        How the integrals of the E-step are taken (Dohnal and Meca, section 5). The reported `kl` always comes
        from the first.
    points : int, optional
        The number of points of Simpson's rule (2,000) or of Monte Carlo (100,000).
    method, start, max_iter, tol, rng, workers, progress
        As in `fit`. `rng` also draws the Monte Carlo points.

    Returns
    -------
    Approximation
        With `model`, `kl`, `converged`, `stop_reason`, `n_iter`, `history`, `summary()` and `plot()`.

    Examples
    --------
    >>> from scipy import stats
    >>> fit = sj.approximate(stats.lognorm(s=0.5), 20)
    >>> fit.kl < 1e-5, round(fit.model.mean(), 4)
    (True, 1.1331)
    """
    options, call = (
        engine.Options.read(structure, method, start, max_iter, tol, rng),
        Call("approximate", workers, progress),
    )
    order = options.order("auto" if phases is None else phases)
    if order is None:
        raise ValueError(
            f"phases is {phases!r}; give a number, since more phases always come closer to a density"
        )
    count = _DEFAULT_POINTS[_checks.choice("quadrature", quadrature, _DEFAULT_POINTS)]
    if points is not None:
        if not count:
            raise ValueError(
                f"points is {points}, but the double-exponential rule chooses its own; leave it out"
            )
        count = _checks.whole_number("points", points, least=2, most=_MAX_POINTS)
    exact = Target.read(target, order)
    if quadrature == "monte-carlo":
        nodes, weights, ceiling = exact.ppf(np.random.default_rng(options.seed).random(count)), None, None
    elif quadrature == "simpson":
        (nodes, weights), ceiling = _simpson(target, exact, count), None
    else:
        nodes, weights, ceiling = exact.nodes, exact.weights, float(exact.weights @ exact.logs)
    # The core takes 100 decades. Whatever lies below them is as good as zero.
    nodes = np.maximum(nodes, 1e-95 * nodes.max())
    observations = Observations(nodes, nodes, weights)
    model, outcome = engine.run(observations, engine.Task.of_order(order, options, ceiling), options, call)
    kl = exact.kl(model)
    return Approximation(
        model=model,
        converged=outcome.converged,
        n_iter=len(outcome.history) - 1,
        history=kl + (outcome.loglik - outcome.history) / observations.total_weight,
        kl=kl,
        _target=exact,
    )


def _simpson(target: Any, exact: Target, count: int) -> tuple[Floats, Floats]:
    """Simpson's rule in the log of time, where it copes with a density that is unbounded at zero."""
    first, last = exact.ppf(np.array([1e-10, 1 - 1e-12]))
    nodes = np.geomspace(first, last, count // 2 * 2 + 1)
    factors = np.where(np.arange(len(nodes)) % 2, 4.0, 2.0)
    factors[[0, -1]] = 1
    weights = factors * nodes * density_of(target)(nodes)
    if not weights.any():
        raise ValueError(f"points is {count}, and none of them meets the target's mass; give more")
    return nodes, weights / weights.sum()
