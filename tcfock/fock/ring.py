"""The action on the legs on a ring, with the fused kernel in place of BLAS.

Reflection turns the orbital q into M − 1 − q, keeps B, and changes the sign of A. So on the sums
and differences of mirror pairs, each matrix falls into two of half the size. That is *folding*. It
saves work for the spectators whose window holds more than half of the orbitals.
"""

from typing import NamedTuple

import numpy as np

from tcfock._types import FloatArray
from tcfock.fock import fused
from tcfock.fock.centre import move_centre
from tcfock.fock.fused import ORBITALS, PAIRS, add_folded, add_plain
from tcfock.fock.jit import LANES, ONE, ZERO, kernel, pasted
from tcfock.fock.kernels import clear
from tcfock.fock.shape import Shape
from tcfock.fock.tables import LEG, SPECTATORS, Centre, Legs, Matrices, Work, read_task
from tcfock.fock.terms import CentreTerm, PairTerm, ThreeBodyTerm

MOST_MODES = 150
"""With more modes the matrices may outgrow the second-level cache, and BLAS is faster."""
_DIRECT, _FIRST_SLOPE, _SECOND_SLOPE = range(3)
"""The matrices: B − weight · A², A, and weight · A."""
_ROUNDING = 4 * np.finfo(float).eps


class RingMatrices(NamedTuple):
    """A term's numbers, as [leg, matrix, orbital removed, sum].

    Attributes:
        plain: With one sum for each orbital created.
        folded: With two for each mirror pair; empty if the term lacks that symmetry.
        three_body: Whether there is an A.
    """

    plain: FloatArray
    folded: FloatArray
    three_body: bool


def suits(term: CentreTerm, shape: Shape) -> bool:
    """Return whether the fused kernel can apply a term, and is faster than BLAS."""
    dense = term.on_ring and isinstance(term, PairTerm | ThreeBodyTerm)
    vectors = shape.lanes == LANES and shape.reals == 1 and not shape.team
    return dense and vectors and shape.modes <= MOST_MODES and fused.has_registers()


def fold(matrices: FloatArray) -> FloatArray:
    """Return [..., pair removed, 2 · pair created + (0 for its sum, 1 for its difference)]."""
    modes = matrices.shape[-1]
    half = (modes + 1) // 2
    # A middle orbital is its own image, and would be removed twice and created twice.
    once = np.where(2 * np.arange(half) == modes - 1, 0.5, 1.0)
    own, image = matrices[..., :half, :half], matrices[..., :half, ::-1][..., :half]
    both = np.stack([own + image, own - image], axis=-1) * np.outer(once, once / 2)[..., None]
    return np.ascontiguousarray(both.reshape(*own.shape[:-1], 2 * half), np.float64)


def ring_matrices(term: CentreTerm) -> RingMatrices:
    """Return the term's numbers as the fused kernel takes them."""
    B, own = term.reordered, term.arrays()
    A = np.zeros_like(B) if own.slope is None else own.slope
    plain = np.concatenate([B, A, own.weight * A], axis=1).swapaxes(2, 3)
    plain = np.ascontiguousarray(plain, np.float64)
    symmetric = all(
        np.abs(matrix - sign * matrix[..., ::-1, ::-1]).max() <= _ROUNDING * np.abs(matrix).max()
        for matrix, sign in ((B, 1), (A, -1))
    )
    folded = fold(plain) if symmetric else np.empty((len(plain), plain.shape[1], 0, 0))
    return RingMatrices(plain, folded, own.slope is not None)


@pasted
def _stage(
    legs: Legs,
    r: RingMatrices,
    labels: tuple[int, int],
    last: bool,
    y: FloatArray,
    w: FloatArray,
    target: FloatArray,
) -> None:
    """Add A y to `target`, or in the `last` stage B y + weight · A w, as `transform` does."""
    (groups, modes, size), (lowest, highest) = legs.child.shape, labels
    half, slope = (modes + 1) // 2, _SECOND_SLOPE if last else _FIRST_SLOPE
    # Up to a window k, folding is no gain: k M, k (k + M) or k², against M²/2 for each matrix.
    worth = half * (1.0 if not last else 1.24 if r.three_body else 1.42)
    for group in range(groups):
        leg = legs.groups[group, LEG]
        for c in range(legs.groups[group, SPECTATORS]):
            label = legs.labels[group, c]
            q0, q1, every = max(0, lowest - label), min(modes, highest - label + 1), modes
            if q0 >= q1:
                continue
            folded = q1 - q0 > worth and r.folded.size > 0
            matrices, most = (r.folded, PAIRS) if folded else (r.plain, ORBITALS)
            if folded:
                q0, q1, every = 0, half, half
            # An empty range of orbitals leaves a product out.
            B = matrices[leg, _DIRECT], y, q0, q1 if last else q0
            if last:
                A, first, stop = (matrices[leg, slope], w, ZERO, every * r.three_body), q0, q1
            else:
                A, first, stop = (matrices[leg, slope], y, q0, q1), ZERO, every
            own = group * modes * size + c
            following = own + 1 if c + 1 < size else min(group + 1, groups - 1) * modes * size
            removal = legs.child, legs.code, legs.factors, own, following, modes
            # Equal steps, since one with few sums would wait for each of them.
            for steps in range((stop - first + most - 1) // most, 0, -1):
                count = (stop - first) // steps
                if folded:
                    add_folded(target, first, count, removal, B, A)
                else:
                    add_plain(target, first, count, removal, B, A)
                first += count


@kernel
def run_tasks(c: Centre, legs: Legs, m: Matrices, r: RingMatrices, work: Work) -> None:
    """Fill this thread's rows of the blocks, one for each `Task`.

    A thread that is alone needs only the first row, and adds each result to `out` at once.
    """
    tasks, thread, threads, active, vector, blocks, scratch, out = work
    row = active * LANES
    y, w = scratch[:row], scratch[row:]
    for index in range(thread, len(tasks), threads):
        task, block = read_task(tasks[index]), blocks[index if threads > 1 else 0]
        batch, labels = (task.first_batch, task.stop_batch), (task.lowest_label, task.highest_label)
        clear(y, ZERO, row)
        move_centre(c, m, vector, y, batch, active, 0.0, ZERO, ONE)
        for stage in range(0 if r.three_body else 1, 2):
            target = block if stage else w
            clear(target, ZERO, row)
            _stage(legs, r, labels, stage == 1, y, w, target)
        if threads == 1:
            move_centre(c, m, out, block, batch, active, float(task.weight), ZERO, ONE)
