"""The choice of the states to keep at a bond, and the block that they make.

They are not quite Schmidt's states. A pivoted Cholesky factor of the density matrix spans nearly
the same, and its rows, made orthonormal in turn, order the weight nearly as well. That saves an
eigenproblem for each charge, which would cost more than all the rest.
"""

import math

from tcfock._types import Array, IntArray
from tcfock.fock.jit import (
    ZERO,
    adjoint_gemm,
    gemm,
    gemm_adjoint,
    inner,
    inner_inlined,
)
from tcfock.mps.kernels import workshop as the
from tcfock.mps.kernels.davidson import total
from tcfock.mps.kernels.layout import middle_bond, place_block, place_tensor
from tcfock.mps.kernels.product import hop, levels
from tcfock.mps.kernels.vectors import add, assign, diagonalise, dot, matrix, piece, scratch, sums
from tcfock.mps.kernels.workshop import Workshop

_UNSEEN = 0.2
"""This part of the discarded weight may be dropped before the states are compared."""
_TRACE, _RANK, _KEPT, _STATES = range(4)
"""Places among a task's sums."""


@inner_inlined
def _best(now: IntArray, at: IntArray, target: int, q: int) -> slice:
    """Locate a state's final θ. It and the candidates lie where the images under H were."""
    return piece(now, at, (the.STEPS + 2) * now[the.TARGETS] + target, q)


@inner_inlined
def _candidates(now: IntArray, at: IntArray, q: int) -> slice:
    """Locate the states that may be kept, which lie one after another."""
    return slice(now[the.TARGETS] * (the.STEPS * now[the.SIZE] + at[q]), now[the.SUMS])


@inner_inlined
def _weights(now: IntArray, at: IntArray, q: int) -> slice:
    """Locate their weights."""
    return slice(now[the.TARGETS] * ((the.STEPS + 1) * now[the.SIZE] + at[q]), now[the.SUMS])


@inner_inlined
def _cholesky(density: Array, m: int, most: int, tolerance: float, out: Array) -> int:
    """Write rows f with Σ f f† ≈ `density`, until the trace that is left is small; count them."""
    left = density[m * m :][:m]
    for i in range(m):
        left[i] = density[i * m + i]
    for rank in range(most):
        pivot, largest, trace = 0, 0.0, 0.0
        for i in range(m):
            trace += left[i].real
            if left[i].real > largest:
                pivot, largest = i, left[i].real
        if trace <= tolerance:
            return rank
        row, column = out[rank * m :][:m], density[pivot * m :]
        for i in range(m):
            row[i] = column[i].conjugate()
        for earlier in range(rank):
            add(-out[earlier * m + pivot].conjugate(), out[earlier * m :], row)
        assign(1 / math.sqrt(largest), row, row)
        for i in range(m):
            left[i] -= row[i].conjugate() * row[i]
        left[pivot] = 0
    return most


@inner
def decompose(w: Workshop, task: int, thread: int) -> None:
    """Form one charge's final θ, and find its candidates."""
    now, q, starts = w.now, w.order[task], w.behind.starts[w.order[task]]
    m, n = starts[-1], w.ahead.starts[len(w.order) - 1 - q, -1]
    density, out = w.room[scratch(now, thread)], w.room[sums(now, task)]
    for target in range(now[the.ALIVE]):
        theta = w.room[_best(now, w.at, target, q)]
        theta[:] = 0
        for j in range(now[the.VECTORS]):
            add(w.small[3, target, j], w.room[piece(now, w.at, j, q)], theta)
        own, made = matrix(theta, ZERO, n), matrix(density, ZERO, m)
        gemm_adjoint(now[the.GEMM], (m, m, n), 1.0, own, own, 1.0 if target else 0.0, made)
    out[_TRACE] = out[_KEPT] = 0
    for state in range(len(starts) - 1):
        out[_STATES + state] = 0
        for i in range(starts[state], starts[state + 1]):
            out[_STATES + state] += density[i * m + i]
        out[_TRACE] += out[_STATES + state]
    # Below a part in 10¹⁵ of the trace, the density matrix is only rounding.
    unseen = max(_UNSEEN * w.numbers[the.WEIGHT] / now[the.ACTIVE], 1e-15 * out[_TRACE].real)
    rows, weights = w.room[_candidates(now, w.at, q)], w.room[_weights(now, w.at, q)]
    out[_RANK] = rank = _cholesky(density, m, min(m, now[the.ALIVE] * n), unseen, rows)
    for j in range(rank):
        row = rows[j * m :][:m]
        for i in range(j):
            overlap = dot(rows[i * m :][:m], row)
            add(-overlap, rows[i * m :], row)
            weights[i] += overlap.conjugate() * overlap
        weights[j] = dot(row, row)
        assign(1 / math.sqrt(weights[j].real), row, row)


