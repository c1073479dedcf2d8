"""M/M/c with any patience, after Baccelli and Hebuterne, "On queues with impatient customers".

The *offered wait* is what an arrival would wait if it never gave up. With the arrival rate a, the total rate
b of the servers, and H(x) the mean of the patience cut at x, it has a density proportional to exp(a H(x) - b
x). That exponent is concave. Every measure is an integral of the density, over panels that are cut until all
is smooth.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.phase import PhaseType
from sojourn.queues.exact import limits
from sojourn.queues.exact.formulas import truncated_poisson
from sojourn.queues.piecewise import Piecewise, integrals, nodes, remaining, roughness, running
from sojourn.queues.steady import Means, Method, listed
from sojourn.queues.system import System, is_exponential
from sojourn.queues.tabulated import Tabulated, no_time

# The density is followed until it is this many nats below its peak, where it is about to underflow.
_DEPTH = 650.0
# No exponent changes by more than this within a panel, so that its series has full precision.
_MAX_CHANGE = 4.0
_MAX_ROUGHNESS = 1e-11
_MAX_PIECES = 32
_MAX_PANELS = 200_000


@dataclass(frozen=True)
class _Panels:
    """Values at the nodes of each panel. Time is in mean service times."""

    edges: Floats
    # The log of the chance that the patience is longer, and the mean of the patience cut there.
    log_staying: Floats
    limited: Floats
    exponent: Floats


class Impatient(Method):
    @staticmethod
    def applies(system: System) -> bool:
        is_markovian = is_exponential(system.arrivals) and is_exponential(system.service)
        return (
            is_markovian and system.patience is not None and system.capacity is None and system.cycle is None
        )

    def _on(self, edges: Floats) -> _Panels:
        system, times = self.system, nodes(edges)
        patience, unit = system.patience, system.mean_service
        assert patience is not None
        if isinstance(patience, float):
            log_staying = np.where(times[:, :1] < patience / unit, 0.0, -np.inf) + 0 * times
        else:
            log_staying = patience.logsf(times * unit)
        staying = np.exp(log_staying)
        # Summed from the peak outward, the exponent keeps its digits where it matters.
        rises = integrals(edges, system.offered * staying - system.most_servers)
        peak = np.count_nonzero(rises[:, -1] > 0)
        starts = np.append(-np.cumsum(rises[:peak, -1][::-1])[::-1], running(rises[peak:])[:, 0])
        return _Panels(edges, log_staying, running(integrals(edges, staying)), starts[:, None] + rises)

    @cached_property
    def _panels(self) -> _Panels:
        system, patience = self.system, self.system.patience
        assert patience is not None
        # Past the second of these times, at most half of what the servers could take stays for them.
        staying = np.minimum([1 / system.load, 0.5 / system.load], 1.0)
        marks = np.array([patience] if isinstance(patience, float) else patience.isf(staying))
        marks = marks / system.mean_service
        end = (marks[-1] if system.load > 0.5 else 0.0) + 2 * _DEPTH / system.most_servers
        edges = np.unique([0.0, *marks[marks < end], end])
        while True:
            with np.errstate(under="ignore", invalid="ignore"):
                panels = self._on(edges)
                pieces = self._pieces(panels)
            if (pieces == 1).all():
                return panels
            limits.refuse_past(_MAX_PANELS, int(pieces.sum()), "panels for the integral over the patience")
            edges = np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), edges)

    def _pieces(self, panels: _Panels) -> NDArray[np.int64]:
        """Into how many parts to cut each panel."""
        widths, rate = np.diff(panels.edges), self.system.offered
        matters = panels.exponent.max(axis=1) > -_DEPTH
        logs = np.maximum(panels.log_staying, -2 * _DEPTH)
        is_seen = (logs[:, 0] > -_DEPTH) & (matters | (panels.exponent[:, 0] < panels.exponent[:, -1]))
        # The last two keep the law of the length and that of the response smooth.
        changes = np.ptp(panels.exponent, axis=1), 4 * np.ptp(np.sqrt(rate * panels.limited), axis=1), widths
        change = np.maximum(np.max(changes, axis=0) * matters, np.ptp(logs, axis=1) * is_seen)
        # A kink at zero, as a Weibull law has, is cut until no arrival can fall into it.
        is_rough = is_seen & (
            roughness(logs) * np.minimum(rate * widths, 1) > _MAX_ROUGHNESS * (1 - logs[:, -1])
        )
        pieces = np.clip(np.maximum(np.ceil(change / _MAX_CHANGE), 4 * is_rough), 1, _MAX_PIECES)
        return np.where(widths > 1e-12 * panels.edges[1:], pieces, 1).astype(np.int64)

    @cached_property
    def _law(self) -> tuple[Floats, Floats]:
        """The probability of each length with a free server, and the density of the offered wait."""
        panels, offered = self._panels, self.system.offered
        free = truncated_poisson(offered, self.system.most_servers - 1)
        with np.errstate(under="ignore"):
            density = offered * free[-1] * np.exp(panels.exponent)
            free = free * np.exp(panels.exponent[0, 0])
            total = free.sum() + integrals(panels.edges, density)[:, -1].sum()
            return free / total, density / total

    def _integrals(self, factor: Floats | float) -> Floats:
        with np.errstate(under="ignore"):
            return integrals(self._panels.edges, self._law[1] * factor)

    @cached_property
    def means(self) -> Means:
        panels, offered = self._panels, self.system.offered
        factors = panels.limited, 1.0, -np.expm1(panels.log_staying)
        waiting, delayed, abandoned = (offered * float(self._integrals(f)[:, -1].sum()) for f in factors)
        prompt = offered * float(self._law[0].sum())
        return Means(waiting=waiting, prompt=prompt, delayed=delayed, abandoned=abandoned)

    def length_pmf(self, lengths: NDArray[np.int64]) -> Floats:
        """Behind an offered wait of x, the number waiting is Poisson with the mean a H(x)."""
        from scipy.special import gammaln, xlogy

        chances, ahead = listed(self._law[0], lengths), self.system.offered * self._panels.limited
        weights = self._law[1] * integrals(self._panels.edges, np.eye(ahead.shape[1])[:, None])[..., -1].T
        ahead, weights = ahead[weights > 0], weights[weights > 0]
        for place in np.flatnonzero(lengths >= self.system.most_servers):
            count = lengths[place] - self.system.most_servers
            near = slice(
                *np.searchsorted(ahead, count + np.array([-1, 1]) * (40 * math.sqrt(count) + _DEPTH))
            )
            with np.errstate(under="ignore"):
                chances[place] = weights[near] @ np.exp(
                    xlogy(count, ahead[near]) - ahead[near] - gammaln(count + 1)
                )
        return chances

    def service_level(self, times: Floats) -> Floats:
        started = running(self._integrals(np.exp(self._panels.log_staying)))
        curve = Piecewise(self._panels.edges * self.system.mean_service, started)
        return np.asarray(np.minimum(self._law[0].sum() + curve(times), 1.0))

    @cached_property
    def _log_waiting(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(remaining(self._integrals(1.0))) + self._panels.log_staying)

    @cached_property
    def wait(self) -> PhaseType:
        unit, patience = self.system.mean_service, self.system.patience
        if self.means.waiting < math.exp(-_DEPTH / 2):
            return no_time(unit)
        curve = self._curve(self._log_waiting)
        if isinstance(patience, float) and curve.log_sf.edges[-1] == patience:
            curve = Tabulated(curve.log_sf, math.inf)
        return curve.phase_type(self.means.wait * unit)

    @cached_property
    def response(self) -> PhaseType:
        """A customer is still present while it waits, or while its exponential service lasts."""
        panels = self._panels
        starts, times = panels.edges[:-1, None], nodes(panels.edges)
        since = np.minimum(times - starts, 2 * _MAX_CHANGE)
        with np.errstate(divide="ignore", under="ignore"):
            started = np.log(np.maximum(self._integrals(np.exp(panels.log_staying + since)), 0.0)) + starts
            earlier = np.logaddexp.accumulate(np.append(np.log(self._law[0].sum()), started[:-1, -1]))
            logs = np.logaddexp(self._log_waiting, np.logaddexp(earlier[:, None], started) - times)
        return self._curve(logs).phase_type(self.means.response * self.system.mean_service)

    def _curve(self, logs: Floats) -> Tabulated:
        edges, patience = self._panels.edges * self.system.mean_service, self.system.patience
        if isinstance(patience, float):
            edges[self._panels.edges == patience / self.system.mean_service] = patience
        is_past = (self._panels.exponent < -_DEPTH + 50) & (np.diff(self._panels.exponent[:, [0, -1]]) < 0)
        return Tabulated.continued(edges, np.where(is_past | (logs < -_DEPTH), np.nan, logs))
