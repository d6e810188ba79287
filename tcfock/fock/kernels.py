"""The compiled steps of the product: remove the centre, act with the legs, put it back.

Every array of amplitudes is flat and real. A complex number is two reals, and only the BLAS routine
knows of it, so one compilation serves both.
"""

import numpy as np

from tcfock._types import FloatArray
from tcfock.fock.centre import move_centre
from tcfock.fock.jit import (
    LANES,
    ONE,
    POSITIVE_32,
    ZERO,
    add_lanes,
    gemm,
    inlined,
    kernel,
    set_lanes,
)
from tcfock.fock.tables import (
    ANY_LABEL,
    COLUMNS,
    HIGHEST_CHILD,
    HIGHEST_LABEL,
    LEG,
    LOWEST_CHILD,
    LOWEST_LABEL,
    SPECTATORS,
    Centre,
    Legs,
    Matrices,
    Work,
    read_task,
)

POINTS = 10
"""How many quadrature points are handled in one matrix product."""
REAL_BYTES = 8


@kernel
def address(array: FloatArray) -> int:
    """Return where an array starts, as the signed integer that `gemm` takes."""
    return int(np.intp(array.ctypes.data))


@kernel
def clear(array: FloatArray, start: int, stop: int) -> None:
    """Zero a run of an array."""
    run = array[start:stop]  # an index that counts from 0 needs no test, so this becomes a memset
    for i in range(len(run)):
        run[i] = 0.0


@kernel
def window(legs: Legs, group: int, labels: tuple[int, int]) -> tuple[int, int]:
    """Return the orbitals that take this group's spectators into a range of active labels."""
    modes = legs.child.shape[1]
    lowest, highest = labels
    if lowest == ANY_LABEL:
        return 0, modes
    low, high = legs.groups[group, LOWEST_LABEL], legs.groups[group, HIGHEST_LABEL]
    return max(0, lowest - high), min(modes, highest - low + 1)


@inlined
def take_leg(
    legs: Legs, group: int, q: int, width: int, source: FloatArray, out: FloatArray, add: int
) -> None:
    """Remove a leg from the orbital q: set `out`[spectator, lane], or unless `add` is 0, add."""
    count, factors = legs.groups[group, SPECTATORS], legs.factors
    child, code = legs.child[group, q], legs.code[group, q]
    # The usual widths have loops of their own, which the compiler can vectorise.
    if width == LANES and add:
        for c in range(count):
            add_lanes(out, c * LANES, source, child[c] * LANES, factors[code[c]])
    elif width == LANES:
        for c in range(count):
            set_lanes(out, c * LANES, source, child[c] * LANES, factors[code[c]])
    elif width == 1:
        for c in range(count):
            value = factors[code[c]] * source[child[c] & POSITIVE_32]
            out[c] = out[c] + value if add else value
    else:
        for c in range(count):
            for w in range(width):
                value = factors[code[c]] * source[child[c] * width + w]
                out[c * width + w] = out[c * width + w] + value if add else value


@inlined
def put_leg(
    legs: Legs,
    group: int,
    q: int,
    width: int,
    values: FloatArray,
    target: FloatArray,
    owned: tuple[int, int],
) -> None:
    """Create a leg in the orbital q, in those rows of `target` that are `owned`."""
    count, factors = legs.groups[group, SPECTATORS], legs.factors
    child, code, (first_row, stop_row) = legs.child[group, q], legs.code[group, q], owned
    low, high = legs.child_range[group, q, LOWEST_CHILD], legs.child_range[group, q, HIGHEST_CHILD]
    whole = first_row <= low and high < stop_row
    if whole and width == LANES:
        for c in range(count):
            add_lanes(target, child[c] * LANES, values, c * LANES, factors[code[c]])
    elif whole and width == 1:
        for c in range(count):
            target[child[c] & POSITIVE_32] += factors[code[c]] * values[c]
    elif first_row <= high and low < stop_row:
        for c in range(count):
            if first_row <= child[c] < stop_row:
                for w in range(width):
                    target[child[c] * width + w] += factors[code[c]] * values[c * width + w]


