"""The Hartree–Fock energy of product states on one mesh, and the descent to a minimum of it.

Identical fermions do not feel a contact interaction, so there is no exchange term, and every
orbital moves in a local potential. The descent never raises the energy. It therefore needs no
damping, and stays in the phase in which it was started.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeAlias, final

import numpy as np
import scipy.linalg

from tcfock._types import Array, FloatArray, double
from tcfock.exact.mesh import ORDER, Mesh, unit_matrices
from tcfock.exact.one_body import Elements, Levels, eigenproblem
from tcfock.exact.sampled_potential import SampledPotential
from tcfock.gas import Gas
from tcfock.hartree.product import Product, felt, filling, rule
from tcfock.quadrature import Piecewise
from tcfock.runtime import deadline, memory

Orbitals: TypeAlias = Mapping[int, Array]
"""Each species' orbitals on the nodes of a `Functional`, as [node, orbital]."""

_STEPS = 40
"""After so many steps of a descent its preconditioner is out of date."""
_EMPTY = 1e-3
"""A level of the mean field with less than this weight in the orbitals counts as empty."""
_CORRELATION = 0.7
"""In second order, correlations lower a pair's energy by the share μ|g|/k of its interaction,
where k is the pair's relative wave number, times 0.4 in a trap, 0.58 in a bound cluster (McGuire
1964) and 0.6 in a uniform Bose gas. This factor exceeds them all."""


class _Particle(NamedTuple):
    """The one-body matrices of a species, the map to the nodes, and an energy below all levels."""

    elements: Elements
    hamiltonian: Array
    overlap: Array
    at_nodes: Array
    floor: float

    @staticmethod
    def on(mesh: Mesh, well: SampledPotential, table: Piecewise) -> _Particle:
        elements, H, S, below = eigenproblem(mesh, table, well, well.periodic)
        return _Particle(elements, H, S, elements.at(rule(mesh)[0]), below)

    def in_field(self, field: FloatArray, weights: FloatArray) -> Array:
        return np.asarray(
            self.hamiltonian + (self.at_nodes.conj().T * weights * field) @ self.at_nodes
        )

    def levels(self, field: FloatArray, weights: FloatArray) -> tuple[FloatArray, Array]:
        """Return all energies in a further potential, ascending, and their vectors as columns."""
        below = self.floor + field.min()
        # The eigenvalues of the inverse keep the low levels precise, however small a cell is.
        shifted = self.in_field(field, weights) - below * self.overlap
        inverses, vectors = scipy.linalg.eigh(self.overlap, shifted)
        kept = np.flatnonzero(inverses > 1e-13 * inverses[-1])[::-1]
        return below + 1 / inverses[kept], vectors[:, kept] / np.sqrt(inverses[kept])


class _Unknowns(NamedTuple):
    """A species' orbitals among the levels of the last mean field, as `start` + `steps` · z."""

    energies: FloatArray
    vectors: Array
    at_nodes: Array
    start: Array
    steps: FloatArray

    @property
    def size(self) -> int:
        return self.start.nbytes // 8

    def moved(self, z: FloatArray) -> Array:
        return np.asarray(
            self.start + self.steps * z.view(self.start.dtype).reshape(self.start.shape)
        )


