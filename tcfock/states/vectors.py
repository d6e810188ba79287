"""What is computed from vectors over whole sectors: overlaps, matrix elements and entanglement."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.space import FockSpace
from tcfock.runtime import memory
from tcfock.states.amplitudes import SectorAmplitudes
from tcfock.states.cache import cached
from tcfock.states.change import OrbitalChange, sector_of


def _onto(a: SectorAmplitudes, parts: dict[int, Array]) -> complex:
    return complex(np.vdot(a.vector, parts[a.label])) if a.label in parts else 0j


def overlap(a: SectorAmplitudes, b: SectorAmplitudes) -> complex:
    """Return ⟨a|b⟩, in whichever direction the change of orbitals is cheaper."""
    if a.frame is b.frame:
        return _onto(a, {b.label: b.vector})
    change = OrbitalChange(b.frame, a.frame)
    if change.pairing is None and (back := OrbitalChange(a.frame, b.frame)).pairing is not None:
        return _onto(b, back(a.space(), a.vector)).conjugate()
    return _onto(a, change(b.space(), b.vector))


def _removed(one: SectorAmplitudes, species: int) -> dict[int, tuple[IntArray, Array]]:
    """Return the orbitals p and a_p on the vector, by the label of the particles that are left."""
    return {
        int((one.label - one.frame.labels[species, p[0]]) & one.frame.mask): (p, rows)
        for (p,), rows in one.marked(species).groups()
    }


def matrix_element(
    a: SectorAmplitudes, f: Callable[[FloatArray], Array], b: SectorAmplitudes, species: int
) -> complex:
    """Return ⟨a|Σ f(x_i)|b⟩. If one's orbitals include the other's, the two sectors are enough."""
    change = OrbitalChange(b.frame, a.frame)
    if not change.contains:
        if OrbitalChange(a.frame, b.frame).contains:
            return matrix_element(b, lambda x: f(x).conj(), a, species).conjugate()
        acting = species, change.integrals(species, f)
        return _onto(a, change.rotated(b.space(), b.vector, acting))
    bra = ket = _removed(a, species)
    if a is not b:
        ((label, vector),) = change(b.space(), b.vector).items()
        ket = _removed(SectorAmplitudes(a.frame, sector_of(a.frame, label), vector), species)
    matrix, total = OrbitalChange(a.frame, a.frame).integrals(species, f), 0j
    for label in bra.keys() & ket.keys():
        (p, left), (q, right) = bra[label], ket[label]
        total += complex((matrix[np.ix_(p, q)] * (left.conj().T @ right)).sum())
    return total


def _numbered(space: FockSpace, group: Iterable[int]) -> tuple[IntArray, IntArray]:
    """Return for each state the label of these species together, and a number for their strings."""
    labels, numbers = np.zeros((2, space.dimension), np.int64)
    for s in group:
        ids, listed = space.string_ids(s), space.listings[s]
        labels += space.strings[s].rank(listed)[0][ids]
        numbers = np.unique(numbers * len(listed) + ids, return_inverse=True)[1]
    return labels & space.layout.mask, numbers


@cached
def entropy(psi: SectorAmplitudes, group: frozenset[int]) -> float:
    """Return the entanglement entropy between a group of species and the rest."""
    space, schmidt = psi.space(), []
    memory.require(130 * space.dimension, f"The entanglement of {space.dimension:,} states")
    labels, rows = _numbered(space, group)
    columns = _numbered(space, set(range(len(space.strings))) - group)[1]
    order = np.lexsort((columns, rows, labels))
    # For each label of the group, the amplitudes form a block [state of the group, of the rest].
    for states in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        block = psi.vector[states].reshape(-1, np.count_nonzero(rows[states] == rows[states[0]]))
        schmidt.append(np.linalg.svd(block, compute_uv=False) ** 2)
    weights = np.concatenate(schmidt)
    weights = weights[weights > 0] / weights.sum()
    return float(-weights @ np.log(weights))
