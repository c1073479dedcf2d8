from sojourn._checks import Floats
from sojourn._runtime import Call

def fit(
    gaps: Floats, unit: float, start: tuple[int, int] | Floats, seed: int, call: Call
) -> tuple[list[float], list[float], list[list[float]]]: ...
