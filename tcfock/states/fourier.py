"""Fourier transforms at any wave number: of orbitals, and of a one-body density matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import final

import numpy as np
from numpy.polynomial import chebyshev, legendre

from tcfock._types import Array, ComplexArray, FloatArray
from tcfock.bases.base import Basis
from tcfock.errors import ConvergenceError
from tcfock.integrals.orbitals import piece_edges
from tcfock.orbitals.frame import Frame
from tcfock.quadrature import cut_at, gauss, wave_degree, wave_rule
from tcfock.runtime.floats import lenient_floats
from tcfock.sectors import Momentum, Sector
from tcfock.states.integration import batches

_LARGEST_DEGREE = 2048
_FAINT = 1e-10
"""Below this fraction of its largest value, rounding would drown n(k), so its tail is continued."""


def has_momentum(symmetry: Sector | None) -> bool:
    """Return whether the quantum numbers include a total momentum, so that the gas is uniform."""
    return symmetry is not None and symmetry.part(Momentum) is not None


def normalisation(basis: Basis, mass: float) -> float:
    """Return what divides |∫ ψ exp(−ikx) dx|² in n(k): the length of a ring, or 2π on a line."""
    return float(np.ptp(basis.interval(mass))) if basis.periodic else 2 * np.pi


@lenient_floats()
def transform(
    f: Callable[[FloatArray], Array], interval: tuple[float, float], degree: int, k: FloatArray
) -> ComplexArray:
    """Return ∫ f(x) exp(−ikx) dx as [k, column], for columns f that are polynomials of `degree`.

    Each Legendre polynomial gives a spherical Bessel function, so a large k costs nothing more.
    """
    from scipy.special import spherical_jn

    middle, half = sum(interval) / 2, (interval[1] - interval[0]) / 2
    t, weights = gauss(np.array([-1.0, 1.0]), degree + 1)
    n = np.arange(degree + 1)
    series = (legendre.legvander(t, degree).T * weights) @ f(middle + half * t)
    series = series * (half * (2 * n + 1) * np.array([1, -1j, -1, 1j])[n % 4])[:, None]
    result = np.empty((len(k), series.shape[1]), complex)
    for batch in batches(len(k), degree):
        part = k[batch, None]
        bessel = spherical_jn(n, abs(part) * half) * np.where(part < 0, (-1) ** n, 1)
        result[batch] = np.exp(-1j * part * middle) * (bessel @ series)
    return result


def orbitals(frame: Frame, species: int, k: FloatArray) -> ComplexArray:
    """Return ∫ φ(x) exp(−ikx) dx of a frame's orbitals, as [k, orbital]."""
    basis, mass = frame.basis, frame.gas.species[species].mass
    if basis.momenta is not None:
        length = normalisation(basis, mass)
        waves = np.sqrt(length) * (np.round(k * length / (2 * np.pi))[:, None] == basis.momenta)
        return np.asarray(
            waves if frame.rotations is None else waves @ frame.rotations[species], complex
        )
    total = np.zeros((len(k), basis.modes), complex)
    for start, stop in pairwise(piece_edges(basis, mass)):
        degree = wave_degree(basis.bandwidth(mass), stop - start)
        total += transform(lambda x: frame.values(species, x), (start, stop), degree, k)
    return total


def along_diagonals(
    matrix: Callable[[FloatArray, FloatArray], Array],
    basis: Basis,
    mass: float,
    rule: tuple[FloatArray, FloatArray],
    r: FloatArray,
) -> ComplexArray:
    """Return G(r) = ∫ ρ(X − r/2, X + r/2) dX of a density `matrix`, for distances r ≥ 0.

    The `rule` in X is used unless the basis has breakpoints. Then the integral is split wherever
    either position meets one.
    """
    edges = piece_edges(basis, mass)
    start, stop, width = edges[0], edges[-1], np.ptp(edges)

    def split(r: float) -> complex:
        cuts = np.concatenate([edges, edges - r, edges - r + width])
        last = stop if basis.periodic else max(start, stop - r)
        x, weights = wave_rule(cut_at(start, last, cuts), 2 * basis.bandwidth(mass))
        return complex(matrix(x, x + r) @ weights)

    if len(edges) > 2:
        return np.array([split(distance) for distance in r])
    walls = basis.confines and not basis.periodic
    shrink = 1 - walls * r[:, None] / width
    centres = (start + stop) / 2 + shrink * (rule[0] - (start + stop) / 2)
    x, y = centres - r[:, None] / 2, centres + r[:, None] / 2
    inside, values = (x >= start) & (y <= stop) | basis.periodic, np.zeros(x.shape, complex)
    values[inside] = matrix(x[inside], y[inside])
    return np.asarray((values * shrink) @ rule[1])


