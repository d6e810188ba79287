"""Repulsive gases, whose lowest states have real roots: Lieb–Liniger and Yang–Gaudin."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from tcfock._types import FloatArray
from tcfock.bethe._continuation import follow
from tcfock.bethe._levels import EnergyCurve, sea


def boson_level(particles: int, momentum: int) -> EnergyCurve:
    """Return the lowest level of identical bosons with this momentum: Lieb's hole branch."""
    return partial(_boson_energies, sea(particles, (particles - 1) / 2, momentum))


def _lieb_liniger(I: FloatArray, k: FloatArray, c: float) -> tuple[FloatArray, FloatArray]:
    """k_j + Σ_l 2 atan((k_j − k_l)/c) = 2π I_j."""
    x = np.subtract.outer(k, k) / c
    kernel = 2 / c / (1 + x * x)
    residual = k + 2 * np.arctan(x).sum(axis=1) - 2 * math.pi * I
    return residual, np.diag(1 + kernel.sum(axis=1)) - kernel


def _boson_energies(I: FloatArray, couplings: Sequence[float]) -> list[float]:
    start = max(couplings[0], 4.0 * I.size)
    guess = 2 * math.pi * I / (1 + 2 * I.size / start)
    return [float(k @ k) for k in follow(partial(_lieb_liniger, I), guess, start, couplings)]


def impurity_level(particles: int, momentum: int) -> EnergyCurve:
    """Return the lowest level of bosons with one impurity, for a momentum in 1 … N − 1.

    The charge numbers I are those of the ground state, and a single magnon has all the momentum.
    """
    return partial(_impurity_energies, sea(particles, (particles - 1) / 2, 0), momentum)


def _one_magnon(
    I: FloatArray, momentum: int, roots: FloatArray, c: float
) -> tuple[FloatArray, FloatArray]:
    """Lieb and Liniger's equations with a magnon, in k and y = λ/(1 + c).

    The phase φ_j = π + 2 atan(2(k_j − λ)/c) is added to each 2π I_j, and Σ φ_j is the momentum.
    """
    k, scale = roots[:-1], 1 + 1 / c
    x = 2 * (k / c - scale * roots[-1])
    phase, kernel = math.pi + 2 * np.arctan(x), 4 / (1 + x * x)
    residual, charges = _lieb_liniger(I, k, c)
    jacobian = np.block(
        [
            [charges - np.diag(kernel / c), scale * kernel[:, None]],
            [kernel / c, -scale * kernel.sum()],
        ]
    )
    return np.append(residual - phase, phase.sum() - 2 * math.pi * momentum), jacobian


def _impurity_energies(I: FloatArray, momentum: int, couplings: Sequence[float]) -> list[float]:
    N = I.size
    start = max(couplings[0], 20.0 * N)
    k = 2 * math.pi * (I + momentum / N)
    guess = np.append(k, 0.5 / math.tan(math.pi * momentum / N) + k.mean() / start)
    path = follow(partial(_one_magnon, I, momentum), guess, start, couplings)
    return [float(roots[:N] @ roots[:N]) for roots in path]


def fermion_levels(particles: int, minority: int, momentum: int) -> Iterator[EnergyCurve]:
    """Yield the levels of spin-½ fermions among which the lowest with this momentum lies.

    Their charge numbers I are consecutive, and their spin numbers J have at most one gap. The
    total spin is the least possible or one more, so there are `minority` spin roots or one fewer.
    """
    for M in (minority, minority - 1):
        largest = M * (particles - 2 * M) / 2
        for spin_momentum in np.arange(-largest, largest + 1).tolist():
            I = sea(particles, M / 2, momentum - spin_momentum)
            if I[-1] - I[0] == particles - 1:
                yield partial(_fermion_energies, I, sea(M, (particles - M + 1) / 2, spin_momentum))


def _yang_gaudin(
    I: FloatArray, J: FloatArray, roots: FloatArray, c: float
) -> tuple[FloatArray, FloatArray]:
    """The Yang–Gaudin equations in k and y = λ/(1 + c), which is finite at both ends of c.

    With θ(x) = 2 atan(2x/c) they are

        k_j + Σ_α θ(k_j − λ_α) = 2π I_j
        Σ_j θ(λ_α − k_j) − Σ_β θ((λ_α − λ_β)/2) = 2π J_α
    """
    N, scale = I.size, 1 + 1 / c
    k, y = roots[:N], roots[N:]
    mixed = 2 * np.subtract.outer(k / c, scale * y)
    spin = scale * np.subtract.outer(y, y)
    phase = 2 * np.arctan(mixed)
    residual = np.concatenate(
        [
            k + phase.sum(axis=1) - 2 * math.pi * I,
            -phase.sum(axis=0) - 2 * np.arctan(spin).sum(axis=1) - 2 * math.pi * J,
        ]
    )
    mixed_kernel, spin_kernel = 4 / (1 + mixed * mixed), 2 / (1 + spin * spin)
    diagonal = [
        1 + mixed_kernel.sum(axis=1) / c,
        scale * (mixed_kernel.sum(axis=0) - spin_kernel.sum(axis=1)),
    ]
    jacobian = np.diag(np.concatenate(diagonal))
    jacobian[:N, N:] = -scale * mixed_kernel
    jacobian[N:, :N] = -mixed_kernel.T / c
    jacobian[N:, N:] += scale * spin_kernel
    return residual, jacobian


def _fermion_energies(I: FloatArray, J: FloatArray, couplings: Sequence[float]) -> list[float]:
    N = I.size
    start = max(couplings[0], 20.0 * N)
    # At strong coupling: a shifted Fermi sea, and independent magnons of a Heisenberg chain.
    k = 2 * math.pi * (I + J.sum() / N)
    y = np.tan(math.pi * J / N) / 2 + k.mean() / start
    path = follow(partial(_yang_gaudin, I, J), np.concatenate([k, y]), start, couplings)
    return [float(roots[:N] @ roots[:N]) for roots in path]