@kernel
def _gather(
    legs: Legs, group: int, q0: int, q1: int, width: int, source: FloatArray, out: FloatArray
) -> None:
    for q in range(q0, q1):
        take_leg(legs, group, q, width, source, out[q * legs.child.shape[2] * width :], ZERO)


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
    q0, q1 = window(legs, group, labels)
    for q in range(q0, q1):
        put_leg(legs, group, q, width, values[q * legs.child.shape[2] * width :], target, owned)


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
    q0, q1 = window(legs, group, labels)
    if q0 >= q1:
        return False
    modes, leg, size = legs.child.shape[1], legs.groups[group, LEG], REAL_BYTES * m.reals
    n, k, width = legs.groups[group, SPECTATORS] * m.lanes, q1 - q0, m.reals * m.lanes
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
    """Apply the bracket of a local term at the point x to y."""
    width = m.reals * m.lanes
    if not len(legs.groups):  # a one-body term
        for i in range(active * width):
            result[i] = y[i]
        return
    tile = (legs.child.shape[1] + 1) * COLUMNS * m.reals
    out, w = scratch[tile:], scratch[2 * tile :]
    clear(result, ZERO, active * width)
    if len(m.slope):
        clear(w, ZERO, active * width)
    for stage in range(0 if len(m.slope) else 1, 2):
        last = stage == 1
        reached = labels if last else (ANY_LABEL, ANY_LABEL)
        for group in range(len(legs.groups)):
            if transform(legs, m, group, x, labels, last, y, w, scratch, out):
                deposit(legs, group, reached, width, out, result if last else w, (0, active))


@kernel
def run_tasks(c: Centre, legs: Legs, m: Matrices, work: Work) -> None:
    """Fill this thread's rows of the blocks, one for each `Task`."""
    tasks, thread, threads, active, vector, blocks, scratch, _ = work
    modes, size = legs.child.shape[1], REAL_BYTES * m.reals
    n = active * m.lanes
    row = (n * m.reals + LANES - 1) // LANES * LANES
    # The scratch holds two tiles and w for `_act`, then `removed`, `ys` and `results`.
    removed = scratch[2 * (modes + 1) * COLUMNS * m.reals + row :]
    for index in range(thread, len(tasks), threads):
        task, block = read_task(tasks[index]), blocks[index]
        batch, labels = (task.first_batch, task.stop_batch), (task.lowest_label, task.highest_label)
        clear(removed, ZERO, len(block))
        move_centre(c, m, vector, removed, batch, active, 0.0, ZERO, ONE)
        if not len(m.bra):
            _act(legs, m, ZERO, labels, active, removed, block, scratch)
            continue
        ys = removed[len(block) :]
        results = ys[POINTS * row :]
        for x0 in range(task.first_point, task.stop_point, POINTS):
            count = min(POINTS, task.stop_point - x0)
            ket, source = (address(m.ket[x0]), modes), (address(removed), n)
            gemm(m.routine, (count, n, modes), 1.0, ket, source, 0.0, (address(ys), row // m.reals))
            for i in range(count):
                _act(legs, m, x0 + i, labels, active, ys[i * row :], results[i * row :], scratch)
            bra = address(m.bra) + x0 * size, len(m.ket)
            source, keep = (address(results), row // m.reals), 1.0 if x0 > task.first_point else 0.0
            gemm(m.routine, (modes, n, count), 1.0, bra, source, keep, (address(block), n))


@kernel
def return_tasks(c: Centre, m: Matrices, work: Work) -> None:
    """Add this thread's share of every block to the output, always in the same order."""
    tasks, thread, threads, active, _, blocks, _, out = work
    for index in range(len(tasks)):
        task = read_task(tasks[index])
        batch = task.first_batch, task.stop_batch
        move_centre(c, m, out, blocks[index], batch, active, float(task.weight), thread, threads)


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
    first, stop = groups
    for group in range(first + thread, stop, threads):
        transform(legs, m, group, x, labels, last, y, w, scratch, tiles[group - first])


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
    first, stop = groups
    for group in range(first, stop):
        q0, q1 = window(legs, group, labels)
        if q0 < q1:
            reached = labels if last else (ANY_LABEL, ANY_LABEL)
            deposit(legs, group, reached, width, tiles[group - first], target, owned)
