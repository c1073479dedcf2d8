from typing import Any, TypeAlias

from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase.generator import Generator
from sojourn.queues.exact.forms import ArrivalForm, ServiceForm

# The servers, the capacity, the power of two at which a level is too rare, and the most distinct levels.
_Extent: TypeAlias = tuple[int, int | None, int | None, int]

def solve_levels(
    arrivals: ArrivalForm, service: ServiceForm, impatience: float, extent: _Extent, call: Call
) -> dict[str, Any]: ...
def solve_unbounded(
    arrivals: ArrivalForm, service: ServiceForm, servers: int, call: Call
) -> dict[str, Any]: ...
def solve_departures(
    arrivals: ArrivalForm, service: Acyclic | None, extent: _Extent, negligible: float, call: Call
) -> dict[str, Any]: ...
def solve_workload(
    arrivals: ArrivalForm, service: Acyclic | None, call: Call
) -> tuple[Floats, Floats, list[float]]: ...
def phased_losses(
    arrivals: ArrivalForm, service: ServiceForm, servers: int, most: int, target: float, call: Call
) -> Floats: ...
def departure_losses(
    arrivals: ArrivalForm, service: Acyclic | None, most: int, target: float, negligible: float, call: Call
) -> Floats: ...
def line_ahead(
    arrivals: ArrivalForm,
    service: ServiceForm,
    servers: int,
    impatience: float,
    size: tuple[int, int],
    call: Call,
) -> list[Floats]: ...

class BusyPeriod:
    def wait(self, call: Call) -> tuple[Floats, Floats, Floats]: ...

class Periodic:
    def __init__(
        self,
        intervals: tuple[list[float], list[float], list[int]],
        impatience: float,
        capacity: int | None,
        max_work: float,
        call: Call,
    ) -> None: ...
    def lengths(self) -> Floats: ...
    def totals(self, call: Call) -> Floats: ...
    def service_levels(self, limit: float, call: Call) -> Floats: ...

class Acyclic:
    @staticmethod
    def of(alpha: Floats, atom: float, generator: Generator) -> Acyclic | None: ...
    def transforms(self, tilt: float, frequencies: Floats, call: Call) -> Floats: ...
    def evaluate(self, name: str, times: Floats, call: Call) -> Floats: ...
    def invert(self, probabilities: Floats, upper: bool, typical: float, call: Call) -> Floats: ...
