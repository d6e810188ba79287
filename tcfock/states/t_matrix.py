"""The physical state of a T matrix, in which each pair's part outside the basis is restored.

That state is Φ + Σ χ over the pairs. An observable of one or two marked particles takes in the χ of
each pair that it acts on, one at a time. Products of two different χ, and the χ among the other
particles, are of the order of the energy's error.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.orbitals.frame import drop_imaginary
from tcfock.orbitals.outside import Outside
from tcfock.states.cache import cached
from tcfock.states.determinants import channel_waves, outside_part
from tcfock.states.marked import Group, compressed
from tcfock.states.outside import OutsideDensity
from tcfock.states.wavefunction import Wavefunction


@final
@attrs.frozen(eq=False)
class TMatrixWavefunction(Wavefunction):
    """Φ, plus what lies `outside` the basis for each ordered pair of species with a T matrix."""

    outside: Mapping[tuple[int, int], Outside]

    def triple_error(self, beyond: float) -> float:
        return 1.5 * beyond**2

    @cached
    def _addition(self, a: int, b: int) -> OutsideDensity:
        return OutsideDensity(self.phi.pair_groups(a, b), self.phi.vector.dtype, self.outside[a, b])

    def _additions(self, species: int) -> tuple[list[OutsideDensity], float]:
        """Return what all of a species' pairs add to its density matrix, and the norm with them."""
        additions = [self._addition(a, b) for a, b in self.outside if a == species]
        return additions, 1 + sum(one.weight for one in additions) / self.frame.layout.counts[
            species
        ]

    def log_norm(self) -> float:
        added = (self._addition(a, b).weight / (1 + (a == b)) for a, b in self.outside if a <= b)
        return math.log1p(sum(added)) / 2

    def natural_matrix(self, species: int) -> Array:
        (additions, norm), (x, weights) = self._additions(species), self.frame.grid(species)
        weighted = weights[:, None] * self.frame.values(species, x)
        matrix = self.phi.orbital_matrix(species)
        for one in additions:
            table = one(np.repeat(x, len(x)), np.tile(x, len(x))).reshape(len(x), -1)
            matrix = np.asarray(matrix + weighted.T @ table @ weighted.conj())
        return drop_imaginary(np.asarray(matrix / norm))

    def density_matrix(self, x: FloatArray, y: FloatArray, species: int) -> Array:
        (additions, norm), inside = self._additions(species), super().density_matrix(x, y, species)
        return np.asarray((inside + sum(one(x, y) for one in additions)) / norm)

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        (additions, norm), inside = (
            self._additions(species),
            super().momentum_distribution(k, species),
        )
        return np.maximum((inside + sum(one.momenta(k) for one in additions)) / norm, 0)

    @cached
    def _with_channels(self, a: int, b: int) -> list[Group]:
        """Return the restored pair's amplitudes: first of the orbitals, then of the channels."""
        outside, groups = self.outside[a, b], []
        for (p, q), rows in compressed(self.phi.pair_groups(a, b)):
            sources = rows @ outside.sources[p, q]
            both = np.hstack([rows + sources @ outside.inside[p, q].T, sources])
            groups.append(Group(np.array([p, q]), both))
        return groups

    def pair_density(self, x: FloatArray, y: FloatArray, a: int, b: int) -> FloatArray:
        if (outside := self.outside.get((a, b))) is None:
            return super().pair_density(x, y, a, b)
        counts = self.frame.layout.counts
        norm = 1 + self._addition(a, b).weight / (counts[a] * (counts[b] - (a == b)))
        return (
            self._pair_squares(self._with_channels(a, b), (a, x), (b, y), outside.outgoing) / norm
        )

    def _at_contact(self, x: FloatArray, triple: Sequence[int]) -> Mapping[tuple[int, int], Array]:
        return {
            (i, j): np.tensordot(channel_waves(outside, x, x), outside.sources, (1, 2))
            for i, j in combinations(range(3), 2)
            if (outside := self.outside.get((triple[i], triple[j])))
        }

    def wave_function(self, positions: FloatArray) -> Array:
        phi, pairs = self.phi.in_sector(), (one for (a, b), one in self.outside.items() if a <= b)
        added = sum(outside_part(phi, one, positions) for one in pairs)
        return np.asarray((super().wave_function(positions) + added) * math.exp(-self.log_norm()))
