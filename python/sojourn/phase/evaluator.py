"""The interface between a distribution and the numerical method behind it."""

from __future__ import annotations

from typing import Literal, Protocol, TypeAlias

from sojourn._checks import Floats

Function: TypeAlias = Literal["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "hazard"]


class Evaluator(Protocol):
    """Evaluates, inverts and samples one law.

    Arrays are one-dimensional, contiguous and left unchanged. NaN and values outside the support behave as in
    scipy.
    """

    @property
    def atom(self) -> float:
        """The probability of a time of zero."""

    def evaluate(self, function: Function, times: Floats) -> Floats:
        """The function at each time."""

    def invert(self, levels: Floats, *, upper: bool) -> Floats:
        """The least times at which `cdf` reaches the levels, or with `upper` at which `sf` falls to them."""

    def sample(self, seed: int, count: int) -> Floats:
        """Independent draws, the same for any number of cores."""
