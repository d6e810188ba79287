"""Gaudin's equations: the exact energies of unit masses between hard walls that are 1 apart.

For a mass m and a length L, the energy is that at the coupling g m L, divided by m L².
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import root

from benchmarks.study.shapes import Values

_Numbers = NDArray[np.inexact[Any]]


def _follow(
    mismatch: Callable[[Values, float], Values], x: Values, first: float, last: float, step: float
) -> Values:
    """Follow a root from one coupling to another, which changes by at most the factor `step`."""
    before = x
    for g in np.geomspace(first, last, 2 + int(abs(math.log(last / first, step)))):
        guess = 2 * x - before
        found = root(mismatch, guess, (g,), tol=1e-13)
        assert abs(found.fun).max() < 1e-9, f"Gaudin's equations lost their root at g = {g}."
        before, x = found.x if g == first else x, found.x
    return x


def _phases(k: Values, others: Values, width: float) -> Values:
    """Return the phase that each k collects from the others and from their mirror images."""
    return np.asarray(np.arctan(np.subtract.outer(k, [*others, *-others]) / width).sum(1))


def _mutual(k: Values, width: float) -> Values:
    return _phases(k, k, width) - np.arctan(2 * k / width)


def bosons(numbers: Sequence[int], g: float) -> float:
    """Return the energy of repelling bosons. The ground state has the `numbers` 1 to N."""
    free = np.pi * np.array(numbers, float)
    k = _follow(lambda k, c: k - free + _mutual(k, c), free, 30.0 * len(free), g, 2)
    return float(k @ k / 2)


def _repelling(count: int, down: int, g: float) -> float:
    def mismatch(x: Values, c: float) -> Values:
        k, spins = x[:count], x[count:] * (1 + c)
        charge = k + _phases(k, spins, c / 2) - np.pi * np.arange(1, count + 1)
        spin = _phases(spins, k, c / 2) - _mutual(spins, c) - np.pi * np.arange(1, down + 1)
        return np.concatenate([charge, spin])

    start = np.pi * np.concatenate([np.arange(1, count + 1), np.arange(1, down + 1) / count / 4])
    k = _follow(mismatch, start.astype(float), 100.0 * count, g, 1.2)[:count]
    return float(k @ k / 2)


def _attracting(count: int, down: int, g: float) -> float:
    """Each pair has k = λ + i|g|/2 + δ and its conjugate. The unknown is z = log δ/(δ + i|g|)."""

    def unpack(x: Values, u: float) -> tuple[Values, _Numbers, _Numbers]:
        spins, z = x[:down], x[down : 2 * down] + 1j * x[2 * down : 3 * down]
        pairs = spins - 0.5j * u / np.tanh(z / 2)
        return spins, z, np.concatenate([pairs, pairs.conj(), x[3 * down :]])

    def scattering(k: _Numbers, others: _Numbers, width: float) -> _Numbers:
        apart = np.subtract.outer(k, np.concatenate([others, -others]))
        with np.errstate(divide="ignore", invalid="ignore"):  # where δ is lost in rounding
            return np.asarray((apart - 1j * width) / (apart + 1j * width))

    def mismatch(x: Values, u: float) -> Values:
        (spins, z, k), own = unpack(x, u), np.arange(down)
        charge, spin = scattering(k, spins, u / 2), scattering(spins, k, u / 2)
        mutual = scattering(spins, spins, u)
        charge[own, own], charge[own + down, own] = np.exp(z), 1
        spin[own, own], spin[own, own + down] = np.exp(-2j * z.imag), 1
        mutual[own, own] = mutual[own, own + down] = 1
        waves = np.log(np.exp(2j * k) / charge.prod(1))
        turns = np.angle(spin.prod(1) / mutual.prod(1))
        return np.concatenate([turns, waves[own].real, waves[own].imag, waves[2 * down :].imag])

    weak, free = 0.02, np.pi * np.arange(1, count - down + 1)
    start = [free[:down], np.full(down, -math.sqrt(2 * weak)), np.zeros(down), free[down:]]
    k = unpack(_follow(mismatch, np.concatenate(start), weak, -g, 1.15), -g)[2]
    return float((k @ k).real / 2)


def fermions(up: int, down: int, g: float) -> float:
    """Return the lowest energy of spin-½ fermions. Their total spin is half of `up` − `down`."""
    if not down:
        return math.pi**2 * up * (up + 1) * (2 * up + 1) / 12
    return (_repelling if g > 0 else _attracting)(up + down, down, g)
