"""The exponential of a large matrix times a vector, from a Krylov decomposition."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from tcfock._types import Array, double
from tcfock.linalg.krylov import Lanczos, LinearMap, decomposition

EXPONENTIAL_VECTORS = 24
"""The most vectors that `exponential` holds. If it needs more, it takes several steps."""
STEP_VECTORS = 30
"""The vectors that a step in time holds."""
ROUNDING = 1e-15
"""The relative error below which a step in time cannot get."""
_ACCURACY = 1e-11
"""The relative error of each step of `exponential`."""
_SHORT_VECTOR = 10_000
"""Up to this dimension a Hermitian step holds twice as many vectors, which saves a quarter of the
products."""
_MOST_RADIANS = 500
"""The longest step in time, as the angle through which its fastest phase turns."""
_MOST_GROWTH = 2.0
"""A complex eigenvalue may change a vector by this many factors of e within one step."""


def exponential(operator: LinearMap, vector: Array, power: float) -> tuple[Array, float]:
    """Return exp(`power` · A) times a vector, for a Hermitian A and a real power.

    The result may be very large or small, so it is given as a unit vector and the logarithm of its
    norm.
    """
    ranks, logarithm = operator.ranks, 0.0
    while power:
        space = Lanczos(operator, vector, EXPONENTIAL_VECTORS)
        step, done, term = power, False, 1.0
        while not done:
            if space.size < EXPONENTIAL_VECTORS:
                space.step()
                # The last term of Taylor's series shows cheaply when the error is still far off.
                term *= abs(power) * space.remainder / space.size
                if space.size < EXPONENTIAL_VECTORS and any(ranks.collect(term > _ACCURACY)):
                    continue
                values, vectors = space.eigenpairs()
            else:
                step /= 2
            top = float(values[-1 if power > 0 else 0].real)
            weights = vectors @ (np.exp(step * (values - top)) * vectors[0].conj())
            error = abs(step * space.remainder * weights[-1]) / np.linalg.norm(weights)
            done = ranks.agree(partial(bool, error <= _ACCURACY))
        vector, power = space.combine(weights), power - step
        logarithm += step * top + math.log(space.norm)
    norm = ranks.norm(vector)
    return double(vector / norm), logarithm + math.log(norm)


class TimeStep(NamedTuple):
    """The length of a step in time, and a function that gives the vector after any part of it."""

    length: float
    after: Callable[[float], Array]


def _longest(matrix: Array, remainder: float, wanted: float, rate: float) -> float:
    """Return how long the integral of the residual stays below `rate` times the time.

    The residual is `remainder` times the weight of the last Krylov vector. If H is Hermitian, its
    integral bounds the error.
    """
    shifted = matrix - matrix[0, 0].real * np.eye(len(matrix))
    piece = min(wanted / 8, 1 / (np.linalg.norm(shifted, 1) + remainder))
    advance, weights, total = expm(-1j * piece * shifted), np.eye(len(matrix))[0], 0.0
    for n in range(1, _MOST_RADIANS + 1):
        weights = advance @ weights
        total += remainder * abs(weights[-1])
        if total > n * rate and n > 1:
            return float((n - 1) * piece)
        if n * piece >= wanted:
            return wanted
    return float(_MOST_RADIANS * piece)


def time_step(operator: LinearMap, vector: Array, wanted: float, rate: float) -> TimeStep:
    """Return exp(−iHt) times a vector, for times up to `wanted` or as far as the error allows.

    `rate` is the relative error that a unit of time may add.
    """
    ranks, hermitian = operator.ranks, operator.hermitian
    most = STEP_VECTORS * (1 + (hermitian and operator.dimension <= _SHORT_VECTOR))
    space, bound, done = decomposition(operator, vector, most), 1 / wanted, False
    while space.size < most and not done:
        rate = max(rate, ROUNDING * float(np.abs(space.step()).max()))
        # The first term of Taylor's series that the space lacks bounds the error of a short step.
        bound *= space.remainder * wanted / space.size
        done = any(ranks.collect(min(bound, space.remainder) <= rate))
    matrix = space.matrix
    if hermitian:
        values, vectors = space.eigenpairs()

    def length() -> float:
        longest = wanted if done else _longest(matrix, space.remainder, wanted, rate)
        growth = 0.0 if hermitian else float(abs(np.linalg.eigvals(matrix).imag).max())
        return longest if growth * longest <= _MOST_GROWTH else _MOST_GROWTH / growth

    def after(time: float) -> Array:
        if hermitian:
            weights = vectors @ (np.exp(-1j * time * values) * vectors[0].conj())
        else:
            weights = ranks.agree(lambda: expm(-1j * time * matrix)[:, 0])
        return space.combine(space.norm * weights)

    return TimeStep(ranks.agree(length), after)
