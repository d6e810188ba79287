"""The exchange coefficients of hard-core particles, from their one-body levels.

α_k is the square of the slope with which the free fermions' wave function vanishes between the
particles k and k + 1, integrated over all positions. Let the two meet at x, and let
B(x) = ∫ˣ φ_i φ_j have the eigenvalues b_l. In its eigenbasis the other particles are independent,
and each is to the left of x with the probability b_l:

    Σ_k α_k λ^(k − 1) = 1/m² ∫ dx Σ_{i<j} (φ_i φ_j′ − φ_j φ_i′)² Π_{l ≠ i, j} (λ b_l + 1 − b_l)
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from tcfock._types import FloatArray
from tcfock.exact.mesh import ORDER, shapes, slopes
from tcfock.exact.one_body import Levels

_POINTS = 4 * ORDER
"""The quadrature points in each cell. Half as many would integrate two levels' product exactly."""


def _rule() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return nodes on [0, 1], their weights, and the weights of the integral up to each node."""
    t, weights = legendre.leggauss(_POINTS)
    series = np.linalg.inv(legendre.legvander(t, _POINTS - 1))
    partial = legendre.legvander(t, _POINTS) @ legendre.legint(series, lbnd=-1)
    return (t + 1) / 2, weights / 2, np.asarray(partial / 2)


def _pair_sums(values: FloatArray, changes: FloatArray, left: FloatArray) -> FloatArray:
    """Return the integrand as [point, power of λ], from φ, φ′ and b as [point, level]."""
    # The product so far: with no level set aside, with one as φ², φφ′ or φ′², and with two.
    sums = np.zeros((5, *values.shape))
    sums[0, :, 0] = 1
    for u, v, b in zip(*(one.T[..., None] for one in (values, changes, left)), strict=True):
        none, uu, uv, vv, _ = sums
        pair = uu * v * v - 2 * uv * u * v + vv * u * u
        added = np.array([0 * none, none * u * u, none * u * v, none * v * v, pair])
        added[..., 1:] += b * sums[..., :-1]
        sums = (1 - b) * sums + added
    return np.asarray(sums[-1, :, :-1])


def coefficients(found: Levels, particles: int, mass: float) -> FloatArray:
    """Return α_k for this number of particles in the lowest levels."""
    t, weights, partial = _rule()
    functions, derivatives = shapes(t), slopes(t)
    before, total = np.zeros((particles, particles)), np.zeros(particles - 1)
    lowest = found.amplitudes[..., :particles].real
    for amplitudes, width in zip(lowest, found.mesh.widths, strict=True):
        values, changes = functions @ amplitudes, derivatives @ amplitudes / width
        products = width * values[:, :, None] * values[:, None]
        left, turns = np.linalg.eigh(before + np.tensordot(partial, products, 1))
        values, changes = ((one[:, None] @ turns)[:, 0] for one in (values, changes))
        total += width * weights @ _pair_sums(values, changes, left.clip(0, 1))
        before += np.tensordot(weights, products, 1)
    return total / mass**2