@final
class Functional:
    """The energy of a gas's product states on a mesh, given each species' potential and its table.

    Attributes:
        x: The nodes on which densities are given, as [species, node].
        weights: Their weights.
    """

    def __init__(
        self, gas: Gas, potentials: Mapping[int, tuple[SampledPotential, Piecewise]], mesh: Mesh
    ) -> None:
        self.gas, self.mesh, (self.x, self.weights) = gas, mesh, rule(mesh)
        size, count = ORDER * len(mesh.widths), len(potentials)
        what = f"The mean field of {count:,} species on {size:,} points"
        needed = 8 * (1 + any(map(gas.flux_of, potentials))) * (7 * count + 8) * size**2
        memory.require(needed + 50 * count**2, what, remedy="Use fewer species or fermions.")
        distinct = dict(potentials.values())
        built = {well: _Particle.on(mesh, well, table) for well, table in distinct.items()}
        self._particles = {s: built[well] for s, (well, _) in potentials.items()}
        self._periodic = next(iter(distinct)).periodic
        self._felt = np.array([[felt(gas, a, b) for b in potentials] for a in potentials])
        self._occupations = {s: filling(gas, s)[1] for s in potentials}

    def _densities(self, orbitals: Orbitals) -> FloatArray:
        each = self._occupations.items()
        return np.array([n * (np.abs(orbitals[s]) ** 2).sum(axis=1) for s, n in each])

    def filled(self, fields: Mapping[int, FloatArray]) -> Orbitals:
        """Return the lowest orbitals of the species for which a further potential is given."""
        found = dict[int, Array]()
        for s, field in fields.items():
            own = self._particles[s]
            vectors = own.levels(field, self.weights)[1][:, : filling(self.gas, s)[0]]
            found[s] = np.asarray(own.at_nodes @ vectors)
        return found

    def gap(self, species: int, field: FloatArray) -> float:
        """Return the distance from a species' highest filled level to the next, in a `field`."""
        energies = self._particles[species].levels(field, self.weights)[0]
        return float(np.diff(energies)[filling(self.gas, species)[0] - 1])

    def _unknowns(self, s: int, given: Array, field: FloatArray, held: bool) -> _Unknowns:
        own, count, mass = self._particles[s], given.shape[1], self.gas.species[s].mass
        energies, vectors = own.levels(field, self.weights)
        at_nodes: Array = np.asarray(own.at_nodes @ vectors)
        start = np.linalg.qr(at_nodes.conj().T @ (self.weights[:, None] * given))[0]
        means, turn = np.linalg.eigh((start.conj().T * energies) @ start)
        start = np.ascontiguousarray(start @ turn)
        # Moving a boson costs the field of its own kind too, and no step is longer than a gap asks.
        share = (np.abs(given) ** 2).mean(axis=1)
        self_field = felt(self.gas, s, s) * self._occupations[s] * (self.weights @ share**2)
        stiffness = abs(self.weights * field @ share)
        stiffness += 0.1 * (energies[count + 1] - energies[count - 1])
        stiffness += 1 / (mass * np.ptp(self.mesh.edges) ** 2)
        costs = self._occupations[s] * (abs(energies[:, None] - means) + stiffness)
        steps = 1 / np.sqrt(2 * costs)
        empty = np.flatnonzero(((np.abs(start) ** 2).sum(axis=1) < _EMPTY) & (energies < means[-1]))
        if held:
            start[empty], steps[empty] = 0, 0
        else:  # the slope towards a level in a far well, or of another symmetry, would vanish
            for level, orbital in zip(empty[empty < count], range(count)[::-1], strict=False):
                gain = means[-1] - energies[level]  # a condensate resists with its own field
                start[level, orbital] += gain / (10 * gain + max(self_field, 0.0))
        return _Unknowns(energies - means[0], vectors, at_nodes, start, steps)

    def descend(self, orbitals: Orbitals, tolerance: float, held: bool) -> Product:
        """Take some steps downhill from orthonormal orbitals, until they gain under `tolerance`.

        If they are `held`, particles do not tunnel into lower levels that lie elsewhere.
        """
        from scipy.optimize import minimize

        fields, weights = self._felt @ self._densities(orbitals), self.weights
        species = zip(self._particles, fields, strict=True)
        unknowns = [self._unknowns(s, orbitals[s], field, held) for s, field in species]
        cuts, filled = np.cumsum([one.size for one in unknowns]), list(self._occupations.values())

        def moved(z: FloatArray) -> list[Array]:
            return list(map(_Unknowns.moved, unknowns, np.split(z, cuts[:-1])))

        def energy(z: FloatArray) -> tuple[float, FloatArray]:
            deadline.check()
            total, densities, kept, slopes = 0.0, np.empty_like(fields), [], []
            for row, one, n, Y in zip(densities, unknowns, filled, moved(z), strict=True):
                inverse, values = np.linalg.inv(Y.conj().T @ Y), one.at_nodes @ Y
                duals, dual_values = Y @ inverse, values @ inverse
                row[:] = n * (values * dual_values.conj()).real.sum(axis=1)
                total += n * float(one.energies @ (Y * duals.conj()).real.sum(axis=1))
                kept.append((Y, duals, dual_values))
            new = self._felt @ densities
            changes = weights * (new - fields)
            for one, n, change, (Y, duals, values) in zip(
                unknowns, filled, changes, kept, strict=True
            ):
                applied = one.at_nodes.conj().T @ (change[:, None] * values)
                applied += one.energies[:, None] * duals
                slope = 2 * n * one.steps * (applied - duals @ (Y.conj().T @ applied))
                slopes.append(slope.ravel().view(np.float64))
            total += float((densities * (new / 2 - fields)).sum(axis=0) @ weights)
            return total, np.concatenate(slopes)

        slope = 0.03 * math.sqrt(tolerance)
        best = minimize(
            energy,
            np.zeros(cuts[-1]),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": _STEPS, "ftol": 0.0, "gtol": slope},
        )
        found = zip(self._particles, unknowns, moved(best.x), strict=True)
        return self._product({s: np.asarray(one.vectors @ Y) for s, one, Y in found})

    def product(self, orbitals: Orbitals) -> Product:
        """Return the state with these orbitals."""
        weights = self.weights[:, None]
        return self._product(
            {
                s: double(
                    np.linalg.solve(own.overlap, own.at_nodes.conj().T @ (weights * orbitals[s]))
                )
                for s, own in self._particles.items()
            }
        )

    def _product(self, vectors: Mapping[int, Array]) -> Product:
        """Return the state that these vectors span. Its energy is integrated exactly."""
        normal, levels, energy = {}, {}, 0.0
        for s, own in self._particles.items():
            sizes, turn = np.linalg.eigh(vectors[s].conj().T @ own.overlap @ vectors[s])
            normal[s] = vectors[s] @ (turn / np.sqrt(sizes))
        values = {s: own.at_nodes @ normal[s] for s, own in self._particles.items()}
        densities = self._densities(values)
        stiffness = unit_matrices()[1] / self.mesh.widths[:, None, None]
        for (s, own), field in zip(self._particles.items(), self._felt @ densities, strict=True):
            free = normal[s].conj().T @ own.hamiltonian @ normal[s]
            pushed = (values[s].conj().T * self.weights * field) @ values[s]
            energies, turn = np.linalg.eigh(free + pushed)
            amplitudes = own.elements.amplitudes(np.asarray(normal[s] @ turn))
            kinetic = (amplitudes.conj() * (stiffness @ amplitudes)).real.sum(axis=(0, 1))
            kinetic = kinetic.clip(0) / (2 * self.gas.species[s].mass)
            error = float(own.elements.errors(amplitudes).sum())
            levels[s] = Levels(energies, kinetic, error, self.mesh, amplitudes)
            energy += self._occupations[s] * float(np.trace(free + pushed / 2).real)
        parts = self._felt * ((densities * self.weights) @ densities.T)
        width, species = np.ptp(self.mesh.edges), self.gas.species
        scale = abs(parts).sum() / 2 + sum(
            species[s].count * (one.kinetic.mean() + 1 / (species[s].mass * width**2))
            for s, one in levels.items()
        )
        rest = self._correlation(levels, parts)
        return Product(levels, self._occupations, self._periodic, energy, float(scale), *rest)

    def _correlation(self, levels: Mapping[int, Levels], parts: FloatArray) -> tuple[float, float]:
        """Return the `correlation` and `wave_number` of a `Product`, from its interactions."""
        gas, species, total, tightest = self.gas, list(levels), 0.0, 0.0
        # The repulsion of a condensate stiffens it as kinetic energy does.
        stiff = [
            one.kinetic.mean() + max(own, 0) / (4 * gas.species[s].count)
            for (s, one), own in zip(levels.items(), parts.diagonal(), strict=True)
        ]
        for i, j in combinations_with_replacement(range(len(species)), 2):
            mu, g = gas.reduced_mass(species[i], species[j]), gas.coupling(species[i], species[j])
            if not (part := parts[i, j] / (1 + (i == j))):
                continue
            k = math.sqrt(2 * mu * (stiff[i] + stiff[j]) + np.ptp(self.mesh.edges) ** -2)
            share = _CORRELATION * mu * abs(g) / k
            total += abs(part) * (share if g < 0 else share / (1 + share))
            tightest = max(tightest, k, -mu * g * (abs(part) > 1e-3 * k * k / mu))  # if they meet
        return float(total), tightest

    def errors(self, product: Product) -> FloatArray:
        """Return an overestimate of the energy that each cell's finite resolution costs."""
        parts = [
            self.gas.species[s].count * own.elements.errors(product.orbitals[s].amplitudes)
            for s, own in self._particles.items()
        ]
        return np.asarray(np.sum(parts, axis=0))
