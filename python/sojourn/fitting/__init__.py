"""Fitting phase-type distributions to data and to densities."""

from sojourn.fitting.densities import approximate
from sojourn.fitting.durations import fit
from sojourn.fitting.grouped import Binned, Intervals
from sojourn.fitting.moments import match_moments
from sojourn.fitting.regression import Regression, RegressionFit, fit_regression
from sojourn.fitting.result import Approximation, Fit
from sojourn.fitting.shape import approximate_by_shape

__all__ = [
    "Approximation",
    "Binned",
    "Fit",
    "Intervals",
    "Regression",
    "RegressionFit",
    "approximate",
    "approximate_by_shape",
    "fit",
    "fit_regression",
    "match_moments",
]
