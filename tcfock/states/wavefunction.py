"""How the vector Φ becomes the physical state Ψ: the interface, and the case Ψ = Φ."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.orbitals.frame import Frame
from tcfock.runtime import needs
from tcfock.states import determinants
from tcfock.states.amplitudes import Amplitudes, SectorAmplitudes
from tcfock.states.cache import cached
from tcfock.states.factor import JastrowFactor
from tcfock.states.integration import batches
from tcfock.states.marked import Group, compressed


@attrs.frozen(eq=False)
class Wavefunction(ABC):
    """The physical state Ψ of a vector `phi`, however that is stored.

    Each method here is right if Ψ = Φ, and a subclass overrides those that its corrections change.
    Methods that `ManyBodyState` also has mean the same as there.

    Attributes:
        factor: The Hamiltonian's Jastrow factor, which may be 1.
    """

    phi: Amplitudes
    factor: JastrowFactor

    spin_tolerance: ClassVar[float] = 1e-6
    """The weight that other spins may have in `in_basis`, if Ψ has one spin."""

    @property
    def frame(self) -> Frame:
        """The orbitals."""
        return self.phi.frame

    @abstractmethod
    def triple_error(self, beyond: float) -> float:
        """Estimate the relative error of `triple_density`.

        `beyond` is Σ 2μ|g|/(π k_max) over the three pairs, which measures how much of their cusps
        the basis cuts off. The constants are fitted to Bethe's states of three and four bosons.
        """

    def in_basis(self) -> tuple[SectorAmplitudes, float]:
        """Return the part of Ψ within the basis, normalised, and the logarithm of its norm."""
        return self.phi.in_sector().physical(self.factor)

    def left_guess(self) -> Array:
        """Return an approximation to the left eigenvector."""
        return self.phi.left_guess(self.factor)

    def log_norm(self) -> float:
        """Return the logarithm of the norm of Ψ, including what lies outside the basis."""
        return 0.0

    def orbital_matrix(self, species: int) -> Array:
        """Return the matrix ⟨a†_p a_q⟩ for expectation values of position and of the current."""
        return self.phi.orbital_matrix(species)

    def natural_matrix(self, species: int) -> Array:
        """Return `density_matrix` among the orbitals."""
        return self.phi.orbital_matrix(species)

    def density(self, x: FloatArray, species: int) -> FloatArray:
        return np.asarray(self.density_matrix(x, x, species).real)

    def density_matrix(self, x: FloatArray, y: FloatArray, species: int) -> Array:
        return self.phi.density_matrix(x, y, species)

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        return self.phi.momentum_distribution(k, species)

    def _pair_squares(
        self,
        groups: Sequence[Group],
        first: tuple[int, FloatArray],
        second: tuple[int, FloatArray],
        more: Callable[[FloatArray, FloatArray], Array] | None = None,
    ) -> FloatArray:
        """Sum a pair's squared amplitudes, given the species and positions of each particle.

        `more` gives further functions of the two positions, for the last columns of the groups.
        """
        (a, x), (b, y), values = first, second, np.zeros(len(first[1]))
        width = max((group.rows.shape[1] for group in groups), default=1)
        for batch in batches(len(x) if groups else 0, width):
            left, right = self.frame.values(a, x[batch]), self.frame.values(b, y[batch])
            waves = None if more is None else more(x[batch], y[batch])
            for (p, q), rows in groups:
                amplitudes = left[:, p] * right[:, q] @ rows[:, : len(p)].T
                if waves is not None:
                    amplitudes = amplitudes + waves @ rows[:, len(p) :].T
                values[batch] += (abs(amplitudes) ** 2).sum(axis=1)
        return values

    @cached
    def _pair_groups(self, a: int, b: int) -> list[Group]:
        return compressed(self.phi.pair_groups(a, b))

    def pair_density(self, x: FloatArray, y: FloatArray, a: int, b: int) -> FloatArray:
        return self._pair_squares(self._pair_groups(a, b), (a, x), (b, y))

    @cached
    def _triple_groups(self, triple: tuple[int, ...]) -> tuple[list[Group], float]:
        """Return the amplitudes of three marked particles, and the factor that normalises them.

        Their own pairs are left out of τ, which is exact: u vanishes where they meet.
        """
        marked, log_norm = self.factor.apply(self.phi.in_sector().marked(*triple))
        return compressed(marked.groups()), math.exp(2 * (log_norm - self.log_norm()))

    def _at_contact(self, x: FloatArray, triple: Sequence[int]) -> Mapping[tuple[int, int], Array]:
        """Return what is added to φ_p(x) φ_q(x) for each pair within a triple, as [x, p, q]."""
        return {}

    def triple_density(self, x: FloatArray, triple: tuple[int, ...]) -> FloatArray:
        (groups, scale), values = self._triple_groups(triple), np.zeros(len(x))
        cost = max(4 * self.frame.basis.modes**2, *(max(group.rows.shape) for group in groups))
        for batch in batches(len(x), cost):
            own = [self.frame.values(s, x[batch]) for s in triple]
            added = self._at_contact(x[batch], triple)
            for orbitals, rows in groups:
                factors = [one[:, p] for one, p in zip(own, orbitals, strict=True)]
                waves = factors[0] * factors[1] * factors[2]
                for (i, j), pair in added.items():
                    waves = waves + pair[:, orbitals[i], orbitals[j]] * factors[3 - i - j]
                values[batch] += (abs(waves @ rows.T) ** 2).sum(axis=1)
        return scale * values

    def wave_function(self, positions: FloatArray) -> Array:
        return determinants.inside_part(self.phi.in_sector(), positions)


@final
@attrs.frozen(eq=False)
class PlainWavefunction(Wavefunction):
    """Ψ = Φ, which has no cusps and no momenta beyond the basis."""

    def triple_error(self, beyond: float) -> float:
        return 2 * beyond

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        gas, values = self.frame.gas, super().momentum_distribution(k, species)
        scattered = gas.potential_of(species) is not None or any(
            species in pair for pair in gas.interacting_pairs()
        )
        k_max = max(self.frame.basis.k_max(gas.species[species].mass), 1e-50)
        if needs.watching() and scattered and (beyond := abs(k) > (1 + 1e-9) * k_max).any():
            if beyond.all():
                needs.note(finer=float(abs(k).min() / k_max))
            else:  # The values that are missing lie below the last one.
                last = self.phi.momentum_distribution(np.array([-k_max, k_max]), species).max()
                falling = (k_max / abs(k[beyond]).min()) ** 4
                needs.note(error=float(last * falling / max(values.max(), last, 1e-300)))
        return values
