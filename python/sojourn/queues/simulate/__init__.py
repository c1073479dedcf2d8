"""The simulation of a queue, and the replay of a log."""

from sojourn.queues.simulate.estimates import SimulationResult, histogram
from sojourn.queues.simulate.runs import replay
from sojourn.queues.simulate.simulation import estimate, simulate, timetable

__all__ = ["SimulationResult", "estimate", "histogram", "replay", "simulate", "timetable"]
