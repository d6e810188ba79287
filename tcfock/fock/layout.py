"""The particles and orbitals of a system, as the many-body code sees them."""

from functools import cached_property
from typing import NamedTuple, TypeAlias, final

import attrs
import numpy as np

from tcfock._types import FloatArray, IntArray

MOMENTUM, PARITY, NO_SYMMETRY = -1, 1, 0
"""A mask for each symmetry. A state's label is the sum of its orbitals' labels, `& mask`."""
Exchanges: TypeAlias = tuple[tuple[int, int, int], ...]
"""Disjoint pairs of species, each with the sign under its exchange."""


class Operation(NamedTuple):
    """A symmetry operation that permutes the many-body states of a sector.

    Attributes:
        order: For each species, the one whose orbitals it gets.
        mirrored: Whether all momenta are reversed too.
        sign: The eigenvalue of the operation in the sector.
    """

    order: list[int]
    mirrored: bool
    sign: int


@final
@attrs.frozen(eq=False)
class Layout:
    """The species and their orbitals, in which the one-body Hamiltonian is diagonal.

    Attributes:
        counts: The particles in each species.
        fermionic: Which species are fermions.
        energies: The one-body energy of [species, orbital].
        labels: The conserved quantum number of [species, orbital]. Under `MOMENTUM` it is the
            orbital's index, under `PARITY` 0 or 1, and otherwise 0.
        mask: `MOMENTUM`, `PARITY` or `NO_SYMMETRY`, which says how labels add.
    """

    counts: tuple[int, ...]
    fermionic: tuple[bool, ...]
    energies: FloatArray
    labels: IntArray
    mask: int

    @property
    def modes(self) -> int:
        """The number of orbitals."""
        return int(self.labels.shape[1])

    @cached_property
    def spacing(self) -> float:
        """A typical distance between low levels; never zero."""
        present = np.sort(self.energies[np.array(self.counts) > 0], axis=1)
        return float(np.max(present[:, :3][:, -1] - present[:, 0]) or abs(present).max() or 1.0)

    @property
    def floor(self) -> float:
        """The energy with all particles in their lowest orbitals, as if they were bosons."""
        return float(self.counts @ self.energies.min(axis=1))

    def span(self, particles: int) -> int:
        """Return one more than the largest label that this many particles can have."""
        return particles * (self.modes - 1) + 1 if self.mask == MOMENTUM else self.mask + 1

    def by_label(self, species: int) -> tuple[IntArray, IntArray]:
        """Return the orbitals sorted by label, and where each label starts among them."""
        order = np.argsort(self.labels[species], kind="stable")
        return order, np.searchsorted(self.labels[species][order], np.arange(self.span(1) + 1))

    @property
    def reversal_sign(self) -> int:
        """The sign from sorting each species' orbitals again after their order is reversed."""
        return -1 if np.dot(np.array(self.counts) // 2, self.fermionic) % 2 else 1

    def group(self, mirror: int, exchanges: Exchanges) -> list[Operation]:
        """List all products of these commuting symmetries, with the identity first.

        `mirror` is the sign under reflection at zero momentum, or 0 to leave reflection out.
        """
        group = [Operation(list(range(len(self.counts))), False, 1)]
        for a, b, sign in exchanges:
            swap = {a: b, b: a}
            group += [
                Operation([swap.get(s, s) for s in g.order], False, g.sign * sign) for g in group
            ]
        return group + [Operation(g.order, True, g.sign * mirror) for g in group if mirror]
