"""Which eigenpairs are wanted, if not the lowest."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from tcfock._types import Array, double
from tcfock.support.spectrum import levels_of, lowest_pairs

Target: TypeAlias = float | Array
"""An energy to be near to, or this rank's slice of a vector to be like."""


def ranked_pairs(
    matrix: Array, target: Target, hermitian: bool, width: float
) -> tuple[Array, Array]:
    """Return all eigenpairs of a small matrix, the nearest to a target first.

    Values within `width` are one level. Of that, one vector is as like the target as can be.
    """
    values, vectors = lowest_pairs(matrix, len(matrix), hermitian, width)
    if not isinstance(target, np.ndarray):
        order = np.argsort(abs(values - target), kind="stable")
        return values[order], vectors[:, order]
    overlaps = vectors.conj().T @ target
    crowded = np.flatnonzero((abs(values[:, None] - values) <= width).sum(axis=1) > 1)
    for group in (crowded[level] for level in levels_of(values[crowded], width)):
        parts = double(overlaps[group, None])
        if not np.iscomplexobj(matrix) and not values[group[0]].imag:
            parts = double(np.hstack([parts.real, parts.imag]))
        turn = np.linalg.svd(parts)[0]
        vectors[:, group], values[group] = vectors[:, group] @ turn, values[group[0]]
        overlaps[group] = turn.conj().T @ overlaps[group]
    order = np.argsort(-abs(overlaps), kind="stable")
    return values[order], vectors[:, order]


def first_pairs(values: Array, vectors: Array, count: int, real: bool) -> tuple[Array, Array]:
    """Return the first `count` pairs, with no imaginary parts that are all zero."""
    values, vectors = values[:count], vectors[:, :count]
    if values.imag.any():
        return values, vectors
    return values.real, vectors.real if real else vectors
