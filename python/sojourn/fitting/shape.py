"""Approximating a density by a Coxian that follows its shape."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks
from sojourn._checks import Floats, Seed
from sojourn._runtime import Call
from sojourn.fitting.allocation import PHASE_COST, coarsened, improvements
from sojourn.fitting.densities import approximate
from sojourn.fitting.erlang_mixture import optimize
from sojourn.fitting.result import Approximation
from sojourn.fitting.segments import first_mixture
from sojourn.fitting.target import Target, density_of
from sojourn.phase import CF1, HyperErlang

MAX_PHASES = 1_000
# The last descent runs on this many times the nodes of the search, which makes its error 256 times smaller.
_FINAL_FINENESS = 4.0
# EM keeps a zero at zero, so a polish first spreads this much of the start over all the phases.
_SPREAD = 1e-3


def approximate_by_shape(
    target: Any,
    max_phases: int,
    *,
    splits: ArrayLike | None = None,
    peaks: ArrayLike | None = None,
    polish: bool = False,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Approximation:
    """Approximate a density by Erlangs for its bumps and exponentials for its head and tail, as a Coxian.

    The density is cut into segments, each is fitted alone, and then the KL divergence is minimized over all
    the parameters together. Components are added, divided and removed for as long as that helps.

    Parameters
    ----------
    target : scipy distribution or callable
        A distribution on the positive numbers, or its density function.
    max_phases : int
        The most phases that the model may have, up to 1,000.
    splits : array_like, optional
        The rising points at which one segment ends and the next begins. The default finds them.
    peaks : array_like, optional
        The rising positions of the peaks. A segment with a peak is a bump. The default finds them.
    polish : bool
        Continue by EM over all Coxians of the result's order, from the result and from the usual starts. That
        lets the bumps share phases, and usually lowers the divergence several times.
    rng, workers, progress
        As in `fit`. Only the polish uses random starts, or more than one thread.

    Returns
    -------
    Approximation
        Its `model` is a `Coxian`, and its `history` has the divergence after each improvement.

    See Also
    --------
    approximate : Searches all the acyclic models of an order.

    References
    ----------
    Ebe, Imai and Tsunoyama, "Approximation of Probability Distribution Functions by Coxian Distribution".

    Examples
    --------
    >>> two_bumps = sj.HyperErlang([0.4, 0.6], [3, 6], [6.0, 1.5])
    >>> fit = sj.approximate_by_shape(two_bumps.pdf, 12)
    >>> fit.model.order, fit.kl < 1e-8
    (9, True)
    """
    phases = _checks.whole_number("max_phases", max_phases, least=1, most=MAX_PHASES)
    sampled = Target.read(target, phases)
    splits, peaks = _landmarks("splits", splits, sampled), _landmarks("peaks", peaks, sampled)
    _checks.seed(rng)
    history: list[float] = []
    # Over hundreds of decades, a fast component's log density far out is minus infinity, as it should be.
    with np.errstate(over="ignore"), Call("approximate", workers, progress) as call:
        for mixture in improvements(
            first_mixture(density_of(target), sampled, splits, peaks), sampled, phases
        ):
            kl = max(mixture.divergence(sampled), 0.0)
            if not history or kl < history[-1]:
                history.append(kl)
            call.tick(mixture.shapes.sum() / phases, int(mixture.shapes.sum()))
        nodes = coarsened(sampled, phases, _FINAL_FINENESS)
        mixture = optimize(mixture, nodes, 1e-6 * max(history[-1], PHASE_COST), max_iter=2000)
    model = HyperErlang(mixture.weights, mixture.shapes, mixture.shapes / mixture.means).to_coxian()
    kl = sampled.kl(model)
    converged = mixture.converged
    if polish:
        canonical = model.to_cf1()
        start = CF1((1 - _SPREAD) * canonical.alpha + _SPREAD / model.order, canonical.rates)
        rivals = (
            approximate(target, model.order, start=first, rng=rng, workers=workers, progress=progress)
            for first in (start, None)
        )
        best = min(rivals, key=lambda rival: rival.kl)
        if sampled.kl(best.model) < kl:
            history.append(kl)
            model, converged = best.model.to_coxian(), best.converged
            kl = sampled.kl(model)
    return Approximation(
        model=model,
        kl=kl,
        converged=converged,
        n_iter=len(history),
        history=_checks.frozen(np.append(history, kl)),
        _target=sampled,
    )


def _landmarks(name: str, values: ArrayLike | None, target: Target) -> Floats | None:
    """Checked points. Splits may include the ends, zero and infinity, and a peak at zero is the head."""
    if values is None:
        return None
    points = _checks.vector(name, np.atleast_1d(_checks.floats(name, values)), empty=True)
    _checks.require(name, points, points >= 0, "it must be a number that is not negative")
    _checks.require(name, points, points > np.append(-1.0, points[:-1]), f"the {name} must rise")
    if name == "peaks":
        low, high = target.nodes[[0, -1]]
        inside = (points == 0) | ((points >= low * (1 - 1e-6)) & (points <= high * (1 + 1e-6)))
        _checks.require(name, points, inside, f"the target has its mass between {low:.4g} and {high:.4g}")
    return points[(points > 0) & (points < np.inf)]
