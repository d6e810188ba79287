"""A product state, as the observables take it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.exact.mesh import ORDER, Mesh, shapes, slopes
from tcfock.exact.one_body import Levels
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hartree.product import Product, filling, rule
from tcfock.quadrature import gauss
from tcfock.states import fourier, integration
from tcfock.states.base import ManyBodyState


@final
@attrs.frozen(eq=False, repr=False)
class ProductState(ManyBodyState):
    """A Hartree–Fock state: all bosons of a species share one orbital, and fermions fill several.

    It has no correlations beyond Pauli's, and so no cusp. Its Hamiltonian's basis only tells where
    the gas is; the orbitals are held on finite elements.

    Attributes:
        edges: Those of the elements.
        amplitudes: For each species with particles, its orbitals as [element, node, orbital].
    """

    hamiltonian: Hamiltonian
    energy: float
    edges: FloatArray
    amplitudes: dict[int, Array]

    @cached_property
    def product(self) -> Product:
        """The orbitals, without the energies that only the search for them needs."""
        mesh, levels = Mesh(self.edges), {}
        for s, own in self.amplitudes.items():
            unknown = np.zeros(own.shape[2])
            levels[s] = Levels(unknown, unknown, 0.0, mesh, own)
        occupations = {s: filling(self.gas, s)[1] for s in levels}
        return Product(levels, occupations, self.basis.periodic, self.energy)

    @property
    def dimension(self) -> int:
        return sum(own.size for own in self.amplitudes.values())

    def __repr__(self) -> str:
        return f"ProductState(energy={self.energy:.12g})"

    def _orbitals(self, x: FloatArray, species: int) -> Array:
        return self.product.waves(self.gas, species, x)

    def _pairs(self, a: int, b: int) -> float:
        """Return the part of the product of two densities that is not a boson with itself."""
        one = self.gas.species[a]
        return 1 - (a == b and not one.fermionic) / one.count

    def quadrature(self, species: int = 0) -> tuple[FloatArray, FloatArray]:
        return rule(self.product.mesh)

    def density(self, x: FloatArray, species: int) -> FloatArray:
        return self.product.density(species, x)

    def density_matrix(self, x: FloatArray, y: FloatArray, species: int) -> Array:
        terms = self._orbitals(x, species).conj() * self._orbitals(y, species)
        return np.asarray(self.product.occupations[species] * terms.sum(axis=1))

    def pair_density(self, x: FloatArray, y: FloatArray, a: int, b: int) -> FloatArray:
        direct = self._pairs(a, b) * self.density(x, a) * self.density(y, b)
        if a != b or not self.gas.species[a].fermionic:
            return direct
        return np.asarray(direct - np.abs(self.density_matrix(x, y, a)) ** 2).clip(0)

    def triple_density(self, x: FloatArray, a: int, b: int, c: int) -> FloatArray:
        total = np.ones(len(x))
        for n, s in enumerate((a, b, c)):
            total *= self.density(x, s) * (1 - (a, b, c)[:n].count(s) / self.gas.species[s].count)
        return total

    def expectation(self, f: Callable[[FloatArray], Array], species: int) -> complex:
        x, weights = integration.adapted_rule(self.edges, 0.0, f)
        return complex(weights * f(x) @ self.density(x, species))

    def energy_slope(self, a: int, b: int) -> float:
        x, weights = self.quadrature()
        return float(weights @ self.pair_density(x, x, a, b)) / (1 + (a == b))

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        edges, own = self.edges, self.product.orbitals[species]
        shifted = k - 2 * np.pi * self.gas.flux_of(species) / np.ptp(edges)
        cells = pairwise(edges.tolist())
        amplitudes = np.sum(
            [fourier.transform(own.values, cell, ORDER, shifted) for cell in cells], 0
        )
        weight = fourier.normalisation(self.basis, self.gas.species[species].mass)
        return np.asarray(
            self.product.occupations[species] * (abs(amplitudes) ** 2).sum(1) / weight
        )

    def natural_orbitals(self, x: FloatArray, count: int, species: int) -> tuple[FloatArray, Array]:
        nodes, weights = self.quadrature()
        # The overlap with a lopsided function fixes each phase.
        lopsided = weights * np.exp(3 * (nodes - nodes[0]) / weights.sum())
        phases = lopsided * np.sqrt(self.density(nodes, species)) @ self._orbitals(nodes, species)
        values = (self._orbitals(x, species) * np.exp(-1j * np.angle(phases)))[:, :count]
        occupations = np.full(values.shape[1], float(self.product.occupations[species]))
        return occupations, np.real_if_close(values, 1e6)

    def current(self, species: int) -> float:
        own, (t, weights) = self.product.orbitals[species], gauss(np.array([0.0, 1.0]))
        values, changes = shapes(t) @ own.amplitudes, slopes(t) @ own.amplitudes
        momentum = float(weights @ (values.conj() * changes).imag.sum(axis=(0, 2)))
        size = self.gas.species[species].mass * np.ptp(own.mesh.edges)
        return float(self.product.occupations[species] * momentum / size)

    def entanglement_entropy(self, species: frozenset[int]) -> float:
        return 0.0

    def wave_function(self, positions: FloatArray) -> Array:
        total: Array = np.ones(len(positions))
        first = np.cumsum([0, *(one.count for one in self.gas.species)])
        for s in self.product.orbitals:
            own = positions[:, first[s] : first[s + 1]]
            values = self._orbitals(own.ravel(), s).reshape(*own.shape, -1)
            if self.gas.species[s].fermionic:
                sign, log = np.linalg.slogdet(values)
                total = total * sign * np.exp(log - math.lgamma(own.shape[1] + 1) / 2)
            else:
                total = total * values[..., 0].prod(axis=1)
        return total

    def overlap(self, other: ManyBodyState) -> complex:
        if not isinstance(other, ProductState):
            return super().overlap(other)
        x, weights = gauss(np.union1d(self.edges, other.edges))
        return math.prod(
            complex(
                np.linalg.det(
                    (self._orbitals(x, s).conj().T * weights) @ other.product.waves(other.gas, s, x)
                )
            )
            ** n
            for s, n in self.product.occupations.items()
        )
