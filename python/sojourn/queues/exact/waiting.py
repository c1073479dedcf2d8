"""The wait behind a line of bounded length, and the response that follows a wait, as `PhaseType`s."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase import PhaseType, closure
from sojourn.phase.distribution import from_closure, phase_type, representation_of
from sojourn.phase.representation import Representation
from sojourn.queues.exact import limits
from sojourn.queues.exact.forms import ArrivalForm, ServiceForm
from sojourn.queues.exact.long_wait import accelerated
from sojourn.queues.steady import Means
from sojourn.queues.system import System
from sojourn.queues.tabulated import no_time


def then_served(wait: PhaseType, system: System, means: Means) -> PhaseType:
    """The wait and then the service, unless the customer gives up, at one rate in every phase."""
    assert isinstance(system.service, PhaseType)
    form, giving_up = representation_of(wait), (system.impatience or 0.0) / system.mean_service
    starting = np.maximum(form.generator.exits - giving_up, 0.0)
    # In overload, the wait's atom is too small for its `alpha` to tell.
    served = Representation(
        form.alpha, means.prompt / means.accepted, replace(form.generator, exits=starting)
    )
    both = closure.convolved(served, representation_of(system.service))
    exits = both.generator.exits + np.pad(form.generator.exits - starting, (0, system.service.order))
    return accelerated(from_closure(replace(both, generator=replace(both.generator, exits=exits))))


def countdown(
    system: System, arrivals: ArrivalForm, service: ServiceForm, lengths: Floats, means: Means
) -> PhaseType:
    """The wait, whose phase is the number of customers waiting ahead and the state of the servers."""
    from scipy import sparse

    unit, servers, impatience = system.mean_service, system.most_servers, system.impatience or 0.0
    # Lengths whose probability is zero in double precision need no phases.
    depth = len(np.trim_zeros(lengths[servers:-1], "b"))
    if depth == 0:
        return no_time(unit)
    order = depth * limits.server_states(len(service.alpha), servers)
    limits.refuse_past(limits.MAX_WAIT_PHASES, order, "phases for the law of the wait")
    found, moves, departures, starts = _core.queues.line_ahead(
        arrivals, service, servers, impatience, (len(lengths) - 1, depth), Call()
    )
    if not found.any():
        return no_time(unit)
    if service.instant:
        found = _thinned(found, service.instant)
    within, onward = sparse.csr_array(moves), sparse.csr_array(departures) @ sparse.csr_array(starts)
    limits.refuse_past(
        limits.MAX_WAIT_JUMPS, depth * (within.nnz + onward.nnz), "jumps for the law of the wait"
    )

    # The longest queue comes first, so that an acyclic service gives a triangular matrix.
    same, shorter = sparse.eye_array(depth), sparse.eye_array(depth, k=1)
    ahead_gives_up = sparse.csr_array(shorter) * (impatience * np.arange(depth)[::-1, None])
    parts = (same, within), (shorter, onward), (ahead_gives_up, sparse.eye_array(len(moves)))
    jumps = sum(sparse.kron(line, state, format="csr") for line, state in parts)
    exits = np.full_like(found, impatience)
    exits[-1] += departures.sum(axis=1)
    start = found[::-1].ravel() / found.sum() * means.delay_probability
    return accelerated(phase_type(Representation.from_jumps(start, jumps / unit, exits.ravel() / unit)))


def _thinned(found: Floats, instant: float) -> Floats:
    """Count only the customers ahead who need time: a binomial mixture, by Horner's rule."""
    kept = np.zeros_like(found)
    with np.errstate(under="ignore"):
        for used, row in enumerate(found[::-1]):
            moved = (1 - instant) * kept[:used]
            kept[:used] *= instant
            kept[1 : used + 1] += moved
            kept[0] += row
    return kept
