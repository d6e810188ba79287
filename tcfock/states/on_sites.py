"""The observables of any state on a `Grid`, from its correlations on the sites."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.bases.grid import Grid
from tcfock.gas import Gas
from tcfock.runtime import needs
from tcfock.states import interpolation
from tcfock.states.cache import cached
from tcfock.states.integration import batches

_TAIL = 3.0
"""The tail of n(k) begins at about so many times the root of the mean of k²."""


class OnSites(ABC):
    """Smooth functions with their cusps. The abstract methods give densities, not probabilities."""

    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def gas(self) -> Gas: ...

    @property
    @abstractmethod
    def grid(self) -> Grid:
        """The grid."""

    @abstractmethod
    def _together(self, *species: int) -> FloatArray:
        """Return the density of one particle of each of these species, all on one site."""

    @abstractmethod
    def _matrix(self, species: int) -> Array:
        """Return ⟨ψ†(x) ψ(y)⟩ for all pairs of sites."""

    @abstractmethod
    def _pairs(self, a: int, b: int) -> FloatArray:
        """Return the pair density for all pairs of sites."""

    @abstractmethod
    def _at_sites(self, sites: IntArray) -> Array:
        """Return Ψ with the particles on these sites, given as [point, particle]."""

    def _kinks(self, *species: int) -> FloatArray:
        own = [interpolation.kinks(self.grid, self.gas.potential_of(s)) for s in species]
        return np.unique(np.concatenate(own))

    def site_values(self, f: Callable[[FloatArray], Array], species: int) -> Array:
        """Return the values on the sites that stand for a function of one species' positions."""
        return interpolation.site_values(self.grid, self._kinks(species), f)

    def _local(self, x: FloatArray, *species: int) -> FloatArray:
        values = self._together(*species)
        return interpolation.on_the_line(self.grid, self._kinks(*species), values, x).clip(0)

    def density(self, x: FloatArray, species: int) -> FloatArray:
        return self._local(x, species)

    def density_matrix(self, x: FloatArray, y: FloatArray, species: int) -> Array:
        bent = self._kinks(species)
        return interpolation.in_the_plane(self.grid, bent, self._matrix(species), x, y, -1)

    def pair_density(self, x: FloatArray, y: FloatArray, a: int, b: int) -> FloatArray:
        found = interpolation.in_the_plane(self.grid, self._kinks(a, b), self._pairs(a, b), x, y, 1)
        return found.real.clip(0)

    def wave_function(self, positions: FloatArray) -> Array:
        return interpolation.in_simplices(self.grid, self._at_sites, positions)

    @cached
    def _along_diagonals(self, species: int) -> Array:
        matrix = self._matrix(species)
        return np.array([matrix.trace(d) * (2 if d else 1) for d in range(len(matrix))])

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        a, sums = self.grid.spacing, self._along_diagonals(species)
        within, values = np.append(k, np.pi / a).clip(-np.pi / a, np.pi / a), np.empty(len(k) + 1)
        for part in batches(len(within), len(sums)):
            values[part] = (
                np.exp(-1j * a * np.outer(within[part], np.arange(len(sums)))) @ sums
            ).real
        # On a grid a cusp's tail falls with the fourth power of (2/a) sin(ka/2), and not of k.
        begins = _TAIL**2 * (2 - sums[1:2].real.sum() / sums[0].real) / a**2
        tail = within**4 / (within**4 + begins**2)
        tail /= tail[-1]
        values = values.clip(0) * (1 - tail * (1 - np.sinc(within * a / (2 * np.pi)) ** 4))
        values = values[:-1] * (np.pi / a / abs(k).clip(np.pi / a)) ** 4 * a * a / (2 * np.pi)
        if (beyond := abs(k) * a > np.pi / 2).any() and values.any():
            needs.note(error=float(begins * a * a / _TAIL**2 * values[beyond].max() / values.max()))
        return np.asarray(values)
