"""Testing symmetries, by whether an operator's amplitude between random states is invariant."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.gas import Gas


class Reading(NamedTuple):
    """An amplitude, and the size that such amplitudes typically have."""

    value: complex = 0.0
    size: float = 0.0


@final
@attrs.frozen(eq=False)
class Probe:
    """Seeded random numbers that stand for states of one and two particles.

    Attributes:
        vectors: Orbitals, as [species, after or before, first or second particle, basis orbital].
        weights: For interactions that are given in space, one for each ordered pair of species.
    """

    gas: Gas
    basis: Basis
    vectors: Array
    weights: FloatArray

    @staticmethod
    def random(gas: Gas, basis: Basis) -> Probe:
        """Return the random states for a gas, which are the same in every run."""
        rng, size = np.random.default_rng(0), len(gas.species)
        vectors = np.exp(2j * np.pi * rng.random((size, 2, 2, basis.modes))) / np.sqrt(basis.modes)
        return Probe(gas, basis, vectors, 1 + rng.random((size, size)))

    def turned(self, turn: Callable[[int, Array], ArrayLike], mirrored: bool) -> Probe:
        """Return it with each species' orbitals transformed; `mirrored` also reverses distances."""
        vectors = np.array([turn(s, own) for s, own in enumerate(self.vectors)])
        weights = self.weights.T if mirrored else self.weights
        return attrs.evolve(self, vectors=vectors, weights=weights)

    def swapped(self, a: int, b: int) -> Probe:
        """Return it with two species exchanged."""
        order = [{a: b, b: a}.get(s, s) for s in range(len(self.weights))]
        weights = self.weights[np.ix_(order, order)]
        return attrs.evolve(self, vectors=self.vectors[order], weights=weights)

    def only(self, *species: int) -> Probe:
        """Return it with the numbers of all other species set to zero."""
        kept = np.isin(np.arange(len(self.weights)), species)
        vectors, weights = self.vectors * kept[:, None, None, None], self.weights * kept
        return attrs.evolve(self, vectors=vectors, weights=weights * kept[:, None])

    def in_space(self, a: int, b: int, even: float, odd: float = 0.0) -> Reading:
        """Return the amplitude of a function of x_a − x_b, given its even and its odd part."""
        there, back = self.weights[a, b], self.weights[b, a]
        return Reading(even * (there + back) + odd * (there - back), abs(even) + abs(odd))
