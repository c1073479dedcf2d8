from sojourn._checks import Floats
from sojourn._runtime import Call
from sojourn.fitting.engine import Options, Task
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

def fit(rows: Observations, task: Task, options: Options, call: Call) -> Outcome: ...
