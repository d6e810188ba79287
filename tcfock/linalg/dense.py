"""Eigenpairs of small dense matrices, in a form that is the same for every solver."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.linalg

from tcfock._types import Array, FloatArray, double

Target: TypeAlias = float | Array
"""An energy that the eigenvalues should be near, or this rank's slice of a vector that the
eigenvectors should overlap."""


def levels_of(values: Array, width: float | FloatArray) -> list[list[int]]:
    """Group the indices of the values that lie within `width` of their group's first."""
    widths = np.broadcast_to(width, values.shape)
    groups: list[list[int]] = []
    for index, value in enumerate(values):
        near = (group for group in groups[::-1] if abs(values[group[0]] - value) <= widths[index])
        group = next(near, None)
        if group is None:
            groups.append([index])
        else:
            group.append(index)
    return groups


def tidy(
    values: Array, vectors: Array, real: bool, width: float | FloatArray
) -> tuple[Array, Array]:
    """Normalise eigenvectors, and make each degenerate level orthonormal and, if it can be, real.

    Rounding splits a degenerate level of a non-Hermitian matrix at random: into a complex pair,
    or into two nearly parallel vectors. Values within `width` count as one level.
    """
    if np.iscomplexobj(values):
        values = np.where(abs(values.imag) <= width, values.real, values)
        values = values if values.imag.any() else values.real
    dtype = float if real and not np.iscomplexobj(values) else complex
    result = np.empty((len(values), len(vectors)), dtype).T
    for group in levels_of(values, width):
        block = vectors[:, group]
        if real and np.iscomplexobj(block) and not values[group[0]].imag:
            both = np.hstack([block.real, block.imag])
            block = np.linalg.svd(both, full_matrices=False)[0][:, : len(group)]
        elif len(group) > 1:
            block = np.linalg.qr(block)[0]
        result[:, group] = block / np.linalg.norm(block, axis=0)
    return values, result


def in_order(values: Array) -> list[int]:
    """Return the order by real part; of a complex pair, the upper comes first."""
    order: list[int] = np.lexsort((-values.imag, values.real)).tolist()
    return order


def lowest_pairs(matrix: Array, count: int, hermitian: bool, width: float) -> tuple[Array, Array]:
    """Return up to `count` eigenvalues of lowest real part, and their vectors as columns."""
    count = min(count, len(matrix))
    if hermitian:
        lowest = scipy.linalg.eigh(matrix, subset_by_index=(0, count - 1))
        return double(lowest[0]), double(lowest[1])
    values, vectors = np.linalg.eig(matrix)
    order = in_order(values)
    # If `count` cuts through a degenerate level, all of that level is made orthonormal first.
    kept = [index for index in order if values[index].real <= values[order[count - 1]].real + width]
    real = not np.iscomplexobj(matrix)
    return first_pairs(*tidy(values[kept], vectors[:, kept], real, width), count, real)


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
