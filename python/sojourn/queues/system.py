"""The checked description of a queue, which the solvers and the simulation share."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from sojourn import _checks, _core
from sojourn._model import Model
from sojourn.arrivals import MAP
from sojourn.arrivals.schedule import Schedule
from sojourn.phase import PhaseType, Transformed
from sojourn.phase.base import Distribution
from sojourn.phase.distribution import representation_of
from sojourn.queues.cycle import Cycle

MAX_SERVERS = 1_000_000
MAX_CAPACITY = 10**18
# A load this close to 1 is 1 with a rounding error.
FULL_LOAD = 1 - 1e-13

Arrivals: TypeAlias = MAP | PhaseType | Schedule
# The law of a time, or a fixed time.
Time: TypeAlias = PhaseType | Transformed | float


@dataclass(frozen=True)
class System:
    arrivals: Arrivals
    service: Time
    servers: int | Schedule
    capacity: int | None
    patience: Time | None = None

    @classmethod
    def checked(
        cls, arrivals: Any, service: Any, servers: Any, capacity: Any, patience: Any = None
    ) -> System:
        """The system of a user's arguments. It may be overloaded."""
        system = cls(
            _checked_arrivals(arrivals),
            _checked_service(service),
            _checked_servers(servers),
            None
            if _is_unlimited(capacity)
            else _checks.whole_number("capacity", capacity, most=MAX_CAPACITY),
            None if _is_unlimited(patience) else _checked_time("patience", patience, zero=True),
        )
        system.cycle  # noqa: B018  (it is built now, since it refuses schedules without a common period)
        if system.capacity is not None and system.capacity < (most := system.most_servers):
            raise ValueError(
                f"capacity is {system.capacity}, below the {most} servers "
                f"(the load is {system.load:.6g}); it counts those in service too, so give at least {most}"
            )
        return system

    @cached_property
    def cycle(self) -> Cycle | None:
        """The intervals of the schedules, or None if there is no schedule."""
        rates = self.arrivals if isinstance(self.arrivals, Schedule) else None
        return Cycle.of(rates, self.servers)

    @cached_property
    def arrival_rate(self) -> float:
        """The mean rate, over a period if there is one."""
        if isinstance(self.arrivals, Schedule):
            return _average(self.arrivals)
        return self.arrivals.rate if isinstance(self.arrivals, MAP) else 1 / self.arrivals.mean()

    @cached_property
    def mean_service(self) -> float:
        return self.service if isinstance(self.service, float) else self.service.mean()

    @property
    def mean_servers(self) -> float:
        return _average(self.servers) if isinstance(self.servers, Schedule) else self.servers

    @property
    def most_servers(self) -> int:
        return int(self.servers.values.max()) if isinstance(self.servers, Schedule) else self.servers

    @property
    def offered(self) -> float:
        """The work that arrives per unit of time, in erlangs."""
        return self.arrival_rate * self.mean_service

    @property
    def load(self) -> float:
        """The work offered to each server per unit of time."""
        return self.offered / self.mean_servers

    @property
    def impatience(self) -> float | None:
        """The rate at which a waiting customer gives up, per mean service time. It is None if that varies."""
        if self.patience is None or self.capacity == self.servers:
            return 0.0
        if isinstance(self.patience, PhaseType) and is_exponential(self.patience):
            return self.mean_service / self.patience.mean()
        return None

    @property
    def nobody_waits(self) -> bool:
        patience = self.patience
        is_zero = patience is not None and not (patience if isinstance(patience, float) else patience.sf(0))
        return is_zero or self.capacity == self.servers

    @property
    def is_plain(self) -> bool:
        """Whether there is no capacity, no patience and no schedule."""
        return self.capacity is None and self.patience is None and self.cycle is None

    @property
    def stable(self) -> bool:
        """Whether the queue has a steady state. Impatient customers always give it one."""
        return self.capacity is not None or self.patience is not None or self.load < FULL_LOAD

    def require_stability(self) -> None:
        if self.stable:
            return
        sums = (
            f"the load is {self.load:.6g} (arrival rate {self.arrival_rate:.6g} x mean service "
            f"{self.mean_service:.6g} / servers {self.mean_servers:.6g})"
        )
        work = self.offered
        if isinstance(self.servers, Schedule):
            raise ValueError(
                f"over a period {sums}, so the roster can never clear its work; "
                f"give it more than {work:.6g} servers on average, a capacity or a patience"
            )
        raise ValueError(
            f"{sums}, so the queue grows without end; "
            f"give it a capacity, a patience, or at least {work // FULL_LOAD + 1:,.0f} servers"
        )

    def name(self) -> str:
        """The queue in Kendall's notation. A t marks what follows a schedule, and a plus the patience."""
        servers = "c(t)" if isinstance(self.servers, Schedule) else self.servers
        parts = [_letter(self.arrivals), _letter(self.service), servers, self.capacity]
        name = "/".join(str(part) for part in parts if part is not None)
        return name if self.patience is None else f"{name}+{_letter(self.patience)}"


