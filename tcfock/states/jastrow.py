"""The physical state Ψ = exp(τ) Φ of a Hamiltonian with a correlation factor."""

from __future__ import annotations

from itertools import combinations
from typing import ClassVar, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.fock.layout import MOMENTUM
from tcfock.sparse.states import species_of
from tcfock.states import fourier
from tcfock.states.amplitudes import CorrelatedPair, in_space
from tcfock.states.cache import cached
from tcfock.states.coherence import Coherence
from tcfock.states.wavefunction import Wavefunction


@final
@attrs.frozen(eq=False)
class JastrowWavefunction(Wavefunction):
    """The factor of the observed particles is supplied exactly, and the rest within the basis."""

    spin_tolerance: ClassVar[float] = 0.05

    def triple_error(self, beyond: float) -> float:
        return beyond**2 / 20

    @cached
    def _coherence(self, species: int) -> Coherence:
        return Coherence(self.phi.in_sector(), self.factor, species)

    @cached
    def _transform(self, species: int) -> fourier.MomentumTransform:
        # Without a momentum each value is an integral, and the basis is less accurate anyway.
        tolerance = 1e-13 if self.frame.mask == MOMENTUM else 1e-11
        G, mass = self._coherence(species).integrated, self.frame.gas.species[species].mass
        return fourier.MomentumTransform(G, self.frame.basis, mass, tolerance)

    def log_norm(self) -> float:
        return self._coherence(min(self.factor.exponents)[0]).log_norm

    def orbital_matrix(self, species: int) -> Array:
        return self.phi.correlated_matrix(self.factor, species)

    def natural_matrix(self, species: int) -> Array:
        return self.in_basis()[0].orbital_matrix(species)

    def density(self, x: FloatArray, species: int) -> FloatArray:
        return np.asarray(in_space(self.frame, species, self.orbital_matrix(species), x, x).real)

    def density_matrix(self, x: FloatArray, y: FloatArray, species: int) -> Array:
        r = y - x
        if self.frame.mask == MOMENTUM:
            length = fourier.normalisation(self.frame.basis, self.frame.gas.species[species].mass)
            r -= length * np.round(r / length)
            values = self._transform(species).at_distance(abs(r)) / length
        else:
            pairs, places = np.unique(np.minimum(x, y) + 1j * np.maximum(x, y), return_inverse=True)
            values = self._coherence(species)(pairs.real, pairs.imag)[places]
        return np.where(r < 0, np.conj(values), values)

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        return self._transform(species)(k)

    @cached
    def _pair(self, a: int, b: int) -> CorrelatedPair:
        return self.phi.correlated_pair(self.factor, a, b)

    def pair_density(self, x: FloatArray, y: FloatArray, a: int, b: int) -> FloatArray:
        added, subtracted, factor, scale = self._pair(a, b)
        plus, minus = (self._pair_squares(one, (a, x), (b, y)) for one in (added, subtracted))
        own = 1.0 if factor is None else abs(factor(x - y))
        return np.asarray(scale * own * (plus - minus).clip(0))

    def wave_function(self, positions: FloatArray) -> Array:
        tau = np.full(len(positions), -self.log_norm())
        for (i, a), (j, b) in combinations(enumerate(species_of(self.frame.layout).tolist()), 2):
            if (u := self.factor.exponents.get((a, b))) is not None:
                tau += u(positions[:, i] - positions[:, j])
        return np.asarray(super().wave_function(positions) * np.exp(tau))
