"""Hard-core bosons as free fermions: Ψ = Π sign(x_j − x_i) det φ_n(x_i) / √N!."""

import itertools
import math
from functools import cached_property
from typing import final

import attrs
import numpy as np

import tcfock as tc
from tcfock_girardeau.determinants import between_elements, halves
from tcfock_girardeau.elements import Elements, gauss, wrapped
from tcfock_girardeau.fermions import deltas
from tcfock_girardeau.kernel import Kernel


@final
@attrs.frozen(eq=False)
class TonksState(tc.ManyBodyState):
    """A state of hard-core bosons, held as the orbitals that free fermions would fill.

    Attributes:
        hamiltonian: The gas, and the basis in which the orbitals were found.
        energy: The sum of their energies.
        elements: The elements on which they are stored.
        coefficients: One column for each orbital. They are orthonormal.
    """

    hamiltonian: tc.Hamiltonian
    energy: float
    elements: Elements
    coefficients: tc.Array = attrs.field(repr=False)

    @property
    def dimension(self) -> int:
        return self.coefficients.size

    def orbitals(self, x: tc.FloatArray, derivative: int = 0) -> tc.Array:
        """Return the filled orbitals of the fermions, or a derivative, as [position, orbital]."""
        x = wrapped(self.elements, x)
        return np.asarray(self.elements.at(x, derivative) @ self.coefficients)

    @cached_property
    def _overlaps_to_edges(self) -> tc.Array:
        blocks = self.coefficients.reshape(len(self.elements.widths), -1, self.gas.particles)
        each = blocks.conj().swapaxes(1, 2) @ blocks
        return np.asarray(np.cumsum(each, axis=0) - each)

    def _halves(self, x: tc.FloatArray) -> tuple[tc.Array, tc.Array]:
        index = self.elements.locate(x)
        start = np.take(self.elements.edges, index)[:, None]
        (t,), (w,) = gauss(np.array([0.0, 1.0]), self.elements.degree + 1)
        width = x.clip(*self.elements.interval(1.0))[:, None] - start
        values = self.orbitals((start + width * t).ravel()).reshape(len(x), len(t), -1)
        weighted = values.conj().swapaxes(1, 2) * (width * w)[:, None]
        return halves(self.orbitals(x), self._overlaps_to_edges[index] + weighted @ values)

    @cached_property
    def _kernel(self) -> Kernel:
        nodes, to_coefficients = self.elements.lobatto()
        count, size = nodes.shape
        parts = self.coefficients.reshape(count, size, -1)
        sides = [self._halves(x.clip(*self.elements.interval(1.0))) for x in nodes]
        blocks = np.zeros((count, count, size, size), parts.dtype)
        for a, b in itertools.combinations_with_replacement(range(count), 2):
            # For a = b this includes y < x, where the formula continues without a cusp.
            blocks[a, b] = between_elements(sides[a][0], sides[b][1], parts[a], parts[b])
        blocks = to_coefficients[:, None] @ blocks @ to_coefficients.swapaxes(1, 2)
        within = blocks[range(count), range(count)]
        blocks[range(count), range(count)] = 0
        return Kernel(self.elements, blocks.swapaxes(1, 2).reshape(nodes.size, -1), within)

    def quadrature(self, species: int = 0) -> tuple[tc.FloatArray, tc.FloatArray]:
        return self.elements.rule(extra=self.elements.degree + 1)

    def density(self, x: tc.FloatArray, species: int) -> tc.FloatArray:
        return np.asarray(np.sum(np.abs(self.orbitals(x)) ** 2, axis=1))

    def pair_density(self, x: tc.FloatArray, y: tc.FloatArray, a: int, b: int) -> tc.FloatArray:
        left, right = self.orbitals(x), self.orbitals(y)
        exchange = abs(np.sum(left.conj() * right, axis=1)) ** 2
        return np.asarray(np.maximum(self.density(x, a) * self.density(y, b) - exchange, 0))

    def triple_density(self, x: tc.FloatArray, a: int, b: int, c: int) -> tc.FloatArray:
        return np.zeros(len(x))

    def density_matrix(self, x: tc.FloatArray, y: tc.FloatArray, species: int) -> tc.Array:
        x, y = wrapped(self.elements, x), wrapped(self.elements, y)
        pairs, back = np.unique(np.minimum(x, y) + 1j * np.maximum(x, y), return_inverse=True)
        rho = np.empty(len(pairs), self.coefficients.dtype)
        batch = 1 + 10**6 // (self.gas.particles + self.elements.degree) ** 2
        for start in range(0, len(pairs), batch):
            part = pairs[start : start + batch]
            points, index = np.unique(np.r_[part.real, part.imag], return_inverse=True)
            left, right = self._halves(points)
            i, j = index.reshape(2, -1)
            rho[start : start + batch] = -np.linalg.det(left[i] + right[j])
        return np.where(x <= y, rho[back], rho[back].conj())

    def momentum_distribution(self, k: tc.FloatArray, species: int) -> tc.FloatArray:
        (x, w), length = self.quadrature(), self.elements.widths.sum()
        typical = np.sqrt(np.mean(w @ np.abs(self.orbitals(x, 1)) ** 2))
        limit = 2 * np.pi / length * np.ceil(50 * max(typical * length, 1))
        walls = self.elements.confines and not self.elements.periodic
        kinked = walls or len(deltas(self.gas, self.elements)[0]) > 0
        if kinked and np.any(abs(k) > 10 * limit):
            raise tc.UnsupportedError(
                f"n(k) is lost in rounding at k = {abs(k).max():.3g}, and walls or δ functions add "
                f"to the tail that the contact gives. Keep |k| below {10 * limit:.3g}."
            )
        n, far = np.empty(len(k)), (abs(k) > limit) & (not kinked)
        near = np.flatnonzero(~far)
        for part in (near[start : start + 500] for start in range(0, len(near), 500)):
            n[part] = self._kernel.fourier(k[part])
        if far.any():
            # Rounding would swamp the integral, so the series in 1/k is matched to it at ±limit.
            contact, ratio = self.contact(0, 0), limit / k[far]
            plus, minus = limit**4 * self._kernel.fourier(np.array([limit, -limit])) - contact
            rest = (plus - minus) / 2 * ratio + (plus + minus) / 2 * ratio**2
            n[far] = (contact + rest) * k[far] ** -4.0
        return np.asarray(n / (length if self.elements.periodic else 2 * np.pi))

    def natural_orbitals(
        self, x: tc.FloatArray, count: int, species: int
    ) -> tuple[tc.FloatArray, tc.Array]:
        if self.elements.periodic and self.gas.potential_of(0) is None:
            # Momentum is conserved, so they are plane waves, around the one that the flux favours.
            length, n = self.elements.widths.sum(), np.arange(-count, count + 1)
            k = 2 * np.pi / length * (n + round(self.gas.flux_of(0)))
            filling = self.momentum_distribution(k, 0)
            order = np.argsort(-filling * (1 + 1e-9 * n))[:count]  # Of ±n, the positive is first.
            return filling[order], np.exp(1j * np.outer(x, k[order])) / np.sqrt(length)
        occupations, vectors = self._kernel.eigenpairs()
        vectors = vectors[:, :count]
        # The overlap with a lopsided function fixes each phase, alike for all elements.
        nodes, w = self.quadrature()
        lopsided = np.exp(3 * (nodes - nodes[0]) / w.sum()) * np.sqrt(self.density(nodes, 0))
        phases = w * lopsided @ (self.elements.at(nodes) @ vectors)
        vectors = vectors * np.divide(abs(phases), phases, np.ones_like(phases), where=phases != 0)
        return occupations[:count], self.elements.at(wrapped(self.elements, x)) @ vectors

    def energy_slope(self, a: int, b: int) -> float:
        return 0.0

    def contact(self, a: int, b: int) -> float:
        x, w = self.quadrature()
        values, slopes = self.orbitals(x), self.orbitals(x, 1)
        direct = self.density(x, 0) * np.sum(np.abs(slopes) ** 2, axis=1)
        return float(4 * w @ (direct - abs(np.sum(values.conj() * slopes, axis=1)) ** 2))

    def wave_function(self, positions: tc.FloatArray) -> tc.Array:
        ordered = np.sort(wrapped(self.elements, positions), axis=1)
        values = self.orbitals(ordered.ravel()).reshape(*ordered.shape, self.gas.particles)
        sign, log = np.linalg.slogdet(values)
        return np.asarray(sign * np.exp(log - math.lgamma(self.gas.particles + 1) / 2))

    def overlap(self, other: tc.ManyBodyState) -> complex:
        if not isinstance(other, TonksState):
            return super().overlap(other)
        edges = np.union1d(self.elements.edges, other.elements.edges)
        nodes = max(self.elements.degree, other.elements.degree) + 1
        x, w = (part.ravel() for part in gauss(edges, nodes))
        return complex(np.linalg.det(self.orbitals(x).conj().T * w @ other.orbitals(x)))
