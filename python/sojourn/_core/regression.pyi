from typing import TypeAlias

from sojourn._runtime import Call
from sojourn.fitting.regression.engine import Point, Problem

Flat: TypeAlias = tuple[str, list[float], list[float], float]

class Outcome:
    estimates: Flat
    loglik: float
    order: int
    n_parameters: int
    converged: bool
    history: list[float]
    information: list[float]
    tail_gradient: list[float]

def fit(problem: Problem, start: Point | None, call: Call) -> Outcome: ...
def refit(problem: Problem, start: Point, resizes: bool, call: Call) -> Flat: ...
