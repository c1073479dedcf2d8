"""Fitting phase-type distributions to data and to densities."""

from sojourn.fitting.grouped import Binned, Intervals

__all__ = ["Binned", "Intervals"]
