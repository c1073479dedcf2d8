"""Phase-type distributions, Markovian arrival processes, their queues, and perfect sampling."""

from sojourn._core import __version__
from sojourn._result import ConvergenceWarning
from sojourn.arrivals import MAP, MMPP, Events, fit_map, fit_mmpp
from sojourn.batch import fit_many
from sojourn.dirichlet import DiscretizedDirichlet
from sojourn.fitting import Binned, Intervals, approximate, approximate_by_shape, fit, match_moments
from sojourn.io import load
from sojourn.phase import (
    CF1,
    Coxian,
    Erlang,
    Exponential,
    HyperErlang,
    Hyperexponential,
    Hypoexponential,
    PhaseType,
    maximum,
    minimum,
    mixture,
)
from sojourn.queues import Queue, required_capacity

__all__ = [
    "CF1",
    "MAP",
    "MMPP",
    "Binned",
    "ConvergenceWarning",
    "Coxian",
    "DiscretizedDirichlet",
    "Erlang",
    "Events",
    "Exponential",
    "HyperErlang",
    "Hyperexponential",
    "Hypoexponential",
    "Intervals",
    "PhaseType",
    "Queue",
    "__version__",
    "approximate",
    "approximate_by_shape",
    "fit",
    "fit_many",
    "fit_map",
    "fit_mmpp",
    "load",
    "match_moments",
    "maximum",
    "minimum",
    "mixture",
    "required_capacity",
]
