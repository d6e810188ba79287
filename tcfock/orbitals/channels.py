"""The T matrix of a pair, in a basis of the functions that the pair can have at x = y."""

import math
from functools import cached_property
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray, double
from tcfock.bases.base import Basis
from tcfock.errors import PluginError, UnsupportedError
from tcfock.exact.free_pair import GroundLevel, beyond_waves, binding, pair_green
from tcfock.fock.layout import NO_SYMMETRY
from tcfock.gas import Gas
from tcfock.integrals.orbitals import piece_edges
from tcfock.integrals.potential import Deltas, regular
from tcfock.orbitals import particle
from tcfock.orbitals.eigenstates import momentum_frame
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.quadrature import cut_at
from tcfock.runtime import deadline, memory

FAINT = 1e-10
"""A channel is left out if its weight is below this fraction of the largest."""


@final
@attrs.frozen(eq=False, slots=False)
class Channels:
    """Orthonormal functions s_j that span the products of two particles' orbitals.

    Everything is computed on first use. G_exact and G_basis are the free pair's Green's functions
    at an energy E₀. They differ only at high momenta, so a δ potential changes their difference by
    only 1/k_max³, the order of the error, and is left out of both. So is a flux, except on a free
    ring.

    Attributes:
        pair: The two particles, as a gas of two species.
        basis: Their basis.
        bound: Whether E₀ must lie below the bound pair.
        matched: Whether E₀ stays near a ground state that lies beyond the orbitals.
        grounds: Each particle's exact lowest level, once found. Bases of other sizes share it.
        saved: T between the nodes, if it was read from a file; see `on_nodes`.
    """

    pair: Gas
    basis: Basis
    bound: bool = True
    matched: bool = True
    grounds: list[GroundLevel] = attrs.field(factory=list)
    saved: list[Array] = attrs.field(factory=list, init=False)

    @property
    def g(self) -> float:
        """The coupling."""
        return self.pair.coupling(0, 1)

    @property
    def masses(self) -> list[float]:
        """The masses of the two particles."""
        return [one.mass for one in self.pair.species]

    @cached_property
    def edges(self) -> FloatArray:
        """The ends of the region where the two can meet, and the orbitals' corners within it."""
        first, second = (piece_edges(self.basis, mass) for mass in self.masses)
        start, stop = max(first[0], second[0]), min(first[-1], second[-1])
        if self.basis.confines and (first[[0, -1]] != second[[0, -1]]).any():
            raise UnsupportedError(
                f"TMatrix needs the same walls for both particles, but those of {self.basis!r} "
                f"differ between the masses {self.masses}. Use Bare or Renormalized."
            )
        return cut_at(start, max(start, stop), np.append(first, second))

    @property
    def meet(self) -> bool:
        """Whether the two particles' orbitals overlap at all."""
        return self.basis.confines or bool(np.ptp(self.edges) and len(self._spectrum[0]))

    @cached_property
    def free_ring(self) -> bool:
        """Whether the orbitals are plane waves, and the only potentials are δ functions."""
        rest = [None if V is None else regular(V) for V in map(self.pair.potential_of, (0, 1))]
        pair = attrs.evolve(self.pair, potential=rest)
        return momentum_frame(pair, self.basis, (None, None)) is not None

    def _exact_levels(self) -> list[GroundLevel]:
        if not self.grounds:
            basis, found = self.basis, list[GroundLevel]()
            pair = attrs.evolve(self.pair, flux=0.0)
            for s in range(2):
                if particle.first_alike(pair, s) < s:
                    found.append(found[0])
                else:
                    well = particle.sampled_potential(pair, basis, s, levels=3)
                    found.append(GroundLevel.of(well, basis.periodic))
            self.grounds[:] = found
        return self.grounds

    def depth_for(self, kinetic: float, room: float) -> float:
        """Return how far to put E₀ below the free pair's ground state.

        With `bound`, E₀ also lies below the bound pair. Then 1/g + G_exact < 0, so T has no pole.

        Args:
            kinetic: The kinetic energy of that state.
            room: How far its energy lies above the minima of the potentials.
        """
        ring = float(np.ptp(self.edges)) if self.basis.periodic else math.inf
        # A ring's ground state may have no kinetic energy; this is a tenth of its first gap.
        scale = 2 * kinetic + sum(2 / (mass * ring**2) for mass in self.masses)
        return math.hypot(
            scale, self.bound * binding(self.g, self.pair.reduced_mass(0, 1), room, ring)
        )

    @cached_property
    def depth(self) -> float:
        """How far E₀ lies below the free pair's ground state; if `matched`, in any basis."""
        wells = any(Deltas.of(self.pair.potential_of(s)).attraction for s in range(2))
        grounds = [] if self.free_ring and not wells else self._exact_levels()
        room = sum(max(one.energy - one.well.V.min(), 0.0) for one in grounds)
        # E₀ also lies below the bound states of δ wells, so that G decays faster than they do.
        delta_binding = sum(one.delta_binding for one in grounds)
        depth = self.depth_for(sum(one.kinetic for one in grounds), room) + delta_binding
        if self.matched:
            return depth
        extra = {one: particle.extra_depth(self.basis, one) for one in set(grounds)}
        return depth + sum(extra[one] for one in grounds)

    @cached_property
    def _orbitals(self) -> Frame:
        zeros = np.zeros((2, self.basis.modes), np.int64)
        return Frame(self.pair, self.basis, zeros.astype(float), zeros, NO_SYMMETRY, None)

    @cached_property
    def quadrature(self) -> tuple[FloatArray, FloatArray]:
        """Nodes and weights for products of two channels."""
        return self.basis.contact_quadrature(*self.masses)

    def _projector(self, x: FloatArray) -> Array:
        """Return ⟨x x|P|y y⟩ √weight for the nodes y, where P projects on the basis."""
        (y, weights), values = self.quadrature, self._orbitals.values
        first, second = (values(s, x) @ values(s, y).conj().T for s in (0, 1))
        return drop_imaginary(double(first * second * np.sqrt(weights)))

    @cached_property
    def _spectrum(self) -> tuple[FloatArray, Array]:
        x, weights = self.quadrature
        modes = self.basis.modes
        memory.require_early(100 * len(x) * max(len(x), modes**2 // 2), f"T in {modes:,} modes")
        sizes, vectors = np.linalg.eigh(np.sqrt(weights)[:, None] * self._projector(x))
        kept = sizes > FAINT * max(sizes[-1], 1e-6 / np.ptp(self.edges))
        return sizes[kept], vectors[:, kept]

    def __call__(self, x: FloatArray) -> Array:
        """Return the channels as [position, j]."""
        sizes, vectors = self._spectrum
        return double(self._projector(x) @ (vectors / sizes))

    def amplitudes(self, first: Array, second: Array) -> Array:
        """Return ∫ s_j* φ_p χ_q as [p, q, j], for orbitals that are given on the `quadrature`."""
        rows = np.sqrt(self.quadrature[1])[:, None] * self._spectrum[1].conj()
        return np.array([(second.T * column) @ rows for column in first.T])

    def beyond_waves(self) -> FloatArray:
        """Return G_exact − G_basis of a free ring, for each total momentum in ascending order."""
        assert self.basis.momenta is not None
        length, fluxes = float(np.ptp(self.edges)), [self.pair.flux_of(s) for s in range(2)]
        return beyond_waves(self.basis.momenta, length, self.masses, -self.depth, fluxes)

    def _within_basis(self) -> Array:
        """Return G_basis."""
        basis, grounds, found = self.basis, self._exact_levels(), {}
        for one in set(grounds):
            mass = one.well.mass
            matrix = Basis.kinetic(basis, mass) + basis.potential(one.well.potential, mass)
            levels, rotation = np.linalg.eigh(matrix)
            orbitals = self._orbitals.values(grounds.index(one), self.quadrature[0])
            found[one] = levels - one.energy + self.depth / 2, orbitals @ rotation
        energies, values = zip(*(found[one] for one in grounds), strict=True)
        deadline.check()
        rows = self.amplitudes(*values).reshape(self.basis.modes**2, -1)
        return double((rows.T / np.add.outer(*energies).ravel()) @ rows.conj())

    @cached_property
    def missing(self) -> Array:
        """G_exact − G_basis at E₀, between the channels."""
        basis = self.basis
        if self.free_ring and (momenta := basis.momenta) is not None:
            (x, weights), length = self.quadrature, np.ptp(self.edges)
            k = 2 * np.pi / length * np.arange(2 * momenta[0], 2 * momenta[-1] + 1)
            waves = np.exp(-1j * np.outer(k, x)) * np.sqrt(weights / length) @ self._spectrum[1]
            return drop_imaginary((waves.conj().T * self.beyond_waves()) @ waves)
        fastest = sum(map(basis.k_max, self.masses)) + 4 * np.pi / float(np.ptp(self.edges))
        exact = pair_green(
            self._exact_levels(),
            self.depth,
            self,
            self.edges,
            fastest,
            confined=basis.confines,
            periodic=basis.periodic,
        )
        inside = self._within_basis()
        return double(exact - (inside if np.iscomplexobj(exact) else inside.real))

    @cached_property
    def t_matrix(self) -> Array:
        """T between the channels."""
        try:
            sizes, vectors = np.linalg.eigh(self.missing)
        except PluginError:  # a result that was loaded without its potential
            vectors = self._spectrum[1]
            if not self.saved or len(self.saved[0]) != len(vectors):
                raise
            return double(vectors.conj().T @ self.saved[0] @ vectors)
        if sizes[0] <= 0 or (self.bound and ((1 / self.g + sizes) * self.g <= 0).any()):
            raise UnsupportedError(
                f"TMatrix needs potentials that hold the pair, but {self.basis!r} reaches states "
                "below those of their wells. Use orbitals that end before the potential falls "
                "away, or Renormalized."
            )
        return double(vectors / (1 / self.g + sizes) @ vectors.conj().T)

    def on_nodes(self) -> Array:
        """Return T between the nodes of the `quadrature`, where no choice of channels enters."""
        vectors = self._spectrum[1]
        return double(vectors @ self.t_matrix @ vectors.conj().T)
