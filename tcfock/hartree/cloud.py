"""The mean field's state as a transcorrelated Hamiltonian sees it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.factors.base import CorrelationFactor
from tcfock.hartree.product import Product
from tcfock.interactions.jastrow import slopes
from tcfock.orbitals.frame import Frame
from tcfock.quadrature import gauss, wave_edges


def _nodes(product: Product, frame: Frame) -> tuple[FloatArray, FloatArray]:
    """Return a rule for products of the mean field's orbitals with those of the basis."""
    edges, k = product.mesh.edges, max(frame.basis.bandwidth(one.mass) for one in frame.gas.species)
    return gauss(np.union1d(edges, wave_edges(edges[0], edges[-1], k)))


def _orthonormal(values: Array, weights: FloatArray) -> Array:
    root = np.sqrt(weights)[:, None]
    return np.asarray(np.linalg.qr(root * values)[0] / root)


@final
class Cloud:
    """The orbitals of Φ = exp(−τ) Ψ, if Ψ is a product state and τ is averaged over its densities.

    The factor repels as the interaction does, so that Ψ's own orbitals would be too wide for Φ.
    """

    def __init__(self, product: Product, frame: Frame, factor: CorrelationFactor | None) -> None:
        self.product, self._gas, (self.x, self.weights) = product, frame.gas, _nodes(product, frame)
        table = {} if factor is None else slopes(frame, factor)
        self._exponents = {pair: slope.integral() for pair, slope in table.items()}

    def _mean_exponent(self, species: int, x: FloatArray) -> FloatArray:
        total, (y, weights) = np.zeros(len(x)), gauss(self.product.mesh.edges)
        for (a, b), u in self._exponents.items():
            if a == species:
                others = (1 - (a == b) / self._gas.species[a].count) * self.product.density(b, y)
                most = u.table.edges[-1] if u.period is None else math.inf
                distances = np.subtract.outer(x, y).clip(-most, most)
                total += u(distances.ravel()).reshape(distances.shape) @ (weights * others)
        return total

    def at(self, species: int, x: FloatArray) -> Array:
        """Return the orthonormal orbitals at `self.x`, or at its mirror image."""
        values = self.product.waves(self._gas, species, x)
        exponent, sizes = self._mean_exponent(species, x), np.abs(values).max(axis=1)
        # Far out the orbitals are only rounding, which the factor must not magnify.
        least = exponent[sizes > 1e-3 * sizes.max()].min()
        return _orthonormal(values * np.exp(least - exponent.clip(least))[:, None], self.weights)

    def overlap(self, others: Mapping[int, Array]) -> float:
        """Return the size of the overlap with the product of other orbitals at `self.x`."""
        return math.prod(
            float(abs(np.linalg.det((self.at(s, self.x).conj().T * self.weights) @ others[s]))) ** n
            for s, n in self.product.occupations.items()
        )

    def log_condition(self) -> float:
        """Return the logarithm of |L| |Φ| / ⟨L|Φ⟩, where L = exp(τ) Ψ is the left vector.

        An error in the vector is magnified by that factor in the energy. Only the part that comes
        from displacing the cloud is counted, since that alone hides whole regions from a selection.
        """
        total = 0.0
        for s in self.product.orbitals:
            parts = self.weights * self.product.density(s, self.x)
            inside = parts > 1e-6 * parts.max()
            exponent, parts = 2 * self._mean_exponent(s, self.x[inside]), parts[inside]
            logs = np.log(parts / parts.sum())
            both = float(np.logaddexp.reduce([logs + exponent, logs - exponent], axis=1).sum())
            total += self._gas.species[s].count * both / 2
        return total
