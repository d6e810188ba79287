"""The part of a pair's wave function that lies outside the basis.

A pair Φ makes the source f = T Φ at x = y, and the physical pair is Φ − (G_exact − G_basis) f. The
part outside the basis has high momenta. So the potentials are replaced by a constant D, with a
relative error of V/k_max² in that part, and a flux is left out, with one of at most A/k_max. The
outgoing wave is then a Fourier series:

    u(x, y) = −(1/Λ) Σ f̂(k + k′) exp(ikx + ik′y) / (k²/2m + k′²/2m′ + D)

The period Λ is the ring, or on a line a little more than the orbitals span. Between walls it is
twice their distance: f is continued as an even function, and u as an odd one.
"""

from functools import cached_property
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.bases.base import Basis
from tcfock.errors import PluginError
from tcfock.integrals.orbitals import piece_edges
from tcfock.orbitals import particle
from tcfock.orbitals.channels import Channels
from tcfock.orbitals.frame import Frame
from tcfock.quadrature import wave_rule
from tcfock.runtime import memory

_MARGIN = 0.1
"""On a line, the room on each side of the orbitals, as a fraction of their interval."""
_LEAST_DECAY = 20.0
"""The outgoing wave must fall by this many factors of e across the period."""


@final
@attrs.frozen(eq=False, slots=False)
class Outside:
    """What each channel j adds to a pair of a particle of `a` at x and one of `b` at y.

    That is `outgoing`, plus `inside` in the frame's orbitals.
    """

    frame: Frame
    a: int
    b: int
    channels: Channels

    @property
    def masses(self) -> tuple[float, float]:
        """The masses of the two particles."""
        return self.frame.gas.species[self.a].mass, self.frame.gas.species[self.b].mass

    @property
    def walls(self) -> bool:
        """Whether the ends of `span` are walls."""
        return self.frame.basis.confines and not self.frame.basis.periodic

    @cached_property
    def span(self) -> tuple[float, float]:
        """Where the particles can be. The waves' phases are counted from its start."""
        ends = np.array([self.frame.basis.interval(mass) for mass in self.masses])
        margin = 0.0 if self.frame.basis.confines else _MARGIN * np.ptp(ends)
        return float(ends.min() - margin), float(ends.max() + margin)

    @property
    def period(self) -> float:
        """The period Λ of the Fourier series."""
        return (self.span[1] - self.span[0]) * (1 + self.walls)

    @cached_property
    def _kinetic(self) -> list[Array]:
        frame, pair = self.frame, zip((self.a, self.b), self.masses, strict=True)
        return [frame.rotate(s, Basis.kinetic(frame.basis, mass)) for s, mass in pair]

    @cached_property
    def height(self) -> float:
        """The constant D. On a line it is raised, to confine the wave as the trap would."""
        frame, kinetic = self.frame.free, 0.0
        for s in (self.a, self.b):
            T = frame.rotate(s, particle.kinetic(frame.gas, frame.basis, s))
            kinetic += float(T.diagonal()[frame.energies[s].argmin()].real)
        depth = self.channels.depth_for(kinetic, 2 * kinetic)
        if self.frame.basis.confines:
            return depth
        return max(depth + 2 * kinetic, (_LEAST_DECAY / self.period) ** 2 / (2 * min(self.masses)))

    def propagator(self, k: FloatArray, other: FloatArray) -> FloatArray:
        """Return 1/(k²/2m + k′²/2m′ + D)."""
        return 1 / (k**2 / (2 * self.masses[0]) + other**2 / (2 * self.masses[1]) + self.height)

    @cached_property
    def totals(self) -> IntArray:
        """The pair's total momenta, in units of 2π/Λ."""
        fastest = sum(map(self.frame.basis.bandwidth, self.masses))
        count = int(fastest * self.period / (2 * np.pi)) + 1
        return np.arange(-count, count + 1)

    def _waves(self, edges: FloatArray) -> tuple[FloatArray, Array]:
        """Return nodes, and the rows that give ∫ exp(−iPx) … dx for all the `totals`."""
        P = 2 * np.pi / self.period * self.totals
        x, weights = wave_rule(edges, 2 * P[-1])
        return x, np.exp(-1j * np.outer(P, x - self.span[0])) * weights

    @cached_property
    def spectrum(self) -> Array:
        """The channels' Fourier coefficients, as [total, j]."""
        x, rows = self._waves(self.channels.edges)
        return np.asarray((2 * rows.real if self.walls else rows) @ self.channels(x) / self.period)

    @cached_property
    def partner_spectrum(self) -> Array:
        """∫ exp(−ik′y) χ_q(y) dy of the orbitals of `b`, as [k′ among the `totals`, q]."""
        y, rows = self._waves(piece_edges(self.frame.basis, self.masses[1]))
        return np.asarray(rows @ self.frame.values(self.b, y))

    @cached_property
    def _amplitudes(self) -> Array:
        x, frame = self.channels.quadrature[0], self.frame
        needed = 130 * frame.basis.modes**2 * self.spectrum.shape[1]
        memory.require(needed, f"A pair outside {frame.basis.modes:,} modes")
        return self.channels.amplitudes(frame.values(self.a, x), frame.values(self.b, x))

    @cached_property
    def sources(self) -> Array:
        """The source that each pair of orbitals makes, as [p, q, j]."""
        try:
            t_matrix = self.channels.t_matrix
        except PluginError:  # an older file, which holds neither the potential nor T
            t_matrix = self._t_matrix_at_height()
        return np.asarray(self._amplitudes @ t_matrix.T)

    def _t_matrix_at_height(self) -> Array:
        """Return T for the constant potential."""
        x, weights = wave_rule(self.channels.edges, 4 * np.pi / self.period * self.totals[-1])
        exact = -(self.channels(x).conj().T * weights) @ self.outgoing(x, x)
        missing = exact - np.tensordot(self._amplitudes, self.inside, ((0, 1), (0, 1)))
        return np.asarray(np.linalg.inv(np.eye(len(exact)) / self.channels.g + missing))

    @cached_property
    def inside(self) -> Array:
        """G_basis on each channel, as [p, q, j]. It cancels the part of u within the basis."""
        (first, left), (second, right) = map(np.linalg.eigh, self._kinetic)
        pairs = left.conj().T @ self._amplitudes.conj().transpose(2, 0, 1) @ right.conj()
        pairs = left @ (pairs / (np.add.outer(first, second) + self.height)) @ right.T
        return np.ascontiguousarray(pairs.transpose(1, 2, 0))

    def within(self, x: FloatArray) -> FloatArray:
        """Return 1 where a particle can be, and else 0."""
        return np.asarray(
            self.frame.basis.periodic | (x >= self.span[0]) & (x <= self.span[1]), float
        )

    def _series(self, x: FloatArray, y: FloatArray) -> Array:
        """Return u as [point, total], with the sum over k − k′ in closed form."""
        (m, other), period = self.masses, self.period
        mu, P = m * other / (m + other), 2 * np.pi / period * self.totals
        kappa = np.sqrt(2 * mu * (P**2 / (2 * (m + other)) + self.height))
        r, drift = ((x - y) % period)[:, None], 1j * P * m / (m + other)
        there = np.exp((drift - kappa) * r) / np.expm1((drift - kappa) * period)
        back = np.exp((drift + kappa) * (r - period)) / np.expm1(-(drift + kappa) * period)
        return np.asarray(mu / kappa * (there + back) * np.exp(1j * np.outer(y, P)))

    def outgoing(self, x: FloatArray, y: FloatArray) -> Array:
        """Return u, which has the cusp, as [point, j]."""
        first, second = x - self.span[0], y - self.span[0]
        series = self._series(first, second)
        if self.walls:
            series = np.asarray(series - self._series(-first, second))
        return np.asarray((self.within(x) * self.within(y))[:, None] * (series @ self.spectrum))
