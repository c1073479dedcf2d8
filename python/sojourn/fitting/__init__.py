"""Fitting phase-type distributions to data and to densities."""

from sojourn.fitting.grouped import Binned, Intervals
from sojourn.fitting.moments import match_moments

__all__ = ["Binned", "Intervals", "match_moments"]
