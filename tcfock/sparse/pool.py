"""The states of one sector, as a `Space` sees them when it selects."""

from functools import cached_property, partial
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.errors import InputError
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.operator import Block, ManyBody
from tcfock.fock.strings import Orbitals
from tcfock.runtime.ranks import Ranks
from tcfock.spaces.base import Pool
from tcfock.sparse import first_order
from tcfock.sparse.elements import Tables, tabulate
from tcfock.sparse.mean_field import orbital_energies
from tcfock.sparse.operator import SparseOperator
from tcfock.sparse.shells import Shells
from tcfock.sparse.states import Listing, columns_of, in_order, levels_of, species_of, with_label
from tcfock.support import checks

_SEEDS = 30
"""How many of the lowest free states the selection starts from, for each eigenvector."""


@final
class SparseSystem:
    """A `ManyBody` Hamiltonian with the tables of its elements, which all sectors share."""

    def __init__(self, system: ManyBody) -> None:
        self.system, self.layout = system, system.layout
        self._tables: Tables | None = None

    def tables(self, listing: Listing | None = None) -> Tables:
        """Return the tables of all orbitals, or of those that a listing needs."""
        modes = self.layout.modes
        if listing is not None and self.layout.mask != MOMENTUM:
            modes = int(listing.states.max(initial=0)) + 1
        if self._tables is None or self._tables.modes < modes:
            self._tables = None  # so that both are not held together
            self._tables = tabulate(self.layout, self.system.terms, self.system.real, modes)
        return self._tables

    def operator(
        self, listing: Listing, ranks: Ranks, vectors: float = 2, sliced: bool = True
    ) -> SparseOperator:
        """Build the operator among listed states, if it and this many vectors fit into memory."""
        return SparseOperator(self.system, self.tables(listing), listing, ranks, vectors, sliced)


@final
class SectorPool(Pool):
    """Lists the states of a sector by their free energy, or by their weight in the last solve.

    Attributes:
        count: How many eigenvectors are sought.
        listing: The states of the last solve.
        vectors: Its eigenvectors, as rows.
    """

    def __init__(self, sparse: SparseSystem, block: Block, count: int, ranks: Ranks) -> None:
        self.sparse, self.block, self.count, self._ranks = sparse, block, count, ranks
        self._layout, self._shells = sparse.layout, Shells(sparse.layout, block.label)
        self.listing = self.listed(np.empty((0, len(self.species)), np.int16))
        self.vectors: Array = np.zeros((0, 0))

    @property
    def species(self) -> IntArray:
        return species_of(self._layout)

    @property
    def energies(self) -> FloatArray:
        return self._layout.energies.copy()

    def _checked(self, given: object) -> Orbitals:
        states, layout = np.asarray(given), self._layout
        if states.shape[1:] != self.species.shape or states.dtype.kind not in "iu":
            raise InputError(
                f"A list of states must be integers of the shape [state, {len(self.species)}], not "
                f"{states.dtype} of the shape {states.shape}."
            )
        if states.size and not 0 <= states.min() <= states.max() < layout.modes:
            raise InputError(
                f"A list of states may hold only the orbitals 0 to {layout.modes - 1}."
            )
        return in_order(layout, states.astype(np.int16))

    def listed(self, given: object) -> Listing:
        """Check the states that a space selects, and list those that lie in the sector."""
        states, layout = self._checked(given), self._layout
        for columns, fermionic in zip(columns_of(layout), layout.fermionic, strict=True):
            if fermionic and not np.diff(states[:, columns]).all():
                raise InputError("A selected state has two like fermions in one orbital; drop it.")
        return Listing.of(layout, self.block, with_label(layout, states, self.block.label))

    def excitation(self, states: IntArray) -> FloatArray:
        return levels_of(self._layout, self._checked(states)) - self._shells.ground

    def below(self, excitation: float) -> IntArray:
        energy, found = self._shells.ground + checks.finite(excitation, "excitation"), []
        self._ranks.each_passes(lambda: found.append(self._shells.below(energy)))
        return found[0].astype(np.int64)

    @cached_property
    def seeds(self) -> Listing:
        """The lowest free states, in a number that leaves enough with the sector's symmetry."""
        count = _SEEDS * self.count
        while True:
            states = self._shells.lowest(count)
            listing = Listing.of(self._layout, self.block, states)
            if len(listing) >= 2 * self.count or len(states) < count:
                return listing
            count *= 2

    def lowest(self) -> IntArray:
        return self.seeds.states.astype(np.int64)

    def found(self, amplitude: float) -> IntArray:
        own, least = self.listing, checks.positive(amplitude, "amplitude")
        sizes = np.abs(self.vectors).max(axis=0, initial=0)
        return np.asarray(own.states[np.abs(own.expand(sizes)) >= least], np.int64)

    def reached(self, amplitude: float) -> IntArray:
        least, found = checks.positive(amplitude, "amplitude"), [self.listing.states[:0]]
        own, real = self.listing, self.sparse.system.real
        for vector in self.vectors:
            tables, largest = self.sparse.tables(), own.states[np.abs(own.expand(vector)).argmax()]
            energies = self._ranks.agree(partial(orbital_energies, self._layout, tables, largest))
            for part in (vector.real, vector.imag) if real else (vector.astype(complex),):
                if part.any():
                    beyond, sums = first_order.reached(
                        own, tables, energies, part, least, self._ranks
                    )
                    found.append(beyond.states[np.abs(beyond.expand(sums)) >= least])
        return np.vstack(found).astype(np.int64)
