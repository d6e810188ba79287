"""The total spin of two like species: counting its states, and measuring it."""

from typing import NamedTuple

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.fock import counting
from tcfock.fock.layout import Layout
from tcfock.fock.operator import Block
from tcfock.fock.space import FockSpace


class Multiplet(NamedTuple):
    """Two species, which stand for up and down, and twice their total spin."""

    up: int
    down: int
    twice: int


def _recounted(layout: Layout, counts: dict[int, int]) -> Layout | None:
    """Return the layout with other counts for some species; None if it has no state."""
    if any(n < 0 or (layout.fermionic[s] and n > layout.modes) for s, n in counts.items()):
        return None
    return attrs.evolve(layout, counts=tuple(counts.get(*one) for one in enumerate(layout.counts)))


def dimension(layout: Layout, block: Block, multiplet: Multiplet) -> int:
    """Count the states of spin S: those with the projection S, less those with S + 1."""
    up, down, twice = multiplet
    # An exchange of these two species follows from their spin.
    exchanges = tuple(one for one in block.exchanges if up not in one[:2])
    particles = layout.counts[up] + layout.counts[down]

    def with_projection(doubled: int) -> int:
        most = (particles + doubled) // 2
        other = _recounted(layout, {up: most, down: particles - most})
        return counting.dimension(other, block.label, block.mirror, exchanges) if other else 0

    return with_projection(twice) - with_projection(twice + 2)


def _flipped(space: FockSpace, vector: Array, source: int, target: int) -> tuple[FockSpace, Array]:
    """Apply Σ_p a†_p,target a_p,source, up to a sign that is the same for all states."""
    old = space.layout
    layout = _recounted(old, {source: old.counts[source] - 1, target: old.counts[target] + 1})
    if layout is None or not vector.any():
        return space, vector[:0]
    new, fermionic = FockSpace(layout, space.label), old.fermionic[source]
    ids = [space.string_ids(s) for s in range(len(old.counts))]
    known = [one.rank(listing) for one, listing in zip(space.strings, space.listings, strict=True)]
    result, giving = np.zeros(new.dimension, vector.dtype), space.listings[source]
    for k in range(giving.shape[1]):
        moved, taking = giving[ids[source], k : k + 1], space.listings[target][ids[target]]
        there = (taking == moved).sum(axis=1)
        if fermionic:
            factor = (there == 0) * (1.0 - 2 * ((k + (taking < moved).sum(axis=1)) % 2))
        else:  # each of the n bosons in an orbital brings 1/n of √n
            factor = np.sqrt((there + 1) / (giving == giving[:, [k]]).sum(axis=1)[ids[source]])
        kept = np.flatnonzero(factor)
        known[source] = new.strings[source].rank(np.delete(giving, k, axis=1))
        rows = [
            (label[i[kept]], rank[i[kept]]) for (label, rank), i in zip(known, ids, strict=True)
        ]
        rows[target] = new.strings[target].rank(np.sort(np.hstack([taking, moved])[kept], axis=1))
        np.add.at(result, new.index(*zip(*rows, strict=True)), factor[kept] * vector[kept])
    return new, result


def measure(space: FockSpace, vector: Array, a: int, b: int) -> tuple[float, float]:
    """Return the S for which ⟨S²⟩ = S(S + 1), and the variance of S².

    The two species must have the same orbitals.
    """
    counts = space.layout.counts
    down, up = sorted((a, b), key=lambda s: counts[s])
    m = (counts[up] - counts[down]) / 2
    raised = _flipped(space, double(vector / np.linalg.norm(vector)), down, up)
    once, twice = (float(np.vdot(v, v).real) for v in (raised[1], _flipped(*raised, down, up)[1]))
    # With X = S₋S₊ = S² − m(m + 1), the squared norms are ⟨X⟩ and ⟨X (X − 2m − 2)⟩.
    return (once + (m + 0.5) ** 2) ** 0.5 - 0.5, max(twice + (2 * m + 2 - once) * once, 0.0)