@inner_inlined
def _least_weight(w: Workshop) -> float:
    """Return the weight from which on the candidates must be kept."""
    allowed = (1 - _UNSEEN) * w.numbers[the.WEIGHT]
    low, high = 1e-5 * allowed, allowed
    for _ in range(10):
        trial, dropped = math.sqrt(low * high), 0.0
        for task in range(w.now[the.ACTIVE]):
            weights = w.room[_weights(w.now, w.at, w.order[task])]
            for i in range(int(w.room[sums(w.now, task)][_RANK].real)):
                dropped += weights[i].real if weights[i].real < trial else 0.0
        low, high = (low, trial) if dropped > allowed else (trial, high)
    return float(low)


@inner
def choose_kept(w: Workshop) -> int:
    """Decide how many states each charge keeps, and make room for the two new records."""
    k, store, a, b, now, fresh = w.charges, w.store, w.behind, w.ahead, w.now, w.fresh
    site, step, least, last = now[the.SITE], now[the.DIRECTION], _least_weight(w), len(w.order) - 1
    fresh.sizes[:] = 0
    for task in range(now[the.ACTIVE]):
        q = w.order[task]
        for i in range(int(w.room[sums(now, task)][_RANK].real)):
            fresh.sizes[q] += w.room[_weights(w.now, w.at, q)][i].real >= least
    start = centre = ZERO
    for attempt in range(2):  # the first only measures
        tensor = place_block(k, fresh, start)
        end = place_tensor(k, fresh.sizes, ZERO, a.block.sizes, w.allowed[site], tensor, a.matrices)
        own = w.allowed[site + step]
        size = place_tensor(k, fresh.sizes, last, b.block.sizes, own, centre, b.matrices) - centre
        if attempt:
            break
        now[the.NEEDED] = end + size * now[the.TARGETS]
        left, right = site - 1, site + 1
        low = store.spans[left, 2] if left >= 0 else 1
        high = store.spans[right, 0] if right < len(w.onsite) else len(store.values)
        if now[the.NEEDED] > high - low:
            return the.LACKS_STORE
        start = low if step > 0 else high - end
        centre = low + end if step > 0 else high - now[the.NEEDED]
    now[the.CENTRE], spans = size, store.spans
    spans[site, 0], spans[site, 1], spans[site, 2] = start, tensor, end
    spans[site + step, 0] = spans[site + step, 1] = centre
    spans[site + step, 2] = centre + size * now[the.TARGETS]
    for state in range(len(a.onsite)):
        w.weights[site, state] = total(w, _STATES + state).real
        store.held[site, state] = w.allowed[site, state]
        store.held[site + step, state] = w.allowed[site + step, state]
    kept = 0
    for q in range(last + 1):
        store.sizes[middle_bond(now), q] = fresh.sizes[q]
        kept += fresh.sizes[q]
    now[the.WIDEST], w.numbers[the.LEAST] = max(now[the.WIDEST], kept), least
    return the.KEEP


