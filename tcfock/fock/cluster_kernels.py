"""The compiled steps of the product by clusters: its tables, its matrices, and the product."""

from typing import NamedTuple

from tcfock._types import FloatArray, IntArray
from tcfock.fock.jit import POSITIVE, POSITIVE_32, gemm, gemm_transposed, inlined, kernel
from tcfock.fock.kernels import address
from tcfock.fock.strings import Codes, Indices, Orbitals

BODIES = 3
"""Particles in a cluster."""
ROWS = 192
"""Most spectators in one matrix product. BLAS copies the matrix for each, so few would be slow."""


class ClusterTables(NamedTuple):
    """One thread's tables and matrices. Each flat array holds the `runs` one after another.

    Attributes:
        runs: [run]: the numbers of spectators and of clusters, all of one momentum.
        state: For each run, [spectator, cluster]: the state that holds both.
        square: The same for the square of the factor of a† a† a†.
        matrices: For each run, the term as [removed cluster, created cluster].
        roots: The square roots of 0, 1, 2, …
    """

    runs: IntArray
    state: Indices
    square: Codes
    matrices: FloatArray
    roots: FloatArray


@kernel
def fill_states(
    state: Indices, square: Codes, spectators: Orbitals, clusters: Orbitals, below: IntArray
) -> None:
    """Merge each string of `spectators` with each of `clusters`, and rank the result."""
    entry, count = 0, spectators.shape[1]
    for s in range(len(spectators)):
        for c in range(len(clusters)):
            old = new = label = rank = filling = 0
            previous, product = -1, 1
            for k in range(1, count + BODIES + 1):
                # In one orbital the cluster comes last, so each of its a† gives √filling.
                created = new < BODIES and (old == count or clusters[c, new] < spectators[s, old])
                orbital = clusters[c, new] if created else spectators[s, old]
                filling = filling + 1 if orbital == previous else 1
                product *= filling if created else 1
                old, new, previous = old + (not created), new + created, orbital
                label += orbital
                rank += below[k, orbital & POSITIVE, label & POSITIVE]
            state[entry], square[entry] = rank, product
            entry += 1


@inlined
def _repeats(a: int, b: int, c: int) -> float:
    """Return how many of the six orders of the ascending a, b, c are the same."""
    return 6.0 if a == c else 2.0 if b in (a, c) else 1.0


@inlined
def _orbitals(clusters: Orbitals, row: int) -> tuple[int, int, int]:
    return clusters[row, 0] & POSITIVE, clusters[row, 1] & POSITIVE, clusters[row, 2] & POSITIVE


@kernel
def fill_matrix(
    matrix: FloatArray, clusters: Orbitals, B: FloatArray, A: FloatArray, weight: float
) -> None:
    """Sum weight · A ⊗ A + B ⊗ 1 over the distinct orders of a removed and a created cluster."""
    size = len(clusters)
    for removed in range(size):
        for created in range(size):
            (p, q, r), (a, b, c) = _orbitals(clusters, removed), _orbitals(clusters, created)
            total = 0.0
            # p and a are the odd ones out: the centre for A ⊗ A, and the bystander for B ⊗ 1.
            for _ in range(BODIES):
                for _ in range(BODIES):
                    total += 2 * weight * (A[b, q] * A[c, r] + A[b, r] * A[c, q])
                    if a == p:
                        total += B[b, q] + B[b, r] + B[c, q] + B[c, r]
                    a, b, c = b, c, a
                p, q, r = q, r, p
            matrix[removed * size + created] = total / (_repeats(p, q, r) * _repeats(a, b, c))


@kernel
def multiply(
    share: ClusterTables,
    routine: int,
    adjoint: bool,
    vector: FloatArray,
    out: FloatArray,
    removed: FloatArray,
    created: FloatArray,
) -> None:
    """Add a share of the product to `out`. The last two arrays are scratch for `ROWS` rows."""
    entry, roots, matrix = 0, share.roots, address(share.matrices)
    for run in range(len(share.runs)):
        spectators, size = share.runs[run]
        steps = (spectators + ROWS - 1) // ROWS
        for step in range(steps):
            rows = (spectators + step) // steps
            # An index that counts from 0 needs no test of its sign.
            state, square = share.state[entry:], share.square[entry:]
            for i in range(rows * size):
                removed[i] = roots[square[i]] * vector[state[i] & POSITIVE_32]
            source, target = (address(removed), size), (address(created), size)
            if adjoint:
                gemm_transposed(
                    routine, (rows, size, size), 1.0, source, (matrix, size), 0.0, target
                )
            else:
                gemm(routine, (rows, size, size), 1.0, source, (matrix, size), 0.0, target)
            for i in range(rows * size):
                out[state[i] & POSITIVE_32] += roots[square[i]] * created[i]
            entry += rows * size
        matrix += size * size * share.matrices.itemsize
