"""A product state on finite elements: condensates of bosons, and determinants of fermions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.exact.mesh import ORDER, Mesh
from tcfock.exact.one_body import Levels
from tcfock.gas import Gas
from tcfock.quadrature import gauss

Density: TypeAlias = Callable[[int, FloatArray], FloatArray]
"""Gives the density of a species at some positions."""
_ALIKE = 0.03
"""Two states are the same minimum if their densities differ by less than this part."""
_APART = 0.1
"""Two clouds are apart if one has less than this part of its peak density where the other is."""


def rule(mesh: Mesh) -> tuple[FloatArray, FloatArray]:
    """Return nodes and weights that are exact for a product of four functions on a mesh."""
    return gauss(mesh.edges, 2 * ORDER + 1)


def filling(gas: Gas, species: int) -> tuple[int, int]:
    """Return how many orbitals a species fills, and how many particles are in each."""
    one = gas.species[species]
    return (one.count, 1) if one.fermionic else (1, one.count)


def felt(gas: Gas, a: int, b: int) -> float:
    """Return the potential that a particle of `a` feels from a unit density of `b`."""
    if not gas.can_meet(a, b):
        return 0.0
    return gas.coupling(a, b) * (1 - (a == b) / gas.species[a].count)


@final
@attrs.frozen(eq=False)
class Product:
    """The orbitals of each species that has particles, with their energies in the mean field.

    Attributes:
        occupations: For each species, the number of particles in each of its orbitals.
        energy: The mean of the gas's Hamiltonian, which is an upper bound on its lowest energy.
        scale: The sum of the sizes of that energy's kinetic and interaction parts.
        correlation: A generous estimate of how far correlations would lower the energy.
        wave_number: That of the tightest structure which they would give the state.
    """

    orbitals: Mapping[int, Levels]
    occupations: Mapping[int, int]
    periodic: bool
    energy: float
    scale: float = 0.0
    correlation: float = 0.0
    wave_number: float = 0.0

    @property
    def mesh(self) -> Mesh:
        """The cells on which all orbitals are stored."""
        return next(iter(self.orbitals.values())).mesh

    def wrapped(self, x: FloatArray) -> FloatArray:
        """Return the positions, which on a ring are moved into the mesh."""
        start, stop = self.mesh.edges[[0, -1]]
        return np.asarray(start + (x - start) % (stop - start)) if self.periodic else x

    def values(self, species: int, x: FloatArray) -> Array:
        """Return the orbitals as [position, orbital]. They lack the phase of any flux."""
        return self.orbitals[species].values(self.wrapped(x))

    def waves(self, gas: Gas, species: int, x: FloatArray) -> Array:
        """Return the orbitals with the phase of the flux, which makes them periodic."""
        if not (flux := gas.flux_of(species)):
            return self.values(species, x)
        phases = 2 * np.pi * flux * self.wrapped(x) / np.ptp(self.mesh.edges)
        return np.asarray(np.exp(1j * phases)[:, None] * self.values(species, x))

    def density(self, species: int, x: FloatArray) -> FloatArray:
        """Return a species' density."""
        squares = np.abs(self.values(species, x)) ** 2
        return np.asarray(self.occupations[species] * squares.sum(axis=1))

    def field(self, gas: Gas, species: int, x: FloatArray) -> FloatArray:
        """Return the potential that one particle feels from all the others."""
        parts = (g * self.density(s, x) for s in self.orbitals if (g := felt(gas, species, s)))
        return np.asarray(sum(parts, np.zeros(len(x))))

    def top(self, species: int) -> float:
        """Return the energy of a species' highest orbital, which is its chemical potential."""
        return float(self.orbitals[species].energies.max())

    def differs_from(self, other: Product) -> bool:
        """Return whether two states have visibly different densities."""
        x, weights = rule(self.mesh)
        both = ((self.density(s, x), other.density(s, x)) for s in self.orbitals)
        return any(weights @ abs(own - its) > _ALIKE * (weights @ own) for own, its in both)

    def is_apart_from(self, density: Density) -> bool:
        """Return whether some species lies elsewhere in these densities, whatever its width."""
        x, weights = rule(self.mesh)
        for s in self.orbitals:
            own, other = self.density(s, x), density(s, x)
            # The narrower cloud is asked how much of the wider one's peak it sees.
            count = float(weights @ own)
            peak = min(own.max(), max(other.max(), count / np.ptp(x)))
            if weights @ (own * other) < _APART * count * peak:
                return True
        return False
