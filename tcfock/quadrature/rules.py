"""Gauss rules on panels, and how many nodes a wave needs."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh_tridiagonal

from tcfock._types import FloatArray

NODES = 32
_PHASE = 18.0
"""A panel of `NODES` points interpolates a wave to rounding error if it spans this phase."""


@functools.lru_cache(maxsize=64)
def legendre(count: int) -> tuple[FloatArray, FloatArray]:
    """Return the nodes and weights of the Gauss–Legendre rule on [−1, 1]."""
    n = np.arange(1, count)
    x = np.asarray(eigvalsh_tridiagonal(np.zeros(count), n / np.sqrt(4.0 * n * n - 1)), float)
    for _ in range(2):
        before, value = np.ones(count), x
        for k in range(2, count + 1):
            before, value = value, ((2 * k - 1) * x * value - (k - 1) * before) / k
        slope = count * (before - x * value) / (1 - x * x)
        x = x - value / slope
    weights = 2 / ((1 - x * x) * slope**2)
    return (x - x[::-1]) / 2, (weights + weights[::-1]) / 2


def gauss(edges: FloatArray, count: int = NODES) -> tuple[FloatArray, FloatArray]:
    """Return the nodes and weights of a Gauss–Legendre rule on each panel between `edges`."""
    x, weights = legendre(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * weights).ravel()


def wave_edges(start: float, stop: float, k: float) -> FloatArray:
    """Return panels that resolve waves up to the wave number k."""
    return np.linspace(start, stop, int(k * (stop - start) / _PHASE) + 4)


def cut_at(start: float, stop: float, places: ArrayLike) -> FloatArray:
    """Return the sorted ends and the `places` between them, merging those equal up to rounding."""
    least = 1e-14 * (stop - start)
    inside = np.unique(np.asarray(places, float))
    inside = inside[(inside > start + least) & (inside < stop - least)]
    return np.concatenate([[start], inside[np.diff(inside, prepend=start) > least], [stop]])


def wave_rule(edges: FloatArray, k: float) -> tuple[FloatArray, FloatArray]:
    """Return nodes and weights for waves up to k that are smooth only between the `edges`."""
    phases = k * np.diff(edges) / 2
    counts = (phases / 2 + 3.5 * phases ** (1 / 3)).astype(int) + 7
    rules = [gauss(edges[n : n + 2], count) for n, count in enumerate(counts.tolist())]
    return np.concatenate([x for x, _ in rules]), np.concatenate([w for _, w in rules])


def wave_degree(k: float, width: float) -> int:
    """Return the degree of a polynomial that matches waves up to k across `width`."""
    phase = k * width / 2
    return int(phase + 10 * phase ** (1 / 3)) + 24


def lagrange(count: int, points: FloatArray) -> FloatArray:
    """Return the matrix [point, node] that interpolates from `count` Gauss nodes on [−1, 1]."""
    x, weights = legendre(count)
    distance = points[:, None] - x
    distance[distance == 0] = 1e-200
    terms: FloatArray = np.divide(
        (-1.0) ** np.arange(count) * np.sqrt((1 - x * x) * weights), distance, out=distance
    )
    terms *= 1 / (terms @ np.ones((count, 1)))
    return terms
