"""Where the matrices of a step lie, and the two-site state that it begins with."""

import math

from tcfock._types import Array, IntArray
from tcfock.fock.jit import ZERO, gemm, inner, inner_inlined
from tcfock.mps.kernels import workshop as the
from tcfock.mps.kernels.vectors import assign, dot, matrix, piece, scratch, sums
from tcfock.mps.kernels.workshop import Block, Charges, Side, Workshop


@inner_inlined
def middle_bond(now: IntArray) -> int:
    """Return the bond between the step's two sites. The bond n lies on the left of the site n."""
    return int(now[the.SITE] + (now[the.DIRECTION] > 0))


@inner
def place_block(k: Charges, block: Block, start: int) -> int:
    """Lay out a block of known sizes from this place on, and return where it ends."""
    for q in range(len(block.sizes)):
        block.energies[q] = start
        start += block.sizes[q]
        for s in range(k.fewer.shape[1]):
            block.hops[q, s] = start
            if k.fewer[q, s] >= 0:
                start += 2 * block.sizes[q] * block.sizes[k.fewer[q, s]]
    return start


@inner
def place_tensor(
    k: Charges, near: IntArray, whole: int, far: IntArray, held: IntArray, start: int, out: IntArray
) -> int:
    """Do so for a tensor. At the centre, `near` counts the other side, and `whole` is not 0."""
    for state in range(len(held)):
        for q in range(len(far)):
            rest, size = k.without[q, state], 0
            if held[state] and rest >= 0:
                size = near[abs(whole - q)] * far[rest]
            out[q, state] = start if size else -1
            start += size
    return start


@inner
def _set_up(w: Workshop, side: Side, site: int, outwards: int) -> None:
    k, bond, block = w.charges, site + (outwards > 0), side.block
    for q in range(len(block.sizes)):
        block.sizes[q] = w.store.sizes[bond, q]
    place_block(k, block, w.store.spans[site + outwards, 0] if 0 < bond < len(w.onsite) else ZERO)
    assign(1.0, w.onsite[site], side.onsite)
    assign(1.0, w.hopping[bond], side.hopping)
    for q in range(len(block.sizes)):
        total = 0
        for state in range(len(side.onsite)):
            if w.allowed[site, state] and k.without[q, state] >= 0:
                total += block.sizes[k.without[q, state]]
            side.starts[q, state + 1] = total


@inner
def begin(w: Workshop) -> int:
    """Prepare the step at the present site, and return the stage to go on with."""
    k, store, a, b, now = w.charges, w.store, w.behind, w.ahead, w.now
    site, step, last = now[the.SITE], now[the.DIRECTION], len(w.order) - 1
    _set_up(w, a, site, -step)
    _set_up(w, b, site + step, step)
    depth, start = store.sizes[middle_bond(now)], store.spans[site, 1]
    end = place_tensor(k, a.block.sizes, last, depth, store.held[site], start, a.matrices)
    now[the.CENTRE], start = end - start, store.spans[site + step, 1]
    place_tensor(k, depth, ZERO, b.block.sizes, store.held[site + step], start, b.matrices)
    active, longest, ranked = 0, the.STEPS * now[the.TARGETS], w.fresh.sizes
    for q in range(last + 1):
        m, n = a.starts[q, -1], b.starts[last - q, -1]
        w.at[q + 1] = w.at[q] + m * n
        if m * n:
            place, active, longest = active, active + 1, max(longest, m, n, depth[last - q])
            while place and w.at[ranked[place - 1] + 1] - w.at[ranked[place - 1]] < m * n:
                ranked[place], place = ranked[place - 1], place - 1
            ranked[place] = q
            w.numbers[the.WORK] += now[the.TARGETS] * (25 + m * n * (m + n + 150) / 1500)
    for place in range(active):
        w.order[active - 1 - place // 2 if place % 2 else place // 2] = ranked[place]
    most = the.STEPS * now[the.TARGETS]
    now[the.ACTIVE], now[the.SIZE], now[the.VECTORS] = active, w.at[-1], now[the.TARGETS]
    now[the.SUMS], now[the.SUMS_EACH] = 2 * most * w.at[-1], 2 * most**2 + len(a.onsite) + 8
    now[the.SCRATCH] = now[the.SUMS] + active * now[the.SUMS_EACH]
    now[the.SCRATCH_EACH] = 3 * longest * (longest + 1)
    now[the.NEEDED] = now[the.SCRATCH] + now[the.THREADS] * now[the.SCRATCH_EACH]
    return the.JOIN if now[the.NEEDED] <= len(w.room) else the.LACKS_ROOM


@inner_inlined
def _invent(first: Array, seed: int, out: Array) -> None:
    """Write a vector that is large where the `first` is, to begin a further state with."""
    for i in range(len(out)):
        out[i] = (abs(first[i]) + 1e-4) * math.sin(0.7 * (seed + i + 1) ** 2)


@inner
def join(w: Workshop, task: int, thread: int) -> None:
    """Write one charge's matrix of each θ, from the centre and the next site's tensor."""
    k, a, b, now, values = w.charges, w.behind, w.ahead, w.now, w.store.values
    q, last, states = w.order[task], len(w.order) - 1, len(a.onsite)
    m, n, depth = a.starts[q, -1], b.starts[last - q, -1], w.store.sizes[middle_bond(now), last - q]
    stacked, out = w.room[scratch(now, thread)], w.room[sums(now, task)]
    for target in range(now[the.TARGETS]):
        theta = w.room[piece(now, w.at, target, q)]
        theta[:] = 0
        if target >= now[the.ALIVE] and now[the.RELAXING]:
            _invent(w.room[piece(now, w.at, ZERO, q)], target * now[the.SIZE] + w.at[q], theta)
        elif target < now[the.ALIVE] and depth:
            stacked[: m * depth] = 0
            for i in range(states):
                own = stacked[a.starts[q, i] * depth : a.starts[q, i + 1] * depth]
                start = a.matrices[last - k.without[q, i], i] if len(own) else -1
                if start >= 0:
                    assign(1.0, values[start + target * now[the.CENTRE] :], own)
            for j in range(states):
                first, start = b.starts[last - q, j], b.matrices[last - q, j]
                width = b.starts[last - q, j + 1] - first
                if start >= 0 and width:
                    gemm(
                        now[the.GEMM],
                        (m, width, depth),
                        1.0,
                        matrix(stacked, ZERO, depth),
                        matrix(values, start, width),
                        0.0,
                        matrix(theta, first, n),
                    )
        out[target] = dot(theta, theta)
