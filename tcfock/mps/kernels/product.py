"""The product of the two-site Hamiltonian with θ. A task writes only its own charge's matrix."""

from tcfock._types import Array
from tcfock.fock.jit import (
    POSITIVE,
    ZERO,
    gemm,
    gemm_transposed,
    inner,
    inner_inlined,
)
from tcfock.mps.kernels import workshop as the
from tcfock.mps.kernels.layout import middle_bond
from tcfock.mps.kernels.vectors import matrix, piece
from tcfock.mps.kernels.workshop import Charges, Side, Workshop


@inner
def levels(k: Charges, values: Array, side: Side, q: int, shift: float, out: Array) -> None:
    """Write the diagonal of a side's Hamiltonian, less the `shift`."""
    for state in range(len(side.onsite)):
        start, first = side.starts[q, state], side.block.energies[k.without[q, state]]
        for n in range(side.starts[q, state + 1] - start):
            out[start + n] = values[first + n] + (side.onsite[state] - shift)


@inner
def hop(
    routine: int, k: Charges, values: Array, side: Side, q: int, x: Array, out: Array, rows: bool
) -> None:
    """Add the hops between a side's site and its block, acting on the `rows` or the columns."""
    starts, length = side.starts[q], side.starts[q, -1]
    rest = len(out) // length
    for state in range(len(side.onsite)):
        own, size = starts[state], starts[state + 1] - starts[state]
        for s in range(len(side.hopping) if size else 0):
            up = k.raised[state, s]
            if up < 0 or starts[up + 1] == starts[up]:
                continue
            its, other = starts[up], starts[up + 1] - starts[up]
            factor = -side.hopping[s] * k.amplitudes[state, s]
            at = side.block.hops[k.without[q, state], s]
            for source, m, to, n, place in (
                (own, size, its, other, at),
                (its, other, own, size, at + size * other),
            ):
                move = matrix(values, place, m)
                if rows:
                    given, made = matrix(x, source * rest, rest), matrix(out, to * rest, rest)
                    gemm(routine, (n, rest, m), factor, move, given, 1.0, made)
                else:
                    given, made = matrix(x, source, length), matrix(out, to, length)
                    gemm_transposed(routine, (rest, n, m), factor, given, move, 1.0, made)


@inner_inlined
def _across(w: Workshop, q: int, x: Array, out: Array) -> None:
    """Add the hops between the two sites, which only move elements."""
    k, a, b, at = w.charges, w.behind.starts, w.ahead.starts, w.at
    last, states = len(a) - 1, len(k.raised)
    width = b[last - q, states]
    for s in range(k.raised.shape[1]):
        for forwards in range(2):
            p = k.more[q, s] if forwards else k.fewer[q, s]
            if p < 0 or at[p] == at[p + 1]:
                continue
            other = b[last - p, states]
            for i in range(states):
                i2 = k.raised[i, s] if forwards else k.lowered[i, s]
                rows = min(a[q, i + 1] - a[q, i], a[p, i2 + 1] - a[p, i2]) if i2 >= 0 else 0
                for j in range(states if rows else 0):
                    j2 = k.lowered[j, s] if forwards else k.raised[j, s]
                    if j2 < 0:
                        continue
                    own, its = b[last - q, j], b[last - p, j2]
                    size = min(b[last - q, j + 1] - own, b[last - p, j2 + 1] - its)
                    factor = -w.hopping[middle_bond(w.now), s]
                    factor *= k.amplitudes[i if forwards else i2, s]
                    factor *= k.amplitudes[j2 if forwards else j, s]
                    for row in range(rows if size else 0):
                        to = ((a[q, i] + row) * width + own) & POSITIVE
                        source = (at[p] + (a[p, i2] + row) * other + its) & POSITIVE
                        for column in range(size):
                            out[to + column] += factor * x[source + column]


@inner_inlined
def multiply(w: Workshop, q: int, vector: int, room: Array, out: Array) -> float:
    """Write one charge's part of (H − shift) times a vector, and return the diagonal's mean."""
    k, now, values, x = w.charges, w.now, w.store.values, w.room[piece(w.now, w.at, vector, q)]
    r, mean = len(w.order) - 1 - q, 0.0
    left, right = room[: w.behind.starts[q, -1]], room[len(room) - w.ahead.starts[r, -1] :]
    levels(k, values, w.behind, q, w.numbers[the.SHIFT], left)
    levels(k, values, w.ahead, r, 0.0, right)
    for row in range(len(left)):
        start, own = (row * len(right)) & POSITIVE, left[row].real
        for column in range(len(right)):
            out[start + column] = term = (own + right[column].real) * x[start + column]
            mean += (x[start + column].conjugate() * term).real
    hop(now[the.GEMM], k, values, w.behind, q, x, out, q >= ZERO)
    hop(now[the.GEMM], k, values, w.ahead, r, x, out, q < ZERO)
    _across(w, q, w.room[vector * now[the.SIZE] :], out)
    return mean
