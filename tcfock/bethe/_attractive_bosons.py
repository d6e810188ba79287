"""Attractive bosons, whose lowest state of each momentum is one string of all the particles.

With a = −c the roots are k_j = P/N + iκ_j, and κ_j − κ_{j+1} = a + exp(u_j). The unknowns are
the logarithms u_j, which stay well scaled when the deviations are exponentially small.

A moving string breaks in two as the attraction weakens, and roots collide when it does. The
equations are singular there but the energy is not, so the state is followed at slightly
complex a, and the energy at real a is the mean over a small circle.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import final

import numpy as np

from tcfock._types import ComplexArray
from tcfock.bethe._continuation import failure, follow
from tcfock.bethe._levels import QUANTUM, EnergyCurve, weak_coupling

_HALF_CIRCLE = np.exp(1j * math.pi * (np.arange(8) + 0.5) / 8)


def ideal_from(particles: int) -> float:
    """Return the a from which the deviations, up to N² a exp(−(N − 1) a/2), round to nothing."""
    return (80 + 4 * math.log(particles)) / (particles - 1)


def boson_level(particles: int, momentum: int) -> EnergyCurve:
    """Return the lowest level with this momentum, which must lie in 0 … `particles`/2."""
    return partial(_energies, particles, momentum)


def _spanning(terms: ComplexArray) -> ComplexArray:
    """Sum the terms of all pairs that span the gaps from p to q, as [p, q] for p ≤ q."""
    return terms.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]


@final
class _String:
    """The Bethe equations of one string, each multiplied by those of the roots above it.

    A pair of roots is indexed by the first and the last gap between them.
    """

    def __init__(self, particles: int, momentum: int) -> None:
        self.particles = particles
        self.momentum = momentum
        gaps = np.arange(particles - 1)
        self._pairs = gaps[:, None] <= gaps
        self._widths = (gaps - gaps[:, None] + 1)[self._pairs]
        self._drift = 2j * math.pi * momentum * (gaps + 1) / particles

    def _excess(self, deviations: ComplexArray) -> ComplexArray:
        """Return the sum of the deviations between the roots of each pair."""
        return np.asarray((self._pairs * deviations).cumsum(axis=1)[self._pairs])

    def equations(self, u: ComplexArray, a: complex) -> tuple[ComplexArray, ComplexArray]:
        """Return the residual and its Jacobian."""
        deviations = np.exp(u)
        excess = self._excess(deviations)
        distance = self._widths * a + excess
        # For neighbours, distance − a is exp(u): its logarithm enters as u itself.
        apart = self._widths > 1
        closer = np.where(apart, (self._widths - 1) * a + excess, 1)
        terms, slopes = np.zeros((2, u.size, u.size), np.complex128)
        terms[self._pairs] = np.log(closer / (distance + a)) + distance / self.particles
        slopes[self._pairs] = apart / closer - 1 / (distance + a) + 1 / self.particles
        residual = u + _spanning(terms).diagonal() - self._drift
        residual -= 2j * math.pi * np.round(residual.imag / (2 * math.pi))
        sums = _spanning(slopes)
        return residual, np.eye(u.size) + np.where(self._pairs, sums, sums.T) * deviations

    def energy(self, u: ComplexArray, a: complex) -> complex:
        """Return Σ k²."""
        distance = self._widths * a + self._excess(np.exp(u))
        return complex(QUANTUM * self.momentum**2 - distance @ distance) / self.particles

    def along(self, start: complex, stops: Sequence[complex]) -> Iterator[complex]:
        """Yield the energy at each stop of a path that starts where the string is ideal."""
        guess = np.full(self.particles - 1, -50, dtype=np.complex128)
        path = follow(self.equations, guess, start, stops, leeway=0.03)
        return map(self.energy, path, stops)


def _energies(N: int, momentum: int, strengths: Sequence[float]) -> list[float]:
    start = ideal_from(N)
    if strengths[-1] >= start:
        binding = N * (N * N - 1) / 12
        return [QUANTUM * momentum**2 / N - binding * a * a for a in strengths]
    string = _String(N, momentum)
    if momentum == 0:
        return [energy.real for energy in string.along(start, strengths)]

    radius = min(0.05, 0.5 / N)
    above = 1 + 1j * radius
    stops: list[complex] = []
    for a in strengths:
        stops += [a * above, *(a * (1 + radius * _HALF_CIRCLE)).tolist(), a * above]
    end = min(strengths[-1], 10 * weak_coupling(N)) * above
    *energies, last = string.along(start * above, [*stops, end])
    # Had the path passed a branch point of the energy, it would end in an excited state.
    if round(last.real / QUANTUM + N * abs(end) * (N - 1) / QUANTUM) != momentum:
        raise failure("the bound state does not turn into the lowest state of the free gas")
    return [_centre(arc[1:-1]) for arc in np.reshape(energies, (len(strengths), -1))]


def _centre(arc: ComplexArray) -> float:
    """Return the value at the centre of a circle; the lower half mirrors the upper `arc`."""
    # The first moment of an analytic function is zero, so its size bounds the error of the mean.
    moment = complex(np.mean(arc * _HALF_CIRCLE))
    if not (cmath.isfinite(moment) and abs(moment.real) < 1e-11 * (QUANTUM + np.abs(arc).max())):
        raise failure("the energy is not smooth around this coupling")
    return float(arc.real.mean())
