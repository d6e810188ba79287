"""States in which some particles are marked, so that their positions can be read off.

A marked particle forms a species of its own, after all the others. The vector is then an ordinary
one of a larger Fock space, and the many-body product acts on it as on any other.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, IntArray
from tcfock.fock.layout import Layout
from tcfock.fock.space import FockSpace
from tcfock.runtime import deadline, memory


class Group(NamedTuple):
    """The amplitudes for which the marked particles have one total label.

    Attributes:
        orbitals: Those of [marked particle, column].
        rows: The amplitudes as [state of the others, column].
    """

    orbitals: IntArray
    rows: Array


def compressed(groups: Iterable[Group]) -> list[Group]:
    """Rotate the states of the other particles so that each group has the fewest rows."""
    return [
        Group(p, np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows)
        for p, rows in groups
    ]


@final
@attrs.frozen(eq=False)
class Marked:
    """A vector with its Fock space, in which some particles may be marked.

    Attributes:
        origins: For each species of the space, the species of the gas that it comes from.
        marks: How many of them, the last ones, are marked particles.
    """

    space: FockSpace
    vector: Array
    origins: tuple[int, ...]
    marks: int = 0

    def mark(self, species: int) -> Marked:
        """Return the amplitudes of a_p on the vector, with p as the orbital of a new species."""
        old = self.space.layout
        rows = [*range(len(old.counts)), species]
        counts = (*(count - (s == species) for s, count in enumerate(old.counts)), 1)
        layout = Layout(
            counts, (*old.fermionic, False), old.energies[rows], old.labels[rows], old.mask
        )
        space = FockSpace(layout, self.space.label)
        needed = 48 * space.dimension + 24 * (len(counts) + 2) * self.space.dimension
        memory.require(needed, f"An observable of {self.space.dimension:,} states")
        labels, ranks = [], []
        for s, strings in enumerate(self.space.listings):
            label, rank = self.space.strings[s].rank(strings)
            ids = self.space.string_ids(s)
            labels.append(label[ids])
            ranks.append(rank[ids])
        strings, ids = self.space.listings[species], self.space.string_ids(species)
        vector = np.zeros(space.dimension, self.vector.dtype)
        for k in range(strings.shape[1]):
            deadline.check()
            taken = strings[:, k : k + 1]
            factor = np.sqrt((strings == taken).sum(axis=1)) * (-1) ** (k * old.fermionic[species])
            label, rank = space.strings[species].rank(np.delete(strings, k, axis=1))
            labels[species], ranks[species] = label[ids], rank[ids]
            label, rank = space.strings[-1].rank(taken)
            places = space.index([*labels, label[ids]], [*ranks, rank[ids]])
            vector[places] = factor[ids] * self.vector
        return Marked(space, vector, (*self.origins, species), self.marks + 1)

    def orbitals(self) -> IntArray:
        """Return the orbitals of [marked particle, state]."""
        space, size = self.space, len(self.origins)
        marked = range(size - self.marks, size)
        return np.array([space.listings[s][space.string_ids(s), 0] for s in marked], np.int64)

    def groups(self) -> Iterator[Group]:
        """Yield the amplitudes, in one group for each total label of the marked particles."""
        layout, first = self.space.layout, len(self.origins) - self.marks
        orbitals = self.orbitals()
        labels = np.take_along_axis(layout.labels[first:], orbitals, 1).sum(axis=0) & layout.mask
        order = np.argsort(labels, kind="stable")
        for states in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            width = int(self.space.tail[first, labels[states[0]]])
            yield Group(orbitals[:, states[:width]], self.vector[states].reshape(-1, width))
