"""The operator among listed states, with its matrix stored."""

from collections.abc import Iterable
from typing import final

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from tcfock._types import Array, IntArray
from tcfock.fock.operator import ManyBody, ManyBodyOperator
from tcfock.operator import SparseMatrix
from tcfock.runtime import memory, remedies
from tcfock.runtime.parallel import in_parallel
from tcfock.runtime.ranks import Ranks
from tcfock.sparse.assembly import Rows, rows_of
from tcfock.sparse.elements import Tables
from tcfock.sparse.states import Listing

_SAMPLE = 200
"""How many rows are built to estimate the size of a large matrix."""
_WORKSPACE = 7e8
"""About the most bytes that the assembly needs besides the matrix."""
_THREADED = 100_000
"""The least number of matrix elements for which another thread is worth starting."""


def _stacked(runs: Iterable[Rows]) -> SparseMatrix:
    return csr_array(vstack([run.matrix for run in sorted(runs, key=lambda run: run.first)]))


def _require_memory(listing: Listing, tables: Tables, vectors: float, ranks: Ranks) -> None:
    size, item, states = len(listing), tables.small.itemsize, f"{len(listing.states):,} states"
    others = vectors * item * size / ranks.size + 3 * listing.states.nbytes + tables.large.nbytes

    def needed(elements: float) -> float:
        return others + (item + 4) * elements / ranks.size + min(_WORKSPACE, 40 * elements)

    def check() -> None:
        remedy = remedies.current().space
        memory.require(others + 12 * size, states, remedy=remedy)
        if needed(size**2) > memory.limit(ranks.neighbours):
            rows = min(size, _SAMPLE)
            sample = rows_of(listing, tables, slice(0, rows), ranks.threads)
            elements = sum(run.matrix.nnz for run in sample) * size / rows
            what = f"The matrix of {states}, with about {elements:.2g} elements,"
            memory.require(needed(elements), what, ranks.neighbours, remedy)

    ranks.each_passes(check)


@final
class SparseOperator(ManyBodyOperator):
    """A Hamiltonian among the orbits of a listing. Each rank holds its own rows.

    Attributes:
        elements: The number of matrix elements that all ranks together have stored.
    """

    def __init__(
        self,
        system: ManyBody,
        tables: Tables,
        listing: Listing,
        ranks: Ranks,
        vectors: float = 2,
        sliced: bool = True,
    ) -> None:
        _require_memory(listing, tables, vectors, ranks)
        self.listing, self._tables = listing, tables
        super().__init__(system, listing.levels(), ranks, sliced)
        mine, self._runs = ranks.slice_of(len(listing)), list[Rows]()
        ranks.each_passes(lambda: self._runs.extend(rows_of(listing, tables, mine, ranks.threads)))
        self._runs.sort(key=lambda run: run.first)
        own = sum(run.matrix.nnz for run in self._runs)
        self.elements = sum(ranks.collect(own))
        self._threads = max(1, min(ranks.threads, own // _THREADED))
        # Among many bosons the free energies are far from the diagonal, and precondition poorly.
        self._free, self._diagonal = self.levels, self._interaction_diagonal()
        raised = (self._diagonal - self._diagonal[listing.levels().argmin()]).real.clip(0)
        self.levels = self._free + raised[self.ranks.slice_of(len(listing))]

    def _apply(self, vector: Array, adjoint: bool) -> Array:
        whole, runs = self.ranks.gather(vector, self.dimension), iter(self._runs)

        def forwards(thread: int) -> None:
            for first, matrix in runs:  # the threads share the iterator
                out[first : first + matrix.shape[0]] = np.asarray(matrix @ whole)

        def backwards(thread: int) -> Array:
            total = np.zeros_like(whole)
            for first, matrix in self._runs[thread :: self._threads]:
                total += np.asarray(matrix.T @ whole[first : first + matrix.shape[0]].conj())
            return total.conj()

        out = np.zeros_like(whole)
        if adjoint:
            out[:] = np.sum(in_parallel(backwards, self._threads), axis=0)
        else:
            in_parallel(forwards, self._threads)
        if adjoint or self.ranks is not self._product_ranks:
            self._product_ranks.sum(out)
        return np.asarray(out[self.ranks.slice_of(self.dimension)] + self._free * vector)

    def _block(self, states: IntArray) -> Array:
        own = self.listing
        few = Listing.of(own.layout, own.block, own.states[own.first[states]])
        matrix = _stacked(rows_of(few, self._tables, slice(0, len(few)), 1)).toarray()
        return np.asarray(matrix + np.diag(few.levels()))

    def _interaction_diagonal(self) -> Array:
        whole = np.zeros(self.dimension, self.dtype)
        for first, matrix in self._runs:
            whole[first : first + matrix.shape[0]] = matrix.diagonal(first)
        return self._product_ranks.sum(whole)

    def diagonal(self) -> Array:
        return np.asarray(self._diagonal[self.ranks.slice_of(self.dimension)] + self._free)

    def to_sparse(self) -> SparseMatrix:
        runs: Iterable[Rows] = self._runs
        if self._product_ranks.size > 1:
            runs = rows_of(self.listing, self._tables, slice(0, self.dimension), self._threads)
        needed = 3 * (self.dtype.itemsize + 4) * self.elements
        memory.require(needed, "A copy of the matrix", remedy=remedies.current().space)
        return csr_array(_stacked(runs) + diags_array(self.listing.levels()))
