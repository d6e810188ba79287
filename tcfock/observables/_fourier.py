"""Fourier integrals of smooth functions at any wave number, and the momenta of a ring."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from tcfock._types import Array, ComplexArray, FloatArray
from tcfock.bases.base import pieces
from tcfock.errors import InputError
from tcfock.observables._arguments import numbers, runs
from tcfock.orbitals.frame import Frame
from tcfock.quadrature import gauss, wave_degree
from tcfock.runtime.floats import lenient_floats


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
    for run in runs(len(k), degree):
        part = k[run, None]
        bessel = spherical_jn(n, abs(part) * half) * np.where(part < 0, (-1) ** n, 1)
        result[run] = np.exp(-1j * part * middle) * (bessel @ series)
    return result


def orbitals(frame: Frame, species: int, k: FloatArray) -> ComplexArray:
    """Return ∫ φ(x) exp(−ikx) dx of the working orbitals, as [k, orbital]."""
    basis, mass = frame.basis, frame.gas.species[species].mass
    if basis.momenta is not None:
        length = measure(frame)
        waves = np.sqrt(length) * (np.round(k * length / (2 * np.pi))[:, None] == basis.momenta)
        return np.asarray(
            waves if frame.rotations is None else waves @ frame.rotations[species], complex
        )
    total = np.zeros((len(k), basis.modes), complex)
    for start, stop in pairwise(pieces(basis, mass)):
        degree = wave_degree(basis.bandwidth(mass), stop - start)
        total += transform(lambda x: frame.values(species, x), (start, stop), degree, k)
    return total


def measure(frame: Frame) -> float:
    """Return what divides |∫ ψ exp(−ikx) dx|²: the length of a ring, or 2π on a line."""
    if not frame.basis.periodic:
        return 2 * np.pi
    return float(np.ptp(frame.basis.interval(frame.gas.species[0].mass)))


def momenta(frame: Frame, k: ArrayLike) -> FloatArray:
    """Return wave numbers as an array; on a ring, refuse any that it does not have."""
    given = numbers(k, "k")
    if not frame.basis.periodic:
        return given
    step = 2 * np.pi / measure(frame)
    n = np.round(given / step)
    wrong = abs(given / step - n) > 1e-6 + 1e-12 * abs(n)
    if wrong.any():
        raise InputError(
            f"k = {given[wrong][0]:.9g} is no momentum of this ring; give whole multiples of "
            f"2π/L = {step:.9g}."
        )
    return np.asarray(step * n)
