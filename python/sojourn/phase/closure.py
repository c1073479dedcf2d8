"""The starts and sub-generators of sums, multiples, mixtures, minima and maxima."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sojourn._checks import Floats
from sojourn.phase.generator import Generator, Indices, check_size
from sojourn.phase.representation import Representation

Jumps = tuple[Indices, Indices, Floats]


def with_atom(alpha: Floats, atom: float) -> Floats:
    """`alpha`, rescaled so that rounding neither makes an atom nor changes one."""
    total = alpha.sum()
    return alpha * ((1 - atom) / total) if total > 0 and atom < 0.5 else alpha


def scaled(a: Representation, factor: float) -> Representation:
    g = a.generator
    with np.errstate(over="ignore"):
        slower = g.rates / factor, g.exits / factor, g.totals / factor
    return Representation(a.alpha, a.atom, Generator.build(g.sources, g.targets, *slower, g.sparse))


def convolved(a: Representation, b: Representation) -> Representation:
    first, second = a.generator, b.generator
    leaving, entering = np.flatnonzero(first.exits), np.flatnonzero(b.alpha)
    check_size("the sum", first.order + second.order, len(leaving) * len(entering))
    handover = (
        np.repeat(leaving, len(entering)),
        np.tile(entering + first.order, len(leaving)),
        np.outer(first.exits[leaving], b.alpha[entering]).ravel(),
    )
    jumps = [_jumps(first, 0), handover, _jumps(second, first.order)]
    generator = _joined(jumps, [first.exits * b.atom, second.exits], [first, second])
    return Representation(np.append(a.alpha, a.atom * b.alpha), a.atom * b.atom, generator)


def mixed(parts: Sequence[Representation], weights: Floats, atom: float) -> Representation:
    generators = [part.generator for part in parts]
    offsets = np.cumsum([0] + [g.order for g in generators])
    check_size("the mixture", offsets[-1], sum(len(g.rates) for g in generators))
    jumps = [_jumps(g, offset) for g, offset in zip(generators, offsets, strict=False)]
    alpha = np.concatenate([weight * part.alpha for weight, part in zip(weights, parts, strict=True)])
    atom += float(weights @ [part.atom for part in parts])
    return Representation(alpha, atom, _joined(jumps, [g.exits for g in generators], generators))


def first_of(a: Representation, b: Representation) -> Representation:
    """Both chains run side by side, in the Kronecker sum, until one ends."""
    g, h = a.generator, b.generator
    check_size("the pair", g.order * h.order, (len(g.rates) + g.order) * h.order + len(h.rates) * g.order)
    state = np.arange(g.order * h.order, dtype=np.int64).reshape(g.order, h.order)
    generator = Generator.build(
        np.append(state[g.sources], state[:, h.sources]),
        np.append(state[g.targets], state[:, h.targets]),
        np.append(np.repeat(g.rates, h.order), np.tile(h.rates, g.order)),
        np.add.outer(g.exits, h.exits).ravel(),
        np.add.outer(g.totals, h.totals).ravel(),
        g.sparse or h.sparse,
    )
    return Representation(np.outer(a.alpha, b.alpha).ravel(), a.atom + b.atom * (1 - a.atom), generator)


def last_of(a: Representation, b: Representation) -> Representation:
    """Both chains run side by side until one ends, and then the other runs alone."""
    both = first_of(a, b)
    pair, g, h = both.generator, a.generator, b.generator
    state = np.arange(pair.order, dtype=np.int64)
    in_a, in_b = np.divmod(state, h.order)
    jumps = [
        _jumps(pair, 0),
        (state, pair.order + in_a, h.exits[in_b]),
        (state, pair.order + g.order + in_b, g.exits[in_a]),
        _jumps(g, pair.order),
        _jumps(h, pair.order + g.order),
    ]
    generator = _joined(jumps, [np.zeros(pair.order), g.exits, h.exits], [pair, g, h])
    return Representation(
        np.concatenate([both.alpha, a.alpha * b.atom, b.alpha * a.atom]), a.atom * b.atom, generator
    )


def _jumps(generator: Generator, offset: int) -> Jumps:
    return generator.sources + offset, generator.targets + offset, generator.rates


def _joined(jumps: list[Jumps], exits: list[Floats], blocks: list[Generator]) -> Generator:
    sources, targets, rates = (np.concatenate(column) for column in zip(*jumps, strict=True))
    totals = np.concatenate([block.totals for block in blocks])
    sparse = any(block.sparse for block in blocks)
    return Generator.build(sources, targets, rates, np.concatenate(exits), totals, sparse)
