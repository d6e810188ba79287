"""The many-body operator of one sector."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, final

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from tcfock._types import Array, FloatArray, IntArray, double
from tcfock.fock import counting, elements
from tcfock.fock.clusters import ClusterProduct, cluster_shape
from tcfock.fock.diagonal import DiagonalProduct, add_scaled
from tcfock.fock.layout import MOMENTUM, Exchanges, Layout
from tcfock.fock.local import LocalProduct
from tcfock.fock.product import Buffers, LegCache, TermProduct
from tcfock.fock.separable import SeparableProduct
from tcfock.fock.shape import Shape
from tcfock.fock.space import FockSpace, table_bytes
from tcfock.fock.strings import Strings
from tcfock.fock.symmetry import Orbits, state_type, up_to_exchange
from tcfock.fock.terms import CentreTerm, OneBodyTerm, SeparableTerm
from tcfock.operator import Operator, SparseMatrix
from tcfock.runtime import memory
from tcfock.runtime.parallel import in_slices
from tcfock.runtime.ranks import Ranks


class Block(NamedTuple):
    """A sector: its total label, its sign under reflection at zero momentum or 0, and exchanges."""

    label: int
    mirror: int = 0
    exchanges: Exchanges = ()

    @property
    def reduced(self) -> bool:
        """Whether the sector's basis is made of orbits and not of single states."""
        return bool(self.mirror or self.exchanges)


def diagonal_by_blocks(block: Callable[[IntArray], Array], states: IntArray) -> Array:
    """Return diagonal elements, from a function that gives the matrix among a few states."""
    runs = (states[start : start + 32] for start in range(0, len(states), 32))
    return np.concatenate([np.empty(0), *(block(run).diagonal() for run in runs)])


