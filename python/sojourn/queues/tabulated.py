"""A time whose law is known as a curve, offered as a `PhaseType`.

Probabilities, quantiles and draws come from the curve. Only what needs `alpha` and `T`, such as a sum or a
saved copy, uses a *stand-in*: phases in series whose law is the curve's, slightly blurred.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._checks import Floats
from sojourn.phase import PhaseType
from sojourn.phase.base import Distribution, evaluator_of
from sojourn.phase.distribution import phase_type
from sojourn.phase.evaluator import Function
from sojourn.phase.generator import in_series
from sojourn.phase.quadrature import panel_edges
from sojourn.phase.representation import Representation
from sojourn.queues.piecewise import DEGREE, Piecewise, nodes

# Each phase of a stand-in adds this share to the time, which blurs a time by the root of half of it: 3%.
_COARSE_STEP = 2e-3
# A law that is narrower than that takes steps down to this size.
_FINE_STEP = 1e-4
# The steps are even up to the first of these tails of the positive times, and end at the second.
_EVEN_UNTIL, _LAST_TAIL = 0.9, 1e-15
_MAX_SPAN = 1e12
# A smaller fall of the log of the curve, from one panel to the next, is the error of the table and no jump.
_LEAST_JUMP = 1e-6
_MAX_NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class Tabulated:
    """An `Evaluator` from the log of the survival function. Past its last edge the hazard is constant.

    With an infinite `last_hazard`, all the mass that is left lies at that edge.
    """

    log_sf: Piecewise
    last_hazard: float

    @staticmethod
    def of(time: Distribution | float) -> Tabulated:
        if isinstance(time, float):
            return Tabulated(Piecewise(np.array([0.0, time]), np.zeros((1, DEGREE + 1))), math.inf)
        edges = panel_edges(evaluator_of(time))
        return Tabulated(Piecewise(edges, time.logsf(nodes(edges))), float(time.hazard(edges[-1])))

    @staticmethod
    def continued(edges: Floats, log_sf: Floats) -> Tabulated:
        """The curve up to the first panel that is not finite, and then with the hazard of the last."""
        count = int(np.argmin(np.append(np.isfinite(log_sf).all(axis=1), False)))
        if count == 0:
            raise ValueError("a wait is too rare in this queue for its law to be found in double precision")
        hazard = (log_sf[count - 1, 0] - log_sf[count - 1, -1]) / (edges[count] - edges[count - 1])
        return Tabulated(
            Piecewise(edges[: count + 1], log_sf[:count]), hazard if hazard > 0 else 1 / edges[count]
        )

    def delayed(self, time: float) -> Tabulated:
        """The law of this time plus a fixed one."""
        edges, values = self.log_sf.edges + time, self.log_sf.values
        wide = np.diff(edges) > 0
        edges, values = np.concatenate([[0.0, time], edges[1:][wide]]), np.pad(values[wide], [(1, 0), (0, 0)])
        return Tabulated(Piecewise(edges, values), self.last_hazard)

    def thinned(self, share: float) -> Tabulated:
        """The law of a time that is this one with the probability `share`, and else zero."""
        return Tabulated(Piecewise(self.log_sf.edges, self.log_sf.values + math.log(share)), self.last_hazard)

    @property
    def atom(self) -> float:
        return max(-math.expm1(self.log_sf.values[0, 0]), 0.0)

    @cached_property
    def jumps(self) -> list[tuple[float, float]]:
        """The positive times that have a mass of their own, with that mass."""
        times, before = self.log_sf.edges[1:], self.log_sf.values[:, -1]
        after = self._logs(times)
        masses = np.exp(before) - np.exp(after)
        return [(times[edge], masses[edge]) for edge in np.flatnonzero(before - after > _LEAST_JUMP)]

    def evaluate(self, function: Function, times: Floats) -> Floats:
        logs = self._logs(times)
        with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
            if function in ("pdf", "logpdf", "hazard"):
                hazards = np.where(times < self._end, np.maximum(-self._slope(times), 0), self.last_hazard)
                hazards[(times < 0) | np.isinf(hazards)] = 0.0
                hazards[np.isnan(times)] = np.nan
                logs = np.log(hazards) + (0.0 if function == "hazard" else logs)
            elif function in ("cdf", "logcdf"):
                logs = np.where(logs < -1, np.log1p(-np.exp(logs)), np.log(-np.expm1(logs)))
            return logs if function.startswith("log") else np.exp(logs)

    def invert(self, levels: Floats, *, upper: bool) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            targets = np.log(levels) if upper else np.log1p(-levels)
            ends = np.minimum.accumulate(self.log_sf.values[:, -1])
            beyond = 0.0 if self.last_hazard == math.inf else (ends[-1] - targets) / self.last_hazard
        times, panels = np.where(targets <= 0, self._end + beyond, np.nan), np.searchsorted(-ends, -targets)
        inside = (panels < len(ends)) & (targets <= 0)
        times[inside] = self._solve(panels[inside], targets[inside])
        return times

    def sample(self, seed: int, count: int) -> Floats:
        return self.invert(1 - np.random.default_rng(seed).random(count), upper=True)

    @property
    def _end(self) -> float:
        return float(self.log_sf.edges[-1])

    @cached_property
    def _slope(self) -> Piecewise:
        return self.log_sf.slope()

    def _logs(self, times: Floats) -> Floats:
        logs, beyond = np.minimum(self.log_sf(times), 0.0), times >= self._end
        with np.errstate(over="ignore"):
            logs[beyond] -= (
                math.inf if self.last_hazard == math.inf else (self.last_hazard * (times[beyond] - self._end))
            )
        logs[times < 0] = 0.0
        return logs

    def _solve(self, panels: np.ndarray, targets: Floats) -> Floats:
        """The time in each panel at which the curve is down to its target, by a bracketed Newton method."""
        early, late = self.log_sf.edges[panels], self.log_sf.edges[panels + 1]
        times, unsettled = early.copy(), np.flatnonzero(self.log_sf.values[panels, 0] > targets)
        for _ in range(_MAX_NEWTON_STEPS):
            at, now = unsettled, times[unsettled]
            miss = self.log_sf.within(panels[at], now) - targets[at]
            early[at], late[at] = np.where(miss > 0, now, early[at]), np.where(miss > 0, late[at], now)
            with np.errstate(divide="ignore", invalid="ignore"):
                newton = now - miss / self._slope.within(panels[at], now)
            is_inside = (early[at] <= newton) & (newton <= late[at])
            times[at] = np.where(is_inside, newton, (early[at] + late[at]) / 2)
            unsettled = at[abs(times[at] - now) > 1e-12 * now]
            if not len(unsettled):
                break
        return np.asarray(times)

    def phase_type(self, mean: float) -> PhaseType:
        """The law, with a stand-in that has this mean and the curve's variance."""
        delayed = math.exp(min(self.log_sf.values[0, 0], 0.0))
        tails = delayed * np.array([_EVEN_UNTIL, 0.84, 0.16, _LAST_TAIL])
        even, low, high, last = self.invert(tails, upper=True)
        step = min(max(((high - low) / (high + low)) ** 2 / 4, _FINE_STEP), _COARSE_STEP)
        even = max(even, last / _MAX_SPAN)
        growing = np.arange(1, 2 + math.log(last / even) / math.log1p(step))
        # Entering the series so many phases before its end takes one of these times, on average.
        times = np.append(np.linspace(0, 1, round(1 / step) + 1)[1:], (1 + step) ** growing)
        stays = np.diff(times, prepend=0.0)

        def weights(borders: Floats) -> Floats:
            above = np.minimum.accumulate(self.evaluate("sf", np.maximum(borders, 0) * even) / delayed)
            return -np.diff(np.minimum(above, 1.0), prepend=1.0, append=0.0)

        # The blur adds to the variance, so the curve is first drawn toward its mean by as much.
        borders = times[:-1] + stays[1:] / 2
        first = weights(borders)
        centre, blur = first @ times, first @ np.cumsum(stays**2)
        kept = 1 - blur / max(first @ (times - centre) ** 2, 1.001 * blur)
        alpha = delayed * weights(centre + (borders - centre) / math.sqrt(kept))
        rates = alpha @ times / (mean * stays)
        return phase_type(Representation(alpha[::-1].copy(), self.atom, in_series(rates[::-1].copy())), self)


def no_time(unit: float) -> PhaseType:
    """The law of a time that is always zero."""
    return PhaseType([0.0], [[-1 / unit]])
