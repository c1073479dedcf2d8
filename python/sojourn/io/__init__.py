"""Saved models, and the reader of data files that serves the command line."""

from sojourn.io.saved import load

__all__ = ["load"]
