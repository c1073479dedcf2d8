"""Arrival processes fitted to traces. They stand above the queues, since a fit is judged by how it queues."""

from sojourn.traffic.likelihood import fit_map, fit_mmpp
from sojourn.traffic.matching import fit_traffic

__all__ = ["fit_map", "fit_mmpp", "fit_traffic"]
