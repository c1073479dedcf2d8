"""One server without a capacity, with a fixed service time or an acyclic one of any order.

The core gives the means, and the probability p of each phase with an idle server. The work present then has
the transform s p / (s I + D0 + D1 h(s)), where h is that of the service time (Lucantoni, "New results on the
single server queue with a batch Markovian arrival process"). Time is in mean service times.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from sojourn import _core
from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase import PhaseType, closure
from sojourn.phase.distribution import phase_type, representation_of
from sojourn.queues.exact import limits
from sojourn.queues.exact.forms import ArrivalForm, acyclic_form, arrival_form, visited_phases
from sojourn.queues.exact.formulas import PollaczekKhinchine
from sojourn.queues.exact.fourier import tabulate
from sojourn.queues.steady import Means, Method
from sojourn.queues.system import System, is_acyclic
from sojourn.queues.tabulated import Tabulated

# With a fixed service time the work grows with the fifth power of the phases, and the levels are quicker past
# this.
_MAX_FIXED_PHASES = 32
# What one phase of the service costs besides its products, in multiplications.
_PHASE_COST = 2e4
_SLOWEST_DECAY, _FASTEST_DECAY, _DECAY_PRECISION = 1e-30, 600.0, 1e-4


class Workload(Method):
    @staticmethod
    def applies(system: System) -> bool:
        return system.servers == 1 and system.is_plain and is_acyclic(system.service)

    @cached_property
    def _arrivals(self) -> ArrivalForm:
        phases, service = visited_phases(self.system.arrivals), self.system.service
        most = _MAX_FIXED_PHASES if isinstance(service, float) else limits.MAX_DEPARTURE_PHASES
        limits.refuse_past(most, phases, "phases of the arrivals")
        arrivals = arrival_form(self.system)
        if isinstance(service, PhaseType):
            marks, order = arrivals.exit.shape[1], visited_phases(service)
            work = order * (2 * phases**3 + (marks * phases) ** 2 + _PHASE_COST) + (marks * phases) ** 3
            crossings = marks * order + phases
            doubling = crossings**3 if crossings <= limits.MAX_CROSSINGS else math.inf
            limits.refuse_past(
                min(self.effort * limits.MAX_NEWTON_WORK, doubling), work, "multiplications a step"
            )
        return arrivals

    @cached_property
    def _service(self) -> _core.queues.Acyclic | None:
        return acyclic_form(self.system)

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, list[float]]:
        return _core.queues.solve_workload(self._arrivals, self._service, Call())

    @cached_property
    def means(self) -> Means:
        waiting, prompt, delayed = self._solution[2]
        return Means(waiting=waiting, prompt=prompt, delayed=delayed)

    @cached_property
    def wait(self) -> PhaseType:
        if isinstance(self.system.service, PhaseType) and PollaczekKhinchine.applies(self.system):
            return phase_type(PollaczekKhinchine(self.system).wait_form(self.system.service), self._wait)
        return self._wait.phase_type(self.means.wait * self.system.mean_service)

    @cached_property
    def response(self) -> PhaseType:
        service, mean = self.system.service, self.means.response * self.system.mean_service
        if not isinstance(service, PhaseType):
            return self._wait.delayed(self.system.mean_service).phase_type(mean)
        curve = self._inverted(1 - (1 - self.means.delay_probability) * float(service.cdf(0)), served=True)
        if PollaczekKhinchine.applies(self.system):
            return phase_type(
                closure.convolved(representation_of(self.wait), representation_of(service)), curve
            )
        return curve.phase_type(mean)

    @cached_property
    def _wait(self) -> Tabulated:
        return self._inverted(self.means.delay_probability, served=False)

    def _inverted(self, positive: float, *, served: bool) -> Tabulated:
        """The law of the wait, or of the response, whose chance of being positive is known."""
        (idle, busy, _), arrivals, service = self._solution, self._arrivals, self.system.service
        if isinstance(service, PhaseType):
            is_left_to_others = arrivals.exit.shape[1] * visited_phases(service) <= limits.SHORT_WAIT
        else:
            is_left_to_others = arrivals.repeat > 0
        if is_left_to_others and not PollaczekKhinchine.applies(self.system):
            raise self._lacks("the law of the wait")
        rates, repeat = arrivals.exit.sum(axis=1), arrivals.repeat
        after_arrival, batches = (idle + busy) @ arrivals.exit @ arrivals.entry, (idle + busy) @ rates

        def tail(shift: float, frequencies: Floats) -> Any:
            """That of the survival function. A batch's later members also wait for the earlier ones."""
            density, survival = self._transforms(shift, frequencies)
            solved, _ = self._eliminate(shift + 1j * frequencies, density, survival)
            first = (
                survival / (1 - repeat * density) * (after_arrival @ solved) / (1 - repeat) - busy @ solved
            )
            wait = ((1 - repeat) * first / batches + repeat * survival) / (1 - repeat * density)
            return survival + density * wait if served else wait

        # With a fixed time, the density drops there by the rate of the arrivals that follow a start at once.
        kink = idle @ arrivals.exit @ arrivals.entry @ rates / batches if self._service is None else 0.0
        return tabulate(tail, positive, self._decay, kink, self.system.mean_service)

    def _transforms(self, shift: float, frequencies: Floats) -> tuple[Any, Any]:
        """Those of the density and of the survival function of the service time."""
        if self._service is None:
            s = shift + 1j * frequencies
            return np.exp(-s), -np.expm1(-s) / s
        assert isinstance(self.system.service, PhaseType)
        density, survival = self._service.transforms(shift, frequencies, Call()).view(complex).T
        return density + representation_of(self.system.service).atom, survival

    def _eliminate(self, s: Any, density: Any, survival: Any) -> tuple[Any, Any]:
        """Solves ``-(s I + D0 + D1 h(s)) x = D1 1`` for each s, and gives the pivots too.

        As in GTH, a pivot is found from the sum of its row, which is known without cancellation.
        """
        arrivals, batch = self._arrivals, 1 / (1 - self._arrivals.repeat * density)
        rates = arrivals.exit.sum(axis=1)[:, None]
        jumps = arrivals.jumps[..., None] + (arrivals.exit @ arrivals.entry)[..., None] * (density * batch)
        sides = np.stack(np.broadcast_arrays(s * (rates * survival * batch - 1), rates), axis=1)
        chain, pivots = np.concatenate([jumps, sides], axis=1), []
        for k, row in enumerate(chain):
            pivots.append(row[k + 1 : -1].sum(axis=0))
            row[k + 1 :] /= pivots[-1]
            chain[k + 1 :, k + 1 :] += chain[k + 1 :, k, None] * row[k + 1 :]
        for k in range(len(chain) - 1, 0, -1):
            chain[:k, -1] += chain[:k, k] * chain[k, -1]
        return chain[:, -1], np.array(pivots)

    @cached_property
    def _decay(self) -> float:
        """The rate at which the tail falls at last: up to it, all pivots are positive at minus that rate."""
        service, low, high = self.system.service, _SLOWEST_DECAY, _FASTEST_DECAY
        if isinstance(service, PhaseType):
            form = representation_of(service)
            high = form.generator.totals[form.reached].min() * self.system.mean_service
        while high > low * (1 + _DECAY_PRECISION):
            rate = math.sqrt(low * high)
            with np.errstate(all="ignore"):
                density, survival = (part.real for part in self._transforms(-rate, np.zeros(1)))
                pivots = self._eliminate(np.array([-rate]), density, survival)[1]
                is_below = (pivots > 0).all() and self._arrivals.repeat * density[0] < 1
            low, high = (rate, high) if is_below else (low, rate)
        return low
