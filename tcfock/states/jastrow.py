"""The physical state Ψ = exp(τ) Φ of a Hamiltonian with a correlation factor."""

from __future__ import annotations

from itertools import combinations
from math import prod
from typing import ClassVar, final

import attrs
import numpy as np
from scipy.sparse import csr_array

from tcfock._types import Array, ComplexArray, FloatArray
from tcfock.fock.layout import MOMENTUM, PARITY
from tcfock.integrals.orbitals import piece_edges
from tcfock.orbitals.frame import drop_imaginary
from tcfock.quadrature import gauss, wave_edges
from tcfock.runtime import memory
from tcfock.sparse.states import species_of
from tcfock.states import fourier
from tcfock.states.amplitudes import CorrelatedPair, SectorAmplitudes, in_space
from tcfock.states.cache import cached
from tcfock.states.factor import JastrowFactor
from tcfock.states.fourier import along_diagonals
from tcfock.states.integration import batches
from tcfock.states.product import OneBodyProduct, string_places
from tcfock.states.wavefunction import Wavefunction

_NODES = 20
"""The Gauss nodes on each panel of an integral over a spectator."""
_NEGLIGIBLE = 1e-17
"""Below this fraction of the mean density, ρ(x, x′) is taken as zero."""


@final
class JastrowDensityMatrix:
    """The one-body density matrix ρ(x, x′) of a species that has particles.

    With one particle marked at x and the others, the spectators, at y_j, τ = Σ_j u(x − y_j) + τ′.
    The spectators' own part acts within the basis, η = exp(Pτ′P) Φ, and then

        ρ(x, x′) = ⟨η(x)| Π_j exp(u(x − y_j) + u(x′ − y_j)) |η(x′)⟩

    is a product of one-body factors, which has no further error. The marked particle keeps its
    cusps, so the momentum distribution has its tail, and ρ is Hermitian and positive.

    Attributes:
        log_norm: The logarithm of the norm of exp(τ) Φ.
    """

    def __init__(self, phi: SectorAmplitudes, factor: JastrowFactor, species: int) -> None:
        self.frame, self.species = phi.frame, species
        marked, logarithm = factor.apply(phi.marked(species), spectators_only=True)
        space, known = marked.space, factor.exponents
        others = [s for s, count in enumerate(space.layout.counts[:-1]) if count]
        self._shape = [int(space.strings[s].first(space.layout.counts[s])[-1]) for s in others]
        size = prod(self._shape)
        memory.require(90 * size, f"The density matrix of {len(phi.vector):,} states")
        rows, places = np.zeros(space.dimension, np.int64), string_places(space)
        for s, length in zip(others, self._shape, strict=True):
            rows = rows * length + places[s]
        modes = space.layout.modes
        sparse = csr_array((marked.vector, (rows, marked.orbitals()[0])), (size, modes))
        self._gram = (sparse.conj().T @ sparse).toarray()
        self._amplitudes = sparse if space.layout.mask == MOMENTUM else sparse.toarray(order="F")
        self._spectators = [
            (axis, s, known[species, s], OneBodyProduct(space.strings[s]))
            for axis, s in enumerate(others)
            if (species, s) in known
        ]
        # exp(u) is divided by its largest value, since that of a tight pair would overflow.
        self._peaks = {s: float(u.table(u.table.edges).max()) for _, s, u, _ in self._spectators}
        logarithm += sum(peak * space.layout.counts[s] for s, peak in self._peaks.items())
        self._scale, self._floor = 1.0, 0.0
        trace, count = self.integrated(np.zeros(1))[0].real, self.frame.gas.species[species].count
        self._scale = count / trace
        width = np.ptp(self.frame.basis.interval(self.frame.gas.species[species].mass))
        self._floor = _NEGLIGIBLE * trace / width
        self.log_norm = float(logarithm - np.log(self._scale) / 2)

    def _matrices(self, spectator: int, x: FloatArray, y: FloatArray) -> Array:
        """Return exp(u(x − z) + u(y − z)) as [point, orbital, orbital] of a spectator at z."""
        _, s, u, _ = self._spectators[spectator]
        basis, mass = self.frame.basis, self.frame.gas.species[s].mass
        start, stop = basis.interval(mass)
        waves = wave_edges(start, stop, 2 * basis.bandwidth(mass))
        fixed = np.union1d(waves, piece_edges(basis, mass))
        breaks = np.concatenate([-u.table.edges[1:], u.table.edges[:-1]])
        cuts = np.hstack([x[:, None] + breaks, y[:, None] + breaks])
        cuts = start + (cuts - start) % (stop - start) if basis.periodic else cuts.clip(start, stop)
        edges = np.sort(np.hstack([cuts, np.tile(fixed, (len(x), 1))]), axis=1)
        widths = np.diff(edges)
        # Panels without width go last, and are dropped as far as every point has them.
        kept = np.argsort(widths == 0, axis=1, kind="stable")[:, : (widths > 0).sum(axis=1).max()]
        edges, widths = (np.take_along_axis(one, kept, 1)[:, :, None] for one in (edges, widths))
        t, weights = gauss(np.array([0.0, 1.0]), _NODES)
        z, weights = (one.reshape(len(x), -1) for one in (edges + widths * t, widths * weights))
        parts = []
        for batch in batches(len(x), z.shape[1] * basis.modes):
            exponent = sum(u(one[batch, None] - z[batch]) - self._peaks[s] for one in (x, y))
            values = basis.orbitals(z[batch].ravel(), mass).reshape(*z[batch].shape, -1)
            weighted = values.conj() * (weights[batch] * np.exp(exponent))[:, :, None]
            parts.append(weighted.swapaxes(1, 2) @ values)
        return drop_imaginary(self.frame.rotate(s, np.concatenate(parts)))

    def _evaluate(self, x: FloatArray, y: FloatArray) -> Array:
        bra, ket = (
            np.asarray(self._amplitudes @ self.frame.values(self.species, one).T).T
            for one in (x, y)
        )
        for spectator, (axis, _, _, product) in enumerate(self._spectators):
            matrices = self._matrices(spectator, x, y)
            turned = np.moveaxis(ket.reshape(len(x), *self._shape), axis + 1, 1)
            vectors = turned.reshape(len(x), self._shape[axis], -1)
            parts = [
                product(matrices, vectors[:, :, batch])
                for batch in batches(vectors.shape[2], len(x) * product.width)
            ]
            ket = np.moveaxis(np.concatenate(parts, axis=2).reshape(turned.shape), 1, axis + 1)
        return np.asarray(np.vecdot(bra, ket.reshape(bra.shape)))

    def _bound(self, x: FloatArray) -> FloatArray:
        """Return |η(x)|. Its values at x and x′ bound ρ(x, x′), before that is scaled."""
        values = self.frame.values(self.species, x)
        return np.asarray(np.sqrt(abs(np.vecdot(values, values @ self._gram.T))))

    def __call__(self, x: FloatArray, y: FloatArray) -> ComplexArray:
        """Return ρ at each pair of `x` and `y`."""
        values = np.zeros(len(x), complex)
        cost = max(prod(self._shape), 1000, *(one[3].width for one in self._spectators))
        for block in batches(len(x), self.frame.basis.modes):
            bounds = self._bound(x[block]) * self._bound(y[block])
            needed = block.start + np.flatnonzero(bounds > self._floor)
            for batch in batches(len(needed), 3 * cost):
                values[needed[batch]] = self._evaluate(x[needed[batch]], y[needed[batch]])
        return np.asarray(self._scale * values, complex)

    def integrated(self, r: FloatArray) -> ComplexArray:
        """Return ∫ ρ(X − r/2, X + r/2) dX."""
        frame, mass = self.frame, self.frame.gas.species[self.species].mass
        rule = frame.distinct_points(*frame.grid(self.species, 3))
        total = along_diagonals(self, frame.basis, mass, rule, r)
        # A mirror turns ρ(X − r/2, X + r/2) into its conjugate at −X.
        return np.asarray(total if frame.mask != PARITY else total.real + 0j)


@final
@attrs.frozen(eq=False)
class JastrowWavefunction(Wavefunction):
    """The factor of the observed particles is supplied exactly, and the rest within the basis."""

    spin_tolerance: ClassVar[float] = 0.05

    def triple_error(self, beyond: float) -> float:
        return beyond**2 / 20

    @cached
    def _matrix(self, species: int) -> JastrowDensityMatrix:
        return JastrowDensityMatrix(self.phi.in_sector(), self.factor, species)

    @cached
    def _transform(self, species: int) -> fourier.MomentumTransform:
        # Without a momentum each value is an integral, and the basis is less accurate anyway.
        tolerance = 1e-13 if self.frame.mask == MOMENTUM else 1e-11
        G, mass = self._matrix(species).integrated, self.frame.gas.species[species].mass
        return fourier.MomentumTransform(G, self.frame.basis, mass, tolerance)

    def log_norm(self) -> float:
        return self._matrix(min(self.factor.exponents)[0]).log_norm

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
            values = self._matrix(species)(pairs.real, pairs.imag)[places]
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