def _series(f: Callable[[FloatArray], Array], length: float, tolerance: float) -> ComplexArray:
    """Return the Chebyshev series of f from 0 to `length`. A high degree loosens the tolerance."""
    from scipy.fft import dct

    degree = 16
    values = f(length / 2 * (1 + np.cos(np.pi * np.arange(degree + 1) / degree)))
    while True:
        series = dct(values, type=1) / degree
        series[[0, -1]] /= 2
        error = np.abs(series[-4:]).max() / np.abs(values).max()
        if error < (tolerance if degree < 128 else 1e-11 if degree < 512 else 1e-8):
            return np.asarray(series, complex)
        if degree == _LARGEST_DEGREE:
            raise ConvergenceError(
                f"The density matrix is too rough to transform: its series stops at {error:.0e}. "
                "Use a correlation factor whose slope is smooth. For a state of your own, declare "
                "its kinks as `breakpoints` of the basis, or override `momentum_distribution`."
            )
        between = length / 2 * (1 + np.cos(np.pi * (np.arange(degree) + 0.5) / degree))
        values = np.insert(values, np.arange(1, degree + 1), f(between))
        degree *= 2


@final
class MomentumTransform:
    """n(k) as the Fourier transform of the G(r) of `along_diagonals`, where G(−r) = G(r)*.

    G has a term |r|³, which gives n(k) its tail. It is smooth for r ≥ 0, so a Chebyshev series on
    that side converges fast and is transformed exactly.
    """

    def __init__(
        self, G: Callable[[FloatArray], Array], basis: Basis, mass: float, tolerance: float = 1e-11
    ) -> None:
        self._basis, self._mass = basis, mass
        self._farthest = float(np.ptp(basis.interval(mass))) / (1 + basis.periodic)
        self._series = _series(G, self._farthest, tolerance)

    def at_distance(self, r: FloatArray) -> Array:
        """Return G(r) for r ≥ 0, up to half of a ring or the width of the basis."""
        return np.asarray(chebyshev.chebval(2 * r / self._farthest - 1, self._series))

    def _transformed(self, k: FloatArray) -> FloatArray:
        degree = len(self._series) - 1
        waves = transform(lambda r: self.at_distance(r)[:, None], (0.0, self._farthest), degree, k)
        return 2 / normalisation(self._basis, self._mass) * waves[:, 0].real

    @cached_property
    def _tail(self) -> tuple[float, FloatArray]:
        """Where the tail starts, and the cubic p with n(k) = z⁴ p(z) for z = start/k."""
        step = (np.pi if self._basis.periodic else 1) / self._farthest
        inside = np.ceil(self._basis.bandwidth(self._mass) / step)
        # The series resolves every scale of the state, those of a correlation factor included.
        widest = max(inside, np.ceil(len(self._series) / self._farthest / step))
        trials = step * widest * 2.0 ** np.arange(2, 20)
        largest = self._transformed(step * np.arange(-inside, inside + 1)).max()
        start = float(trials[np.argmax(self._transformed(trials) < _FAINT * largest)])
        z = np.array([-2.0, -1.0, 1.0, 2.0])
        return start, np.polyfit(z, self._transformed(start / z) / z**4, 3).astype(float)

    def __call__(self, k: FloatArray) -> FloatArray:
        """Return n(k)."""
        values = self._transformed(k)
        # Walls add a tail of their own, which oscillates and cannot be continued.
        if self._basis.periodic or not self._basis.confines:
            start, cubic = self._tail
            beyond = np.flatnonzero(abs(k) > start)
            values[beyond] = (start / k[beyond]) ** 4 * np.polyval(cubic, start / k[beyond])
        return np.maximum(values, 0)
