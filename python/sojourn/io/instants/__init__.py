"""A column of timestamps, and the times between them with every digit kept."""

from sojourn.io.instants.column import Instants

__all__ = ["Instants"]
