"""Small operations on pieces of flat arrays, and the pieces of `Workshop.room`."""

import numpy as np

from tcfock._types import Array, IntArray
from tcfock.fock.jit import allocating, inner_inlined
from tcfock.mps.kernels.workshop import SCRATCH, SCRATCH_EACH, SIZE, SUMS, SUMS_EACH


@inner_inlined
def matrix(array: Array, start: int, stride: int) -> tuple[int, int]:
    """Return what `gemm` takes for the matrix that begins at this element."""
    return array.ctypes.data + start * array.itemsize, stride


@inner_inlined
def dot(x: Array, y: Array) -> complex:
    """Return ⟨x|y⟩."""
    total: complex = x.dtype.type(0)
    for i in range(len(x)):
        total += x[i].conjugate() * y[i]
    return total


@inner_inlined
def add(factor: complex, x: Array, out: Array) -> None:
    """Add a multiple of `x`."""
    for i in range(len(out)):
        out[i] += factor * x[i]


@inner_inlined
def assign(factor: complex, x: Array, out: Array) -> None:
    """Write a multiple of `x`."""
    for i in range(len(out)):
        out[i] = factor * x[i]


@inner_inlined
def piece(now: IntArray, at: IntArray, vector: int, q: int) -> slice:
    """Locate one charge's matrix in one of the vectors that have the shape of θ."""
    return slice(vector * now[SIZE] + at[q], vector * now[SIZE] + at[q + 1])


@inner_inlined
def sums(now: IntArray, task: int) -> slice:
    """Locate a task's parts of any sums. Adding those in order makes runs repeat."""
    return slice(now[SUMS] + task * now[SUMS_EACH], now[SCRATCH])


@inner_inlined
def scratch(now: IntArray, thread: int) -> slice:
    """Locate the room that one thread has for itself."""
    start = now[SCRATCH] + thread * now[SCRATCH_EACH]
    return slice(start, start + now[SCRATCH_EACH])


@allocating
def diagonalise(square: Array, size: int, values: Array) -> None:
    """Replace a Hermitian matrix by its eigenvectors as columns, and write its eigenvalues."""
    whole = np.empty((size, size), square.dtype)
    for i in range(size):
        for j in range(size):
            whole[i, j] = square[i * size + j]
    found, vectors = np.linalg.eigh(whole)
    for i in range(size):
        values[i] = found[i]
        for j in range(size):
            square[i * size + j] = vectors[i, j]
