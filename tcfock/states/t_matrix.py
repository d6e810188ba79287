"""The physical state of a T matrix, in which each pair's part outside the basis is restored.

That state is Φ + Σ χ over the pairs. An observable of one or two marked particles takes in the χ of
each pair that it acts on, one at a time. Products of two different χ, and the χ among the other
particles, are of the order of the energy's error.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.orbitals.frame import drop_imaginary
from tcfock.orbitals.outside import Outside
from tcfock.runtime import deadline, memory
from tcfock.states import fourier
from tcfock.states.cache import cached
from tcfock.states.determinants import channel_waves, outside_part
from tcfock.states.integration import batches
from tcfock.states.marked import Group, compressed
from tcfock.states.wavefunction import Wavefunction

_WAVES = 3
"""The waves of the matrix go up to this multiple of the pair's largest total momentum."""


@final
class OutsideDensity:
    """What the pairs of two species add to the density matrix of the first, not yet normalised.

    It is a matrix among the particle's orbitals and many plane waves, and the tail k⁻⁴ beyond.

    Attributes:
        weight: Its trace.
    """

    def __init__(
        self, groups: Iterable[Group], kind: np.dtype[np.generic], outside: Outside
    ) -> None:
        self._step, self._most = 2 * np.pi / outside.period, _WAVES * int(outside.totals[-1])
        waves = 2 * self._most + 1
        memory.require(80 * waves**2, f"A pair's part outside the basis, in {waves:,} waves,")
        self._outside, sources, inside = outside, outside.sources, outside.inside
        # Summed over the other particles: ⟨Φ(p, q)|f_j⟩, and ⟨f_i|f_j⟩.
        mixed = np.zeros(sources.shape, np.result_type(sources, kind))
        for (p, q), rows in groups:
            mixed[p, q] = rows.conj().T @ (rows @ sources[p, q])
        square = np.tensordot(sources.conj(), mixed, ((0, 1), (0, 1)))
        self._square = outside.spectrum.conj() @ square @ outside.spectrum.T
        returned = inside.conj() @ square
        half = np.tensordot(mixed + returned / 2, inside, ((1, 2), (1, 2)))
        self._k = self._step * np.arange(-self._most, self._most + 1, dtype=np.float64)
        across = self._across(mixed + returned)
        self._matrix = np.block([[half + half.conj().T, across], [across.conj().T, self._among()]])
        self._length = outside.span[1] - outside.span[0]
        self._tail = (2 / sum(1 / mass for mass in outside.masses)) ** 2 / outside.period
        self.weight = self._trace(half, across)

    def _across(self, mixed: Array) -> Array:
        """Return the block between orbitals and waves."""
        outside, totals = self._outside, self._outside.totals
        block = np.zeros((len(mixed), len(self._k)), complex)
        for other, row in zip(totals, outside.partner_spectrum.conj(), strict=True):
            deadline.check()
            places = totals - other + self._most
            factors = outside.propagator(self._k[places], self._step * other) / outside.period
            block[:, places] -= row @ mixed @ outside.spectrum.T * factors
        return block

    def _among(self) -> Array:
        """Return the block among the waves: Σ d(k, q) d(k′, q) ⟨f(k + q)|f(k′ + q)⟩ over q.

        By partial fractions it is a difference of sums with one propagator d, unless k′ = ±k.
        """
        outside, k, width = self._outside, self._k, len(self._square)
        factors = outside.propagator(k[:, None], self._step * outside.totals - k[:, None])
        # [P, shift]: the source's matrix between P and P + shift, for shifts from 1 − width on.
        padded = np.pad(self._square.astype(complex), ((0, 0), (width - 1, width - 1)))
        shifted = padded[
            np.arange(width)[:, None], np.add.outer(np.arange(width), np.arange(2 * width - 1))
        ]
        sums, block = (
            (factors @ shifted.view(float)).view(complex),
            np.zeros((len(k),) * 2, complex),
        )
        for n, row in enumerate(sums):
            start = n + 1 - width
            block[n, max(start, 0) : n + width] = row[max(-start, 0) : len(k) - start]
        gaps = np.add.outer(-(k**2), k**2) / (2 * outside.masses[0])
        block = (block - block.conj().T) / np.where(gaps, gaps, np.inf)
        for n, row in enumerate(factors**2):
            block[n, n] = row @ shifted[:, width - 1]
            if abs(shift := len(k) - 1 - 2 * n) < width:
                block[n, n + shift] = row @ shifted[:, width - 1 + shift]
        return np.asarray(block / (outside.period * (1 + outside.walls)))

    def _beyond(self, r: FloatArray) -> FloatArray:
        """Return Σ exp(ikr)/k⁴ over the waves that the matrix lacks."""
        t, n = (self._step * r) % (2 * np.pi), np.arange(1.0, self._most + 1)
        whole = np.pi**4 / 90 - (t * (2 * np.pi - t)) ** 2 / 48
        return np.asarray(2 * (whole - np.cos(np.outer(t, n)) @ n**-4) / self._step**4)

    def _trace(self, half: Array, across: Array) -> float:
        outside, modes = self._outside, len(half)
        waves = self._matrix[modes:, modes:]
        among = outside.period * (waves.trace() - outside.walls * waves[::-1].trace())
        orbitals = fourier.orbitals(outside.frame, outside.a, self._k).conj().T
        overlaps = self._odd(orbitals * np.exp(-1j * self._k * outside.span[0]))
        tail = self._tail * self._length * self._square.trace() * self._beyond(np.zeros(1))[0]
        return float((2 * half.trace() + 2 * (across * overlaps).sum() + among + tail).real)

    def _odd(self, waves: Array) -> Array:
        """Between walls, take from each wave, along the last axis, its mirror image."""
        return np.asarray(waves - waves[:, ::-1]) if self._outside.walls else waves

    def _functions(self, x: FloatArray) -> tuple[Array, Array]:
        """Return the matrix's functions and the source's waves, as [position, function]."""
        outside = self._outside
        waves = np.exp(1j * np.outer(x - outside.span[0], self._k)) * outside.within(x)[:, None]
        own = np.hstack([outside.frame.values(outside.a, x), self._odd(waves)])
        return own, waves[:, outside.totals + self._most]

    def __call__(self, x: FloatArray, y: FloatArray) -> Array:
        """Return the addition to ρ(x, y) at each pair of `x` and `y`."""
        values = np.empty(len(x), complex)
        for block in batches(len(x), 1):
            # A table of all pairs has few distinct positions.
            here, places = np.unique(x[block], return_inverse=True)
            order = np.argsort(places, kind="stable")
            for batch in batches(len(order), len(self._matrix)):
                chosen = order[batch]
                first, rows = places[chosen[0]], places[chosen] - places[chosen[0]]
                left, source = self._functions(here[first : places[chosen[-1]] + 1])
                right, other = self._functions(y[block][chosen])
                tail = np.vecdot((source @ self._square.conj())[rows], other) * self._tail
                tail *= self._beyond(x[block][chosen] - y[block][chosen])
                values[block][chosen] = tail + np.vecdot((left @ self._matrix.conj())[rows], right)
        return values

    def momenta(self, k: FloatArray) -> FloatArray:
        """Return the addition to the momentum distribution."""
        outside, values, length = self._outside, np.empty(len(k)), self._length
        for batch in batches(len(k), len(self._matrix)):
            own = k[batch, None]
            factors = outside.propagator(own, self._step * outside.totals - own)
            values[batch] = length * factors**2 @ self._square.diagonal().real
            near = batch.start + np.flatnonzero(abs(k[batch]) < self._k[-1] / 2)
            turns = (self._k - k[near, None]) * length / (2 * np.pi)
            phases = np.exp(1j * (np.pi * turns - k[near, None] * outside.span[0]))
            orbitals = fourier.orbitals(outside.frame, outside.a, k[near])
            waves = np.hstack([orbitals, self._odd(length * np.sinc(turns) * phases)])
            values[near] = np.vecdot(waves @ self._matrix.conj(), waves).real
        return values / fourier.normalisation(outside.frame.basis, outside.masses[0])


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
