"""The compiled steps of the product: remove the centre, act with the legs, put it back.

Every array of amplitudes is flat and real. A complex number is two reals, and only the BLAS routine
knows of it, so one compilation serves both.
"""

from typing import NamedTuple

import numpy as np

from tcfock._types import FloatArray, IntArray
from tcfock.fock.jit import LANES, add_lanes, gemm, kernel, set_lanes
from tcfock.fock.strings import insert
from tcfock.fock.tables import COLUMNS, Centre, Legs

POINTS = 10
"""Points that the centre is placed on at a time."""


class Matrices(NamedTuple):
    """A `CentreTerm`'s numbers.

    Attributes:
        direct: B − weight · A², as [leg, x, row, column].
        slope: A; empty for a two-body term.
        bra: ψ† as [orbital, x]; empty on a ring.
        ket: ψ as [x, orbital].
        reals: 1, or 2 for complex numbers.
        lanes: The batch states in one task.
        routine: The address of GEMM.
    """

    direct: FloatArray
    slope: FloatArray
    bra: FloatArray
    ket: FloatArray
    weight: float
    rank_one: bool
    reals: int
    lanes: int
    routine: int


@kernel
def address(array: FloatArray) -> int:
    """Return where an array starts, as the signed integer that `gemm` takes."""
    return int(np.intp(array.ctypes.data))


@kernel
def clear(array: FloatArray, start: int, stop: int) -> None:
    """Zero a run of an array."""
    run = array[start:stop]
    for i in range(len(run)):
        run[i] = 0.0


@kernel
def move_centre(
    c: Centre,
    m: Matrices,
    vector: FloatArray,
    block: FloatArray,
    batch: tuple[int, int],
    active: int,
    weight: float,
    part: int,
    parts: int,
) -> None:
    """Copy `vector` to `block`[orbital, active, batch], or add the block to it with a `weight`.

    On a ring momentum fixes the orbital, and the block has no such axis. Calls with different
    `part` write to different places.
    """
    reals, width = m.reals, m.reals * m.lanes
    plane = active * width if len(m.bra) else 0
    u0, u1, u_step = (0, active, width) if c.home_is_active else (batch[0], batch[1], reals)
    v0, v1, v_step = (batch[0], batch[1], reals) if c.home_is_active else (0, active, width)
    # Different away states never meet. Nor do states whose highest centre orbitals differ.
    by_top = parts > 1 and v1 - v0 < 64 * parts
    if not by_top:
        low, high = c.away_label[v0], c.away_label[v1 - 1]
        if c.mask < 0:
            low = max(low, c.total - c.home_label[u1 - 1] - len(c.labels) + 1)
            high = min(high, c.total - c.home_label[u0])
        if low > high:
            return
        v0, v1 = max(v0, c.away_first[low]), min(v1, c.away_first[high + 1])
        v0, v1 = v0 + (v1 - v0) * part // parts, v0 + (v1 - v0) * (part + 1) // parts
    while v0 < v1:
        label = c.away_label[v0]
        stop = min(v1, c.away_first[label + 1])
        for u in range(u0, u1):
            needed = (c.total - c.home_label[u] - label) & c.mask
            if needed < 0 or needed >= len(c.label_first) - 1:
                continue
            row, offset = c.home_string[u], c.home_offset[u]
            for k in range(c.label_first[needed], c.label_first[needed + 1]):
                p = c.by_label[k]
                if by_top:
                    top = max(p, c.strings[row, -1]) if c.strings.shape[1] else p
                    if top % parts != part:
                        continue
                _, rank, code = insert(c.strings, row, p, c.below, c.labels, c.mask, c.fermionic)
                if not code:
                    continue
                factor = c.factors[code] * (weight if weight else 1.0)
                at = p * plane + u * u_step + v0 * v_step - batch[0] * reals
                for v in range(v0, stop):
                    j = offset + c.away_offset[v]
                    index = (c.base[j] + rank * c.stride[j]) * reals
                    if weight:
                        vector[index] += factor * block[at]
                        if reals == 2:
                            vector[index + 1] += factor * block[at + 1]
                    else:
                        block[at] = factor * vector[index]
                        if reals == 2:
                            block[at + 1] = factor * vector[index + 1]
                    at += v_step
        v0 = stop


