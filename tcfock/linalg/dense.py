"""Choosing among the eigenpairs of a small dense matrix, and among its columns."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from tcfock._types import Array, double
from tcfock.support.spectrum import levels_of, lowest_pairs

Target: TypeAlias = float | Array
"""An energy that the eigenvalues should be near, or this rank's slice of a vector that the
eigenvectors should overlap."""


def ranked_pairs(
    matrix: Array, target: Target, hermitian: bool, width: float
) -> tuple[Array, Array]:
    """Return all eigenpairs of a small matrix, the nearest to a target first.

    Values within `width` count as one level, whose first vector takes all its overlap.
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
    """Return the first `count` pairs, as real arrays where their imaginary parts vanish."""
    values, vectors = values[:count], vectors[:, :count]
    if values.imag.any():
        return values, vectors
    return values.real, vectors.real if real else vectors


def orthonormal_basis(columns: Array, real: bool, cutoff: float) -> Array:
    """Return a basis that spans these columns, which is real if `real` is set.

    Directions whose singular value is below `cutoff` times the largest are left out.
    """
    if real and np.iscomplexobj(columns):
        columns = np.hstack([columns.real, columns.imag])
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(basis[:, sizes > cutoff * sizes[0]])
