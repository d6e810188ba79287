"""A vector that has only the elements that a `Space` has kept.

With a correlation factor Ψ = exp(τ) Φ fills far more states than Φ does. But a function of position
commutes with the factor, so its average is ⟨L|O|Φ⟩ with the left eigenvector L. Only those elements
of L matter that O reaches from the large ones of Φ. This estimator is used at every size.
"""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray, IntArray, double
from tcfock.eigen.left import left_step
from tcfock.errors import ConvergenceError, TooLargeError
from tcfock.fock import counting
from tcfock.fock.operator import Block, ManyBody
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Orbitals
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.interactions.pair_potential import profile_integrals
from tcfock.model.model import Model
from tcfock.model.sizes import TYPICAL_BYTES
from tcfock.operator import Operator
from tcfock.runtime import memory, remedies
from tcfock.sectors import Sector
from tcfock.spaces.base import Space
from tcfock.sparse.density import density_matrix
from tcfock.sparse.pool import SectorPool, SparseSystem
from tcfock.sparse.states import Listing, columns_of, levels_of
from tcfock.states.amplitudes import Amplitudes, CorrelatedPair, SectorAmplitudes
from tcfock.states.cache import cached
from tcfock.states.factor import JastrowFactor
from tcfock.states.marked import Group

_WIDER = 2
"""L gets at least this multiple of the number of states that Φ has."""
_SHARE, _FLOOR = 0.08, (1000, 4000)
"""It also gets this share of the sector, within these bounds. More would cost much, and change the
densities by less than the error of the basis."""
_MOST_ROUNDS = 20


class Kept(NamedTuple):
    """A `Space`, and the states that it has kept as [state, particle]."""

    space: Space
    states: Orbitals


class _Sandwich(NamedTuple):
    """Two vectors on one list of states, between which density matrices are taken."""

    listing: Listing
    left: Array
    right: Array

    def orbital_matrix(self, species: int) -> Array:
        matrix = density_matrix(*self, (species,)).toarray()
        return np.asarray((matrix + matrix.conj().T) / 2)

    def pair_blocks(self, a: int, b: int) -> Iterator[tuple[IntArray, Array]]:
        """For each total label, yield the orbitals as [particle, pair], and the density matrix."""
        layout, modes = self.listing.layout, self.listing.layout.modes
        matrix, places = density_matrix(*self, (min(a, b), max(a, b))), np.arange(modes**2)
        places = places if a <= b else places.reshape(modes, modes).T.ravel()
        labels = (np.add.outer(layout.labels[a], layout.labels[b]) & layout.mask).ravel()
        for label in np.unique(labels):
            pairs = np.flatnonzero(labels == label)
            memory.require(100 * len(pairs) ** 2, f"A pair's density matrix in {modes:,} modes")
            if (block := matrix[places[pairs]][:, places[pairs]]).nnz:
                yield np.array(np.divmod(pairs, modes)), block.toarray()


def _factorised(orbitals: IntArray, matrix: Array) -> tuple[Group, Group]:
    """Write a matrix's Hermitian part as a difference of two squares."""
    sizes, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    rows, noise = (vectors * np.sqrt(abs(sizes))).conj().T, 1e-15 * abs(sizes).max()
    return Group(orbitals, rows[sizes > noise]), Group(orbitals, rows[sizes < -noise])