@kernel
def _window(legs: Legs, group: int, labels: tuple[int, int]) -> tuple[int, int]:
    """Return the orbitals that take this group's spectators into a range of active labels."""
    modes = legs.child.shape[1]
    if labels[0] < 0:
        return 0, modes
    low, high = legs.groups[group, 2], legs.groups[group, 3]
    return max(0, labels[0] - high), min(modes, labels[1] - low + 1)


@kernel
def _gather(
    legs: Legs, group: int, q0: int, q1: int, width: int, source: FloatArray, out: FloatArray
) -> None:
    count, row, factors = legs.groups[group, 1], legs.child.shape[2] * width, legs.factors
    for q in range(q0, q1):
        child, code, at = legs.child[group, q], legs.code[group, q], q * row
        if width == LANES:
            for c in range(count):
                set_lanes(out, at + c * LANES, source, child[c] * LANES, factors[code[c]])
        elif width == 1:
            line = out[at:]
            for c in range(count):
                line[c] = factors[code[c]] * source[child[c] & 0x7FFFFFFF]
        else:
            for c in range(count):
                for w in range(width):
                    out[at + c * width + w] = factors[code[c]] * source[child[c] * width + w]


@kernel
def deposit(
    legs: Legs,
    group: int,
    labels: tuple[int, int],
    width: int,
    values: FloatArray,
    target: FloatArray,
    owned: tuple[int, int],
) -> None:
    """Add `values`[orbital, spectator, lane] to those rows of `target` that are `owned`."""
    count, row, factors = legs.groups[group, 1], legs.child.shape[2] * width, legs.factors
    q0, q1 = _window(legs, group, labels)
    for q in range(q0, q1):
        low, high = legs.reach[group, q, 0], legs.reach[group, q, 1]
        if high < owned[0] or low >= owned[1]:
            continue
        whole = owned[0] <= low and high < owned[1]
        child, code, at = legs.child[group, q], legs.code[group, q], q * row
        if whole and width == LANES:
            for c in range(count):
                add_lanes(target, child[c] * LANES, values, at + c * LANES, factors[code[c]])
        elif whole and width == 1:
            line = values[at:]
            for c in range(count):
                target[child[c] & 0x7FFFFFFF] += factors[code[c]] * line[c]
        else:
            for c in range(count):
                if owned[0] <= child[c] < owned[1]:
                    for w in range(width):
                        target[child[c] * width + w] += (
                            factors[code[c]] * values[at + c * width + w]
                        )


@kernel
def transform(
    legs: Legs,
    m: Matrices,
    group: int,
    x: int,
    labels: tuple[int, int],
    last: bool,
    y: FloatArray,
    w: FloatArray,
    scratch: FloatArray,
    out: FloatArray,
) -> bool:
    """Remove a leg and act on it: out = A y, or in the `last` stage B y + weight · A w.

    Only active states in a range of `labels` matter, in y and in the final result. That leaves out
    half of each matrix product on a ring. Return whether there was anything to do.
    """
    q0, q1 = _window(legs, group, labels)
    if q0 >= q1:
        return False
    modes, leg, size = legs.child.shape[1], legs.groups[group, 0], 8 * m.reals
    n, k, width = legs.groups[group, 1] * m.lanes, q1 - q0, m.reals * m.lanes
    source, target = address(scratch), address(out)
    start, end = (source + q0 * COLUMNS * size, COLUMNS), (target + q0 * COLUMNS * size, COLUMNS)
    _gather(legs, group, q0, q1, width, y, scratch)
    if not last:
        a = address(m.slope[leg, x]) + q0 * size, modes
        gemm(m.routine, (modes, n, k), 1.0, a, start, 0.0, (target, COLUMNS))
        return True
    b = address(m.direct[leg, x]) + q0 * size
    if m.rank_one:
        line = source + modes * COLUMNS * size, COLUMNS
        gemm(m.routine, (1, n, k), 1.0, (b + modes * size, modes), start, 0.0, line)
        gemm(m.routine, (k, n, 1), 1.0, (b, 1), line, 0.0, end)
    else:
        gemm(m.routine, (k, n, k), 1.0, (b + q0 * modes * size, modes), start, 0.0, end)
    if len(m.slope):
        _gather(legs, group, 0, modes, width, w, scratch)
        a = address(m.slope[leg, x]) + q0 * modes * size, modes
        gemm(m.routine, (k, n, modes), m.weight, a, (source, COLUMNS), 1.0, end)
    return True


