from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.fitting.engine import Options
from sojourn.fitting.forms import Packed
from sojourn.fitting.observations import Observations

class Outcome:
    form: str
    parameters: list[float]
    order: int
    loglik: float
    n_parameters: int
    converged: bool
    history: Floats
    compared: list[tuple[int, float, int]]

def fit(
    rows: Observations,
    order: int,
    penalty: float | None,
    start: Packed | None,
    ceiling: float | None,
    options: Options,
    call: Call,
) -> Outcome: ...