@final
class ManyBody:
    """A Hamiltonian as a layout and its terms, with the tables that all its sectors share."""

    def __init__(self, layout: Layout, terms: Sequence[CentreTerm], hermitian: bool) -> None:
        self.layout, self.hermitian = layout, hermitian
        self.real = not any(
            np.iscomplexobj(array) for term in terms for array in term.arrays().all()
        )
        self.terms = [term.cast(self.real) for term in terms if layout.counts[term.centre]]
        # On a ring a one-body term cannot change any orbital, since it conserves momentum.
        ring = layout.mask == MOMENTUM
        self.diagonal_terms = [t for t in self.terms if ring and isinstance(t, OneBodyTerm)]
        self.moving_terms = [term for term in self.terms if term not in self.diagonal_terms]
        self.legs: LegCache = {}
        self.size_bound = float(layout.counts @ abs(layout.energies).max(axis=1)) + sum(
            term.size_bound(layout.counts) for term in self.terms
        )

    @cached_property
    def strings(self) -> list[Strings]:
        """The strings of each species."""
        return [Strings(self.layout, s) for s in range(len(self.layout.counts))]

    def memory(self, block: Block, vectors: float, ranks: Ranks) -> int:
        """Estimate the bytes on each rank for an operator and `vectors` shared vectors."""
        item = 8 if self.real else 16
        full = counting.dimension(self.layout, block.label)
        size = counting.dimension(self.layout, *block)
        shapes = [
            cluster_shape(self.layout, term, block.label, bool(block.mirror), ranks)
            or Shape(self.layout, term, ranks)
            for term, _ in up_to_exchange(self.moving_terms, self.layout.group(0, block.exchanges))
        ]
        # However many ranks there are, each handles a few whole vectors before and after a solve.
        total = int((vectors + 1) * item) * size // min(ranks.size, 8)
        if block.reduced:
            total += (2 * item + state_type(full).itemsize) * full
        elif ranks.size > 1:
            total += 2 * item * size
        total += table_bytes(self.layout) + item * full * bool(self.diagonal_terms)
        total += sum(shape.table_bytes() for shape in shapes)
        total += max((shape.buffer_bytes() for shape in shapes), default=0)
        total += sum(t.factors.nbytes // 2 for t in self.terms if isinstance(t, SeparableTerm))
        return total + sum(3 * one.nbytes // 2 for t in self.terms for one in t.arrays().all())


class ManyBodyOperator(Operator):
    """A `ManyBody` Hamiltonian among states with these free energies.

    The ranks share the work of each product. With `sliced` they share its vectors too.
    """

    def __init__(self, system: ManyBody, levels: FloatArray, ranks: Ranks, sliced: bool) -> None:
        holders = ranks if sliced or ranks.size == 1 else ranks.alone()
        # Every tolerance derives from these, so they may not differ by a rounding among the ranks.
        scale, size_bound = ranks.agree(lambda: (system.layout.spacing, system.size_bound))
        super().__init__(
            levels[holders.slice_of(len(levels))].copy() if holders.size > 1 else levels,
            dimension=len(levels),
            real=system.real,
            hermitian=system.hermitian,
            scale=scale,
            size_bound=size_bound,
            ranks=holders,
        )
        self.system, self.workers = system, ranks
        # While one rank runs a solver for all, `workers` is that rank. Products still need all.
        self._product_ranks = ranks


@final
class FockOperator(ManyBodyOperator):
    """A `ManyBody` Hamiltonian among all states of one sector, with no stored matrix."""

    def __init__(self, system: ManyBody, block: Block, ranks: Ranks, sliced: bool = True) -> None:
        self.block, self.space = block, FockSpace(system.layout, block.label, system.strings)
        self.group, self.orbits = system.layout.group(block.mirror, block.exchanges), None
        levels = self.space.levels()
        if block.reduced:
            size = counting.dimension(system.layout, *block)
            self.orbits = Orbits(self.space, size, self.group)
            levels = levels[self.orbits.members[:, 0]]
        super().__init__(system, levels, ranks, sliced)
        self._local = threading.local()

    def __reduce__(self) -> tuple[object, ...]:
        return FockOperator, (self.system, self.block, self._product_ranks.alone())

    def _term_product(self, term: CentreTerm, weight: int) -> TermProduct | ClusterProduct:
        space, ranks, mirrored = self.space, self._product_ranks, bool(self.block.mirror)
        if shape := cluster_shape(space.layout, term, space.label, mirrored, ranks):
            return ClusterProduct(space, shape, weight)
        if isinstance(term, SeparableTerm):
            return SeparableProduct(space, term, ranks, self.system.legs, weight, mirrored)
        return LocalProduct(space, term, ranks, self.system.legs, weight, mirrored)

    @cached_property
    def parts(self) -> list[TermProduct | ClusterProduct]:
        """The products of the terms."""
        terms = up_to_exchange(self.system.moving_terms, self.group)
        return [self._term_product(*one) for one in terms]

    @cached_property
    def _diagonal_part(self) -> DiagonalProduct:
        return DiagonalProduct(self.space, self.system.diagonal_terms, self._product_ranks)

    def _apply(self, vector: Array, adjoint: bool) -> Array:
        held, threads = self._local, self.ranks.threads
        if not hasattr(held, "buffers"):
            held.buffers = Buffers()
            held.source, held.target = np.zeros(
                (2, self.space.dimension * self.block.reduced), self.dtype
            )
        if self.orbits:
            source, target = held.source, held.target
            for orbits, piece in self.ranks.pieces(vector, self.dimension):
                self.orbits.expand(orbits, piece, source, threads)
        else:
            source = self.ranks.gather(vector, self.dimension)
            target = np.empty_like(source)
        in_slices(lambda part: target[part].fill(0), len(target), threads, least=200_000)
        for product in self.parts:
            product.add(source, target, adjoint, held.buffers)
        if self.system.diagonal_terms:
            self._diagonal_part.add(source, target, adjoint)
        del source
        out = self.ranks.sum_to_slices(lambda part: self._part(target, part), self.dimension)
        if self.ranks is not self._product_ranks:
            self._product_ranks.sum(out)
        add_scaled(self.levels, vector, out, threads, conjugate=False)
        return out

    def _part(self, amplitudes: Array, part: slice) -> Array:
        if self.orbits:
            return self.orbits.project(part, amplitudes, self.ranks.threads)
        return amplitudes[part]

    def expand(self, whole: Array) -> Array:
        """Return the amplitudes on `space` of a whole vector of this operator."""
        if not self.orbits:
            return whole
        amplitudes = np.zeros(self.space.dimension, whole.dtype)
        self.orbits.expand(slice(None), whole, amplitudes, self.ranks.threads)
        return amplitudes

    def restrict(self, amplitudes: Array) -> Array:
        """Return the vector of this operator that is closest to amplitudes on `space`."""
        return self._part(amplitudes, self.ranks.slice_of(self.dimension))

    def among(self, states: IntArray, chosen: IntArray) -> Array:
        """Return the `chosen` columns of the matrix among some ascending states of `space`."""
        layout, matrix = self.system.layout, np.zeros((len(states), len(chosen)), self.dtype)
        species = np.repeat(np.arange(len(layout.counts)), layout.counts)
        levels = layout.energies[species, self.space.occupied(states[chosen])].sum(axis=1)
        matrix[chosen, np.arange(len(chosen))] = levels
        for term in self.system.terms:
            for rows, columns, values in elements.columns(self.space, term, states[chosen], states):
                np.add.at(matrix, (rows, columns), values)
        return matrix

    def _block(self, states: IntArray) -> Array:
        basis = np.eye(len(states))
        if self.orbits:
            states, expand = self.orbits.matrix(states)
            basis = expand.toarray().real
        # H commutes with the group, so one state of each orbit gives the orbit's column.
        first = np.argmax(basis != 0, axis=0)
        return double(basis.T @ self.among(states, first) / basis[first, np.arange(len(first))])

    def diagonal(self) -> Array:
        mine = np.arange(self.dimension)[self.ranks.slice_of(self.dimension)]
        if self.orbits:
            return diagonal_by_blocks(self._block, mine)
        diagonal = self.levels.astype(self.dtype)
        for term in self.system.terms:
            for _, columns, values in elements.columns(self.space, term, mine, diagonal=True):
                np.add.at(diagonal, columns, values)
        return diagonal

    def to_sparse(self) -> SparseMatrix:
        size = self.space.dimension
        transposed = csr_array(diags_array(self.space.levels().astype(self.dtype)))
        sample = np.unique(np.linspace(0, size - 1, 16).astype(np.int64))
        entries = sum(
            len(rows)
            for term in self.system.terms
            for rows, _, _ in elements.columns(self.space, term, sample)
        )
        needed = 3 * (self.dtype.itemsize + 4) * entries * size // len(sample)
        memory.require(needed, f"The stored matrix of {size:,} states")
        index = np.int32 if size < 2**31 else np.int64
        noise = 1e-16 * self.size_bound
        for term in self.system.terms:
            runs: list[Any] = []
            done = 0
            for rows, columns, values in elements.columns(self.space, term, np.arange(size)):
                if len(rows):
                    kept = np.abs(values) > noise
                    places = (columns[kept] - done).astype(index), rows[kept].astype(index)
                    runs.append(csr_array((values[kept], places), (columns[-1] + 1 - done, size)))
                    done = columns[-1] + 1
            runs.append(csr_array((size - done, size), dtype=self.dtype))
            transposed = transposed + vstack(runs, format="csr")
        if self.orbits:
            states, expand = self.orbits.matrix(np.arange(self.dimension))
            transposed = csr_array(expand.T @ transposed[states][:, states] @ expand)
        return csr_array(transposed.T)
