"""The operators of a Hamiltonian's sectors."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Generic, Protocol, TypeVar, final

from tcfock.bases.base import Basis
from tcfock.errors import TooLargeError
from tcfock.fock import counting
from tcfock.fock.operator import FockOperator, ManyBody
from tcfock.fock.space import table_bytes
from tcfock.fock.spin_operator import SectorOperator, SpinOperator
from tcfock.fock.strings import MOST_MODES
from tcfock.gas import Gas
from tcfock.interactions.base import Interaction
from tcfock.model import sizes
from tcfock.model.symmetries import Orbitals, Symmetries
from tcfock.model.terms import Terms
from tcfock.orbitals.frame import Frame
from tcfock.runtime import memory
from tcfock.runtime.parallel import serial_blas
from tcfock.runtime.ranks import Ranks
from tcfock.sectors import Sector
from tcfock.sparse.pool import SparseSystem

_log = logging.getLogger("tcfock")


class Definition(Protocol):
    """The part of a `Hamiltonian` that defines its operators."""

    @property
    def gas(self) -> Gas: ...
    @property
    def basis(self) -> Basis: ...
    @property
    def hermitian(self) -> bool: ...
    def interactions(self) -> Sequence[Interaction]: ...


_H = TypeVar("_H", bound=Definition)
_H_co = TypeVar("_H_co", bound=Definition, covariant=True)


@final
class Model(Generic[_H_co]):
    """Builds a Hamiltonian's operators, and shares its integrals among the sectors.

    Args:
        hamiltonian: The Hamiltonian.
        frame: Orbitals to use again, so that vectors from an earlier solve fit.
        ranks: The MPI ranks that share the work. The first computes the integrals for all.
        whole: Whether all states of a sector will be needed, so that too large a one is refused.
        stationary: Whether its eigenstates are sought, so that a gas with no trap is refused. If a
            `frame` is given, they are not.
        orbitals: What turns the one-body eigenstates into the orbitals to use, if anything.
    """

    def __init__(
        self,
        hamiltonian: _H_co,
        frame: Frame | None = None,
        ranks: Ranks | None = None,
        whole: bool = True,
        stationary: bool = True,
        orbitals: Orbitals | None = None,
    ) -> None:
        self.hamiltonian, self.gas, self.basis = hamiltonian, hamiltonian.gas, hamiltonian.basis
        self.ranks, self.whole, self.orbitals = ranks or Ranks(), whole, orbitals
        self.symmetries = Symmetries(
            self.gas, self.basis, lambda: self.terms, self.ranks, frame, orbitals
        )
        self._stationary = stationary and frame is None
        self._systems: dict[int, ManyBody] = {}
        self._sparse: dict[int, SparseSystem] = {}

    def of(self, hamiltonian: _H) -> "Model[_H]":
        """Return the like model of the same gas in another basis or form."""
        return Model(hamiltonian, None, self.ranks, self.whole, orbitals=self.orbitals)

    @cached_property
    def terms(self) -> Terms:
        """The Hamiltonian's interactions, split into elementary ones."""
        with serial_blas():
            return Terms.of(self.gas, self.basis, self.hamiltonian.interactions())

    def _system(self, frame: Frame) -> ManyBody:
        if frame.mask not in self._systems:
            modes = self.basis.modes
            what = f"The index tables of {modes:,} modes"
            needed = table_bytes(frame.layout) * self.whole
            self.ranks.each_passes(lambda: memory.require_early(needed, what))
            if modes > MOST_MODES:
                raise TooLargeError(f"{modes:,} modes are too many; use at most {MOST_MODES:,}.")
            with serial_blas():
                if self._stationary:
                    self.ranks.agree(lambda: self.terms.require_confinement())
                terms = self.ranks.agree(lambda: [*self.terms.build(frame), *frame.remainder()])
                self._systems[frame.mask] = ManyBody(
                    frame.layout, terms, self.hamiltonian.hermitian
                )
        return self._systems[frame.mask]

    def sparse(self, frame: Frame) -> SparseSystem:
        """Return the builder of operators among listed states, in these orbitals."""
        if frame.mask not in self._sparse:
            self._sparse[frame.mask] = SparseSystem(self._system(frame))
        return self._sparse[frame.mask]

    def require_memory(self, sector: Sector | None, vectors: float) -> int:
        """Return the bytes on each rank for an operator and its `vectors`, or refuse the size."""
        symmetries, ranks = self.symmetries, self.ranks
        self.ranks.each_passes(lambda: sizes.refuse_if_hopeless(symmetries, sector))
        frame, block = symmetries.resolve(sector)
        what = sizes.describe(symmetries, sector, symmetries.dimension(sector))
        if symmetries.multiplet(sector):
            share = symmetries.dimension(sector) / max(counting.dimension(frame.layout, *block), 1)
            vectors = vectors * share + SpinOperator.WHOLE_VECTORS * min(ranks.size, 8)
        remedy = sizes.remedy(sector, vectors)
        # The integrals may take a while, so the vectors alone are tried first.
        least = ManyBody(frame.layout, [], True).memory(block, vectors, ranks)
        self.ranks.each_passes(lambda: memory.require_early(least, what, remedy))
        needed = self._system(frame).memory(block, vectors, ranks)
        self.ranks.each_passes(lambda: memory.require(needed, what, ranks.neighbours, remedy))
        return needed

    def require_states(self, sector: Sector | None, count: int) -> None:
        """Refuse a sector that is far too large, is empty, or has fewer than `count` states."""
        if self.whole:
            self.ranks.each_passes(lambda: sizes.refuse_at_once(self.symmetries, sector))
        sizes.require_states(self.symmetries, sector, count)
        least, what = 16 * count**2, f"The vectors of {count:,} states"
        self.ranks.each_passes(lambda: memory.require_early(least, what, "Ask for fewer states"))

    def operator(
        self, sector: Sector | None, vectors: float = 2, sliced: bool = True
    ) -> SectorOperator:
        """Build a sector's operator, if it and this many `vectors` fit into memory."""
        self.require_states(sector, 1)
        needed = self.require_memory(sector, vectors)
        size = self.symmetries.dimension(sector)
        _log.info("%s: dimension %d, about %d bytes", sector, size, needed)
        frame, block = self.symmetries.resolve(sector)
        if multiplet := self.symmetries.multiplet(sector):
            return SpinOperator(self._system(frame), block, multiplet, self.ranks, sliced)
        return FockOperator(self._system(frame), block, self.ranks, sliced)