@kernel
def _act(
    legs: Legs,
    m: Matrices,
    x: int,
    labels: tuple[int, int],
    active: int,
    y: FloatArray,
    result: FloatArray,
    scratch: FloatArray,
) -> None:
    """Apply all that happens at the point x to y."""
    width = m.reals * m.lanes
    tile = (legs.child.shape[1] + 1) * COLUMNS * m.reals
    out, w = scratch[tile:], scratch[2 * tile :]
    clear(result, 0 * x, active * width)
    if len(m.slope):
        clear(w, 0 * x, active * width)
    for stage in range(0 if len(m.slope) else 1, 2):
        last = stage == 1
        reached = labels if last else (-1, -1)
        for group in range(len(legs.groups)):
            if transform(legs, m, group, x, labels, last, y, w, scratch, out):
                deposit(legs, group, reached, width, out, result if last else w, (0, active))


@kernel
def run_tasks(
    c: Centre,
    legs: Legs,
    m: Matrices,
    tasks: IntArray,
    thread: int,
    threads: int,
    active: int,
    vector: FloatArray,
    blocks: FloatArray,
    scratch: FloatArray,
) -> None:
    """Fill this thread's rows of `blocks`, one for each task.

    A task is a range of batch states, one of points, one of active labels, and a weight.
    """
    modes, size, zero = legs.child.shape[1], 8 * m.reals, 0 * thread
    n = active * m.lanes
    row = (n * m.reals + LANES - 1) // LANES * LANES
    removed = scratch[2 * (modes + 1) * COLUMNS * m.reals + row :]
    for index in range(thread, len(tasks), threads):
        task, block = tasks[index], blocks[index]
        labels = task[4], task[5]
        clear(removed, zero, len(block))
        move_centre(c, m, vector, removed, (task[0], task[1]), active, 0.0, zero, zero + 1)
        if not len(m.bra):
            _act(legs, m, zero, labels, active, removed, block, scratch)
            continue
        ys = removed[len(block) :]
        results = ys[POINTS * row :]
        for x0 in range(task[2], task[3], POINTS):
            count = min(POINTS, task[3] - x0)
            ket, source = (address(m.ket[x0]), modes), (address(removed), n)
            gemm(m.routine, (count, n, modes), 1.0, ket, source, 0.0, (address(ys), row // m.reals))
            for i in range(count):
                _act(legs, m, x0 + i, labels, active, ys[i * row :], results[i * row :], scratch)
            bra = address(m.bra) + x0 * size, len(m.ket)
            source, keep = (address(results), row // m.reals), 1.0 * (x0 > task[2])
            gemm(m.routine, (modes, n, count), 1.0, bra, source, keep, (address(block), n))


@kernel
def return_tasks(
    c: Centre,
    m: Matrices,
    tasks: IntArray,
    thread: int,
    threads: int,
    active: int,
    blocks: FloatArray,
    out: FloatArray,
) -> None:
    """Add this thread's share of every block to `out`, always in the same order."""
    for index in range(len(tasks)):
        task = tasks[index]
        batch = task[0], task[1]
        move_centre(c, m, out, blocks[index], batch, active, float(task[6]), thread, threads)


@kernel
def transform_groups(
    legs: Legs,
    m: Matrices,
    groups: tuple[int, int],
    thread: int,
    threads: int,
    x: int,
    labels: tuple[int, int],
    last: bool,
    y: FloatArray,
    w: FloatArray,
    scratch: FloatArray,
    tiles: FloatArray,
) -> None:
    """Fill this thread's rows of `tiles`, one for each group."""
    for group in range(groups[0] + thread, groups[1], threads):
        transform(legs, m, group, x, labels, last, y, w, scratch, tiles[group - groups[0]])


@kernel
def deposit_groups(
    legs: Legs,
    groups: tuple[int, int],
    labels: tuple[int, int],
    last: bool,
    width: int,
    tiles: FloatArray,
    target: FloatArray,
    owned: tuple[int, int],
) -> None:
    """Add what `transform_groups` made to the `owned` rows of `target`."""
    for group in range(groups[0], groups[1]):
        q0, q1 = _window(legs, group, labels)
        if q0 < q1:
            reached = labels if last else (-1, -1)
            deposit(legs, group, reached, width, tiles[group - groups[0]], target, owned)
