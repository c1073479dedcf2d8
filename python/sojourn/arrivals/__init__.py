"""Models of arrivals, and the traces that they describe."""

from sojourn.arrivals.process import MAP, MMPP
from sojourn.arrivals.schedule import Schedule
from sojourn.arrivals.trace import Events

__all__ = ["MAP", "MMPP", "Events", "Schedule"]
