"""The core's sampler of a distribution, for simulations that draw without Python."""

from __future__ import annotations

from sojourn import _core
from sojourn._runtime import Call
from sojourn.phase.distribution import PhaseType, representation_of
from sojourn.phase.transformed import Transformed


def sampler_of(law: PhaseType | Transformed, draws: int) -> _core.phase.Sampler:
    """A sampler whose method suits about so many `draws`."""
    base, transform = (
        (law.base, (law.transform, law.parameter)) if isinstance(law, Transformed) else (law, None)
    )
    return representation_of(base).engine.sampler(int(draws), transform, Call())
