"""The text that the summaries of a queue and of its simulation share."""

from __future__ import annotations

from sojourn._result import Summary
from sojourn._table import Table
from sojourn.phase import PhaseType
from sojourn.queues.system import System

LEVELS = 0.5, 0.9, 0.99, 0.999
PERCENTILES = "50/90/99/99.9%"


def measures(system: System) -> list[str]:
    """The names of the measures that are worth showing."""
    means = ["utilization", "mean_wait", "mean_response", "mean_length"]
    shares = {"loss_probability": system.capacity, "abandon_probability": system.patience}
    return means + [name for name, cause in shares.items() if cause is not None]


def title(system: System) -> str:
    return f"{system.name()} queue at a load of {system.load:.6g}"


def percentiles(law: PhaseType) -> str:
    return ", ".join(f"{time:.4g}" for time in law.ppf(LEVELS))


def worst_interval(timetable: Table) -> str:
    row = timetable["mean_wait"].argmax()
    return "{:.4g}, from {:g} to {:g}".format(
        *(timetable[name][row] for name in ("mean_wait", "start", "end"))
    )


def summary(heading: str, facts: list[tuple[str, str]]) -> Summary:
    width = max(len(name) for name, _ in facts)
    lines = (f"  {name.replace('_', ' '):<{width}}  {value}" for name, value in facts)
    return Summary("\n".join([heading, *lines]))
