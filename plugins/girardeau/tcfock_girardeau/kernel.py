"""The one-body density matrix as polynomials on pairs of elements, and its exact integrals."""

from typing import final

import attrs
import numpy as np
from scipy import special

import tcfock as tc
from tcfock_girardeau.elements import Elements, gauss, polynomials


def _waves(phase: tc.FloatArray, degree: int) -> tc.Array:
    """Return the integrals of exp(i phase t) times each polynomial, for t from 0 to 1."""
    n, half = np.arange(degree + 1), phase[..., None] / 2
    bessel = special.spherical_jn(n, abs(half)) * np.where(half < 0, -1j, 1j) ** n
    return np.asarray(np.sqrt(2 * n + 1) * np.exp(1j * half) * bessel)


@final
@attrs.frozen(eq=False)
class Kernel:
    """ρ(x, y) for x < y. The cusp at x = y is a border of each integral, and so costs no accuracy.

    Attributes:
        elements: The elements.
        across: The coefficients for x and y in different elements, as a matrix.
        within: Those for x and y in the same element, as [element, polynomial, polynomial].
    """

    elements: Elements
    across: tc.Array
    within: tc.Array

    def _triangle(self) -> tuple[tc.FloatArray, tc.FloatArray, tc.FloatArray, tc.FloatArray]:
        """Return distances r, and for 0 < x < y = x + r < 1 weights and polynomials of x and y."""
        degree = self.elements.degree
        (r,), (w,) = gauss(np.array([0.0, 1.0]), 2 * degree + 2)
        x = np.outer(1 - r, r)
        left, right = polynomials(x, degree), polynomials(x + r[:, None], degree)
        return r, np.outer(w * (1 - r), w), left, right

    def fourier(self, k: tc.FloatArray) -> tc.FloatArray:
        """Return ∫∫ exp(ik(x − y)) ρ(x, y) dx dy, at a cost that does not grow with k."""
        widths, degree = self.elements.widths, self.elements.degree
        edges = np.array(self.elements.edges)
        phases = np.outer(k, widths)
        factors = np.sqrt(widths) * np.exp(1j * np.outer(k, edges[:-1] - edges[0]))
        waves = (factors[..., None] * _waves(phases, degree)).reshape(len(k), -1)
        across = np.sum(waves @ self.across * waves.conj(), axis=1)

        # Within an element, the integral at a fixed distance r is a polynomial in r.
        r, w, left, right = self._triangle()
        profile = np.einsum(
            "emn,rmn->er", self.within, (left * w[..., None]).swapaxes(1, 2) @ right
        )
        series = widths[:, None] * profile @ polynomials(r, 2 * degree + 1)
        within = np.sum(_waves(-phases, 2 * degree + 1) * series, axis=(1, 2))
        return np.asarray(2 * (across + within).real)

    def eigenpairs(self) -> tuple[tc.FloatArray, tc.Array]:
        """Return the natural occupations, descending, and the coefficients of their orbitals."""
        _, w, left, right = self._triangle()
        size = self.elements.degree + 1
        left, right = left.reshape(-1, size), right.reshape(-1, size)
        upper = self.across.copy()
        for start, block in zip(range(0, len(upper), size), self.within, strict=True):
            values = w.ravel() * np.sum(left @ block * right, axis=1)
            upper[start : start + size, start : start + size] = left.T * values @ right
        occupations, vectors = np.linalg.eigh(upper + upper.conj().T)
        return np.asarray(occupations[::-1], float), vectors[:, ::-1].conj()
