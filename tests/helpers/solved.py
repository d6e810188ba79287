"""Spectra and wave functions that owe nothing to the library: Busch's pair and Bethe's bosons."""

from functools import cache
from itertools import combinations, permutations
from math import factorial

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.optimize import brentq, fsolve
from scipy.special import pbdv, rgamma

_T, _W = leggauss(160)
R, WEIGHTS = 8 * (1 + _T), 8 * _W


def gaussians(omega, frequencies, weights, width):
    x = np.subtract.outer(omega, frequencies) / width
    return np.exp(-(x**2) / 2) @ weights / (np.sqrt(2 * np.pi) * width)


def lorentzians(omega, frequencies, weights, width):
    return width / np.pi / (np.subtract.outer(omega, frequencies) ** 2 + width**2) @ weights


def busch_order(g, n):
    """Return ν of the n-th even state D_ν(|r|) of −∂² + r²/4 + g δ(r), whose energy is ν + ½."""
    if g in (0, np.inf):
        return 2 * n + (g > 0)
    span = (2 * n, 2 * n + 1) if g > 0 else (2 * n - 1 if n else -g * g - 1, 2 * n)
    return brentq(lambda nu: 8**0.5 * rgamma(-nu / 2) + g * rgamma((1 - nu) / 2), *span, xtol=1e-14)


def _normalised(orders):
    waves = np.array([pbdv(nu, R)[0] for nu in orders])
    return waves / np.sqrt(2 * waves**2 @ WEIGHTS)[:, None]


@cache
def busch(g, count=12):
    """Return the orders of the even states, and their values on `R`."""
    orders = np.array([busch_order(g, n) for n in range(count)], float)
    return orders, _normalised(orders)


def busch_rf(before, after):
    """Return the frequencies and weights when the pair's coupling jumps."""
    (old, first), (new, second) = busch(before), busch(after)
    return new - old[0], (2 * second @ (WEIGHTS * first[0])) ** 2


def busch_bragg(g, k, weights):
    """Return the inelastic lines of w₁ exp(ikx₁) + w₂ exp(ikx₂) on the ground state."""
    (even, waves), odd = busch(g), np.arange(1.0, 24, 2)
    ground, (first, second) = 2 * WEIGHTS * waves[0], weights
    relative = np.append(
        (first + second) * waves @ (np.cos(k * R / 2) * ground),
        (first - second) * _normalised(odd) @ (np.sin(k * R / 2) * ground),
    )
    centre = np.array([np.exp(-k * k / 4) * (k * k / 4) ** m / factorial(m) for m in range(20)])
    frequencies = np.add.outer(np.append(even, odd) - even[0], np.arange(20))
    return frequencies.ravel()[1:], np.outer(relative**2, centre).ravel()[1:]


@cache
def busch_schmidt(g, points=701):
    """Return positions, and the Schmidt weights and orbitals of the pair's ground state."""
    x, step = np.linspace(-7, 7, points, retstep=True)
    distances = abs(np.subtract.outer(np.arange(points), np.arange(points)))
    psi = pbdv(busch_order(g, 0), step * np.arange(points))[0][distances]
    # The trapezoidal rule's correction for the kink, whose slope is g/2 on each side.
    psi[distances == 0] *= 1 + (g * step / 12 if g < np.inf else 0)
    if g == np.inf:
        psi[distances == 0] = step / 6
    values, vectors = np.linalg.eigh(psi * np.exp(-(np.add.outer(x, x) ** 2) / 4))
    order = np.argsort(-(values**2))
    return x, values[order] ** 2 / (values**2).sum(), vectors[:, order] / np.sqrt(step)


def bethe_g3(count, g):
    """Return g₃ of the ground state of three or four bosons on a ring of length 1."""
    numbers = 2 * np.pi * (np.arange(count) - (count - 1) / 2)
    k = fsolve(
        lambda k: k + 2 * np.arctan(np.subtract.outer(k, k) / g).sum(axis=1) - numbers,
        numbers * g / (g + 2 * count),
        xtol=1e-12,
    )

    def density(*x):  # of positions in ascending order
        total = 0
        for q in permutations(k):
            amplitude = np.prod([1 - 1j * g / (b - a) for a, b in combinations(q, 2)])
            total = total + amplitude * np.exp(1j * sum(a * y for a, y in zip(q, x, strict=True)))
        return abs(total) ** 2

    t, w = leggauss(24)
    t, w = (1 + t) / 2, w / 2
    positions, volume = [np.ones(())], np.ones(())
    for _ in range(count - 1):  # the first particle stays at 0
        volume = (volume * positions[0])[..., None] * w
        positions = [positions[0][..., None] * t, *(one[..., None] for one in positions)]
    norm = factorial(count - 1) * (density(0, *positions[:-1]) * volume).sum()
    together = density(0, 0, 0) if count == 3 else density(0, 0, 0, t) @ w
    return count * (count - 1) * (count - 2) * together / norm / count**3
