"""Phase-type distributions, Markovian arrival processes, their queues, and perfect sampling."""

# ruff: noqa: F401, F403
from sojourn._core import __version__
from sojourn._result import ConvergenceWarning
from sojourn.arrivals import *
from sojourn.batch import *
from sojourn.dirichlet import *
from sojourn.fitting import *
from sojourn.io import *
from sojourn.phase import *
from sojourn.queues import *
