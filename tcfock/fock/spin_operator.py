"""The many-body operator among the states of one total spin."""

from typing import ClassVar, TypeAlias, final

import numpy as np
from scipy.sparse import csr_array

from tcfock._types import Array, IntArray, double
from tcfock.fock.operator import Block, FockOperator, ManyBody, ManyBodyOperator, diagonal_by_blocks
from tcfock.fock.spin import Multiplet
from tcfock.fock.spin_basis import SpinBasis
from tcfock.operator import SparseMatrix
from tcfock.runtime.ranks import Ranks


@final
class SpinOperator(ManyBodyOperator):
    """A `ManyBody` Hamiltonian in one sector and with one spin, which it must conserve.

    Its product is that of the `FockOperator` of all spins, between two changes of basis.
    """

    WHOLE_VECTORS: ClassVar[int] = 5
    """The memory that each rank needs for that, in vectors of the `FockOperator`."""

    def __init__(
        self,
        system: ManyBody,
        block: Block,
        multiplet: Multiplet,
        ranks: Ranks,
        sliced: bool = True,
    ) -> None:
        self._plain = plain = FockOperator(system, block, ranks, sliced=False)
        self._basis, self._multiplet = SpinBasis(plain, multiplet), multiplet
        self.block, self.space = block, plain.space
        super().__init__(system, self._basis.levels(plain.levels), ranks, sliced)

    def __reduce__(self) -> tuple[object, ...]:
        return SpinOperator, (self.system, self.block, self._multiplet, self._product_ranks.alone())

    def _apply(self, vector: Array, adjoint: bool) -> Array:
        multiply = self._plain.rmatvec if adjoint else self._plain.matvec
        image = multiply(self._basis.expand(self.ranks.gather(vector, self.dimension)))
        return self._basis.project(image)[self.ranks.slice_of(self.dimension)]

    def expand(self, whole: Array) -> Array:
        """Return the amplitudes on `space` of a whole vector of this operator."""
        return self._plain.expand(self._basis.expand(whole))

    def restrict(self, amplitudes: Array) -> Array:
        """Return the vector of this operator that is closest to amplitudes on `space`."""
        whole = self._basis.project(self._plain.restrict(amplitudes))
        return whole[self.ranks.slice_of(self.dimension)]

    def _block(self, states: IntArray) -> Array:
        wide, columns, pivots = self._basis.columns(states)
        used, rows = np.unique(columns.indices.astype(np.int64), return_inverse=True)
        basis = csr_array((columns.data, rows, columns.indptr), (len(wide), len(used))).T.toarray()
        if orbits := self._plain.orbits:
            used, expand = orbits.matrix(used)
            basis = np.asarray(expand @ basis).real
            pivots = orbits.members[pivots, 0].astype(np.int64)
        # H commutes with S², so as many columns of single states give those of the spin's states.
        first = np.searchsorted(used, np.sort(pivots))
        matrix = self._plain.among(used, first)
        kept = np.searchsorted(wide, states)
        return double(np.linalg.solve(basis[first], matrix.T @ basis).T[np.ix_(kept, kept)])

    def diagonal(self) -> Array:
        mine = np.arange(self.dimension)[self.ranks.slice_of(self.dimension)]
        return diagonal_by_blocks(self._block, mine)

    def to_sparse(self) -> SparseMatrix:
        matrix, expand = self._plain.to_sparse(), self._basis.columns(np.arange(self.dimension))[1]
        return csr_array(expand.T @ matrix @ expand)


SectorOperator: TypeAlias = FockOperator | SpinOperator
