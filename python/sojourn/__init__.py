"""Phase-type distributions, Markovian arrival processes, their queues, and perfect sampling."""

from sojourn import _moved  # noqa: F401
from sojourn._bootstrap import bootstrap
from sojourn._core import __version__
from sojourn._estimate import Estimate
from sojourn._warnings import AccuracyWarning, ConvergenceWarning
from sojourn.arrivals import MAP, MMPP, Events, Schedule
from sojourn.batch import fit_many
from sojourn.dirichlet import DiscretizedDirichlet
from sojourn.fitting import (
    Binned,
    Intervals,
    approximate,
    approximate_by_shape,
    fit,
    fit_regression,
    match_moments,
)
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
    Transformed,
    maximum,
    minimum,
    mixture,
)
from sojourn.planning import fit_schedule, required_servers
from sojourn.queues import Queue, required_capacity
from sojourn.traffic import fit_map, fit_mmpp, fit_traffic

__all__ = [
    "CF1",
    "MAP",
    "MMPP",
    "AccuracyWarning",
    "Binned",
    "ConvergenceWarning",
    "Coxian",
    "DiscretizedDirichlet",
    "Erlang",
    "Estimate",
    "Events",
    "Exponential",
    "HyperErlang",
    "Hyperexponential",
    "Hypoexponential",
    "Intervals",
    "PhaseType",
    "Queue",
    "Schedule",
    "Transformed",
    "__version__",
    "approximate",
    "approximate_by_shape",
    "bootstrap",
    "fit",
    "fit_many",
    "fit_map",
    "fit_mmpp",
    "fit_regression",
    "fit_schedule",
    "fit_traffic",
    "load",
    "match_moments",
    "maximum",
    "minimum",
    "mixture",
    "required_capacity",
    "required_servers",
]
