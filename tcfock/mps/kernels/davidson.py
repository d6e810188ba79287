"""Lowering the energies of the two-site states, by a few steps of Davidson's method.

The vectors are not made orthogonal, which would take another pass over them. Their overlaps enter
the small eigenproblem instead.
"""

import math

from tcfock.fock.jit import POSITIVE, ZERO, inner, inner_inlined
from tcfock.mps.kernels import workshop as the
from tcfock.mps.kernels.product import levels, multiply
from tcfock.mps.kernels.vectors import add, assign, diagonalise, dot, piece, scratch, sums
from tcfock.mps.kernels.workshop import Workshop

_FLOOR = 0.3
"""The preconditioner's least denominator, over how far the mean of the diagonal lies too high."""
_DEPENDENT = 1e-8
"""A vector is left out if less than this part of its weight is new."""


@inner
def multiply_newest(w: Workshop, task: int, thread: int) -> None:
    """Apply H to the newest vectors, and take their products with all vectors so far."""
    now, q, out = w.now, w.order[task], w.room[sums(w.now, task)]
    most, count = the.STEPS * now[the.TARGETS], now[the.VECTORS]
    for j in range(count - now[the.TARGETS], count):
        image = w.room[piece(now, w.at, most + j, q)]
        mean = multiply(w, q, j, w.room[scratch(now, thread)], image)
        if not j:
            out[2 * most**2] = mean
        for i in range(j + 1):
            other = w.room[piece(now, w.at, i, q)]
            out[2 * (j * most + i)] = dot(other, w.room[piece(now, w.at, j, q)])
            out[2 * (j * most + i) + 1] = dot(other, image)


@inner_inlined
def total(w: Workshop, index: int) -> complex:
    """Add up one of the sums that the tasks have left."""
    found: complex = w.room.dtype.type(0)
    for task in range(w.now[the.ACTIVE]):
        found += w.room[sums(w.now, task)][index]
    return found


@inner_inlined
def _orthonormal(w: Workshop) -> int:
    """Write orthonormal combinations of the vectors, and count them."""
    count, rank, overlaps, rows = w.now[the.VECTORS], 0, w.small[0], w.small[2]
    for j in range(count):
        own, norm = rows[rank], overlaps[j, j].real
        own[:] = 0
        own[j] = 1
        for earlier in range(rank):
            overlap = dot(rows[earlier, :count], overlaps[j])
            add(-overlap, rows[earlier], own)
            norm -= abs(overlap) ** 2
        if norm > _DEPENDENT * overlaps[j, j].real:
            assign(1 / math.sqrt(norm), own, own)
            rank += 1
    return rank


@inner
def choose_best(w: Workshop) -> int:
    """Find the lowest states among the vectors, and return the stage to go on with."""
    now, numbers, count, targets = w.now, w.numbers, w.now[the.VECTORS], w.now[the.TARGETS]
    most, rows, best = the.STEPS * targets, w.small[2], w.small[3]
    for j in range(count - targets, count):
        for i in range(j + 1):
            for kind in range(2):  # both matrices are kept transposed
                w.small[kind, j, i] = total(w, 2 * (j * most + i) + kind)
                w.small[kind, i, j] = w.small[kind, j, i].conjugate()
    rank, square = _orthonormal(w), w.room[scratch(now, ZERO)]
    line = square[most * most :][:count]
    for b in range(rank):
        line[:] = 0
        for j in range(count):
            add(rows[b, j], w.small[1, j], line)
        for a in range(rank):
            square[a * rank + b] = dot(rows[a, :count], line)
    diagonalise(square, rank, line)
    gain = math.inf if count == targets or now[the.ALIVE] < min(rank, targets) else 0.0
    now[the.ALIVE] = min(rank, targets)
    for target in range(targets):
        best[target, :] = 0
        for a in range(rank if target < rank else 0):
            add(square[a * rank + target], rows[a], best[target])
        if target < rank:
            gain += w.energies[target] - (line[target].real + numbers[the.SHIFT])
            w.energies[target] = line[target].real + numbers[the.SHIFT]
    if count == targets:
        excess = (total(w, 2 * most**2) - w.small[1, 0, 0]).real / w.small[0, 0, 0].real
        numbers[the.FLOOR] = max(_FLOOR * excess, 1e-4 * w.hopping[1, 0])
    if gain > numbers[the.TOLERANCE] and count < most:
        now[the.VECTORS] += targets
        return the.CORRECT
    if 0 < now[the.SITE] + 2 * now[the.DIRECTION] + 1 <= len(w.onsite):  # the last step is exact
        for target in range(targets):
            assign(numbers[the.OVERSHOOT], best[target, targets:], best[target, targets:])
    return the.DECOMPOSE


@inner
def correct(w: Workshop, task: int, thread: int) -> None:
    """Write the next vectors: the residuals, each divided by the diagonal."""
    now, q, targets = w.now, w.order[task], w.now[the.TARGETS]
    r, room, floor = len(w.order) - 1 - q, w.room[scratch(now, thread)], w.numbers[the.FLOOR]
    left, right = room[: w.behind.starts[q, -1]], room[len(room) - w.ahead.starts[r, -1] :]
    levels(w.charges, w.store.values, w.behind, q, w.numbers[the.SHIFT], left)
    levels(w.charges, w.store.values, w.ahead, r, 0.0, right)
    count = now[the.VECTORS] - targets
    for target in range(targets):
        out = w.room[piece(now, w.at, count + target, q)]
        energy = w.energies[target] - w.numbers[the.SHIFT]
        out[:] = 0
        for j in range(count):
            x, factor = w.room[piece(now, w.at, j, q)], w.small[3, target, j]
            image = w.room[piece(now, w.at, the.STEPS * targets + j, q)]
            for i in range(len(out)):
                out[i] += factor * (image[i] - energy * x[i])
        for row in range(len(left)):
            start, own = (row * len(right)) & POSITIVE, left[row].real - energy
            for column in range(len(right)):
                out[start + column] *= 1 / (max(own + right[column].real, 0.0) + floor)


@inner
def leave_as_they_are(w: Workshop) -> int:
    """Take the states as they were joined, only normalised."""
    for target in range(w.now[the.TARGETS]):
        w.small[3, target, :] = 0
        if target < w.now[the.ALIVE]:
            w.small[3, target, target] = 1 / math.sqrt(total(w, target).real)
    return the.DECOMPOSE