def is_exponential(model: object) -> bool:
    """Whether the model is one exponential phase, without an atom."""
    if isinstance(model, PhaseType):
        return model.order == 1 and representation_of(model).atom == 0
    return isinstance(model, MAP) and model.order == 1


def is_acyclic(time: Time) -> bool:
    """Whether the time is fixed, or is phase-type with no cycle among its phases."""
    if not isinstance(time, PhaseType):
        return isinstance(time, float)
    form = representation_of(time)
    is_sorted = (form.generator.sources < form.generator.targets).all()
    return bool(is_sorted) or _core.queues.Acyclic.of(form.alpha, form.atom, form.generator) is not None


def _letter(model: Arrivals | Time) -> str:
    if is_exponential(model):
        return "M"
    if isinstance(model, MAP):
        return type(model).__name__
    letters = {Schedule: "M(t)", PhaseType: "PH", float: "D"}
    return next((letter for kind, letter in letters.items() if isinstance(model, kind)), "G")


def _average(schedule: Schedule) -> float:
    edges = schedule.edges
    return float(schedule.values @ (edges[1:] - edges[:-1]) / (edges[-1] - edges[0]))


def _is_unlimited(value: object) -> bool:
    return value is None or (isinstance(value, float) and value == math.inf)


def _checked_arrivals(arrivals: Any) -> Arrivals:
    if not isinstance(arrivals, MAP | PhaseType | Schedule):
        raise _not_a_model("arrivals", arrivals, "a MAP, a PhaseType of the gaps, or a Schedule of rates")
    if isinstance(arrivals, PhaseType):
        _require_mean("arrivals", arrivals.mean())
    if isinstance(arrivals, Schedule) and not arrivals.values.any():
        raise ValueError("arrivals has a rate of zero in every interval; give at least one a positive rate")
    return arrivals


def _checked_service(service: Any) -> Time:
    checked: Time = _checked_time("service", service)
    if not isinstance(checked, float):
        _require_mean("service", checked.mean())
    return checked


def _checked_time(name: str, time: Any, *, zero: bool = False) -> Any:
    if isinstance(time, numbers.Real) or getattr(time, "shape", None) == ():
        return _checks.number(name, time, zero=zero)
    if not isinstance(time, Distribution):
        raise _not_a_model(name, time, "a PhaseType, or a number for a fixed time")
    return time


def _checked_servers(servers: Any) -> int | Schedule:
    if not isinstance(servers, Schedule):
        return _checks.whole_number("servers", servers, least=1, most=MAX_SERVERS)
    staff, mend = servers.values, f"the staff of an interval must be a whole number up to {MAX_SERVERS:,}"
    _checks.require("servers.values", staff, (staff % 1 == 0) & (staff <= MAX_SERVERS), mend)
    if not staff.any():
        raise ValueError("servers is zero in every interval, so nobody is ever served; staff at least one")
    return servers


def _require_mean(name: str, mean: float) -> None:
    if not 0 < mean < math.inf:
        raise ValueError(f"{name} has a mean of {mean}; it must be finite and positive")


def _not_a_model(name: str, value: object, wanted: str) -> ValueError:
    replayed = {"arrivals": "gaps", "service": "service_times"}.get(name)
    if isinstance(getattr(value, "model", None), Model):
        mend = "pass the fit's .model"
    elif isinstance(value, numbers.Real):
        mend = f"Poisson arrivals at that rate are sj.Exponential({value})"
    elif hasattr(value, "pdf"):
        mend = "sj.approximate(distribution, phases).model gives one"
    elif hasattr(value, "__len__") and replayed:
        mend = f"fit a model with sj.fit, and replay the measurements with simulate({replayed}=...)"
    else:
        mend = "see help(sj.Queue)"
    return ValueError(f"{name} has type {type(value).__name__}, but must be {wanted}; {mend}")
