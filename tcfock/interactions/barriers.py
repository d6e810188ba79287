"""The T matrix of a potential's δ functions: all scattering off them outside the basis, summed.

No smooth orbital has the kink that λ δ(x − x₀) makes, so the plain matrix errs as 1/k_max. In the
place of the strengths λ stands a matrix between the positions,

    T⁻¹ = 1/λ + G_exact − G_basis

where G is one particle's Green's function in the rest of the potential, at a fixed energy E₀ below
its levels. That gives each orbital the tail outside the basis which it would have at E₀. The tails
have a weight W too, so the one-body matrix is that of the orbitals made orthonormal again:

    h − E₀ → (1 + W)^−½ (h − E₀ + T) (1 + W)^−½        W = T d(G_exact − G_basis)/dE T

Free particles then err as 1/k_max⁵, and interacting ones as 1/k_max³.
"""

from functools import cached_property
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.bases.base import Basis
from tcfock.errors import UnsupportedError
from tcfock.exact.free_pair import GroundLevel
from tcfock.exact.point_green import point_green
from tcfock.exact.sampled_potential import SampledPotential
from tcfock.fock.terms import (
    CentreTerm,
)
from tcfock.gas import Gas
from tcfock.integrals.potential import Deltas
from tcfock.interactions.base import Elementary, Interaction
from tcfock.orbitals import particle
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.orbitals.probe import Probe, Reading
from tcfock.runtime import memory


@final
@attrs.frozen(eq=False, slots=False)
class Scatterers:
    """The δ functions in the potential, or `well`, of one species, for use with any basis."""

    gas: Gas
    species: int
    well: SampledPotential
    matched: bool = True
    _greens: dict[float, Array] = attrs.field(factory=dict, init=False, repr=False)

    @cached_property
    def _ground(self) -> GroundLevel:
        return GroundLevel.of(self.well, self.well.periodic)

    def _exact(self, basis: Basis) -> tuple[float, Array]:
        """Return E₀, and G_exact with its derivative at that energy."""
        well, ground = self.well, self._ground
        depth = 4 * ground.kinetic + 1 / (well.mass * float(np.ptp(ground.span)) ** 2)
        # Below a well's bound state too, so that T has no pole.
        energy = ground.energy - max(depth, 1.1 * ground.delta_binding)
        # A δ well holds the particle, however weak the trap is.
        if not self.matched and not well.deltas.attraction:
            energy -= particle.extra_depth(basis, ground)
        if energy not in self._greens:
            places = well.deltas.places
            self._greens[energy] = point_green(ground.well, places, ground.energy, energy)
        return energy, self._greens[energy]

    def correction(self, basis: Basis) -> Array:
        """Return the change of the one-body matrix when the T matrix replaces the δ functions."""
        (strengths, places), mass = self.well.deltas, self.well.mass
        if not len(places):
            return np.zeros((basis.modes, basis.modes))
        memory.require_early(100 * basis.modes**2, f"A barrier in {basis.modes:,} modes")
        (energy, (exact, slope)), (start, stop) = self._exact(basis), basis.interval(mass)
        values = basis.orbitals(places.clip(start, stop), mass)
        values = values * ((places >= start) & (places <= stop))[:, None]
        h = particle.kinetic(self.gas, basis, self.species) - energy * np.eye(basis.modes)
        h = h + Basis.potential(basis, self.well.regular.potential, mass)
        responses = np.linalg.solve(h, values.conj().T)
        missing = exact - values @ responses
        if np.linalg.eigvalsh(missing)[0] < -1e-6 * abs(exact).max():
            raise UnsupportedError(
                f"The δ functions of {self.well.potential!r} need a potential that holds the "
                f"particle, but {basis!r} reaches states below those of its well. Use orbitals "
                "that end before the potential falls away, or Bare."
            )
        T = np.linalg.solve(np.eye(len(places)) + strengths[:, None] * missing, np.diag(strengths))
        sources = T @ values
        outside = sources.conj().T @ (slope - responses.conj().T @ responses) @ sources
        weights, vectors = np.linalg.eigh(outside)
        shrink = np.eye(basis.modes) + vectors * ((1 + weights) ** -0.5 - 1) @ vectors.conj().T
        change = shrink @ (h + values.conj().T @ sources) @ shrink - h
        change = change - (values.conj().T * strengths) @ values
        return drop_imaginary(double((change + change.conj().T) / 2))


@final
@attrs.frozen(eq=False)
class Barriers(Elementary):
    """Replaces every δ function of the gas's potentials by its T matrix, computed on first use."""

    gas: Gas
    basis: Basis
    matched: bool
    _known: dict[int, Array] = attrs.field(factory=dict, init=False, repr=False)

    def barrier_correction(self, species: int) -> Array | None:
        gas = self.gas
        if not feels_deltas(gas, species):
            return None
        if (s := particle.first_alike(gas, species)) not in self._known:
            well = particle.sampled_potential(gas, self.basis, s, levels=3)
            self._known[s] = Scatterers(gas, s, well, self.matched).correction(self.basis)
        return self._known[s]

    def terms(self, frame: Frame) -> list[CentreTerm]:
        return []  # all of it is in the frame's energies

    def reading(self, probe: Probe) -> Reading:
        return Reading()  # it has every symmetry of the gas


def feels_deltas(gas: Gas, species: int) -> bool:
    """Return whether a species has particles, and δ functions in its potential."""
    return bool(gas.species[species].count) and Deltas.of(gas.potential_of(species)).present


def barriers(gas: Gas, basis: Basis, matched: bool = True) -> list[Interaction]:
    """Return the interaction that makes up for the kinks at δ functions, if there are any."""
    present = any(feels_deltas(gas, s) for s in range(len(gas.species)))
    return [Barriers(gas, basis, matched)] if present else []
