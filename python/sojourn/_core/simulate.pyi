from typing import Any

from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.queues.simulate.layout import Layout

def simulate(
    times: tuple[Any, Any, Any],
    room: tuple[Any, int | None],
    unit: float,
    layout: Layout,
    targets: tuple[float, float],
    distributions: bool,
    seed: int,
    call: Call,
) -> dict[str, Floats]: ...
def upper_edges() -> Floats: ...
def replay(arrivals: Floats, services: Floats, servers: int, waits: Floats, call: Call) -> None: ...
