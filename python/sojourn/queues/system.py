"""The checked description of a queue, which the solvers and the simulation share."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

from sojourn import _checks
from sojourn._model import Model
from sojourn.arrivals import MAP
from sojourn.phase import PhaseType
from sojourn.phase.distribution import representation_of

MAX_SERVERS = 1_000_000
MAX_CAPACITY = 10**18
# A load this close to 1 is 1 with a rounding error.
FULL_LOAD = 1 - 1e-13


@dataclass(frozen=True)
class System:
    arrivals: MAP | PhaseType
    service: PhaseType | float
    servers: int
    capacity: int | None

    @classmethod
    def checked(cls, arrivals: Any, service: Any, servers: Any, capacity: Any) -> System:
        """The system of a user's arguments. It may be overloaded."""
        if not isinstance(arrivals, MAP | PhaseType):
            raise _not_a_model("arrivals", arrivals, "a MAP, or a PhaseType of the gaps", "gaps")
        if isinstance(service, numbers.Real) or getattr(service, "shape", None) == ():
            service = _checks.number("service", service)
        elif not isinstance(service, PhaseType):
            raise _not_a_model(
                "service", service, "a PhaseType, or a number for a fixed time", "service_times"
            )
        for name, model in (("arrivals", arrivals), ("service", service)):
            if isinstance(model, PhaseType) and not 0 < model.mean() < math.inf:
                raise ValueError(f"{name} has a mean of {model.mean()}; it must be finite and positive")

        servers = _checks.whole_number("servers", servers, least=1, most=MAX_SERVERS)
        if capacity is None or (isinstance(capacity, float) and capacity == math.inf):
            return cls(arrivals, service, servers, None)
        system = cls(
            arrivals, service, servers, _checks.whole_number("capacity", capacity, most=MAX_CAPACITY)
        )
        if capacity < servers:
            raise ValueError(
                f"capacity is {system.capacity}, below the {servers} servers "
                f"(the load is {system.load:.6g}); it counts those in service too, so give at least {servers}"
            )
        return system

    @property
    def arrival_rate(self) -> float:
        return self.arrivals.rate if isinstance(self.arrivals, MAP) else 1 / self.arrivals.mean()

    @property
    def mean_service(self) -> float:
        return self.service.mean() if isinstance(self.service, PhaseType) else self.service

    @property
    def load(self) -> float:
        """The work offered to each server per unit of time."""
        return self.arrival_rate * self.mean_service / self.servers

    def require_stability(self) -> None:
        if self.capacity is None and self.load >= FULL_LOAD:
            enough = self.load * self.servers // FULL_LOAD + 1
            raise ValueError(
                f"the load is {self.load:.6g} (arrival rate {self.arrival_rate:.6g} x mean service "
                f"{self.mean_service:.6g} / servers {self.servers}), so the queue grows without end; "
                f"give it a capacity, or at least {enough:,.0f} servers"
            )

    def name(self) -> str:
        """The queue in Kendall's notation."""
        parts = [_letter(self.arrivals), _letter(self.service), self.servers, self.capacity]
        return "/".join(str(part) for part in parts if part is not None)


def is_exponential(model: MAP | PhaseType | float) -> bool:
    """Whether the model is one exponential phase, without an atom."""
    return (
        not isinstance(model, float)
        and model.order == 1
        and (isinstance(model, MAP) or representation_of(model).atom == 0)
    )


def _letter(model: MAP | PhaseType | float) -> str:
    if is_exponential(model):
        return "M"
    return type(model).__name__ if isinstance(model, MAP) else "PH" if isinstance(model, PhaseType) else "D"


def _not_a_model(name: str, value: object, wanted: str, keyword: str) -> ValueError:
    if isinstance(getattr(value, "model", None), Model):
        mend = "pass the fit's .model"
    elif isinstance(value, numbers.Real):
        mend = f"Poisson arrivals at that rate are sj.Exponential({value})"
    elif hasattr(value, "pdf"):
        mend = "sj.approximate(distribution, phases).model gives one"
    elif hasattr(value, "__len__"):
        mend = f"fit a model with sj.fit, and replay the measurements with simulate({keyword}=...)"
    else:
        mend = "see help(sj.Queue)"
    return ValueError(f"{name} has type {type(value).__name__}, but must be {wanted}; {mend}")
