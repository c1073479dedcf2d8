"""Markovian arrival processes, and fitting them to a trace."""

from sojourn.arrivals.process import MAP, MMPP

__all__ = ["MAP", "MMPP"]
