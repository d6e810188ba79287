"""Where the vector of a diagonalised state lives: the interface, and the case of a whole sector."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Orbitals
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.operator import Operator
from tcfock.orbitals.frame import Frame
from tcfock.quadrature import Profile
from tcfock.sectors import Sector
from tcfock.states import fourier
from tcfock.states.cache import cached, operator_in
from tcfock.states.factor import JastrowFactor, pair_sum
from tcfock.states.integration import batches
from tcfock.states.marked import Group, Marked, compressed


def in_space(frame: Frame, species: int, matrix: Array, x: FloatArray, y: FloatArray) -> Array:
    """Return Σ φ_p*(x) matrix[p, q] φ_q(y) at each pair of `x` and `y`."""
    values = np.empty(len(x), complex)
    for batch in batches(len(x), len(matrix)):
        left = frame.values(species, x[batch])
        right = left if y is x else frame.values(species, y[batch])
        values[batch] = (left.conj() @ matrix * right).sum(axis=1)
    return values


class CorrelatedPair(NamedTuple):
    """A pair density with a Jastrow factor, as a difference of two sums of squared amplitudes.

    That difference is multiplied by `scale`, and by the pair's own `factor` exp(2u) if it has one.
    """

    added: Sequence[Group]
    subtracted: Sequence[Group]
    factor: Profile | None
    scale: float


@attrs.frozen(eq=False)
class Amplitudes(ABC):
    """A `vector` Φ of norm 1, with the Fock states that its elements belong to.

    A Jastrow factor spreads Φ over other Fock states, so each way to store Φ has its own estimator
    of the densities of exp(τ) Φ. Those are the methods that take a `factor`.
    """

    frame: Frame
    sector: Sector | None
    vector: Array

    @property
    def label(self) -> int:
        """The sum of the particles' labels in the sector."""
        return self.frame.label(self.sector)

    def density_matrix(self, x: FloatArray, y: FloatArray, species: int) -> Array:
        """Return ⟨Φ|ψ†(x) ψ(y)|Φ⟩."""
        return in_space(self.frame, species, self.orbital_matrix(species), x, y)

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        """Return ⟨Φ|a†_k a_k|Φ⟩."""
        frame, matrix = self.frame, self.orbital_matrix(species)
        scale = fourier.normalisation(frame.basis, frame.gas.species[species].mass)
        if (momenta := frame.basis.momenta) is not None:
            if frame.rotations is not None:
                matrix = frame.rotations[species].conj() @ matrix @ frame.rotations[species].T
            n = np.round(k * scale / (2 * np.pi))
            return np.asarray(np.interp(n, momenta, matrix.diagonal().real, left=0, right=0))
        waves = fourier.orbitals(frame, species, k)
        return np.asarray((waves.conj() @ matrix * waves).sum(axis=1).real / scale)

    @property
    @abstractmethod
    def subspace(self) -> Sector | None:
        """What the states of a result have in common if their vectors share their Fock states."""

    @abstractmethod
    def in_sector(self) -> SectorAmplitudes:
        """Return the vector over all states of its sector, or refuse if there are too many."""

    @abstractmethod
    def occupied(self) -> Orbitals:
        """Return the orbitals of the Fock states, as [element, particle]."""

    @abstractmethod
    def orbital_sums(self, values: FloatArray) -> FloatArray:
        """Return for each element the sum of `values[species, orbital]` over its particles."""

    @abstractmethod
    def operator(self, H: Hamiltonian) -> Operator:
        """Return H among these Fock states. Its one-body part must be that of the frame."""

    @abstractmethod
    def orbital_matrix(self, species: int) -> Array:
        """Return ⟨Φ|a†_p a_q|Φ⟩."""

    @abstractmethod
    def pair_groups(self, a: int, b: int) -> Iterable[Group]:
        """Return the amplitudes of a_q a_p Φ, for the orbitals p of species a and q of b."""

    @abstractmethod
    def correlated_matrix(self, factor: JastrowFactor, species: int) -> Array:
        """Return a matrix among the orbitals that gives the density and current of exp(τ) Φ."""

    @abstractmethod
    def correlated_pair(self, factor: JastrowFactor, a: int, b: int) -> CorrelatedPair:
        """Return the pair density of exp(τ) Φ."""

    @abstractmethod
    def left_guess(self, factor: JastrowFactor) -> Array:
        """Return an approximation to exp(2τ) Φ, whose overlap with Φ is 1."""


@final
@attrs.frozen(eq=False)
class SectorAmplitudes(Amplitudes):
    """A vector over all Fock states of its sector. A factor is applied to it as exp(PτP)."""

    @property
    def subspace(self) -> Sector | None:
        return self.sector

    def space(self) -> FockSpace:
        """Return the Fock states."""
        return FockSpace(self.frame.layout, self.label)

    def marked(self, *species: int) -> Marked:
        """Return the vector with one particle of each of `species` marked."""
        marked = Marked(self.space(), self.vector, tuple(range(len(self.frame.gas.species))))
        for one in species:
            marked = marked.mark(one)
        return marked

    def times(self, factor: JastrowFactor, power: float) -> tuple[SectorAmplitudes, float]:
        """Return exp(power · PτP) Φ, normalised, and the logarithm of its norm before that."""
        marked, log_norm = factor.apply(self.marked(), power)
        return attrs.evolve(self, vector=marked.vector), log_norm

    @cached
    def physical(self, factor: JastrowFactor) -> tuple[SectorAmplitudes, float]:
        """Return `times(factor, 1)`, which is Ψ as far as the basis holds it."""
        return self.times(factor, 1.0)

    def in_sector(self) -> SectorAmplitudes:
        return self

    def occupied(self) -> Orbitals:
        return self.space().occupied(np.arange(len(self.vector)))

    def orbital_sums(self, values: FloatArray) -> FloatArray:
        return FockSpace(attrs.evolve(self.frame.layout, energies=values), self.label).levels()

    def operator(self, H: Hamiltonian) -> Operator:
        return operator_in(self.frame, H, self.sector)

    @cached
    def orbital_matrix(self, species: int) -> Array:
        matrix = np.zeros((self.frame.basis.modes,) * 2, self.vector.dtype)
        if self.frame.gas.species[species].count:
            for (orbitals,), rows in self.marked(species).groups():
                matrix[np.ix_(orbitals, orbitals)] = rows.conj().T @ rows
        return matrix

    def pair_groups(self, a: int, b: int) -> Iterable[Group]:
        return self.marked(a, b).groups()

    def correlated_matrix(self, factor: JastrowFactor, species: int) -> Array:
        return self.physical(factor)[0].orbital_matrix(species)

    def correlated_pair(self, factor: JastrowFactor, a: int, b: int) -> CorrelatedPair:
        marked, own = factor.apply(self.marked(a, b))[0], factor.squared(a, b)
        counts = self.frame.layout.counts
        scale = float(counts[a] * (counts[b] - (a == b)))
        if own is not None:
            operator = pair_sum(self.frame, marked, {(len(counts), len(counts) + 1): own})[0]
            scale /= float(np.vdot(marked.vector, operator.matvec(marked.vector)).real)
        return CorrelatedPair(compressed(marked.groups()), (), own, scale)

    def left_guess(self, factor: JastrowFactor) -> Array:
        vector = self.times(factor, 2.0)[0].vector
        return np.asarray(vector / np.vdot(self.vector, vector))
