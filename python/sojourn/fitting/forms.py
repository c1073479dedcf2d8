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
    if form == "pattern":
        return _patterned(parameters, start)
    if form == "branches":
        model = _mixture(parameters, structure, start)
        if start is not None or structure.startswith("hyper"):
            return model
    else:
        model = _in_a_row(*(_phases(parameters) if form == "stages" else parameters.reshape(2, -1)))
        if start is not None:
            return model
    canonical = model if isinstance(model, CF1) else model.to_cf1()
    if structure == "cf1":
        return canonical
    if structure == "coxian":
        return canonical.to_coxian()
    return _general(canonical.alpha, representation_of(canonical).generator)


def only_zeros(structure: str) -> PhaseType:
    """The model of data that are all zero."""
    if structure.startswith("hyper"):
        return unpack("branches", np.array([0.0, 1.0, 1.0]), structure, None)
    return unpack("chain", np.array([0.0, 1.0]), structure, None)


def _phases(parameters: Floats) -> tuple[Floats, Floats]:
    """The weights and the rates of the phases of stages in a row."""
    weights, speeds, sizes = parameters.reshape(3, -1)
    counts = sizes.astype(int)
    alpha = np.zeros(counts.sum())
    alpha[np.cumsum(counts) - 1] = weights
    return alpha, np.repeat(speeds * sizes, counts)


def _in_a_row(weights: Floats, rates: Floats) -> PhaseType:
    """The core lists the phases from the last to the first."""
    alpha, rates = weights[::-1], rates[::-1]
    if (np.diff(rates) >= 0).all():
        return CF1(alpha, rates)
    exits = np.append(np.zeros(len(rates) - 1), rates[-1])
    return _general(alpha, Generator.series(rates, rates[:-1], exits))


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
        generator = representation_of(start).generator
        order, sources, targets = start.order, generator.sources, generator.targets
    alpha, exits, rates = np.split(parameters, [order, 2 * order])
    totals = exits + np.bincount(sources, rates, order)
    if isinstance(start, Coxian):
        onward = np.bincount(sources, rates, order) / totals
        atom = max(1 - alpha[0], 0.0)
        return Coxian(totals, continue_probs=onward[:-1], exit_probs=(exits / totals)[:-1], atom=atom)
    sparse = start is not None and representation_of(start).generator.sparse
    return _general(alpha, Generator.build(sources, targets, rates, exits, totals, sparse))
