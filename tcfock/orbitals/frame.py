"""The orbitals that the many-body code works in: those that diagonalise the one-body part.

In them the potential costs nothing in a product, and the free energies precondition well however
poorly the basis fits the trap.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.bases.base import Basis
from tcfock.fock.layout import MOMENTUM, NO_SYMMETRY, PARITY, Layout
from tcfock.fock.terms import OneBodyTerm
from tcfock.gas import Gas
from tcfock.integrals.orbitals import orbital_products
from tcfock.quadrature import Profile
from tcfock.sectors import Momentum, Parity, Sector
from tcfock.support.declared import released_in


def drop_imaginary(array: Array) -> Array:
    """Return the real part, if the imaginary part is only rounding."""
    if np.iscomplexobj(array) and abs(array.imag).max() <= 1e-12 * abs(array.real).max():
        return array.real.copy()
    return array


@final
@released_in("tcfock.hamiltonians.frame")
@attrs.frozen(eq=False, slots=False)
class Frame:
    """The orbitals that a state's vector refers to: the one-body eigenstates within the basis.

    `Selected` uses those of the mean field instead, for a gas whose cloud is far from the free one.

    Attributes:
        energies: Their one-body energies, with any mean field, as [species, orbital].
        rotations: Their coefficients, as [species, orbital of the basis, orbital]; None where they
            are the basis's own plane waves.
    """

    gas: Gas
    basis: Basis
    energies: FloatArray
    labels: IntArray
    """Their quantum numbers, as in `Layout`."""
    mask: int
    """Which quantum number that is."""
    rotations: Array | None
    mirror: float | None = None
    """The point that parity refers to, if it is not the centre of the basis."""
    origin: tuple[FloatArray, IntArray, Array] | None = None
    """For mean-field orbitals, the energies, labels and rotations of the one-body eigenstates."""

    @property
    def free(self) -> "Frame":
        """The one-body eigenstates, which are these orbitals unless they have a mean field."""
        return self if self.origin is None else self._free

    @cached_property
    def _free(self) -> "Frame":
        assert self.origin is not None
        energies, labels, rotations = self.origin
        own = energies, labels & self.mask, self.mask, rotations, self.mirror
        return Frame(self.gas, self.basis, *own)

    def remainder(self) -> list[OneBodyTerm]:
        """Return what the one-body Hamiltonian has beyond `energies`: minus any mean field."""
        if self.origin is None:
            return []
        energies, _, rotations = self.origin
        return [
            OneBodyTerm(s, self.rotate(s, (turn * energies[s]) @ turn.conj().T) - np.diag(own))
            for s, (turn, own) in enumerate(zip(rotations, self.energies, strict=True))
            if self.gas.species[s].count
        ]

    @cached_property
    def layout(self) -> Layout:
        """The particles and orbitals, as the many-body code takes them."""
        counts = tuple(one.count for one in self.gas.species)
        fermionic = tuple(one.fermionic for one in self.gas.species)
        return Layout(counts, fermionic, self.energies, self.labels, self.mask)

    def label(self, sector: Sector | None) -> int:
        """Return the sum of labels that a sector's momentum or parity stands for."""
        if sector is None:
            return 0
        if (momentum := sector.part(Momentum)) and (momenta := self.basis.momenta) is not None:
            return momentum.n - self.gas.particles * int(momenta[0])
        return int(sector.part(Parity) == Parity(-1))

    def lowest(self, species: int) -> IntArray:
        """Return the orbital of each particle in the ground state without interaction."""
        one = self.gas.species[species]
        order = np.argsort(self.energies[species], kind="stable")
        return order[: one.count] if one.fermionic else np.full(one.count, order[0])

    def free_energy(self) -> float:
        """Return the energy of the ground state without interaction."""
        free = self.free
        return float(sum(row[free.lowest(s)].sum() for s, row in enumerate(free.energies)))

    def without_symmetry(self) -> Self:
        """Return the same orbitals with no quantum number."""
        return attrs.evolve(self, labels=np.zeros_like(self.labels), mask=NO_SYMMETRY)

    def values(self, species: int, x: FloatArray) -> Array:
        """Return the orbitals of a species at any positions, as [position, orbital]."""
        mass = self.gas.species[species].mass
        start, stop = self.basis.interval(mass)
        if self.basis.periodic:
            x = start + (x - start) % (stop - start)
        values = self.basis.orbitals(np.clip(x, start, stop), mass)
        values = values * ((x >= start) & (x <= stop) | self.basis.periodic)[:, None]
        turn = self.rotations
        return values if turn is None else drop_imaginary(values @ turn[species])

    def rotate(self, species: int, matrices: Array) -> Array:
        """Transform one-body matrices from the basis's orbitals to these."""
        if self.rotations is None:
            return matrices
        rotation = self.rotations[species]
        return drop_imaginary(rotation.conj().T @ matrices @ rotation)

    def convolve(
        self, species: int, h: Profile, x: FloatArray, wanted: Sequence[str] = ("density",)
    ) -> list[Array]:
        """Return `Basis.convolve`'s "density" or "current", or both, in these orbitals."""
        basis, mass, kind = self.basis, self.gas.species[species].mass, type(self.basis)
        own = (
            kind.convolve is not Basis.convolve and kind.convolution_rule is Basis.convolution_rule
        )
        if own or self.rotations is None:
            both = dict(zip(("density", "current"), basis.convolve(h, x, mass), strict=True))
            return [self.rotate(species, np.asarray(both[name])) for name in wanted]
        # It is far cheaper to transform the orbitals than the integrals.
        y, kernel = basis.convolution_rule(h, x, mass)
        values, slopes = (
            drop_imaginary(f(y, mass) @ self.rotations[species])
            for f in (basis.orbitals, basis.derivatives)
        )
        return [
            orbital_products(kernel, values, slopes if name == "current" else None)
            for name in wanted
        ]

    def grid(self, species: int, orbitals: int = 2) -> tuple[FloatArray, FloatArray]:
        """Return nodes and weights for products of this many of this species' orbitals."""
        mass = self.gas.species[species].mass
        return self.basis.quadrature(orbitals * self.basis.bandwidth(mass), mass)

    def free_density(self, species: int, x: FloatArray) -> FloatArray:
        """Return a particle's probability density in the ground state without interaction."""
        values = self.free.values(species, x)[:, self.free.lowest(species)]
        return np.asarray((np.abs(values) ** 2).mean(axis=1))

    def distinct_points(self, x: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Keep one of each set of quadrature points that the symmetry turns into each other."""
        if self.mask == MOMENTUM:
            return np.zeros(1), np.array([weights.sum()])
        middle = sum(self.basis.interval(self.gas.species[0].mass)) / 2
        mirror = 2 * (middle if self.mirror is None else self.mirror)
        symmetric = np.allclose(x + x[::-1], mirror, rtol=0, atol=1e-13 * np.ptp(x))
        if self.mask != PARITY or not symmetric or not np.allclose(weights, weights[::-1]):
            return x, weights
        right = np.arange(len(x) // 2, len(x))
        return x[right], weights[right] * np.where(2 * right == len(x) - 1, 1, 2)
