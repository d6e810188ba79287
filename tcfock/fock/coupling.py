"""Coupling the spins of orbitals to a total spin. All spins are doubled to make them integers."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from tcfock._types import FloatArray, IntArray


@functools.lru_cache(maxsize=1 << 16)
def clebsch_gordan(j1: int, m1: int, j2: int, m2: int, j: int) -> float:
    """Return ⟨j1 m1, j2 m2|j, m1 + m2⟩ by Racah's sum, in exact arithmetic."""
    m = m1 + m2
    if abs(m1) > j1 or abs(m2) > j2 or abs(m) > j:
        return 0.0

    def factorials(*doubled: int) -> int:
        return math.prod(math.factorial(n // 2) for n in doubled)

    falling, rising = (j1 + j2 - j, j1 - m1, j2 + m2), (0, j - j2 + m1, j - j1 - m2)
    total = sum(
        Fraction((-1) ** (k // 2), factorials(*(n - k for n in falling), *(n + k for n in rising)))
        for k in range(-min(rising), min(falling) + 1, 2)
    )
    triangle = Fraction(
        factorials(j1 + j2 - j, j + j1 - j2, j + j2 - j1), factorials(j1 + j2 + j + 2)
    )
    square = (j + 1) * triangle * factorials(j + m, j - m, j1 + m1, j1 - m1, j2 + m2, j2 - m2)
    return math.copysign(math.sqrt(square * total**2), total)


def _walks(spins: Sequence[int], end: int, total: bool) -> IntArray:
    """List the ways to reach `end` by adding the spins' projections, or their `total` spins."""
    walks, left = [[0]], sum(spins)
    for spin in spins:
        left -= spin
        walks = [
            [*walk, step]
            for walk in walks
            for step in range(walk[-1] - spin, walk[-1] + spin + 1, 2)
            if abs(step - end) <= left and (not total or step >= spin - walk[-1])
        ]
    return np.array(walks, np.int64).reshape(-1, len(spins) + 1)


def coupled(spins: Sequence[int], projection: int, total: int) -> tuple[IntArray, FloatArray]:
    """Couple `spins` one after another.

    Returns:
        The product states with this `projection`, as [state, projection of each spin]; and the
        orthonormal combinations of them that have the `total` spin, as columns.
    """
    sums, paths = _walks(spins, projection, total=False), _walks(spins, total, total=True)
    matrix = np.ones((len(sums), len(paths)))
    for k, spin in enumerate(spins if matrix.size else ()):
        (steps, rows), (links, columns) = (
            np.unique(walks[:, k : k + 2], axis=0, return_inverse=True) for walks in (sums, paths)
        )
        table = [
            [
                clebsch_gordan(before, m, spin, reached - m, after)
                for before, after in links.tolist()
            ]
            for m, reached in steps.tolist()
        ]
        matrix *= np.array(table)[np.ix_(rows.ravel(), columns.ravel())]
    return np.diff(sums, axis=1), matrix
