"""Fitting phase-type distributions to data and to densities."""

from sojourn.fitting.densities import approximate
from sojourn.fitting.durations import fit
from sojourn.fitting.grouped import Binned, Intervals
from sojourn.fitting.moments import match_moments
from sojourn.fitting.result import Approximation, Fit

__all__ = ["Approximation", "Binned", "Fit", "Intervals", "approximate", "fit", "match_moments"]