@final
@attrs.frozen(eq=False)
class SelectedAmplitudes(Amplitudes):
    """An eigenvector among the `kept` states, with its `eigenvalue` and its whole `symmetry`."""

    kept: Kept
    eigenvalue: complex
    symmetry: Sector | None

    @property
    def subspace(self) -> Sector | None:
        return self.symmetry

    @cached
    def in_sector(self) -> SectorAmplitudes:
        layout = self.frame.layout
        size = counting.dimension(layout, self.label)
        if size > 10**15 or TYPICAL_BYTES * size > memory.limit():
            raise TooLargeError(
                f"This needs all {Decimal(size):.3g} states of the sector; {self.kept.space!r} has "
                f"kept {len(self.vector):,}. That would take "
                f"{memory.in_words(TYPICAL_BYTES * size)} of memory, and the limit is "
                f"{memory.in_words(memory.limit())}. {remedies.FOR_A_STATE.basis}. density, "
                "pair_correlation and contact need only the kept states."
            )
        space, states = FockSpace(layout, self.label), self.kept.states
        ranked = zip(space.strings, columns_of(layout), strict=True)
        labels, ranks = zip(*(one.rank(states[:, at]) for one, at in ranked), strict=True)
        vector = np.zeros(size, self.vector.dtype)
        vector[space.index(labels, ranks)] = self.vector
        return SectorAmplitudes(self.frame, self.sector, vector)

    def occupied(self) -> Orbitals:
        return self.kept.states

    def orbital_sums(self, values: FloatArray) -> FloatArray:
        return levels_of(self.frame.layout, self.kept.states, values)

    def _plain(self) -> _Sandwich:
        listing = Listing.of(self.frame.layout, Block(self.label), self.kept.states)
        return _Sandwich(listing, self.vector, self.vector)

    def operator(self, H: Hamiltonian) -> Operator:
        model = Model(H, attrs.evolve(self.frame, gas=H.gas), whole=False)
        system = model.sparse(model.symmetries.resolve(self.sector)[0])
        return system.operator(self._plain().listing, model.ranks)

    @cached
    def orbital_matrix(self, species: int) -> Array:
        return self._plain().orbital_matrix(species)

    def pair_groups(self, a: int, b: int) -> list[Group]:
        return [_factorised(*block)[0] for block in self._plain().pair_blocks(a, b)]

    def _left(self, adjoint: Operator, right: Array, start: Array) -> Array:
        energy, tolerance = self.eigenvalue.real, 1e-6 * adjoint.scale
        value = self.eigenvalue.conjugate() if self.eigenvalue.imag else energy
        left, solved = left_step(
            adjoint.matvec, adjoint, value, right, right, start, tolerance, 80, 8
        )
        if not solved:
            raise ConvergenceError(
                f"The left vector at the energy {energy:.9g} does not converge among the kept "
                "states: levels nearly merge there. Use a lower threshold, or TMatrix."
            )
        return left

    @cached
    def _with_left(self, factor: JastrowFactor) -> _Sandwich:
        """Return L and Φ on one list. L is selected as Φ was, with H† in the place of H."""
        model, own = Model(factor.hamiltonian, self.frame, whole=False), self.kept.states
        frame, block = model.symmetries.resolve(self.symmetry)
        system = model.sparse(frame).system
        adjoint = SparseSystem(ManyBody(system.layout, [t.adjoint for t in system.terms], False))
        pool = SectorPool(adjoint, block, 1, model.ranks)
        pool.listing = listing = pool.listed(own)
        left = right = listing.restrict(own, self.vector)
        size, solved = counting.dimension(frame.layout, self.label), 0
        goal = max(_WIDER * len(own), np.clip(_SHARE * min(size, 10**9), *_FLOOR))
        for n in range(_MOST_ROUNDS):
            pool.vectors = left[None]
            if size <= goal:  # the selection would end with all states
                wider = pool.listed(FockSpace(frame.layout, self.label).occupied(np.arange(size)))
            else:
                wider = pool.listed(np.vstack([listing.states, pool.reached(0.01 / 2.5**n)]))
            left, right = (wider.restrict(listing.states, listing.expand(x)) for x in (left, right))
            pool.listing = listing = wider
            last = size <= goal or len(listing.states) >= goal or n == _MOST_ROUNDS - 1
            if last or len(listing) > 1.2 * solved:
                left = self._left(adjoint.operator(listing, model.ranks, 90), right, left)
                solved = len(listing)
            if last:
                break
        return _Sandwich(listing, left, right)

    @cached
    def correlated_matrix(self, factor: JastrowFactor, species: int) -> Array:
        return self._with_left(factor).orbital_matrix(species)

    def correlated_pair(self, factor: JastrowFactor, a: int, b: int) -> CorrelatedPair:
        """Return the pair density between L and Φ, with its cusp.

        The basis cuts off the cusp of L. But L is the projection of exp(2u) times a smooth
        function, and that function is solved for.
        """
        own, blocks = factor.squared(a, b), self._with_left(factor).pair_blocks(a, b)
        if own is not None:
            blocks = self._divided(blocks, *profile_integrals(self.frame, a, b, [(1, own)]))
        added, subtracted = zip(*(_factorised(*block) for block in blocks), strict=True)
        return CorrelatedPair(added, subtracted, own, 1.0)

    def _divided(
        self,
        blocks: Iterator[tuple[IntArray, Array]],
        points: tuple[Array, Array] | None,
        integrals: Array,
    ) -> Iterator[tuple[IntArray, Array]]:
        """Multiply each block by the inverse of the two-body matrix with these integrals."""
        (direct,), modes = integrals, self.frame.basis.modes
        if points is not None:
            memory.require(24 * modes**4, f"A pair's factor in {modes:,} modes")
            direct = np.tensordot(points[0][:, :, None] * points[1][:, None], direct, (0, 0))
        for (p, q), matrix in blocks:
            metric = (
                direct[0][np.ix_(q, q)] if points is None else direct[p[:, None], p, q[:, None], q]
            )
            yield np.array([p, q]), double(np.linalg.solve(metric.conj(), matrix))

    def left_guess(self, factor: JastrowFactor) -> Array:
        return self.vector
