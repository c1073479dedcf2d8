"""The waiting time of a MAP/PH/c queue, built as a `PhaseType` from what the solvers return."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase import PhaseType, closure
from sojourn.phase.distribution import from_closure, phase_type, representation_of
from sojourn.phase.representation import Representation
from sojourn.queues import limits
from sojourn.queues.exact import TOLERANCE, Solver
from sojourn.queues.long_wait import accelerated
from sojourn.queues.steady import Means, SteadyState


def solved_wait(solver: Solver, state: SteadyState) -> PhaseType:
    """The wait of an accepted customer, if its mean agrees with the mean length by Little's law."""
    unit = solver.system.mean_service
    if state.delay is None:
        wait = accelerated(_countdown(solver, state))
    else:
        start, jumps, exits = state.delay
        wait = phase_type(
            Representation.from_jumps(start * state.delay_probability, jumps / unit, exits / unit)
        )
    little = state.waiting / state.accepted
    if not abs(wait.mean() / unit - little) <= 10 * TOLERANCE * little + 1e-240:
        raise ValueError(
            f"the law of the wait, at a load of {solver.system.load:.12g} with {state.waiting:.3g} "
            "waiting on average, cannot be found in double precision; use mean_wait, simulate() or a capacity"
        )
    return wait


def response(wait: PhaseType, service: PhaseType, means: Means) -> PhaseType:
    """The wait and then the service. In overload, the wait's atom is too small for its `alpha` to tell."""
    waiting = replace(representation_of(wait), atom=means.prompt / means.accepted)
    return accelerated(from_closure(closure.convolved(waiting, representation_of(service))))


def _countdown(solver: Solver, state: SteadyState) -> PhaseType:
    """With a capacity, a phase is the number of customers waiting ahead and the state of the servers."""
    from scipy import sparse

    system, service = solver.system, solver.service
    assert service is not None and system.capacity is not None
    unit, servers = system.mean_service, system.servers
    # Lengths whose probability is zero in double precision need no phases.
    depth = len(np.trim_zeros(state.length[servers : system.capacity], "b"))
    no_wait = PhaseType([0.0], [[-1 / unit]])
    if depth == 0:
        return no_wait
    mend = "fewer phases or a smaller capacity"
    order = depth * limits.server_states(len(service.alpha), servers)
    limits.refuse_past(limits.MAX_WAIT_PHASES, order, "phases for the law of the wait", mend)
    found, moves, departures, starts = _core.queues.countdown(
        solver.arrivals, service, servers, system.capacity, depth, Call()
    )
    if not found.any():
        return no_wait
    if service.instant:
        found = _thinned(found, service.instant)
    within, onward = (
        sparse.csr_array(moves / unit),
        sparse.csr_array(departures / unit) @ sparse.csr_array(starts),
    )
    limits.refuse_past(
        limits.MAX_WAIT_JUMPS, depth * (within.nnz + onward.nnz), "jumps for the law of the wait", mend
    )

    # The longest queue comes first, so that an acyclic service gives a triangular matrix.
    same, shorter = sparse.eye_array(depth), sparse.eye_array(depth, k=1)
    jumps = sparse.kron(same, within, format="csr") + sparse.kron(shorter, onward, format="csr")
    exits = np.zeros_like(found)
    exits[-1] = departures.sum(axis=1) / unit
    return phase_type(
        Representation.from_jumps(
            found[::-1].ravel() / found.sum() * state.delay_probability, jumps, exits.ravel()
        )
    )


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
