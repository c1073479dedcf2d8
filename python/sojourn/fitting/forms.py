"""Models as the core's vectors of parameters, and back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn._checks import Floats
from sojourn.phase import CF1, Coxian, HyperErlang, Hyperexponential, PhaseType
from sojourn.phase.distribution import from_closure, representation_of
from sojourn.phase.generator import Generator
from sojourn.phase.representation import Representation


@dataclass(frozen=True)
class Packed:
    form: str
    parameters: Floats
    pattern: Generator | None = None


def pack(start: PhaseType) -> Packed:
    """A start in the form that keeps its zeros and its ties."""
    if isinstance(start, CF1):
        return Packed("chain", np.append(start.alpha[::-1], start.rates[::-1]))
    if isinstance(start, Hyperexponential | HyperErlang):
        shapes = start.shapes if isinstance(start, HyperErlang) else np.ones(start.order)
        return Packed("branches", np.concatenate([start.weights, start.rates / shapes, shapes]))
    return Packed("pattern", start.alpha, representation_of(start).generator)


def unpack(form: str, parameters: Floats, structure: str, start: PhaseType | None) -> PhaseType:
    """The fitted model, of the class that `start` or else `structure` calls for."""
    if form == "branches":
        return _mixture(parameters, structure, start)
    if form == "pattern":
        return _patterned(parameters, start)
    alpha, rates = parameters.reshape(2, -1)[:, ::-1]
    if (np.diff(rates) < 0).any():
        exits = np.append(np.zeros(len(rates) - 1), rates[-1])
        return _general(alpha, Generator.series(rates, rates[:-1], exits))
    model = CF1(alpha, rates)
    if start is not None or structure == "cf1":
        return model
    return (
        model.to_coxian()
        if structure == "coxian"
        else _general(model.alpha, representation_of(model).generator)
    )


def _general(alpha: Floats, generator: Generator) -> PhaseType:
    return from_closure(Representation(alpha, 1 - alpha.sum(), generator))


def _mixture(parameters: Floats, structure: str, start: PhaseType | None) -> PhaseType:
    weights, speeds, shapes = parameters.reshape(3, -1)
    rank = np.argsort(-speeds, kind="stable") if start is None else slice(None)
    if isinstance(start, Hyperexponential) or (start is None and structure == "hyperexponential"):
        return Hyperexponential(weights[rank], speeds[rank])
    return HyperErlang(weights[rank], shapes[rank], (speeds * shapes)[rank])


def _patterned(parameters: Floats, start: PhaseType | None) -> PhaseType:
    if start is None:
        # The weights, the exits and every jump.
        order = int(np.sqrt(len(parameters)))
        sources, targets = np.nonzero(1 - np.eye(order))
    else:
        order, sources, targets = (
            start.order,
            representation_of(start).generator.sources,
            representation_of(start).generator.targets,
        )
    alpha, exits, rates = np.split(parameters, [order, 2 * order])
    totals = exits + np.bincount(sources, rates, order)
    if isinstance(start, Coxian):
        onward = np.bincount(sources, rates, order) / totals
        atom = max(1 - alpha[0], 0.0)
        return Coxian(totals, continue_probs=onward[:-1], exit_probs=(exits / totals)[:-1], atom=atom)
    sparse = start is not None and representation_of(start).generator.sparse
    return _general(alpha, Generator.build(sources, targets, rates, exits, totals, sparse))
