"""Fits with covariates, and fits whose time is transformed to give another kind of tail."""

from sojourn.fitting.regression.fit import fit_regression, fit_transformed
from sojourn.fitting.regression.model import Regression
from sojourn.fitting.regression.result import RegressionFit

__all__ = ["Regression", "RegressionFit", "fit_regression", "fit_transformed"]
