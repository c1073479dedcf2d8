"""The exact methods, and the order in which they are tried for a queue."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from sojourn._checks import Floats
from sojourn.queues.exact.formulas import ErlangB, ErlangC, PollaczekKhinchine
from sojourn.queues.exact.impatient import Impatient
from sojourn.queues.exact.levels import Departures, Levels, Phased
from sojourn.queues.exact.periodic import Periodic
from sojourn.queues.exact.workload import Workload
from sojourn.queues.steady import Lacking, Method
from sojourn.queues.system import System

T = TypeVar("T")
M = TypeVar("M", bound=Method)

# The quickest comes first. Each has a static method `applies`, which looks only at the kind of queue.
_METHODS = (Periodic, ErlangB, ErlangC, PollaczekKhinchine, Impatient, Workload, Phased, Departures)
# With this share of the limits on work, a method takes about a second at most.
_QUICK = 0.05


class Exact:
    """The methods that apply to one queue, each with what it has found so far."""

    def __init__(self, system: System, *, quick: bool = False):
        effort = _QUICK if quick else 1.0
        self._methods: list[Method] = [kind(system, effort) for kind in _METHODS if kind.applies(system)]
        self._system = system
        self._refusals: dict[Method, str] = {}

    def read(self, measure: Callable[[Method], T]) -> T:
        """The measure from the first method that gives it. If none does, a ValueError says why."""
        return self._first(self._methods, lambda method: measure(self._with_means(method)))

    def losses(self, most: int, target: float = 0.0) -> Floats:
        """The loss at each capacity from the least: to `most`, the limit or the first within `target`."""
        sweeping = [
            method for method in self._methods if isinstance(method, Levels) and not self._system.impatience
        ]
        return self._first(sweeping, lambda method: method.losses(most, target))

    def _first(self, methods: Sequence[M], ask: Callable[[M], T]) -> T:
        reason: ValueError = Lacking(f"no exact method solves this {self._system.name()} queue")
        for method in methods:
            try:
                return ask(method)
            except ValueError as refusal:
                # A limit that was met says more than a measure that a method lacks.
                if isinstance(reason, Lacking) or not isinstance(refusal, Lacking):
                    reason = refusal
        raise reason

    def _with_means(self, method: Method) -> Method:
        """A method that has failed on the means, perhaps after much work, is not asked again."""
        if method in self._refusals:
            raise ValueError(self._refusals[method])
        try:
            method.means  # noqa: B018
        except ValueError as refusal:
            self._refusals[method] = str(refusal)
            raise
        return method
