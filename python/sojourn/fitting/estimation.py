"""A maximum-likelihood fit to observations that have been checked."""

from __future__ import annotations

import numpy as np

from sojourn import _result
from sojourn._runtime import Call
from sojourn.fitting import engine, forms
from sojourn.fitting.observations import Observations
from sojourn.fitting.result import Fit


def fit_observations(
    observations: Observations, order: int | None, criterion: str, options: engine.Options, call: Call
) -> Fit:
    """`fit`, after its checks. Without an `order`, the `criterion` chooses it."""
    total = observations.total_weight
    if not observations.has_positive_time():
        return Fit(
            model=forms.only_zeros(options.structure),
            converged=True,
            n_iter=0,
            history=np.zeros(1),
            loglik=0.0,
            n_observations=total,
            n_parameters=1,
            _observations=observations,
        )
    if order is None:
        observations.warn_if_weights_are_shares()
        task = engine.Task(engine.MAX_AUTOMATIC_PHASES, penalty=_result.penalty(criterion, max(total, 2)))
    else:
        task = engine.Task.of_order(order, options)
    model, outcome = engine.run(observations, task, options, call)
    return Fit(
        model=model,
        converged=outcome.converged,
        n_iter=len(outcome.history) - 1,
        history=outcome.history,
        loglik=outcome.loglik,
        n_observations=total,
        n_parameters=outcome.n_parameters,
        _observations=observations,
        _compared=tuple(outcome.compared),
        _chosen=outcome.order,
        _options=options,
        _penalty=task.penalty,
        _fitted=None
        if outcome.form == "pattern"
        else forms.Packed(outcome.form, np.array(outcome.parameters)),
    )