@inner
def keep(w: Workshop, task: int, thread: int) -> None:
    """Write one charge's kept states, as eigenstates of the side, and the new centre."""
    k, a, b, now, values = w.charges, w.behind, w.ahead, w.now, w.store.values
    q, routine, out = w.order[task], now[the.GEMM], w.room[sums(now, task)]
    r, size, m = len(w.order) - 1 - q, w.fresh.sizes[q], a.starts[q, -1]
    if not size:
        return
    rows, weights = w.room[_candidates(now, w.at, q)], w.room[_weights(now, w.at, q)]
    room, found = w.room[scratch(now, thread)], 0
    for i in range(int(out[_RANK].real)):
        if weights[i].real >= w.numbers[the.LEAST]:
            if found < i:
                assign(1.0, rows[i * m :], rows[found * m :][:m])
            found += 1
    turned, square, diagonal = room[: size * m], room[m * m :], room[2 * m * m :]
    levels(k, values, a, q, 0.0, diagonal)
    for i in range(size):
        row, image = rows[i * m :], turned[i * m :]
        for j in range(m):
            image[j] = diagonal[j].real * row[j]
    hop(routine, k, values, a, q, rows, turned, q < ZERO)
    given, made, small = matrix(rows, ZERO, m), matrix(turned, ZERO, m), matrix(square, ZERO, size)
    gemm_adjoint(routine, (size, size, m), 1.0, made, given, 0.0, small)
    diagonalise(square, size, values[w.fresh.energies[q] :])
    adjoint_gemm(routine, (size, m, size), 1.0, small, given, 0.0, made)
    for state in range(len(a.onsite)):
        first, width = a.starts[q, state], a.starts[q, state + 1] - a.starts[q, state]
        for i in range(size if width else 0):
            assign(1.0, turned[i * m + first :], values[a.matrices[q, state] + i * width :][:width])
    for i in range(len(turned)):
        turned[i] = turned[i].conjugate()
    for target in range(now[the.ALIVE]):
        for state in range(len(b.onsite)):
            width = b.starts[r, state + 1] - b.starts[r, state]
            if width:
                own = values[b.matrices[r, state] + target * now[the.CENTRE] :][: size * width]
                theta = matrix(
                    w.room[_best(now, w.at, target, q)], b.starts[r, state], b.starts[r, -1]
                )
                gemm(routine, (size, width, m), 1.0, made, theta, 0.0, matrix(own, ZERO, width))
                out[_KEPT] += dot(own, own)


@inner
def lower(w: Workshop, task: int) -> None:
    """Write the new block's matrices that take a particle off one charge, and their adjoints."""
    k, a, values, p = w.charges, w.behind, w.store.values, w.order[task]
    for s in range(k.fewer.shape[1]):
        q = k.fewer[p, s]
        m, n = w.fresh.sizes[q], w.fresh.sizes[p]
        if q < 0 or not m * n:
            continue
        down, back = values[w.fresh.hops[p, s] :], values[w.fresh.hops[p, s] + m * n :][: m * n]
        back[:] = 0
        for state in range(len(a.onsite)):
            up, depth = k.raised[state, s], a.starts[q, state + 1] - a.starts[q, state]
            if up >= 0 and depth and a.matrices[p, up] >= 0:
                gemm_adjoint(
                    w.now[the.GEMM],
                    (n, m, depth),
                    k.amplitudes[state, s],
                    matrix(values, a.matrices[p, up], depth),
                    matrix(values, a.matrices[q, state], depth),
                    1.0,
                    matrix(back, ZERO, m),
                )
        for row in range(n):
            for column in range(m):
                down[column * n + row] = back[row * m + column]
                back[row * m + column] = back[row * m + column].conjugate()


@inner
def move_on(w: Workshop) -> int:
    """Count the weight that was dropped, and move the centre."""
    now, whole = w.now, total(w, _TRACE).real
    w.numbers[the.DISCARDED] += max(1 - total(w, _KEPT).real / whole, 0.0) * now[the.ALIVE]
    w.numbers[the.SHIFT] = w.energies[0]
    now[the.SITE] += now[the.DIRECTION]
    return the.BEGIN if 0 < now[the.SITE] < len(w.onsite) - 1 else the.FINISHED
