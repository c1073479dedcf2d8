"""Phase-type distributions."""

from sojourn.phase.combine import maximum, minimum, mixture
from sojourn.phase.distribution import PhaseType
from sojourn.phase.families import (
    CF1,
    Coxian,
    Erlang,
    Exponential,
    HyperErlang,
    Hyperexponential,
    Hypoexponential,
)
from sojourn.phase.transformed import Transformed

__all__ = [
    "CF1",
    "Coxian",
    "Erlang",
    "Exponential",
    "HyperErlang",
    "Hyperexponential",
    "Hypoexponential",
    "PhaseType",
    "Transformed",
    "maximum",
    "minimum",
    "mixture",
]
