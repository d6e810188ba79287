"""The Hubbard chain that a gas is on a grid, and Fock states on it."""

from __future__ import annotations

import itertools
import math
from typing import final

import attrs
import numpy as np
from scipy.linalg import eigh_tridiagonal

from tcfock._types import FloatArray, IntArray
from tcfock.bases.grid import Grid
from tcfock.errors import InputError
from tcfock.gas import Gas
from tcfock.mps.kernels.workshop import Charges
from tcfock.mps.matrices import MatrixProduct, numbers
from tcfock.orbitals.particle import potential_matrix


@final
@attrs.frozen(eq=False)
class Lattice:
    """A Hubbard chain with open ends.

    Attributes:
        counts: The particles of each species.
        couplings: The energy U of a pair on one site, which for identical fermions is infinite.
        potentials: The energy of a particle, as [site, species].
        hopping: The amplitude J before each site and after the last, as [bond, species].
    """

    counts: tuple[int, ...]
    couplings: FloatArray
    potentials: FloatArray
    hopping: FloatArray

    @staticmethod
    def of(gas: Gas, grid: Grid) -> Lattice:
        """Return the chain that `Bare` is on a grid."""
        size = len(gas.species)
        potentials, hopping = np.zeros((grid.modes, size)), np.zeros((grid.modes + 1, size))
        couplings = np.array([gas.coupling(*pair) for pair in np.ndindex(size, size)], float)
        couplings = couplings.reshape(size, size) / grid.spacing
        for s, one in enumerate(gas.species):
            matrix, potential = grid.kinetic(one.mass).real, gas.potential_of(s)
            if potential is not None and one.count:
                matrix = matrix + potential_matrix(grid, potential, one.mass).real
            potentials[:, s], hopping[1:-1, s] = matrix.diagonal(), -matrix.diagonal(1)
            couplings[s, s] = math.inf if one.fermionic else couplings[s, s]
        return Lattice(tuple(one.count for one in gas.species), couplings, potentials, hopping)

    def adapted(self, state: MatrixProduct, softer: Lattice) -> MatrixProduct:
        """Return a state of a `softer` lattice, with its particles meeting as rarely as here."""

        def factor(coded: int) -> float:
            own = np.array([numbers(coded, len(self.counts))])
            old, new = (one.interaction(own).clip(0).item() for one in (softer, self))
            return float((4 * self.hopping.max() + old) / (4 * self.hopping.max() + new))

        return state if softer is self else state.weighted(factor)

    def fermi_phase(self) -> float:
        """Return the largest wave number that identical fermions would have, times the spacing."""
        return float(np.pi * self.hard_core_densities()[np.flatnonzero(self.counts)].max())

    def hard_core_densities(self) -> FloatArray:
        """Return the densities [species, site] that identical fermions would have."""
        found = []
        for V, J in zip(self.potentials.T, self.hopping.T, strict=True):
            found.append((eigh_tridiagonal(V, -J[1:-1])[1][:, : sum(self.counts)] ** 2).sum(axis=1))
        return np.array(found)

    def interaction(self, states: IntArray) -> FloatArray:
        """Return Σ U over the pairs in each state of a site, given as [state, species]."""
        pairs = states[:, :, None] * (states[:, None] - np.eye(len(self.counts))) / 2
        return np.asarray((np.where(pairs > 0, self.couplings, 0) * pairs).sum(axis=(1, 2)))

    def states(self, most: int) -> IntArray:
        """List the states of a site with up to so many particles, by their number."""
        steps = np.eye(len(self.counts), dtype=np.int64)
        found = [0 * steps[:1]]
        for _ in range(most):
            fuller = np.unique((found[-1][:, None] + steps).reshape(-1, len(steps)), axis=0)
            fuller = fuller[(fuller <= self.counts).all(axis=1)]
            if not len(fuller := fuller[self.interaction(fuller) < math.inf]):
                break
            found.append(fuller)
        return np.concatenate(found)

    def all_charges(self) -> IntArray:
        """List the numbers of particles that one side of a bond can have, as [charge, species]."""
        return np.array(list(itertools.product(*(range(n + 1) for n in self.counts))), np.int64)

    def charges(self, states: IntArray) -> Charges:
        """Return the tables for the kernels, if a site can be in these `states`."""
        digits, steps = self.all_charges(), np.eye(len(self.counts), dtype=np.int64)
        strides = np.array(
            [math.prod(n + 1 for n in self.counts[s + 1 :]) for s in range(len(steps))]
        )
        places = {tuple(state): n for n, state in enumerate(states.tolist())}

        def charge(numbers: IntArray) -> IntArray:
            valid = ((numbers >= 0) & (numbers <= self.counts)).all(axis=-1)
            return np.where(valid, numbers @ strides, -1)

        def neighbours(sign: int) -> IntArray:
            moved = (states[:, None] + sign * steps).tolist()
            return np.array([[places.get(tuple(one), -1) for one in row] for row in moved])

        moves = (charge(digits[:, None] + shift) for shift in (-states, -steps, steps))
        return Charges(neighbours(1), neighbours(-1), np.sqrt(states + 1.0), *moves)

    def following(self, densities: FloatArray) -> MatrixProduct:
        """Return a Fock state whose particles follow densities [species, site], in turns."""
        sites, wanted = np.arange(len(self.potentials)), list[tuple[float, int]]()
        for s, (count, density) in enumerate(zip(self.counts, densities, strict=True)):
            passed = (np.cumsum(density) - density / 2) / (density.sum() or 1)
            places = np.interp((np.arange(count) + 0.5) / max(count, 1), passed, sites)
            wanted += [(place + 1e-3 * s, s) for place in places]
        occupations = np.zeros(self.potentials.shape, np.int64)
        for place, s in sorted(wanted):
            free = np.flatnonzero(occupations @ np.isinf(self.couplings[s]) == 0)
            if not len(free):
                raise InputError(
                    f"{sum(self.counts)} particles that exclude each other do not fit onto "
                    f"{len(sites)} sites. Use a grid with more."
                )
            occupations[free[abs(free - place).argmin()], s] += 1
        return MatrixProduct.of_fock_state(occupations)
