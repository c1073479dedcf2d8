"""The queues with Poisson arrivals that need no solver: M/G/c/c, M/M/c and M/G/1."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn._checks import Floats
from sojourn.phase import PhaseType
from sojourn.phase.distribution import phase_type, representation_of
from sojourn.phase.generator import Generator
from sojourn.phase.representation import Representation
from sojourn.queues.exact import limits
from sojourn.queues.exact.waiting import then_served
from sojourn.queues.steady import Means, Method, listed
from sojourn.queues.system import System, is_acyclic, is_exponential
from sojourn.queues.tabulated import Tabulated, no_time


def truncated_poisson(offered: float, most: int) -> Floats:
    """The Poisson law on 0 to `most`, by ratios from its mode, so that nothing overflows."""
    mode = int(min(offered, most))
    with np.errstate(under="ignore"):
        below = np.cumprod(np.arange(mode, 0, -1) / offered)[::-1]
        weights = np.concatenate([below, [1.0], np.cumprod(offered / np.arange(mode + 1, most + 1))])
        return np.asarray(weights / weights.sum())


class ErlangB(Method):
    """Nobody waits, for lack of room or of patience. Only the mean of the service time matters."""

    @staticmethod
    def applies(system: System) -> bool:
        return is_exponential(system.arrivals) and system.cycle is None and system.nobody_waits

    @cached_property
    def _lengths(self) -> Floats:
        return truncated_poisson(self.system.offered, self.system.most_servers)

    @cached_property
    def means(self) -> Means:
        offered = self.system.offered
        prompt, blocked = offered * float(self._lengths[:-1].sum()), offered * float(self._lengths[-1])
        if self.system.capacity == self.system.servers:
            return Means(waiting=0.0, prompt=prompt, delayed=0.0, lost=blocked)
        return Means(waiting=0.0, prompt=offered, delayed=0.0, abandoned=blocked)

    @cached_property
    def wait(self) -> PhaseType:
        return no_time(self.system.mean_service)

    @cached_property
    def response(self) -> PhaseType:
        service, served = self.system.service, self.means.served / self.means.accepted
        if isinstance(service, PhaseType):
            form = representation_of(service)
            return phase_type(
                Representation(form.alpha * served, 1 - served + form.atom * served, form.generator)
            )
        return Tabulated.of(service).thinned(served).phase_type(served * self.system.mean_service)

    def length_pmf(self, lengths: NDArray[np.int64]) -> Floats:
        return listed(self._lengths, lengths)

    def service_level(self, times: Floats) -> Floats:
        return np.full(len(times), self._lengths[:-1].sum())


class PollaczekKhinchine(Method):
    """M/G/1. The wait is a geometric sum of residual service times."""

    @staticmethod
    def applies(system: System) -> bool:
        return is_exponential(system.arrivals) and system.servers == 1 and system.is_plain

    @cached_property
    def means(self) -> Means:
        system = self.system
        spread = 0.0 if isinstance(system.service, float) else system.service.std() / system.mean_service
        delayed = self._delay_probability()
        return Means(
            waiting=delayed * system.load / (1 - system.load) * (1 + spread * spread) / 2,
            prompt=system.offered * (1 - delayed),
            delayed=system.offered * delayed,
        )

    def _delay_probability(self) -> float:
        return self.system.load

    @cached_property
    def wait(self) -> PhaseType:
        service = self.system.service
        if not isinstance(service, PhaseType) or (service.order > limits.SHORT_WAIT and is_acyclic(service)):
            raise self._lacks("the law of the wait")
        limits.refuse_past(limits.MAX_CROSSINGS, service.order, "phases of the service")
        return phase_type(self.wait_form(service))

    @cached_property
    def response(self) -> PhaseType:
        return then_served(self.wait, self.system, self.means)

    def wait_form(self, service: PhaseType) -> Representation:
        """Neuts, "Matrix-Geometric Solutions in Stochastic Models", gives it for M/PH/1."""
        form, load, speed = representation_of(service), self.system.load, self.system.most_servers
        own, residual = form.generator, np.zeros(service.order)
        residual[form.reached] = form.occupation / service.mean()
        leaving = np.flatnonzero(own.exits)
        limits.refuse_past(limits.MAX_WAIT_JUMPS, len(leaving) * own.order, "jumps for the law of the wait")
        sources = np.append(own.sources, np.repeat(leaving, own.order))
        targets = np.append(own.targets, np.tile(np.arange(own.order), len(leaving)))
        rates = speed * np.append(own.rates, load * np.outer(own.exits[leaving], residual))
        pairs, place = np.unique(sources * own.order + targets, return_inverse=True)
        sources, targets = np.divmod(pairs, own.order)
        rates, exits = np.bincount(place, rates) * (sources != targets), speed * (1 - load) * own.exits
        generator = Generator.build(
            sources, targets, rates, exits, exits + np.bincount(sources, rates, own.order)
        )
        delayed = self.means.delay_probability
        return Representation(residual * delayed, 1 - delayed, generator)


class ErlangC(PollaczekKhinchine):
    """M/M/c. While all are busy, c servers act as one that is c times as fast."""

    @staticmethod
    def applies(system: System) -> bool:
        return is_exponential(system.arrivals) and is_exponential(system.service) and system.is_plain

    @cached_property
    def _lengths(self) -> Floats:
        """Up to the number of servers. From there on they are geometric."""
        load, lengths = self.system.load, truncated_poisson(self.system.offered, self.system.most_servers)
        return np.asarray(lengths / (1 + lengths[-1] * load / (1 - load)))

    def _delay_probability(self) -> float:
        return float(self._lengths[-1] / (1 - self.system.load))

    def length_pmf(self, lengths: NDArray[np.int64]) -> Floats:
        waiting = np.maximum(lengths - self.system.most_servers, 0)
        with np.errstate(under="ignore"):
            return np.asarray(self._lengths[lengths - waiting] * np.exp(waiting * math.log(self.system.load)))
