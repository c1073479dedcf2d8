"""Markovian arrival processes, and fitting them to a trace."""

from sojourn.arrivals.fit import fit_map, fit_mmpp
from sojourn.arrivals.process import MAP, MMPP
from sojourn.arrivals.trace import Events

__all__ = ["MAP", "MMPP", "Events", "fit_map", "fit_mmpp"]
