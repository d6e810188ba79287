"""The limit of E(K) = E + a/Kᵖ + b/Kᵖ⁺¹ + …, with an error bar."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcfock._types import FloatArray

_MOST_TERMS = 8


class Limit(NamedTuple):
    """A limit, its error, and the weights of the last energies in it."""

    value: float
    error: float
    weights: FloatArray


def weights(K: FloatArray, order: float) -> FloatArray:
    """Return the combination of the energies at K that cancels the first len(K) − 1 terms."""
    x = K[-1] / K
    differences = x[:, None] - x + np.eye(len(x))
    divided = 1 / (x**order * differences.prod(axis=1))
    result: FloatArray = divided / divided.sum()
    return result


def remaining(K: FloatArray, values: FloatArray, order: float) -> float:
    """Return how far a sequence has yet to go if it follows K^-order, by its last two steps."""
    law = (K[-1] / K[-3:]) ** order
    return float(abs(np.diff(values[-3:]) / np.diff(law)).max())


def limit(K: FloatArray, energies: FloatArray, noise: FloatArray, order: float) -> Limit:
    size = len(K)
    best = Limit(float(energies[-1]), math.inf, np.ones(1))

    def fit(n, end):
        return float(
            weights(K[end - n - 1 : end], order) @ (energies[end - n - 1 : end] - energies[-1])
        )

    for n in range(1, min(size - 2, _MOST_TERMS + 1)):
        w = weights(K[-n - 1 :], order)
        run = np.array([fit(n, size - 2), fit(n, size - 1), fit(n, size)])
        error = 2 * max(remaining(K, run, order + n), abs(fit(n + 1, size) - run[-1]))
        error += float(np.linalg.norm(w * noise[-n - 1 :]))
        if error < best.error:
            best = Limit(float(energies[-1] + run[-1]), error, w)
    return best
