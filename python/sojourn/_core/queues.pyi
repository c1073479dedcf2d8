from typing import Any

from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.phase.generator import Generator
from sojourn.queues.forms import ArrivalForm, ServiceForm

def solve_phased(
    arrivals: ArrivalForm, service: ServiceForm, servers: int, capacity: int | None, call: Call
) -> dict[str, Any]: ...
def solve_fixed(
    arrivals: ArrivalForm, capacity: int | None, max_levels: int, negligible: float, call: Call
) -> dict[str, Any]: ...
def phased_losses(
    arrivals: ArrivalForm, service: ServiceForm, servers: int, most: int, target: float, call: Call
) -> Floats: ...
def fixed_losses(
    arrivals: ArrivalForm, most: int, target: float, negligible: float, call: Call
) -> Floats: ...
def countdown(
    arrivals: ArrivalForm, service: ServiceForm, servers: int, capacity: int, depth: int, call: Call
) -> list[Floats]: ...

class Inversion:
    @staticmethod
    def of(alpha: Floats, atom: float, generator: Generator) -> Inversion | None: ...
    def evaluate(self, name: str, times: Floats, call: Call) -> Floats: ...
    def invert(self, probabilities: Floats, upper: bool, typical: float, call: Call) -> Floats: ...
